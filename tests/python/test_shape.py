"""Limits on shape and the way out of dead ends, with every cell measured again by NumPy."""

import json
import subprocess
import sys
from pathlib import Path

import grids
import netCDF4
import numpy as np
import pytest
from grids import write
from scipy.spatial import SphericalVoronoi

CAP = "--mesh cubed-sphere:30 --region cap:10,50,18"
BALL = "--monitor 1+20*exp(-30*((x-.4)^2+(y-.5)^2+(z-.6)^2))"
REGULAR = {3: [[1, 0], [0.5, 0.75**0.5]], 4: np.eye(2)}


def edges(corners, spherical):
    """To the next corner and to the previous one, in the tangent plane: (cell, corner, edge, axis)."""
    found = np.stack([np.roll(corners, step, axis=1) - corners for step in (-1, 1)], axis=2)
    up = grids.unit(corners)[:, :, None] if spherical else 0
    return found - up * np.sum(found * up, axis=3, keepdims=True)


def distortions(corners, domain):
    if "volume" not in domain:
        maps = np.linalg.solve(REGULAR[corners.shape[1]], edges(corners, domain == "sphere"))
        return np.linalg.cond(maps).max(axis=1)
    if corners.shape[1] == 4:
        return np.linalg.cond(np.linalg.solve(np.ones((3, 3)) - np.eye(3), corners[:, 1:] - corners[:, :1]))
    return np.max([np.linalg.cond(grids.jacobians(corners, at)) for at in grids.CUBE], axis=0)


def widest_angles(corners, domain):
    return np.degrees(np.arccos(grids.unit(edges(corners, domain == "sphere")).prod(axis=2).sum(axis=2))).max(axis=1)


def before_and_after(path):
    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        cells = file["cell_nodes"][:]
        return file["reference_coordinates"][:][cells], file["coordinates"][:][cells], file.domain


def assert_within_limits(summary, path, distortion=None, angle=None):
    before, after, domain = before_and_after(path)
    assert summary["quality"]["after"]["tangled"]["count"] == 0
    for limit, measure in [(distortion, distortions), (angle, widest_angles)]:
        if limit:
            assert np.all(measure(after, domain) <= np.maximum(limit, measure(before, domain) * (1 + 1e-7)))


def stages(summary):
    return [stage["name"] for stage in summary["stages"]]


@pytest.mark.parametrize(
    ("flags", "limits", "below"),
    [
        (f"{CAP} --ratio 9", {"distortion": 3.5}, 0.025),
        (f"{CAP} --ratio 16", {"distortion": 3.5}, 0.11),
        ("--mesh cubed-sphere:33 --region cap:0,0,20 --ratio 16 --width 25", {"distortion": 2.3}, 0.11),
        ("--mesh icosahedral:16 --region cap:-90,30,20", {"angle": 75}, 0.07),
    ],
)
def test_limits_on_the_sphere(adapt, flags, limits, below):
    for ranks in [1, 3]:
        summary, path = adapt(*flags.split(), *(f"--max-{name}={at}" for name, at in limits.items()), ranks=ranks)
        assert_within_limits(summary, path, **limits)
        assert summary["equidistribution"] < below and stages(summary) == ["transport", "shape"]
        without = summary["limits"]["equidistribution_without"]
        assert without < 0.03 and summary["limits"]["cost"] == pytest.approx(summary["equidistribution"] - without)
        # A zigzag would show here.
        assert summary["quality"]["after"]["size_jump"]["value"] < 1.7
        assert summary["stages"][1]["iterations"] <= 25 and summary["stages"][1]["linear_iterations"] <= 160


@pytest.mark.parametrize(
    ("flags", "limits"),
    [
        ("--mesh periodic-square:24 --monitor ring", {"distortion": 3}),
        ("--mesh channel:20 --simplices --monitor bell", {"distortion": 4, "angle": 120}),
        (f"--mesh box:8 {BALL}", {"distortion": 2.5}),
        (f"--mesh box:5 --simplices {BALL}", {"distortion": 4}),
        (f"--mesh periodic-box:8 {BALL} --sizes absolute", {"distortion": 2.5}),
        # These have cells that cannot be within the limit, nor any better than they were.
        ("--mesh cubed-sphere:12 --monitor x2", {"distortion": 1.7}),
        ("--mesh disc:12 --monitor 1+5*exp(-10*((x-.7)^2+y^2))", {"angle": 75}),
    ],
)
def test_limits_on_every_kind_of_cell(adapt, flags, limits):
    summary, path = adapt(*flags.split(), *(f"--max-{name}={at}" for name, at in limits.items()), ranks=3)
    assert_within_limits(summary, path, **limits)
    assert stages(summary)[-1] == "shape" and summary["strength"] == 1
    assert summary["equidistribution"] < 0.6 * summary["equidistribution_before"]
    assert ("does not follow the monitor closely" in summary["stderr"]) == (summary["equidistribution"] > 0.1)
    before, after, _ = before_and_after(path)
    if "--mesh box" in flags:
        on_wall = (before == 0) | (before == 1)
        assert np.allclose(after[on_wall], before[on_wall]) and abs(after - before)[on_wall.any(axis=2)].max() > 0.02


def test_a_mesh_within_the_limits_is_left_alone(moved, adapt):
    flags = ["--mesh", "cubed-sphere:8", "--monitor", "x2"]
    assert np.array_equal(moved(*flags)["coordinates"], moved(*flags, "--max-distortion", 3)["coordinates"])
    assert stages(adapt(*flags, "--max-distortion", 3)[0]) == ["transport"]


def test_iterations_do_not_grow_with_the_ranks(adapt):
    flags = [*CAP.split(), "--ratio", 9, "--max-distortion", 3.5]
    one, many = (adapt(*flags, ranks=ranks)[0]["stages"][1]["linear_iterations"] for ranks in [1, 16])
    assert many <= 1.3 * one


def test_models_bring_their_limits(adapt, refused, quality, tmp_path):
    cap = ["--mesh", "icosahedral:8", "--region", "cap:-90,30,20", "--width", 20]
    summary, path = adapt(*cap, "--export", "mpas=points.nc")
    assert "within 75°" in summary["stderr"] and summary["limits"]["max_angle"] == 75
    assert_within_limits(summary, path, angle=75)
    assert quality("points.nc")["non_delaunay"]["count"] == 0
    assert adapt("--mesh", "points.nc", "--monitor", "x2", name="from.nc")[0]["limits"]["max_angle"] == 75
    # The recorded case has no export, and must still make this mesh.
    assert adapt(path, name="again.nc")[0]["equidistribution"] == summary["equidistribution"]
    lifted = [*cap, "--ratio", 9, "--max-angle", "none", "--export", "mpas=bad.nc"]
    refused("adapt", *lifted, saying=["not Delaunay", "--max-angle 75"], status=3, ranks=3)

    cap = ["--mesh", "cubed-sphere:12", "--region", "cap:10,50,18", "--ratio", 9, "--export", "exodus=a.g"]
    assert_within_limits(*adapt(*cap), distortion=3.5)
    (tmp_path / "case.toml").write_text('max_distortion = "none"')
    assert adapt("case.toml", *cap)[0]["quality"]["after"]["distortion"]["value"] > 4
    with netCDF4.Dataset(tmp_path / "a.g") as file:
        assert list(file["global_id1"][:]) == list(range(1, 6 * 12**2 + 1))


@pytest.mark.parametrize(
    ("flags", "saying"),
    [
        ("--max-distortion 0.9", ["--max-distortion is 0.9"]),
        ("--max-distortion nan", ["--max-distortion is NaN"]),
        ("--max-distortion low", ["--max-distortion", "a number, or none"]),
        ("--mesh icosahedral:4 --max-angle 59", ["--max-angle is 59"]),
        ("--max-angle 80", ["for triangles", "--max-distortion"]),
        ("--centre 10,100", ["--centre is 10,100"]),
        ("--mesh square:4 --centre 10,10", ["--centre turns a sphere"]),
    ],
)
def test_bad_limits(refused, flags, saying):
    refused("adapt", *flags.split(), saying=saying)


@pytest.mark.parametrize(("mesh", "corners", "away"), [("cubed-sphere:3", 3, 54.7356), ("icosahedral:2", 5, 37.3774)])
def test_a_sphere_is_turned_to_its_centre(moved, mesh, corners, away):
    output = moved("--mesh", mesh, "--monitor", 1, "--centre", "-100,40", ranks=3)
    irregular = output["coordinates"][np.bincount(output["cell_nodes"].flat) == corners]
    assert np.sort(grids.degrees_from(irregular, -100, 40))[:3] == pytest.approx([away] * 3, abs=1e-3)
    centres = grids.on_sphere(output["face_lon"], output["face_lat"])
    assert np.allclose(centres, grids.unit(grids.centres(output)))


@pytest.mark.parametrize(
    ("mesh", "flags", "below"),
    [
        ("sphere/outCSne30.ug", "--field {}/fields/orog_gaussian.nc:orog --ratio 16 --max-distortion 3.9", 0.03),
        ("plane/cylinder_hole_41.msh", "--monitor 4+x", 0.02),
        ("plane/cylinder_hole_41.msh", "--monitor 1+8*exp(-81*((x-0.35)^2+(y-0.2)^2))", 0.04),
        ("plane/elevation_nl.nc", "--monitor 1+3*exp(-((x-150000)^2+(y-450000)^2)/30000^2)", 0.05),
        ("sphere/fesom.mesh.diag.nc", "--monitor 1+3*exp(-(dist(-40,35)/0.2)^2)", 0.1),
        ("plane/elevation_nl.nc", "--field {}/plane/elevation_nl.nc:elevation --accept-partial", 0.15),
        ("plane/cubit_hole_array.exo", "--monitor 1+4*exp(-((x-10)^2+(y-25)^2)/25) --accept-partial", 0.32),
    ],
)
def test_real_grids(adapt, data, mesh, flags, below):
    for ranks in [1, 3]:
        summary, path = adapt("--mesh", data / mesh, *(word.format(data) for word in flags.split()), ranks=ranks)
        assert summary["equidistribution"] < below and summary["iterations"] <= 60
        assert_within_limits(summary, path, distortion=summary["limits"]["max_distortion"])
        assert summary["limits"]["max_distortion"] <= 10
        before, after = (summary["quality"][when]["total_area"] for when in ["before", "after"])
        assert after == pytest.approx(before, rel=0.002)
    if "fesom" in mesh:
        # The figure could also fall without any cell going where it is wanted.
        corners = before_and_after(path)[:2]
        before, after = (np.sum(grids.degrees_from(grids.unit(at.sum(axis=1)), -40, 35) < 11.5) for at in corners)
        assert after > 1.5 * before


def test_a_curved_side_keeps_its_shape(adapt):
    summary, path = adapt("--mesh", "disc:16", "--monitor", "exp(4*x)", ranks=3)
    before, after, _ = before_and_after(path)
    rim = after[np.linalg.norm(before, axis=2) > 0.999]
    turns = np.unique(np.degrees(np.arctan2(rim[:, 1], rim[:, 0])))
    assert stages(summary)[-1] == "shape" and np.diff(turns, append=turns[0] + 360).max() < 12.05
    assert np.linalg.norm(rim, axis=1).min() > np.cos(np.pi / 96) - 1e-12


@pytest.mark.parametrize("limit", [[], ["--max-distortion", 1.5]])
def test_pieces_are_balanced_apart(moved, tmp_path, limit):
    points, cells, _ = grids.square(12)
    apart = np.r_[points, points + [1.5, 0, 0]], np.r_[cells, cells + len(points)]
    both = write(tmp_path / "both.nc", grids.ugrid(*apart, spherical=False))
    # In the second square the monitor is the same but for a factor.
    output = moved("--mesh", both, "--monitor", "exp(1.2*x)", *limit, ranks=3)
    first, second = output["coordinates"].reshape(2, -1, 2)
    assert np.allclose(first + [1.5, 0], second, atol=2e-3 if limit else 1e-7)
    if not limit:
        assert np.allclose(first[:, 0], np.log1p(points[:, 0] * np.expm1(1.2)) / 1.2, atol=2e-3)


def test_a_shortfall_is_taken_only_on_request(otmesh, adapt):
    flags = ["--mesh", "box:5", "--simplices", "--monitor", "1+400*exp(-60*((x-.3)^2+(y-.4)^2+(z-.5)^2))"]
    failed = otmesh("adapt", "--json", *flags, "--max-distortion", 3.5, status=3)
    summary, path = adapt(*flags, "--max-distortion", 3.5, "--accept-partial")
    assert f"{summary['equidistribution']:.3f}" in failed.stderr and "--accept-partial" in failed.stderr
    assert 0 < summary["strength"] == json.loads(failed.stdout)["strength"] < 1
    assert_within_limits(summary, path, distortion=3.5)
    with netCDF4.Dataset(path) as file:
        assert file.stages == " ".join(stages(summary)) and file.max_distortion == 3.5


def test_a_sample_of_the_sweep():
    sweep = Path(__file__).parents[2] / "run/tools/sweep.py"
    table = subprocess.check_output([sys.executable, sweep, *map(str, range(80, 100))], text=True)
    assert "| optimal transport |" in table and "| the shape stage |" in table


def test_cell_quality_is_that_of_the_voronoi_cells(quality, tmp_path):
    points, cells = grids.sphere()
    voronoi = SphericalVoronoi(points)
    voronoi.sort_vertices_of_regions()
    rings = [voronoi.vertices[ring] for ring in voronoi.regions]
    sides = [np.arccos(np.sum(ring * np.roll(ring, 1, axis=0), axis=1)) for ring in rings]
    ratios = [ring.min() / ring.max() for ring in sides]
    found = quality(write(tmp_path / "a.nc", grids.ugrid(points, cells)), ranks=3)["cell_quality"]
    assert found["value"] == pytest.approx(min(ratios), rel=1e-4) == ratios[found["cell"]]
