"""The quasi-geostrophic example, and the script that reproduces the paper."""

import json
import os
import re
import subprocess
from pathlib import Path

import netCDF4
import numpy as np
import pytest

ROOT = Path(__file__).parents[2]


def run_flow(folder, ranks, end):
    example = Path(os.environ["OTMESH_PROGRAM"]).parent / "examples" / "quasi_geostrophic"
    summary = json.loads(subprocess.check_output(["mpirun", "-n", str(ranks), example, folder, str(end), "8"]))
    rows = np.concatenate([np.loadtxt(path, delimiter=",", skiprows=1) for path in folder.glob("*.csv")])
    with netCDF4.Dataset(folder / "adapted.nc") as file:
        return summary, rows[np.argsort(rows[:, 0], kind="stable"), 1:], np.asarray(file["coordinates"][:])


def test_the_flow_is_conservative_and_the_same_on_three_ranks(tmp_path):
    start, one, three = (run_flow(tmp_path / f"{n}-{end}", n, end) for n, end in [(2, 0), (1, 5), (3, 5)])
    assert abs(one[0]["drift"]) < 1e-15 and abs(three[0]["drift"]) < 1e-15
    assert abs(one[1] - start[1]).max() > 0.3 and np.sum(one[1][:, 2] ** 2) < np.sum(start[1][:, 2] ** 2)
    assert abs(one[1] - three[1]).max() < 1e-4 and abs(one[2] - three[2]).max() < 1e-5


@pytest.fixture(scope="module")
def quick_run(tmp_path_factory):
    """The folder of `run/paper --quick`, and its table as pairs of the paper's claim and our measurement."""
    folder = tmp_path_factory.mktemp("paper")
    table = subprocess.check_output([ROOT / "run/paper", "--quick", "--folder", folder], text=True)
    return folder, rows_of(table)


def rows_of(table):
    return re.findall(r"^\| (.*) \| (.*) \|$", table, re.MULTILINE)


@pytest.fixture
def measured(quick_run):
    """The numbers in the one row whose claim holds `claim` and whose measurement reads as `form`.

    Each `#` in `form` stands for a number, so a solve that fails where it should converge matches no row.
    """

    def numbers(claim, form):
        pattern = re.escape(form).replace(r"\#", r"(-?\d+(?:\.\d+)?(?:e[-+]\d+)?)")
        candidates = [measurement for text, measurement in quick_run[1] if claim in text]
        matches = [match for measurement in candidates if (match := re.fullmatch(pattern, measurement))]
        assert len(matches) == 1, f"{claim}: expected {form!r}, found {candidates}"
        return [float(number) for number in matches[0].groups()]

    return numbers


def test_the_quick_run_has_the_manuals_pictures_and_claims(quick_run):
    folder, rows = quick_run
    pictures = {path.name for path in folder.glob("*.png") if path.stat().st_size > 20_000}
    assert pictures == {path.name for path in (ROOT / "docs/paper").glob("*.png")}
    assert [claim for claim, _ in rows] == [claim for claim, _ in rows_of((ROOT / "docs/paper.md").read_text())]


@pytest.mark.parametrize(("monitor", "least", "most"), [("ring", 0, 0.25), ("bell", 0, 0.25), ("x2", 0.4, 0.65)])
def test_quasi_newton_takes_a_fraction_of_relaxations_iterations_and_newton_fewer(measured, monitor, least, most):
    quasi_newton, relaxation, newton = measured(f"On {monitor}, quasi-Newton", "# against #; Newton takes #")
    assert least < quasi_newton / relaxation < most
    assert newton < 0.6 * quasi_newton


def test_relaxation_takes_about_four_and_a_half_times_the_iterations_on_the_bell(measured):
    (ratio,) = measured("on the bell as on the ring", "# times")
    assert ratio == pytest.approx(4.5, rel=0.15)


def test_a_loose_tolerance_takes_about_a_quarter_of_the_iterations(measured):
    loose, tight = measured("A tolerance of 10⁻²", "# of # iterations on the ring")
    assert 0.15 < loose / tight < 0.3


def test_equidistribution_levels_off_far_above_the_residual(measured):
    ring, bell = measured("Equidistribution levels off", "# on the ring, # on the bell")
    assert 0.01 < ring < bell < 0.2


def test_relaxation_with_linear_geometry_converges_on_x2_and_diverges_on_x16(measured):
    quadratic, linear = measured("Relaxation on x2", "quadratic: # iterations; linear: #")
    assert linear == pytest.approx(quadratic, rel=0.15)
    converged, failed = measured("Relaxation on x16", "quadratic: # iterations; linear: fails after #")
    # It diverges, and does not just run out of iterations.
    assert failed < 0.1 * converged


@pytest.mark.parametrize("geometry", ["linear", "quadratic"])
def test_quasi_newton_converges_on_x2_and_fails_on_x16(measured, geometry):
    converged, failed = measured(f"Quasi-Newton with {geometry} geometry", "x2: #; x16: fails after #")
    assert converged <= 20 and failed < 100


def test_shifted_newton_converges_on_x16_too(measured):
    x2, x16 = measured("With the monitor's derivative", "not with a shift. x2: #; x16: #")
    assert x2 <= 10 and x16 <= 20


def test_the_order_of_equidistribution_follows_the_cells_shape(measured):
    (plane_triangles,) = measured("the paper tries no triangles", "order # on triangles")
    (sphere_triangles,) = measured("first order on the sphere", "order # on triangles")
    assert [plane_triangles, sphere_triangles] == pytest.approx([1, 1], abs=0.25)
    (sphere_quadrilaterals,) = measured("the paper tries no quadrilaterals", "order # on quadrilaterals")
    assert sphere_quadrilaterals == pytest.approx(2, abs=0.35)
    # 30² cells do not resolve the ring, so second order shows only on the finer meshes of tests/paper.rs.
    (plane_quadrilaterals,) = measured("second order on the plane", "order # on quadrilaterals")
    assert plane_quadrilaterals > plane_triangles


def test_the_vertex_error_is_second_order_on_either_shape(measured):
    error, cubed_order = measured("The vertex error", "# for x4 on `cubed-sphere:16`, falling at order #")
    # From the NumPy model of tests/reference.rs.
    assert error == pytest.approx(0.00264, rel=0.01)
    _, icosahedral_order = measured("The vertex error", "# for x4 on `icosahedral:8`, falling at order #")
    assert [cubed_order, icosahedral_order] == pytest.approx([2, 2], abs=0.3)


@pytest.mark.parametrize("monitor", ["ring", "cross"])
def test_iterations_do_not_grow_with_the_mesh(measured, monitor):
    # The finer mesh has 2.25 times the cells for the ring, and 4 times for the cross.
    counts = measured(f"do not grow with the mesh ({monitor})", "relaxation #, #; quasi-newton #, #; newton #, #")
    for coarse, fine in np.reshape(counts, (3, 2)):
        assert fine <= 1.25 * coarse, counts


def test_the_mesh_follows_the_vorticity(measured):
    least, most, drift = measured("Vortices form", "[#, #] at T = 5, from other noise; its integral drifts by #")
    assert least < 0 < most and drift < 1e-15
    steps, equidistribution = measured("The mesh follows them", "# Newton steps; equidistribution #")
    assert 0 < steps <= 15 and equidistribution < 0.2
