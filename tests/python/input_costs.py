"""Prints the table in docs/performance.md. It is a measurement, not a test: `run/inputs` runs it."""

import os
import resource
import subprocess
import tempfile
from pathlib import Path

import grids
import numpy as np

REPEATS = 3


def cpu_seconds(folder, *words):
    """The least user time of a few runs on one rank."""
    times = []
    for _ in range(REPEATS):
        before = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
        command = [os.environ["OTMESH_PROGRAM"], *words]
        subprocess.run(command, cwd=folder, stdout=subprocess.DEVNULL, check=True)
        times.append(resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - before)
    return min(times)


def measure(folder, side, rows):
    adapt = ["adapt", "--quiet", "--threads", "1"]
    forms = ["ugrid", "exodus", "scrip", "gmsh"]
    exports = [f"--export={form}={form}" for form in forms]
    command = [os.environ["OTMESH_PROGRAM"], *adapt, "--mesh", f"cubed-sphere:{side}", "--monitor", "1", *exports]
    subprocess.run(command, cwd=folder, stderr=subprocess.DEVNULL, check=True)
    costs = {"`quality` of the generated grid": cpu_seconds(folder, "quality", f"cubed-sphere:{side}")}
    costs |= {f"`quality` of it as {form}": cpu_seconds(folder, "quality", form) for form in forms}
    costs["`plot` of it as ugrid"] = cpu_seconds(folder, "plot", "ugrid")

    def hills(lon, lat):
        return np.cos(np.radians(lat)) ** 3 * np.sin(np.radians(3 * lon))

    lons, lats = np.arange(2 * rows) * 180 / rows, (np.arange(rows) + 0.5) * 180 / rows - 90
    values = hills(lons, lats[:, None]).astype("f4")
    grids.write(folder / "map", {"lon": ("lon", lons), "lat": ("lat", lats), "f": ("lat lon", values)})
    small = [*adapt, "--mesh", "cubed-sphere:16", "--field"]
    costs["`adapt` of 1,536 cells to a map"] = cpu_seconds(folder, *small, "map:f")
    costs["the same with `--feature hessian`"] = cpu_seconds(folder, *small, "map:f", "--feature", "hessian")
    costs["the same to a field on the grid"] = cpu_seconds(folder, *small, "ugrid:node_lat")
    # One evaluation at the start meets this tolerance, so there is no solve.
    evaluation = [*adapt, "--mesh", f"cubed-sphere:{side}", "--field", "map:f", "--tol", "10"]
    costs["evaluating the map on the grid, with set-up and output"] = cpu_seconds(folder, *evaluation)
    return costs


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        small, large = (measure(Path(folder), *size) for size in [(130, 708), (411, 2237)])
    print("| Work | 101,400 cells, 1.0 million points | 1,013,526 cells, 10.0 million points | Ratio |")
    print("| --- | --- | --- | --- |")
    for name in small:
        print(f"| {name} | {small[name]:.2f} | {large[name]:.2f} | {large[name] / small[name]:.1f} |")
