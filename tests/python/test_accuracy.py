"""`--accuracy`, against the equidistribution that NumPy finds in the output."""

import grids
import netCDF4
import numpy as np
import pytest

SHELL = "1+4*exp(-20*((x-.4)^2+(y-.5)^2+(z-.6)^2))"


def ring(points):
    return 1 + 10 / np.cosh(200 * (np.sum((points - 0.5) ** 2, axis=-1) - 0.0625)) ** 2


def cap(points):
    return 1 + 8 * np.exp(-6 * np.arccos(points @ grids.on_sphere(40, 30).ravel()) ** 2)


def ball(points):
    return 1 + 4 * np.exp(-20 * np.sum((points - [0.4, 0.5, 0.6]) ** 2, axis=-1))


MONITORS = {
    "ring": ring,
    "1+8*exp(-6*dist(40,30)^2)": cap,
    SHELL: ball,
    "3+2*sin(2*pi*x)*y": lambda points: 3 + 2 * np.sin(2 * np.pi * points[..., 0]) * points[..., 1],
}


def integrals(corners, monitor, spherical):
    """By Gauss's rule on the cube, of which a simplex is a collapsed one."""
    dimension = 3 if corners.shape[2] == 3 and not spherical else 2
    if corners.shape[1] == dimension + 1:
        corners = corners[:, [0, 1, 2, 2] if dimension == 2 else [0, 1, 2, 2, 3, 3, 3, 3]]
    ends = grids.CUBE[: 2**dimension, :dimension]
    line, weights = np.polynomial.legendre.leggauss(4)
    total = 0
    for index in np.ndindex((4,) * dimension):
        factors = np.where(ends, 1 + line[list(index)], 1 - line[list(index)]) / 2
        shares = factors.prod(axis=1)
        points = shares @ corners
        tangents = (shares[:, None] / factors * (ends - 0.5)).T @ corners
        if spherical:
            radii = np.linalg.norm(points, axis=1, keepdims=True)
            points, tangents = points / radii, np.concatenate([tangents, points[:, None]], axis=1) / radii[:, None]
        total = total + weights[list(index)].prod() * monitor(points) * np.linalg.det(tangents)
    return total


def equidistribution(path, monitor):
    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        before, after = (file[name][:][file["cell_nodes"][:]] for name in ["reference_coordinates", "coordinates"])
        spherical = file.domain == "sphere"
    densities = integrals(after, monitor, spherical) / integrals(before, lambda _: 1, spherical)
    return densities.std() / densities.mean()


@pytest.mark.parametrize(
    ("mesh", "monitor", "accuracy", "most"),
    [
        ("square:400", "ring", 1e-2, 8_000),
        ("periodic-square:400", "ring", 2e-3, 25_000),
        ("channel:150 --simplices", "3+2*sin(2*pi*x)*y", 5e-3, 3_000),
        ("cubed-sphere:140", "1+8*exp(-6*dist(40,30)^2)", 1e-3, 12_000),
        ("icosahedral:48", "1+8*exp(-6*dist(40,30)^2)", 2e-2, 3_000),
        ("box:32", SHELL, 1e-2, 6_000),
        ("box:20 --simplices", SHELL, 5e-2, 3_000),
    ],
)
def test_the_accuracy_is_reached_on_a_coarser_mesh(adapt, mesh, monitor, accuracy, most):
    flags = ["--mesh", *mesh.split(), "--monitor", monitor, "--accuracy", accuracy]
    for ranks in [1, 3]:
        summary, path = adapt(*flags, ranks=ranks)
        assert summary["solved_cells"] <= most and not summary["warnings"] and summary["tangled_cells"] == 0
        assert summary["equidistribution"] <= accuracy
    assert equidistribution(path, MONITORS[monitor]) == pytest.approx(summary["equidistribution"], rel=1e-4)


@pytest.mark.parametrize("mesh", ["periodic-square:40", "periodic-square:40 --simplices", "disc:12"])
def test_an_accuracy_out_of_reach_gives_the_best_with_a_warning(adapt, mesh):
    flags = ["--mesh", *mesh.split(), "--monitor", "ring"]
    summary, _ = adapt(*flags, "--accuracy", 1e-4, ranks=3)
    assert any("1e-4 was not reached" in warning for warning in summary["warnings"])
    assert summary["equidistribution"] <= 1.001 * adapt(*flags)[0]["equidistribution"]


def test_each_mesh_of_a_series_is_checked(adapt):
    flags = ["--mesh", "periodic-square:30", "--monitor", "1+9*(1-t)*sin(3*pi*x)^2*sin(pi*y)^2", "--times", "0,1"]
    (warning,) = adapt(*flags, "--accuracy", 1e-3)[0]["warnings"]
    assert warning.startswith("at time 0: ")


@pytest.mark.parametrize("mesh", ["cubed-sphere:40", "icosahedral:24"])
def test_a_carried_output_is_whole_and_can_be_restarted(adapt, mesh):
    flags = ["--mesh", mesh, "--monitor", "x4"]
    summary, carried = adapt(
        *flags,
        "--accuracy",
        3e-2,
        "--diagnostics",
        "--checkpoint",
        "c.nc",
        "--checkpoint-every",
        0,
        name="a.nc",
        ranks=3,
    )
    plain, solved = adapt(*flags, "--diagnostics", name="b.nc")
    assert summary["solved_cells"] < summary["cells"] == plain["solved_cells"]
    ours, theirs = grids.read(carried), grids.read(solved)
    assert set(ours) == set(theirs) and np.ptp(ours["potential"] - theirs["potential"]) < 0.01 * np.ptp(
        theirs["potential"]
    )
    for start in ["a.nc", "c.nc"]:
        again, path = adapt(*flags, "--restart", start, "--accuracy", 1e-9, name="again.nc")
        assert again["equidistribution"] <= 1.001 * plain["equidistribution"]
    again, path = adapt("--restart", "a.nc", name="again.nc")
    assert again["iterations"] <= 4 and np.allclose(grids.read(path)["coordinates"], theirs["coordinates"], atol=1e-7)


def test_limits_apply_to_a_carried_mesh(adapt):
    flags = ["--mesh", "cubed-sphere:48", "--region", "cap:10,50,18", "--ratio", 9, "--max-distortion", 3.5]
    summary, _ = adapt(*flags, "--accuracy", 0.04)
    assert summary["solved_cells"] < summary["cells"] and summary["quality"]["after"]["distortion"]["value"] <= 3.5
    assert summary["equidistribution"] <= 0.04 and not summary["warnings"]


def test_data_on_a_mesh_from_a_file(adapt, data):
    field = ["--field", f"{data}/fields/orog_gaussian.nc:orog", "--smooth", 3]
    summary, _ = adapt("--mesh", data / "sphere/outICO64.g", *field, "--accuracy", 2e-2, ranks=3)
    assert summary["solved_cells"] < summary["cells"] / 4 and summary["equidistribution"] <= 2e-2


@pytest.mark.parametrize(
    "flags",
    [
        "--mesh periodic-square:40 --monitor 3+2*cos(2*pi*x)*sin(2*pi*y)",
        "--mesh square:40 --monitor 1+3*x*y",
        "--mesh cubed-sphere:16 --monitor 2+x*y+z",
        "--mesh cubed-sphere:16 --monitor x4",
        f"--mesh box:10 --monitor {SHELL}",
    ],
)
def test_the_default_is_more_accurate_than_gauss_on_quadrilaterals_and_hexahedra(adapt, flags):
    default, gauss = (adapt(*flags.split(), *more)[0]["equidistribution"] for more in [[], ["--quadrature=gauss"]])
    assert default <= gauss


@pytest.mark.parametrize(("n", "by_vertices"), [(60, 0.0333), (120, 0.0107)])
def test_the_monitor_at_every_node_halves_the_error(adapt, n, by_vertices):
    _, path = adapt("--mesh", f"periodic-square:{n}", "--monitor", "ring")
    assert equidistribution(path, ring) < by_vertices / 2


def test_the_phases_add_up(adapt):
    seconds = adapt("--mesh", "cubed-sphere:100", "--accuracy", 1e-2)[0]["seconds"]
    total = seconds.pop("total")
    assert "measure" in seconds and 0.9 * total < sum(seconds.values()) <= total


def test_a_bad_accuracy_is_refused(refused):
    for value in ["0", "-1", "nan"]:
        refused("adapt", "--accuracy", value, saying=["--accuracy is", "positive"])
