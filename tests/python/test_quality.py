"""The measures against NumPy's, and pictures against the mesh that they show."""

import base64
import io
from xml.etree import ElementTree

import grids
import numpy as np
import pytest
from grids import write
from PIL import Image
from scipy.spatial import Delaunay


def test_measures_of_uneven_triangles(quality, tmp_path):
    points = np.random.default_rng(2).random((60, 2))
    mesh = Delaunay(points)
    # Stretching keeps the triangles valid, but not all of them Delaunay.
    points, cells, neighbours = points * [3, 1], mesh.simplices, mesh.neighbors
    found = quality(write(tmp_path / "a.nc", grids.ugrid(points, cells, spherical=False)), ranks=3)
    corners = points[cells]
    sizes, edges = np.sqrt(grids.areas(corners, False)), np.roll(corners, -1, axis=1) - corners
    lengths = np.linalg.norm(edges, axis=2)
    angles = np.degrees(np.arccos(-np.sum(grids.unit(edges) * np.roll(grids.unit(edges), 1, axis=1), axis=2)))
    maps = np.linalg.solve([[1, 0], [0.5, 0.75**0.5]], corners[:, 1:] - corners[:, :1])
    for name, values, pick in [
        ("smallest_size", sizes, np.argmin),
        ("largest_size", sizes, np.argmax),
        ("size_jump", np.where(neighbours < 0, 0, sizes[neighbours]).max(axis=1) / sizes, np.argmax),
        ("smallest_angle", angles.min(axis=1), np.argmin),
        ("aspect_ratio", lengths.max(axis=1) / lengths.min(axis=1), np.argmax),
        ("distortion", np.linalg.cond(maps), np.argmax),
    ]:
        cell = pick(values)
        assert (found[name]["cell"], found[name]["value"]) == (cell, pytest.approx(values[cell], rel=1e-6)), name
        assert found[name]["place"] == pytest.approx(corners[cell].mean(axis=0))

    def encircles(cell, node):
        rows = corners[cell] - points[node]
        return np.linalg.det(np.c_[rows, np.sum(rows**2, axis=1)]) > 1e-12

    crowded = [any(encircles(cell, node) for node in cells[row[row >= 0]].flat) for cell, row in enumerate(neighbours)]
    assert found["non_delaunay"]["count"] == sum(crowded) > 10
    assert found["obtuse"]["count"] == np.sum(angles > 90) and found["boundary_sides"] == np.sum(neighbours < 0)


def test_tetrahedra(quality, tmp_path):
    corners = np.array([[0, 0, 0], [2, 0, 0], [0, 1, 0], [0, 0, 1.0]])
    (tmp_path / "a.msh").write_text(grids.gmsh(corners, [[0, 2, 1, 3]], kind=4))
    found, regular = quality("a.msh", ranks=3), np.ones((3, 3)) - np.eye(3)
    assert found["total_area"] == pytest.approx(1 / 3) and found["boundary_sides"] == 4
    assert found["distortion"]["value"] == pytest.approx(np.linalg.cond(np.linalg.solve(regular, corners[1:])))
    assert found["smallest_angle"]["value"] == pytest.approx(np.degrees(np.arccos(2 / 3)))


def test_hexahedra(quality, tmp_path):
    points, cells, _ = grids.box(3)
    points = points * [3, 1, 2] + np.random.default_rng(3).normal(0, 0.03, points.shape)
    found = quality(write(tmp_path / "a.g", grids.exodus(points, cells, kind="HEX8")), ranks=3)
    frames = np.stack([grids.jacobians(points[cells], at) for at in grids.CUBE], axis=1)
    # The columns of a frame's inverse are normal to its faces, and the signs turn them inwards.
    normals = grids.unit(np.linalg.inv(frames).swapaxes(2, 3)) * (1 - 2 * grids.CUBE)[..., None]
    angles = np.degrees(np.arccos(-np.sum(normals * np.roll(normals, 1, axis=2), axis=3)))
    lengths = np.linalg.norm(frames, axis=3)
    for name, values, pick in [
        ("smallest_size", np.cbrt(grids.volumes(points[cells])), np.argmin),
        ("smallest_angle", angles.min(axis=(1, 2)), np.argmin),
        ("aspect_ratio", lengths.max(axis=(1, 2)) / lengths.min(axis=(1, 2)), np.argmax),
        ("distortion", np.linalg.cond(frames).max(axis=1), np.argmax),
    ]:
        cell = pick(values)
        assert (found[name]["cell"], found[name]["value"]) == (cell, pytest.approx(values[cell])), name
        assert found[name]["place"] == pytest.approx(points[cells[cell]].mean(axis=0))
    points[0] = points[cells[0]].mean(axis=0)
    found = quality(write(tmp_path / "a.g", grids.exodus(points, cells, kind="HEX8")))
    assert (found["tangled"]["count"], found["tangled"]["worst"]["cell"]) == (1, 0)


def test_tangled_cells_are_counted_and_placed(quality, tmp_path):
    points, cells, _ = grids.square()
    points[40] += [0.1, 0.1, 0]
    found = quality(write(tmp_path / "a.nc", grids.ugrid(points, cells, spherical=False)), ranks=3)
    assert (found["tangled"]["count"], found["tangled"]["worst"]["cell"]) == (1, 36) and "tangled" in found["warnings"][
        0
    ]


def test_sizes_on_the_earth_and_models_limits(adapt, otmesh, quality):
    assert quality("cubed-sphere:30")["distortion"]["value"] == pytest.approx(3**0.5)
    side = f"{6371 * (4 * np.pi / 6) ** 0.5:.0f}"
    for scale in [1, 6371, 6371000]:
        assert side in otmesh("quality", "cubed-sphere:1", "--scale", scale).stdout
    assert "km" not in otmesh("quality", "cubed-sphere:1", "--scale", 5).stdout
    for monitor, count in [("x2", 0), ("1+20*sech(8*y)^2", 1)]:
        summary, _ = adapt(
            "--mesh", "cubed-sphere:16", "--monitor", monitor, "--max-distortion=none", "--export", "exodus=a.g"
        )
        assert summary["stderr"].count("keep it below 4") == count == len(quality("a.g")["warnings"])
        assert summary["quality"]["before"]["area_ratio"] < 1.5 < summary["quality"]["after"]["area_ratio"]


def frame(path):
    """The pixels of the plot itself, which is the tallest block of coloured rows."""
    pixels = np.asarray(Image.open(path).convert("RGB")).astype(int)
    coloured = np.ptp(pixels, axis=2) > 25
    rows = np.flatnonzero(coloured.any(axis=1))
    rows = max(np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1), key=len)
    return pixels[rows][:, coloured[rows].any(axis=0)]


def brightest(pixels):
    """The mean place of the yellow pixels, as angles round a frame whose opposite sides are joined."""
    rows, columns = np.nonzero((pixels[..., 0] > 200) & (pixels[..., 2] < 80))
    turns = [(columns + 0.5) / pixels.shape[1], 1 - (rows + 0.5) / pixels.shape[0]]
    return [np.angle(np.exp(2j * np.pi * turn).mean()) / (2 * np.pi) % 1 for turn in turns]


def test_pictures_show_the_fine_cells_where_they_are(adapt, otmesh, tmp_path):
    adapt(
        "--mesh", "cubed-sphere:16", "--monitor", "1+5*exp(-9*dist(175,30)^2)", "--plot", "globe.png", "--pixels", 600
    )
    assert brightest(frame(tmp_path / "globe.png")) == pytest.approx([0.5, 0.5], abs=0.02)
    for ranks in [1, 3]:
        otmesh("plot", "moved.nc", "-o", f"{ranks}.PNG", "--view", "map", "--colour", "monitor", ranks=ranks)
    assert (tmp_path / "1.PNG").read_bytes() == (tmp_path / "3.PNG").read_bytes()
    world = frame(tmp_path / "1.PNG")
    assert brightest(world) == pytest.approx([355 / 360, 120 / 180], abs=0.01)
    assert world.min(axis=2).max() < 200, "a gap at a pole or the date line shows the paper"
    otmesh("plot", "moved.nc", "-o", "side.png", "--view", "-155,0", "--colour", "monitor", "--pixels", 600)
    assert brightest(frame(tmp_path / "side.png")) == pytest.approx([0.5 - 3**0.5 / 8, 0.75], abs=0.02)

    bump = "1 + 4*exp(2*cos(2*pi*(x - 0.05)) + 2*cos(2*pi*(y - 0.9)) - 4)"
    adapt("--mesh", "periodic-square:20", "--monitor", bump, "--plot", "plane.png", "--pixels", 600, ranks=3)
    plane = frame(tmp_path / "plane.png")
    assert brightest(plane) == pytest.approx([0.05, 0.9], abs=0.02) and plane.min(axis=2).max() < 200


def test_pictures_of_cuts_holes_and_regions(otmesh, refused, tmp_path):
    # Cells are finest around x = 0.25, y = 0.5 and z = 0.75.
    points, cells, _ = grids.box(12)
    wave = np.sin(2 * np.pi * (points - [0.25, 0.5, 0.75])) + np.sin(2 * np.pi * np.array([0.25, 0.5, 0.75]))
    points = points - 0.12 * wave
    finest = np.array([0.25, 0.5, 0.75]) - 0.12 * np.array([1, 0, -1])
    write(tmp_path / "a.g", grids.exodus(points, cells, kind="HEX8"))
    for view, axes, ranks in [([], [0, 1], 1), (["--view", "x=0"], [1, 2], 3), (["--view", "Y = 1"], [0, 2], 1)]:
        otmesh("plot", "a.g", "-o", "cut.png", "--pixels", 500, *view, ranks=ranks)
        cut = frame(tmp_path / "cut.png")
        assert brightest(cut) == pytest.approx(finest[axes], abs=0.02) and cut.min(axis=2).max() < 200
    otmesh("plot", "periodic-box:4", "--simplices", "--view", "z=0.3", "-o", "cut.svg")
    inner = ElementTree.parse(tmp_path / "cut.svg").find("{*}svg")
    outlines = [np.array([pair.split(",") for pair in shape.get("points").split()], float) for shape in inner]
    shares = [abs(grids.areas(outline[None], False)[0]) / float(inner.get("width")) ** 2 for outline in outlines]
    # A copy across the seam lies outside the frame.
    inside = [(abs(outline.mean(axis=0) / float(inner.get("width")) - 0.5) < 0.5).all() for outline in outlines]
    assert sum(inside) == 96 and np.dot(shares, inside) == pytest.approx(1, abs=1e-3)
    refused("plot", "a.g", "--view", "z=2", saying=["z=2", "misses the mesh"], ranks=3)
    refused("plot", "square:2", "--view", "z=0", saying=["surface"])

    # A region across the date line fills the frame, and its hole shows.
    points, cells, _ = grids.square()
    cells = np.delete(cells, [27, 28, 35, 36], axis=0)
    write(tmp_path / "plane.nc", grids.ugrid(points, cells, spherical=False))
    write(tmp_path / "region.nc", grids.ugrid(grids.on_sphere(179.5 + points[:, 0], 1 + points[:, 1]), cells))
    for name, view in [("plane.nc", "globe"), ("region.nc", "globe"), ("region.nc", "map")]:
        otmesh("plot", name, "--view", view, "-o", "a.png", "--pixels", 500, ranks=3 if view == "map" else 1)
        pixels = frame(tmp_path / "a.png")
        assert len(pixels) > 250 and np.mean(pixels.min(axis=2) > 200) == pytest.approx(1 / 16, abs=0.012)


def test_svg_keeps_text_as_text_and_stays_small(otmesh, refused, tmp_path):
    points, cells, _ = grids.square()
    name, svg = '<b>&"x".nc', "{http://www.w3.org/2000/svg}"
    write(tmp_path / name, grids.ugrid(points, cells, spherical=False))
    otmesh("plot", name, "-o", "a.svg", "--color", "distortion", ranks=3)
    root = ElementTree.parse(tmp_path / "a.svg")
    assert len(root.findall(f".//{svg}polygon")) == 64 and root.find(f"{svg}text").text == f"{name}: 64 cells"
    refused("plot", name, "-o", "a.svg", "--colour", "monitor", saying=["no monitor"], ranks=3)

    otmesh("plot", "cubed-sphere:100", "-o", "a.svg", "--pixels", 400)
    image = ElementTree.parse(tmp_path / "a.svg").find(f".//{svg}image").get("href")
    pixels = frame(io.BytesIO(base64.b64decode(image.split(",")[1])))
    assert pixels[100:200, 100:200].sum(axis=2).min() > 200, "edges hide it"
