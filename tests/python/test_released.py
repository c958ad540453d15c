"""The files of the first release still open whole, and all that it offered is still offered.

A later version may add variables, fields and flags, and may be more accurate. So what is read must match to rounding,
what is solved again must only be close, and names are compared in one direction.
"""

import json
import re
import shutil
from pathlib import Path
from xml.etree import ElementTree

import grids
import meshio
import netCDF4
import numpy as np
import pytest
import tomllib
from numpy.testing import assert_allclose, assert_array_equal

RELEASED = Path(__file__).parents[1] / "released"
OUTPUTS = ["sphere.nc", "periodic.nc", "box.nc", "series.nc"]

# Every start in this file meets this tolerance, so no step is taken and the output shows what was read.
NO_STEPS = ["--tol", 0.9]

# The other global attributes are results, defaults or prose, which may change.
DEFINING_ATTRIBUTES = {"domain", "sphere_radius", "origin", "period", "input_mesh", "input_monitor"}


@pytest.fixture(autouse=True)
def copies(tmp_path):
    """The program runs among copies, so that it cannot harm the originals."""
    shutil.copytree(RELEASED, tmp_path, dirs_exist_ok=True)


def attributes(path):
    with netCDF4.Dataset(path) as file:
        return file.__dict__


def cell_sizes(output):
    """The square root of each cell's area, or the cube root of its volume."""
    return output["cell_area"] ** (1 / 3 if "cell_shape" in output else 1 / 2)


def assert_same_mesh(found, stored):
    """The same cells and the same start, and nodes within a tenth of the smallest cell."""
    assert_array_equal(found["cell_nodes"], stored["cell_nodes"])
    assert_allclose(found["reference_coordinates"], stored["reference_coordinates"], rtol=0, atol=1e-14)
    for name in {"coordinates", "series_coordinates"} & set(stored):
        assert_allclose(found[name], stored[name], rtol=0, atol=0.1 * cell_sizes(stored).min(), err_msg=name)


def assert_offers_fields(found, stored, where):
    """Every field of the JSON value `stored` is in `found` with the same type. A null says nothing of the type."""
    assert stored is None or type(found) is type(stored), where
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert key in found, f"{where}.{key}"
            assert_offers_fields(found[key], value, f"{where}.{key}")
    elif isinstance(stored, list) and stored:
        assert found, where
        for item in found:
            assert_offers_fields(item, stored[0], f"{where}[]")


def assert_offers_variables_and_attributes(found_path, stored_path):
    with netCDF4.Dataset(found_path) as found, netCDF4.Dataset(stored_path) as stored:
        assert set(stored.variables) <= set(found.variables)
        for name, old in stored.variables.items():
            new = found[name]
            assert (new.dimensions, new.dtype) == (old.dimensions, old.dtype), name
            assert set(old.ncattrs()) <= set(new.ncattrs()), name
            for key in set(old.ncattrs()) - {"long_name"}:
                assert_array_equal(new.getncattr(key), old.getncattr(key), err_msg=f"{name}:{key}")
        assert set(stored.ncattrs()) <= set(found.ncattrs())
        for key, value in stored.__dict__.items():
            assert type(found.getncattr(key)) is type(value), key
            if key in DEFINING_ATTRIBUTES:
                assert_array_equal(found.getncattr(key), value, err_msg=key)


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("name", OUTPUTS)
def test_an_output_is_a_mesh_to_adapt_and_export(adapt, tmp_path, name, ranks):
    stored = grids.read(RELEASED / name)
    exports = {"exodus": "a.e", "gmsh": "a.msh", "vtu": "a.vtu"}
    flags = [f"--export={form}={file}" for form, file in exports.items()]
    _, path = adapt("--mesh", name, "--monitor", 1, *flags, ranks=ranks)
    found = grids.read(path)
    assert attributes(path)["domain"] == attributes(RELEASED / name)["domain"]
    assert_allclose(found["reference_coordinates"], stored["coordinates"], rtol=0, atol=1e-14)
    for variable in {"cell_nodes", "original_node"} & set(stored):
        assert_array_equal(found[variable], stored[variable], err_msg=variable)
    # A constant monitor moves nothing.
    corners = grids.corners(stored)
    for form, file in exports.items():
        mesh = meshio.read(tmp_path / file, file_format=form)
        exported = mesh.points[mesh.cells[0].data][..., : corners.shape[-1]]
        assert_allclose(exported, corners, rtol=0, atol=1e-12, err_msg=form)


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("name", OUTPUTS)
def test_an_outputs_monitor_is_a_field(moved, name, ranks):
    stored = grids.read(RELEASED / name)["monitor"]
    found = moved("--mesh", name, "--field", f"{name}:monitor", "--smooth", 0, "--ratio", 2, *NO_STEPS, ranks=ranks)
    assert_allclose(found["monitor"], 1 + (stored - stored.min()) / np.ptp(stored), rtol=1e-6)


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("name", OUTPUTS)
def test_quality_measures_the_stored_cells(quality, name, ranks):
    stored = grids.read(RELEASED / name)
    found = quality(name, ranks=ranks)
    sizes = cell_sizes(stored)
    assert found["cells"] == len(sizes) and found["tangled"]["count"] == 0
    assert found["nodes"] == len(np.unique(stored.get("original_node", stored["cell_nodes"])))
    assert found["boundary_sides"] == (6 * 4**2 if name == "box.nc" else 0)
    assert found["total_area"] == pytest.approx(stored["cell_area"].sum(), rel=1e-12)
    for measure, size in [("smallest_size", sizes.min()), ("largest_size", sizes.max())]:
        assert found[measure]["value"] == pytest.approx(size, rel=1e-10), measure
        assert sizes[found[measure]["cell"]] == pytest.approx(size, rel=1e-10), measure


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("name", OUTPUTS)
def test_a_plot_spans_the_stored_monitor(otmesh, tmp_path, name, ranks):
    stored = grids.read(RELEASED / name)
    otmesh("plot", name, "--colour", "monitor", "-o", "a.svg", ranks=ranks)
    picture = ElementTree.parse(tmp_path / "a.svg")
    title, *numbers, legend = (text.text for text in picture.findall("{*}text"))
    cells = 4**2 if name == "box.nc" else len(stored["cell_nodes"])  # A solid is drawn as a cut.
    assert title.startswith(f"{name}: {cells} cells") and legend == "monitor"
    # A globe hides its far side.
    assert len(picture.findall(".//{*}polygon")) > cells / 2
    # The colour bar has five labels, of three digits.
    monitor = stored["monitor"][stored["cell_nodes"]].mean(axis=1)
    assert [float(numbers[-5]), float(numbers[-1])] == pytest.approx([monitor.min(), monitor.max()], rel=5e-3)


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("name", [*OUTPUTS, "checkpoint.nc"])
def test_a_restart_starts_from_the_stored_potential(adapt, name, ranks):
    stored = grids.read(RELEASED / name)
    # A series stores the potential of its last time.
    times = ["--times", stored.pop("time")[-1]] if "time" in stored else []
    summary, path = adapt("--restart", name, *times, *NO_STEPS, ranks=ranks)
    found = grids.read(path)
    # The potential is defined up to a constant.
    assert summary["iterations"] == 0 and np.ptp(found["potential"] - stored["potential"]) < 1e-12
    assert_array_equal(found["cell_nodes"], stored["cell_nodes"])
    assert attributes(path)["input_monitor"] == tomllib.loads(attributes(RELEASED / name)["case"])["monitor"]
    if "coordinates" in stored:
        assert_allclose(found["coordinates"], stored["coordinates"], rtol=0, atol=0.1 * cell_sizes(stored).min())


def test_a_series_restarts_with_all_its_times(moved):
    found = moved("--restart", "series.nc", ranks=3)
    stored = grids.read(RELEASED / "series.nc")
    assert_array_equal(found["time"], stored["time"])
    assert_same_mesh(found, stored)


def test_the_checkpoint_resumes_to_the_mesh_of_an_unbroken_run(adapt):
    unbroken, unbroken_path = adapt("--mesh", "cubed-sphere:8", "--monitor", "x8", "--no-coarse-start", name="a.nc")
    resumed, resumed_path = adapt("--restart", "checkpoint.nc", "--max-iterations", 50, ranks=3)
    assert 0 < resumed["iterations"] < unbroken["iterations"]
    assert_allclose(grids.read(resumed_path)["coordinates"], grids.read(unbroken_path)["coordinates"], atol=1e-6)


@pytest.mark.parametrize("name", [*OUTPUTS, "checkpoint.nc"])
def test_the_recorded_case_is_printed(otmesh, name):
    stored = tomllib.loads(attributes(RELEASED / name)["case"])
    assert stored.items() <= tomllib.loads(otmesh("case", name).stdout).items()


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("name", OUTPUTS)
def test_an_output_run_again_offers_all_that_it_held(adapt, name, ranks):
    _, path = adapt(name, ranks=ranks)
    assert_offers_variables_and_attributes(path, RELEASED / name)
    found, stored = attributes(path), attributes(RELEASED / name)
    if name == "sphere.nc":
        # The exact map is known here, and is further from the stored mesh than a tenth of a cell.
        apart = grids.read(path)["coordinates"] - grids.read(RELEASED / name)["coordinates"]
        assert found["vertex_error"] < stored["vertex_error"]
        assert np.sqrt((apart**2).sum(axis=1).mean()) < found["vertex_error"] + stored["vertex_error"]
    else:
        assert_same_mesh(grids.read(path), grids.read(RELEASED / name))
    profile = json.loads(stored["profile"])
    if ranks == 1:
        # One rank has nothing to partition.
        profile["phases"].pop("metis", None)
    assert_offers_fields(json.loads(found["profile"]), profile, "profile")
    assert found["theta"] == pytest.approx(stored["theta"], rel=0.02)
    assert found["equidistribution"] < 1.05 * stored["equidistribution"]


def test_a_new_checkpoint_offers_all_that_the_stored_one_holds(otmesh, tmp_path):
    otmesh("adapt", "checkpoint.nc", "--checkpoint", "new.nc", "--checkpoint-every", 0, status=3)
    assert_offers_variables_and_attributes(tmp_path / "new.nc", RELEASED / "checkpoint.nc")


@pytest.mark.parametrize("ranks", [1, 3])
def test_the_case_file_gives_every_field_of_the_summary(adapt, ranks):
    stored = json.loads((RELEASED / "summary.json").read_text())
    found, path = adapt("case.toml", ranks=ranks)
    assert_offers_fields(found, stored, "summary")
    case = tomllib.loads((RELEASED / "case.toml").read_text())
    assert case.items() <= tomllib.loads(attributes(path)["case"]).items()
    assert found["cells"] == stored["cells"] and found["theta"] == pytest.approx(stored["theta"], rel=0.02)
    assert found["equidistribution"] < 1.05 * stored["equidistribution"]
    assert found["quality"]["after"]["area_ratio"] == pytest.approx(stored["quality"]["after"]["area_ratio"], rel=0.05)


def test_every_flag_is_accepted(otmesh, tmp_path):
    points, cells = grids.sphere()
    grids.write(tmp_path / "no_units.nc", grids.ugrid(points, cells, units=None))
    points, cells, originals = grids.square()
    kept, joined = np.unique(originals, return_inverse=True)
    grids.write(tmp_path / "no_period.nc", grids.ugrid(points[kept], joined[cells], spherical=False))
    commands = [
        "--help",
        "--mesh no_units.nc --angles degrees --start-index 0 --region cap:10,50,20 --ratio 2 --width 40",
        "--mesh no_period.nc --period 1,1 --monitor 2+t*sin(2*pi*x) --times 0,1 --floor 1.2 --ceiling 2.8",
        "--mesh cubed-sphere:4 --field series.nc:series_monitor --select time=1 --feature gradient --smooth 2",
        "--mesh cubed-sphere:4 --field series.nc:series_monitor --series time --share 0.5",
        "--mesh cubed-sphere:4 --monitor 2+z --method relaxation --dt 0.1 --tol 1e-3 --max-iterations 500",
        "--mesh icosahedral:4 --monitor 2+z --quadrature gauss --geometry linear --threads 1",
        "--mesh square:4 --simplices --scale 2 --monitor 2+x --sizes absolute --no-coarse-start --accept-partial",
        "--restart box.nc --output a.nc --export vtu=a.vtu --checkpoint saved.nc --checkpoint-every 60",
        "--restart sphere.nc --plot a.png --view map --colour distortion --pixels 400 --diagnostics --json --quiet",
    ]
    assert set((RELEASED / "flags.txt").read_text().split()) <= set(re.findall(r"--[a-z-]+", " ".join(commands)))
    for command in commands:
        otmesh("adapt", *command.split(), status=0)
