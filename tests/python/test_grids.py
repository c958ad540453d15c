"""Gridded data that are divided among the ranks, and data in a volume."""

import numpy as np
import pytest
from grids import on_sphere, write
from PIL import Image

# Each grid has more than 2¹⁷ points, above which ranks hold slabs and not copies.
LONS, LATS = np.arange(0, 360, 0.625), np.linspace(90, -90, 241)


def scaled(values, every, ratio):
    return 1 + (ratio - 1) * (values - every.min()) / np.ptp(every)


def test_a_divided_map_is_smoothed_as_a_whole(moved, tmp_path):
    # Diffusion damps a harmonic of degree l by exp(-l (l + 1) L² / 2).
    def mixture(h, length=0):
        return sum(np.exp(-n * (n + 1) * length**2 / 2) * np.polynomial.Legendre.basis(n)(h) for n in [1, 3])

    axis = on_sphere(30, 60)
    axes = {"lon": ("i", LONS, {"units": "degrees_east"}), "lat": ("j", LATS, {"units": "degrees_north"})}
    values = mixture(on_sphere(LONS, LATS[:, None]) @ axis)
    holed = np.where((np.abs(LATS[:, None]) < 35) & (LONS < 40), np.nan, values)
    write(tmp_path / "map.nc", axes | {"f": ("j i", values), "holed": ("j i", holed)})
    length = 1.5 * np.sqrt(4 * np.pi / 600)
    output = moved("--mesh", "cubed-sphere:10", "--field", "map.nc:f", "--smooth", 1.5, ranks=5)
    expected = scaled(mixture(output["coordinates"] @ axis, length), mixture(np.linspace(-1, 1, 999), length), 4)
    # Six implicit steps, taken along each axis in turn, are this close to exact diffusion.
    np.testing.assert_allclose(output["monitor"], expected, atol=0.015)

    one, many = (moved("--mesh", "cubed-sphere:8", "--field", "map.nc:holed,feature=hessian", ranks=n) for n in [1, 3])
    np.testing.assert_allclose(many["coordinates"], one["coordinates"], atol=1e-6)


def test_a_divided_painting(moved, tmp_path):
    shades = np.clip(
        on_sphere(np.arange(-179.75, 180, 0.5), np.arange(89.75, -90, -0.5)[:, None]) @ [0.6, 0, 0.8], 0, 1
    )
    Image.fromarray(np.round(255 * shades).astype(np.uint8)).save(tmp_path / "painted.png")
    output = moved("--mesh", "cubed-sphere:8", "--region", "painted.png", "--ratio", 3, "--width", 1, ranks=3)
    np.testing.assert_allclose(output["monitor"], 3 ** np.clip(output["coordinates"] @ [0.6, 0, 0.8], 0, 1), atol=0.02)


def waves(a, x, y, z, length=0):
    """cos(a x) cos(2 a y) + cos(a z) / 2 as diffusion damps it, the length of its gradient, and the norm of its Hessian."""
    (cx, cy, cz), (sx, sy, sz) = ([f(a * x), f(2 * a * y), f(a * z)] for f in [np.cos, np.sin])
    slow, fast = np.exp(-((a * length) ** 2) / 2 * np.array([1, 5]))
    return {
        "value": fast * cx * cy + slow * cz / 2,
        "gradient": np.sqrt((sx * cy) ** 2 + (2 * cx * sy) ** 2 + (sz / 2) ** 2),
        "hessian": np.sqrt(17 * (cx * cy) ** 2 + 8 * (sx * sy) ** 2 + (cz / 2) ** 2),
    }


@pytest.mark.parametrize(
    ("mesh", "feature", "smooth", "ranks", "tolerance"),
    [
        ("periodic-box", "value", 0.5, 3, 0.01),
        ("box", "value", 1, 3, 0.01),
        ("box", "gradient", 0, 1, 0.02),
        ("periodic-box", "hessian", 0, 2, 0.02),
    ],
)
def test_data_in_a_volume(moved, tmp_path, mesh, feature, smooth, ranks, tolerance):
    side, cells = 20, 8
    a = np.pi / side * (1 if mesh == "box" else 2)
    x, y, z = np.linspace(0, side, 49), np.linspace(side, 0, 97), np.linspace(0, side, 45)
    # The axes are stored in an unusual order, and y runs backwards.
    places = (x[None, None, :], y[:, None, None], z[None, :, None])
    axes = {"x": ("i", x), "north": ("j", y, {"axis": "Y"}), "level": ("k", z, {"axis": "Z"})}
    write(tmp_path / "f.nc", axes | {"f": ("j k i", waves(a, *places)["value"])})
    field = ["--field", "f.nc:f", "--feature", feature, "--smooth", smooth, "--ratio", 2]
    output = moved("--mesh", f"{mesh}:{cells}", "--scale", side, *field, ranks=ranks)
    at_nodes, every = (waves(a, *at, smooth * side / cells)[feature] for at in [output["coordinates"].T, places])
    assert np.sqrt(np.mean((output["monitor"] - scaled(at_nodes, every, 2)) ** 2)) < tolerance


def test_a_volume_needs_three_axes(refused, tmp_path):
    line = np.linspace(0, 1, 5)
    write(tmp_path / "f.nc", {"x": ("i", line), "y": ("j", line), "f": ("j i", np.outer(line, line))})
    refused("adapt", "--mesh", "box:3", "--field", "f.nc:f", ranks=2, saying=["f.nc", "no z", 'axis "Z"'])
