"""Prints the table in docs/performance.md. It is a measurement, not a test: `run/inputs` runs it."""

import os
import subprocess
import tempfile
from pathlib import Path

import grids
import numpy as np

REPEATS = 3


def cost(folder, *words):
    """The least CPU seconds, and the peak megabytes, of a few runs on one rank."""
    costs = []
    for _ in range(REPEATS):
        # A process that this one starts would inherit its peak.
        command = ["/usr/bin/time", "--format=%U %S %M", os.environ["OTMESH_PROGRAM"], *words]
        log = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stderr
        user, system, kilobytes = map(float, log.split()[-3:])
        costs.append([user + system, kilobytes / 1000])
    return np.min(costs, axis=0)


def measure(folder, side, rows):
    adapt = ["adapt", "--quiet", "--threads", "1"]
    forms = ["ugrid", "exodus", "scrip", "gmsh"]
    exports = [f"--export={form}={form}" for form in forms]
    command = [os.environ["OTMESH_PROGRAM"], *adapt, "--mesh", f"cubed-sphere:{side}", "--monitor", "1", *exports]
    subprocess.run(command, cwd=folder, stderr=subprocess.DEVNULL, check=True)
    costs = {"`quality` of the generated grid": cost(folder, "quality", f"cubed-sphere:{side}")}
    costs |= {f"`quality` of it as {form}": cost(folder, "quality", form) for form in forms}
    costs["`plot` of it as ugrid"] = cost(folder, "plot", "ugrid")

    def hills(lon, lat):
        return np.cos(np.radians(lat)) ** 3 * np.sin(np.radians(3 * lon))

    lons, lats = np.arange(2 * rows) * 180 / rows, (np.arange(rows) + 0.5) * 180 / rows - 90
    values = hills(lons, lats[:, None]).astype("f4")
    grids.write(folder / "map", {"lon": ("lon", lons), "lat": ("lat", lats), "f": ("lat lon", values)})
    small = [*adapt, "--mesh", "cubed-sphere:16", "--field"]
    costs["`adapt` of 1,536 cells to a map"] = cost(folder, *small, "map:f")
    costs["the same with `--feature hessian`"] = cost(folder, *small, "map:f", "--feature", "hessian")
    tilted = grids.on_sphere(lons, lats[:, None]) @ [[0.8, 0, 0.6], [0, 1, 0], [-0.6, 0, 0.8]]
    random = np.random.default_rng(1).normal(size=(values.size, 3))
    for name, dimensions, points in [("a curvilinear grid", "y x", tilted), ("random points", "n", random)]:
        lon, lat = grids.lon_lat(points)
        field = {"lon": (dimensions, lon), "lat": (dimensions, lat), "f": (dimensions, hills(lon, lat).astype("f4"))}
        grids.write(folder / "field", field)
        costs[f"to {name}"] = cost(folder, *small, "field:f")
        costs[f"to {name}, with `--feature hessian`"] = cost(folder, *small, "field:f", "--feature", "hessian")
    costs["to a field on the grid"] = cost(folder, *small, "ugrid:node_lat")
    # One evaluation at the start meets this tolerance, so there is no solve.
    evaluation = [*adapt, "--mesh", f"cubed-sphere:{side}", "--field", "map:f", "--tol", "10"]
    costs["evaluating the map on the grid, with set-up and output"] = cost(folder, *evaluation)
    return costs


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        small, large = (measure(Path(folder), *size) for size in [(130, 708), (411, 2237)])
    print("| Work | 101,400 cells, 1.0 million points | 1,013,526 cells, 10.0 million points | Ratios |")
    print("| --- | --- | --- | --- |")
    for name in small:
        cells = [f"{seconds:.2f} s, {megabytes:.0f} MB" for seconds, megabytes in [small[name], large[name]]]
        print(
            f"| {name} | {cells[0]} | {cells[1]} | {', '.join(f'{ratio:.1f}' for ratio in large[name] / small[name])} |"
        )
