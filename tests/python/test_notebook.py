"""The Python package as a person in a notebook uses it, against the program."""

import inspect
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grids
import meshio
import numpy as np
import otmesh as package
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal

ROOT = Path(__file__).parents[2]
LON, LAT = np.arange(0.0, 360, 5), np.arange(87.5, -90, -5)
HILL = np.exp(-(((LON - 100) / 40) ** 2) - ((LAT[:, None] - 30) / 30) ** 2)


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_adapt_makes_what_the_program_makes(adapt, moved):
    flags = (
        "--mesh icosahedral:8 --region cap:10,50,20 --ratio 4 --width 2000km --centre 10,50 --export mpas=program.nc"
    )
    summary, path = adapt(*flags.split())
    result = package.adapt(
        "icosahedral:8", region="cap:10,50,20", ratio=4, width="2000km", centre=(10, 50), model="mpas"
    )
    assert_allclose(result.coordinates, grids.read(path)["coordinates"], atol=1e-9)
    assert_array_equal(result.cell_nodes, grids.read(path)["cell_nodes"])
    assert result.summary.keys() == summary.keys() - {"stderr"} and result.summary["limits"]["max_angle"] == 75
    assert result.quality["area_ratio"] == pytest.approx(summary["quality"]["after"]["area_ratio"])
    assert "1280 triangle cells" in repr(result) and "max_angle sets another" in result.notices[0]

    result.save("saved.nc")
    result.export("mpas", Path("python.nc"))
    result.export("vtu", "a.vtu")
    result.plot("a.svg", view=(10, 50), colour="distortion")
    assert_allclose(moved("saved.nc")["coordinates"], result.coordinates, atol=1e-9)
    assert_allclose(grids.read("python.nc")["xCell"], grids.read("program.nc")["xCell"], atol=1e-9)
    assert_allclose(meshio.read("a.vtu").points, result.coordinates)
    assert "<svg" in Path("a.svg").read_text() and result.plot(pixels=400)._repr_png_().startswith(b"\x89PNG")
    assert not [name for name in os.listdir() if name.startswith(("a.xdmf", "python.xdmf", "."))]


def test_arrays_act_as_the_file_that_holds_them():
    times = np.array(["2020-01-01", "2020-01-02"], "datetime64[ns]")
    coordinates = {
        "time": times,
        "φ": ("φ", LAT, {"units": "degrees_north"}),
        "λ": ("λ", LON, {"standard_name": "longitude"}),
    }
    array = xarray.DataArray(np.stack([0 * HILL, np.where(HILL > 1e-3, HILL, np.nan)]), coordinates, name="hill")
    array.to_netcdf("hill.nc")
    mesh = package.MovingMesh.load("cubed-sphere:10")
    expected = package.adapt(mesh, field="hill.nc:hill", select={"time": 1}, ratio=3).coordinates
    assert abs(expected - mesh.coordinates).max() > 0.05
    masked = np.ma.masked_less_equal(HILL, 1e-3)
    for field in [package.Field(array, select={"time": 1}), array[1].T, package.Field(masked, lon=LON, lat=LAT)]:
        assert_allclose(package.adapt("cubed-sphere:10", field=field, ratio=3).coordinates, expected, atol=1e-9)

    square = package.MovingMesh.load("square:12")
    x = np.linspace(0, 1, 13)
    formula = package.adapt(square, "1 + 2*x", quadrature="gauss").coordinates
    for field in [square.coordinates[:, 0], package.Field(np.tile(x, (13, 1)), x=x, y=x)]:
        found = package.adapt(square, field=field, smooth=0, ratio=3, quadrature="gauss").coordinates
        assert_allclose(found, formula, atol=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ratoi": 3}, "no option ratoi; the nearest is ratio"),
        ({"ratio": 3}, "^ratio shapes the monitor from field or region"),
        ({"tolerance": -1}, "^tolerance is -1"),
        ({"method": "magic"}, "invalid value 'magic' for 'method"),
        ({"field": HILL}, r"otmesh.Field\(array, lat"),
        ({"field": package.Field(HILL.T, lon=LON, lat=LAT)}, r"shape \(72, 36\), and its axes are: lat \(36,\)"),
        ({"field": np.full(96, np.nan)}, "^the array of field 0: every value is missing"),
        ({"time": [0, 1]}, "series"),
    ],
)
def test_mistakes_are_named_in_pythons_terms(options, message):
    with pytest.raises(package.InputError, match=message):
        package.adapt("cubed-sphere:4", **options)


def test_no_input_is_overwritten_and_a_poor_mesh_warns():
    with pytest.warns(package.MeshWarning, match="does not follow the monitor closely"):
        package.adapt("periodic-square:12", "ring").save("mesh.nc")
    result = package.adapt("mesh.nc", "1")
    for write in [result.save, lambda path: result.export("ugrid", path)]:
        with pytest.raises(package.InputError, match="overwrite an input"):
            write("mesh.nc")


def test_the_package_offers_and_documents_every_option_of_the_program(otmesh):
    flags = set(re.findall(r"^ +(?:-\w, )?--([a-z-]+)", otmesh("adapt", "--help").stdout, re.MULTILINE))
    about_files = {"output", "export", "plot", "json", "quiet", "help", "checkpoint", "checkpoint-every", "series"}
    documented = "\n".join(map(inspect.getdoc, [package.adapt, package.Adapted.plot, package.Adapted.export]))
    for flag in flags - about_files:
        name = {"tol": "tolerance", "times": "time"}.get(flag, flag.replace("-", "_"))
        assert re.search(rf"^ +(\w+, )*{name}[:,]", documented, re.MULTILINE), flag
    assert otmesh("--version").stdout.split() == ["otmesh-mpi", package.__version__]


def test_an_export_keeps_and_drops_variables(tmp_path):
    points, cells, _ = grids.square(4)
    more = {name: ("grid_face", np.ones(16)) for name in ["face_area", "dx"]}
    mesh = grids.write(tmp_path / "a.nc", grids.ugrid(points, cells, spherical=False) | more)
    with pytest.warns(package.MeshWarning, match="copied as they were"):
        package.adapt(mesh, monitor="1+x").export("same", tmp_path / "b.nc", keep="face_area", drop=["dx"])
    assert set(more) & set(grids.read(tmp_path / "b.nc")) == {"face_area"}


def test_the_package_runs_the_program():
    command = [sys.executable, "-m", "otmesh", "--mesh", "square:8", "--monitor"]
    found = subprocess.run(["mpirun", "-n", "2", *command, "2+x"], capture_output=True, check=False, text=True)
    assert found.returncode == 0 and "Moved 64 cells on 2 ranks" in found.stdout
    assert subprocess.run([*command, "-1"], capture_output=True, check=False).returncode == 2


def test_another_thread_is_told_why_it_cannot_read():
    mesh = package.MovingMesh.load("square:4", max_move=0.5)
    assert repr(mesh) == "<otmesh.MovingMesh: 16 cells of 4 corners and 25 nodes on a plane; max_move=0.5>"
    with ThreadPoolExecutor() as pool, pytest.raises(package.Error, match="made on the thread MainThread"):
        pool.submit(lambda: mesh.coordinates).result()


def test_ctrl_c_stops_a_solve():
    """Relaxation would take thousands of steps, and the signal comes as the first ones run."""
    script = """if True:
        import otmesh, signal
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        options = dict(method="relaxation", tolerance=1e-13, max_iterations=10**7)
        mesh = otmesh.MovingMesh.load("cubed-sphere:64", **options)
        start = mesh.coordinates
        for solve in [lambda: mesh.step("x16", dt=1), lambda: otmesh.adapt("cubed-sphere:64", "x16", **options)]:
            try:
                signal.setitimer(signal.ITIMER_REAL, 0.2)
                solve()
            except KeyboardInterrupt:
                print("stopped")
        print((mesh.coordinates == start).all())
    """
    assert subprocess.check_output([sys.executable, "-c", script], text=True, timeout=20).split() == ["stopped"] * 2 + [
        "True"
    ]
