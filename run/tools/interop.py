"""Runs other projects' tools on our exports, and checks the files that they write. run/interop finds the tools.

DOLFINx reads no export: it runs our example, which moves its mesh through the Python package.

An exit status proves little: TempestRemap's programs return 0 when they fail, and MPAS's converter passes meshes that
MPAS cannot run on. To add a tool, write a function that yields its checks, and list it in TOOLS.
"""

import argparse
import contextlib
import json
import os
import re
import shutil
import subprocess
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
from numpy.typing import NDArray
from program import Summary, adapt, print_row

Array = NDArray[Any]

SPHERE = 4 * np.pi
EUROPE = "--region cap:10,50,18 --ratio 9"
AMERICA = "--region cap:-90,30,20"
# The grid of longitudes and latitudes that every tool remaps to.
COLUMNS, ROWS = 72, 36
# For sums and areas, which are exact but for rounding. The converter's triangle areas keep only seven digits.
ROUNDING = 1e-6
# For `smooth_field` by first-order weights between these grids. Sampled on the unmoved cells, it is out by 0.6.
REMAP_ERROR = 0.03
BILINEAR_ERROR = 0.005
# The default limit of 75°, and room for measuring it between chords rather than on the sphere.
MAX_ANGLE = 75.1

BURGERS = Path(__file__).resolve().parents[2] / "examples/dolfinx/burgers.py"
# The only one that sees Debian's DOLFINx.
SYSTEM_PYTHON = "/usr/bin/python3"
# A fifth above the fixed mesh's error, the share of it that the moving mesh may keep, and what the solver's tolerance
# leaves between rank counts.
FIXED_ERROR = 0.014
ERROR_RATIO = 0.125
RANKS_DIFFER = 0.01


class ToolMissing(Exception):
    """The command is there, but not all that it needs."""


class ToolFailed(Exception):
    """A program ended badly, or did not write its file."""


@dataclass(frozen=True)
class Check:
    file: str
    measure: str
    value: float
    limit: float

    @property
    def passed(self) -> bool:
        """False for NaN."""
        return bool(self.value <= self.limit)


@dataclass(frozen=True)
class Moved:
    """Our own account of a moved mesh."""

    centres: Array
    areas: Array
    summary: Summary


@dataclass(frozen=True)
class Weights:
    """A tool's map from our cells to the target's. Indices start at 0, and areas are in square radians."""

    rows: Array
    columns: Array
    values: Array
    source_areas: Array
    target_areas: Array
    target_centres: Array

    def apply(self, field: Array) -> Array:
        return np.bincount(self.rows, self.values * field[self.columns], minlength=COLUMNS * ROWS)

    def error(self, moved: Moved) -> float:
        """The largest, in `smooth_field`."""
        return float(np.abs(self.apply(smooth_field(moved.centres)) - smooth_field(self.target_centres)).max())


def read(path: str, *names: str) -> list[Array]:
    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        if missing := [name for name in names if name not in file.variables]:
            raise ToolFailed(f"{path} lacks {', '.join(missing)}")
        return [file[name][:] for name in names]


def run(command: str, writes: str | None = None) -> str:
    """Runs a tool, and returns what it printed, which is also added to the folder's log."""
    done = subprocess.run(command.split(), stdout=subprocess.PIPE, stderr=subprocess.STDOUT, check=False)
    printed = done.stdout.decode(errors="replace")
    with open("log", "a") as log:
        log.write(f"$ {command}\n{printed}\n")
    if done.returncode != 0:
        raise ToolFailed(f"`{command}` ended with status {done.returncode}")
    if writes and not Path(writes).exists():
        raise ToolFailed(f"`{command}` did not write {writes}")
    return printed


def move(flags: str, output: str) -> Moved:
    try:
        summary = adapt(flags, Path(output))
    except SystemExit as failure:
        raise ToolFailed(" ".join(str(failure).split())) from failure
    points, cells, areas = read(output, "coordinates", "cell_nodes", "cell_area")
    centres = points[cells].mean(axis=1)
    return Moved(centres / np.linalg.norm(centres, axis=1, keepdims=True), areas, summary)


def unit_vectors(lon: Array, lat: Array) -> Array:
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=1)


def smooth_field(points: Array) -> Array:
    """Of order 1, and changed by every turn or reflection of the sphere."""
    x, y, z = points.T
    return np.asarray(2 + x * y + 0.5 * z + 0.3 * x + 0.2 * y)


def difference(found: Array | float, expected: Array | float) -> float:
    """The largest relative difference."""
    if np.ndim(expected) and np.shape(found) != np.shape(expected):
        return np.inf
    return float(np.max(np.abs(np.asarray(found) / expected - 1)))


def write_target(path: str) -> None:
    """The target grid, as SCRIP."""
    east, north = np.meshgrid(np.arange(COLUMNS), np.arange(ROWS))
    lon = (east.reshape(-1, 1) + [0, 1, 1, 0]) * 360 / COLUMNS
    lat = (north.reshape(-1, 1) + [0, 0, 1, 1]) * 180 / ROWS - 90
    with netCDF4.Dataset(path, "w", format="NETCDF3_CLASSIC") as file:
        for name, size in [("grid_size", len(lon)), ("grid_corners", 4), ("grid_rank", 2)]:
            file.createDimension(name, size)
        file.createVariable("grid_dims", "i4", ("grid_rank",))[:] = [COLUMNS, ROWS]
        file.createVariable("grid_imask", "i4", ("grid_size",))[:] = 1
        for axis, corners in [("lon", lon), ("lat", lat)]:
            file.createVariable(f"grid_corner_{axis}", "f8", ("grid_size", "grid_corners"))[:] = corners
            file.createVariable(f"grid_center_{axis}", "f8", ("grid_size",))[:] = corners.mean(axis=1)
            file[f"grid_corner_{axis}"].units = file[f"grid_center_{axis}"].units = "degrees"


def read_map(path: str) -> Weights:
    """Weights in the layout that TempestRemap and ESMF share."""
    rows, columns, values, ours, theirs, lon, lat = read(path, "row", "col", "S", "area_a", "area_b", "xc_b", "yc_b")
    return Weights(rows - 1, columns - 1, values, ours, theirs, unit_vectors(np.radians(lon), np.radians(lat)))


def read_cdo_map(path: str) -> Weights:
    rows, columns, values = read(path, "dst_address", "src_address", "remap_matrix")
    ours, theirs, lon, lat = read(path, "src_grid_area", "dst_grid_area", "dst_grid_center_lon", "dst_grid_center_lat")
    return Weights(rows - 1, columns - 1, values[:, 0], ours, theirs, unit_vectors(lon, lat))


def check_weights(file: str, weights: Weights, moved: Moved) -> Iterator[Check]:
    yield Check(file, "cell areas, against ours", difference(weights.source_areas, moved.areas), ROUNDING)
    yield Check(file, "total area, against 4π", difference(weights.source_areas.sum(), SPHERE), ROUNDING)
    yield Check(file, "row sums, against 1", difference(weights.apply(np.ones_like(moved.areas)), 1), ROUNDING)
    field = smooth_field(moved.centres)
    integral = difference(weights.apply(field) @ weights.target_areas, field @ moved.areas)
    yield Check(file, "a field's integral, against ours", integral, ROUNDING)
    yield Check(file, "largest error of a remapped field", weights.error(moved), REMAP_ERROR)


def tempest_remap() -> Iterator[Check]:
    run(f"GenerateRLLMesh --lon {COLUMNS} --lat {ROWS} --file target.g", writes="target.g")
    run("GenerateCSMesh --res 30 --alt --file theirs.g", writes="theirs.g")
    cases = [
        ("exodus", f"--mesh cubed-sphere:30 {EUROPE} --export exodus=exodus.g"),
        ("same", f"--mesh theirs.g {EUROPE} --export same=same.g"),
        ("triangles", f"--mesh icosahedral:16 {AMERICA} --export exodus=triangles.g"),
    ]
    for name, flags in cases:
        moved = move(flags, f"{name}.nc")
        overlap, weights = f"{name}_overlap.g", f"{name}_map.nc"
        run(f"GenerateOverlapMesh --a {name}.g --b target.g --out {overlap}", writes=overlap)
        meshes = f"--in_mesh {name}.g --out_mesh target.g --ov_mesh {overlap}"
        run(f"GenerateOfflineMap {meshes} --in_np 1 --out_np 1 --out_map {weights}", writes=weights)
        yield from check_weights(f"{name}.g", read_map(weights), moved)


def esmf() -> Iterator[Check]:
    write_target("target.nc")
    moved = move(
        f"--mesh cubed-sphere:30 {EUROPE} --max-distortion 3.5 --export scrip=scrip.nc --export ugrid=ugrid.nc",
        "output.nc",
    )
    for name, flags in [("scrip", ""), ("ugrid", "--src_loc center"), ("output", "--src_loc center")]:
        weights = f"{name}_map.nc"
        run(f"ESMF_RegridWeightGen -s {name}.nc -d target.nc -m conserve -w {weights} {flags}", writes=weights)
        yield from check_weights(f"{name}.nc", read_map(weights), moved)
        # Only this method reads the centres of the cells.
        weights = f"{name}_bilinear.nc"
        run(f"ESMF_RegridWeightGen -s {name}.nc -d target.nc -m bilinear -w {weights} {flags}", writes=weights)
        error = read_map(weights).error(moved)
        yield Check(f"{name}.nc", "largest error of an interpolated field", error, BILINEAR_ERROR)


def cdo() -> Iterator[Check]:
    cases = [
        ("scrip", f"--mesh cubed-sphere:30 {EUROPE} --max-distortion 3.5 --export scrip=scrip.nc"),
        ("same", f"--mesh scrip.nc {AMERICA} --max-distortion 3.5 --export same=same.nc"),
        ("triangles", f"--mesh icosahedral:16 {AMERICA} --max-angle 75 --export scrip=triangles.nc"),
    ]
    for name, flags in cases:
        moved = move(flags, f"{name}_output.nc")
        field, weights = f"{name}_field.nc", f"{name}_map.nc"
        run(f"cdo -f nc const,1,{name}.nc {field}", writes=field)
        # It prints a count for each kind of cell, so a sound grid has just one, of the cells with all their vertices.
        counts = re.findall(r"verifygrid: +(\d+) (.*)", run(f"cdo verifygrid {field}"))
        sound = sum(int(count) for count, kind in counts if re.fullmatch(r"cells have \d vertices", kind.strip()))
        faults = sum(int(count) for count, _ in counts) - sound + abs(len(moved.areas) - sound)
        yield Check(f"{name}.nc", "faults that verifygrid counts", faults, 0)
        run(f"cdo gencon,r{COLUMNS}x{ROWS} {field} {weights}", writes=weights)
        yield from check_weights(f"{name}.nc", read_cdo_map(weights), moved)


def mpas_converter() -> Iterator[Check]:
    # The second case moves the converter's own file, as a user with an MPAS mesh does.
    cases = [
        ("mpas", f"--mesh icosahedral:16 {AMERICA}"),
        ("again", "--mesh mpas_mesh.nc --region cap:100,-20,20 --ratio 2"),
    ]
    for name, flags in cases:
        file, mesh = f"{name}.nc", f"{name}_mesh.nc"
        moved = move(f"{flags} --export mpas={file}", f"{name}_output.nc")
        run(f"MpasMeshConverter.x {file} {mesh}", writes=mesh)
        cells, triangles, kites = read(mesh, "areaCell", "areaTriangle", "kiteAreasOnVertex")
        quality, lengths, edges = read(mesh, "cellQuality", "dcEdge", "edgesOnVertex")
        areas = np.concatenate([cells, triangles, kites.ravel()])
        yield Check(file, "areas that are not positive", float(np.sum(~(areas > 0))), 0)
        # Cells that overlap, as those of a mesh that is not Delaunay do, cover more than the sphere.
        yield Check(file, "total area of cells, against 4π", difference(cells.sum(), SPHERE), ROUNDING)
        yield Check(file, "triangle areas, against ours", difference(triangles, moved.areas), ROUNDING)
        # The converter's own `obtuseTriangle` stays 0 even on a mesh that is not Delaunay.
        a, b, c = np.sort(2 * np.sin(lengths[edges - 1] / 2), axis=1).T
        widest = np.degrees(np.arccos((a**2 + b**2 - c**2) / (2 * a * b))).max()
        yield Check(file, "widest angle, in degrees", widest, MAX_ANGLE)
        ours = moved.summary["quality"]["after"]["cell_quality"]["value"]
        yield Check(file, f"least cellQuality, against our {ours:.3f}", difference(quality.min(), ours), ROUNDING)


def burgers_errors(ranks: int) -> tuple[float, float]:
    """On the fixed mesh and on the moving one."""
    printed = run(f"mpirun -n {ranks} {SYSTEM_PYTHON} {BURGERS.name}")
    # Ranks that fail to join each other all print, so the count matters.
    found = re.findall(r"^(\w+) mesh: L2 error (\S+)$", printed, re.MULTILINE)
    if [name for name, _ in found] != ["fixed", "moving"]:
        raise ToolFailed(f"{BURGERS.name} did not print one error for each mesh")
    return float(found[0][1]), float(found[1][1])


def dolfinx() -> Iterator[Check]:
    if subprocess.run([SYSTEM_PYTHON, "-c", "import dolfinx"], capture_output=True, check=False).returncode != 0:
        raise ToolMissing(f"{SYSTEM_PYTHON} cannot import dolfinx; install Debian's python3-dolfinx")
    # Python looks beside a script first, so no other installed otmesh is tested by mistake.
    shutil.copy(BURGERS, ".")
    Path("otmesh").symlink_to(Path(os.environ["OTMESH_PACKAGE"], "otmesh"))
    file = BURGERS.name
    alone, shared = burgers_errors(1), burgers_errors(2)
    for ranks, (fixed, moving) in [("one rank", alone), ("two ranks", shared)]:
        yield Check(file, f"L2 error on the fixed mesh, {ranks}", fixed, FIXED_ERROR)
        yield Check(file, f"moving mesh's error of {moving:.3g} over that, {ranks}", moving / fixed, ERROR_RATIO)
    yield Check(file, "fixed mesh's error, two ranks against one", difference(shared[0], alone[0]), ROUNDING)
    yield Check(file, "moving mesh's error, two ranks against one", difference(shared[1], alone[1]), RANKS_DIFFER)


@dataclass(frozen=True)
class Tool:
    """`command` is looked for on the path, and `checks` runs in an empty folder.

    `package` selects the tool, and is conda-forge's name for those that come from there.
    """

    name: str
    command: str
    package: str
    checks: Callable[[], Iterator[Check]]
    from_debian: bool = False

    @property
    def source(self) -> str:
        return (
            f"Debian's python3-{self.package}" if self.from_debian else f"micromamba, or conda-forge's {self.package}"
        )


TOOLS = [
    Tool("TempestRemap", "GenerateOfflineMap", "tempest-remap", tempest_remap),
    Tool("ESMF", "ESMF_RegridWeightGen", "esmf", esmf),
    Tool("CDO", "cdo", "cdo", cdo),
    Tool("MPAS's converter", "MpasMeshConverter.x", "mpas_tools", mpas_converter),
    Tool("DOLFINx", SYSTEM_PYTHON, "dolfinx", dolfinx, from_debian=True),
]


def origin(tool: Tool, program: Path) -> str:
    """The package's version, since not every program can tell its own. Without one, the program's path."""
    for record in program.parents[1].glob(f"conda-meta/{tool.package}-[0-9]*.json"):
        return f"{tool.package} {json.loads(record.read_text())['version']}"
    return str(program)


def try_tool(tool: Tool, folder: Path) -> tuple[bool, str]:
    """Prints a row for each check. Returns whether the tool ran and passed, and the verdict in words."""
    program = shutil.which(tool.command)
    if program is None:
        return False, f"NOT RUN: {tool.command} is not on the path; install {tool.source}"
    with contextlib.suppress(FileNotFoundError):
        shutil.rmtree(folder)
    folder.mkdir(parents=True)
    os.chdir(folder)
    checks = []
    try:
        for check in tool.checks():
            checks.append(check)
            verdict = "ok" if check.passed else "FAILED"
            print_row(tool.name, check.file, check.measure, f"{check.value:.3g}", f"{check.limit:g}", verdict)
    except ToolMissing as missing:
        return False, f"NOT RUN: {missing}"
    except ToolFailed as failure:
        return False, f"FAILED: {failure}; see {folder}"
    except (OSError, LookupError, ValueError) as failure:
        return False, f"FAILED: a file is not as expected ({failure!r}); see {folder}"
    if failed := sum(not check.passed for check in checks):
        return False, f"FAILED {failed} of {len(checks)} checks; see {folder}"
    return True, f"passed {len(checks)} checks ({origin(tool, Path(program))})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where each tool's files and log are left")
    parser.add_argument("packages", nargs="+", choices=[tool.package for tool in TOOLS], help="the tools to run")
    options = parser.parse_args()
    folder, tools = options.folder.resolve(), [tool for tool in TOOLS if tool.package in options.packages]
    print_row("Tool", "Our file", "Measure", "Found", "Limit", "Verdict", header=True)
    results = [try_tool(tool, folder / tool.package) for tool in tools]
    print()
    for tool, (_, verdict) in zip(tools, results, strict=True):
        print(f"{tool.name}: {verdict}")
    raise SystemExit(0 if all(passed for passed, _ in results) else 1)


if __name__ == "__main__":
    main()
