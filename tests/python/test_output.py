"""Other people's readers open the output, and find in it what the summary says."""

import meshio
import netCDF4
import numpy as np
import pytest
import uxarray
import xarray

SPHERE = "2 + x*y + sin(3*z)", lambda p: 2 + p[..., 0] * p[..., 1] + np.sin(3 * p[..., 2])
PLANE = "2 + sin(2*pi*(x + y) + 1)", lambda p: 2 + np.sin(2 * np.pi * (p[..., 0] + p[..., 1]) + 1)
CASES = [
    (["--mesh", "cubed-sphere:10"], *SPHERE),
    (["--mesh", "icosahedral:6"], *SPHERE),
    (["--mesh", "periodic-square:20"], *PLANE),
    (["--mesh", "periodic-square:14", "--simplices"], *PLANE),
]


def integrate(function, corners):
    """The integral over each cell, by a collapsed Gauss rule on a fan of triangles."""
    on_sphere = corners.shape[-1] == 3
    corners = corners if on_sphere else np.pad(corners, [(0, 0), (0, 0), (0, 1)])
    points, weights = np.polynomial.legendre.leggauss(8)
    line = list(zip((points + 1) / 2, weights / 2, strict=True))
    total = 0
    for k in range(1, corners.shape[1] - 1):
        a, b, c = corners[:, 0], corners[:, k], corners[:, k + 1]
        normal = np.cross(b - a, c - a)
        for (u, across), (v, up) in ((first, second) for first in line for second in line):
            flat = a + u * (b - a) + u * v * (c - b)
            radius = np.linalg.norm(flat, axis=1, keepdims=True) if on_sphere else 1
            area = np.sum(flat * normal / radius**3, axis=1) if on_sphere else normal[:, 2]
            total = total + across * up * u * area * function(flat / radius)
    return total


@pytest.mark.parametrize(("mesh", "text", "monitor"), CASES)
def test_measures_recomputed_from_the_file(adapt, mesh, text, monitor):
    summary, path = adapt(*mesh, "--monitor", text, ranks=3)
    with xarray.open_dataset(path, mask_and_scale=False) as file:
        cells, moved = file.cell_nodes.values, file["coordinates"].values
        areas, before = (integrate(lambda _: 1, points[cells]) for points in (moved, file.reference_coordinates.values))
        density = integrate(monitor, moved[cells]) / before
        assert len(cells) == summary["cells"] and areas.min() > 0
        assert areas.sum() == pytest.approx(4 * np.pi if moved.shape[1] == 3 else 1, rel=1e-10)
        assert density.std() / density.mean() == pytest.approx(summary["equidistribution"], rel=1e-5)
        assert np.average(density, weights=before) == pytest.approx(summary["theta"], rel=2e-2)
        for name, values in [("cell_area", areas), ("area_ratio", areas / before), ("density", density)]:
            np.testing.assert_allclose(file[name], values, rtol=1e-6)
        np.testing.assert_allclose(file.monitor, monitor(moved), rtol=1e-12)
        assert file.history_residual[-1] == summary["residual"] and file.sizes["iteration"] == summary["iterations"] + 1
        assert file.history_linear_iterations.sum() == summary["linear_iterations"]
        if "original_node" in file:
            shift = moved - moved[file.original_node.values]
            assert set(np.round(shift, 12).ravel()) == {0, 1}

    view = meshio.read(path.with_suffix(".xdmf"))
    assert np.array_equal(view.points, moved) and np.array_equal(view.cells[0].data, cells)
    np.testing.assert_allclose(view.cell_data["cell_area"][0], areas, rtol=1e-6)


@pytest.mark.parametrize("mesh", ["cubed-sphere:10", "icosahedral:6"])
def test_uxarray_sees_the_moved_mesh(adapt, mesh):
    _, path = adapt("--mesh", mesh, "--monitor", "x2", ranks=2)
    with netCDF4.Dataset(path) as file:
        areas = file["cell_area"][:]
    np.testing.assert_allclose(uxarray.open_grid(path).face_areas, areas, rtol=1e-4)


def test_netcdf_can_add_to_the_file(adapt):
    _, path = adapt("--mesh", "cubed-sphere:4", ranks=2)
    with netCDF4.Dataset(path, "a") as file:
        file.createVariable("mine", "f8", ["cell"])[:] = 3
    with netCDF4.Dataset(path) as file:
        assert file["mine"][:].sum() == 3 * 96 and file.format_version == 1
