"""Meshes with a boundary, and solids: their tags, their files and the data on them."""

import grids
import meshio
import netCDF4
import numpy as np
import pytest
from grids import areas, exodus, gmsh, on_sphere, read, volumes, write

SLOPE = ["--monitor", "2 + 3*x + y + z"]
SUFFIXES = {"ugrid": "ug", "exodus": "e", "gmsh": "msh", "vtu": "vtu"}


def measures(corners, solid):
    return volumes(corners) if solid else areas(corners, False)


@pytest.mark.parametrize(
    ("mesh", "ranks", "domain", "sides"),
    [
        ("disc:3", 3, "plane", 18),
        ("channel:5", 1, "periodic_plane", 10),
        ("box:3 --simplices", 1, "volume", 108),
        ("periodic-box:4", 3, "periodic_volume", 0),
    ],
)
def test_every_format_holds_the_moved_mesh(adapt, quality, tmp_path, mesh, ranks, domain, sides):
    exports = [f"--export={form}=a.{suffix}" for form, suffix in SUFFIXES.items()]
    summary, path = adapt("--mesh", *mesh.split(), "--monitor", "6 + sin(2*pi*x) + cos(2*pi*z)", *exports, ranks=ranks)
    output, solid, after = read(path), "box" in mesh, summary["quality"]["after"]
    sizes = measures(grids.corners(output), solid)
    np.testing.assert_allclose(sizes, output["cell_area"], rtol=1e-9)
    assert np.abs(output["coordinates"] - output["reference_coordinates"]).max() > 0.005
    assert after["total_area"] == pytest.approx(3.07 if "disc" in mesh else 1, rel=0.01 if "disc" in mesh else 1e-12)
    for name, form in [("moved.xdmf", "xdmf"), ("a.e", "exodus"), ("a.msh", "gmsh"), ("a.vtu", "vtu")]:
        theirs = meshio.read(tmp_path / name, file_format=form)
        np.testing.assert_allclose(measures(theirs.points[theirs.cells[0].data], solid), sizes, rtol=1e-9)
        assert theirs.cells[0].dim == 2 + solid
    for name in ["moved.nc", "a.ug"]:
        with netCDF4.Dataset(tmp_path / name) as file:
            topology = file["mesh"]
            nodes = np.stack([file[axis][:] for axis in topology.node_coordinates.split()], axis=1)
            cells = file[topology.volume_node_connectivity if solid else topology.face_node_connectivity][:]
            assert np.array_equal(nodes[cells], grids.corners(output))
            assert (file.domain, topology.topology_dimension) == (domain, 2 + solid)
            assert not solid or file[topology.volume_shape_type].flag_meanings == after["cell_type"]
            assert "channel" not in mesh or list(file.period) == [1, 0]
    for name in ["moved.nc", "a.ug", "a.msh", "a.vtu"]:
        again = quality(name)
        assert (again["boundary_sides"], again["area_ratio"]) == (sides, pytest.approx(after["area_ratio"])), name


def test_what_cannot_hold_a_mesh_refuses_before_the_solve(refused, tmp_path):
    points, cells = grids.sphere()
    regional = {"cellsOnVertex": ("nVertices vertexDegree", np.where(cells == 70, 0, cells + 1))}
    write(tmp_path / "mpas.nc", regional | {f"{axis}Cell": ("nCells", points[:, k]) for k, axis in enumerate("xyz")})
    for flags, saying in [
        ("box:2 --export scrip=a", ["solid", "exodus"]),
        ("box:2 --simplices --export mpas=a", ["solid"]),
        ("box:2 --plot a.png --view x=3", ["misses the mesh"]),
        ("mpas.nc --export same=a", ["regional MPAS"]),
    ]:
        # A solve would complain of this monitor.
        refused("adapt", "--monitor", "x - 5", "--mesh", *flags.split(), saying=saying)


def test_tags_part_a_straight_side(adapt, tmp_path):
    points, cells, _ = grids.square()
    edges = [[k, k + 1] for k in range(8)]
    # Node 3 parts the bottom, and node 77 is a point of the top.
    point = (15, 9, 1, [77])
    texts = {
        "groups.msh": [(1, 1 + (a < 3), 1, [a, b]) for a, b in edges] + [point],
        "entities.msh": [(1, 0, 1 + (a < 3), [a, b]) for a, b in edges] + [point],
        "overlapping.msh": [(1, group, a, [a, b]) for a, b in edges for group in [1, 2][: 1 + (a < 3)]] + [point],
    }
    for name, marks in texts.items():
        (tmp_path / name).write_text(gmsh(points, cells, marks=marks, tag=lambda node: 500 - 3 * node))
    for name, kind, side, axes in [("quads.g", "QUAD4", 1, 2), ("shells.g", "SHELL4", 3, 3)]:
        # The sets count a block of lines too.
        variables = exodus(points[:, :axes], np.array(edges), cells[:2], cells[2:], kind=kind)
        sets = {"elem_ss1": ("sides", [9, 10, 11]), "side_ss1": ("sides", [side] * 3), "node_ns1": ("members", [78])}
        write(tmp_path / name, variables | sets)
    for k, name in enumerate([*texts, "quads.g", "shells.g"]):
        summary, path = adapt("--mesh", name, *SLOPE, "--export=same=same", "--export=vtu=a.vtu", ranks=1 + 2 * (k % 2))
        step = read(path)["coordinates"] - points[:, :2]
        assert np.abs(step[[3, 77]]).max() < 1e-12 and np.abs(step[[1, 2, 5, 6, 74, 79], 0]).min() > 1e-3, name
        assert "a.vtu: it lacks the input's boundary tags" in summary["stderr"]
        assert ("borders between" in summary["stderr"]) == name.endswith(".g")
    old, new = read(tmp_path / "shells.g"), read(tmp_path / "same")
    np.testing.assert_allclose(new.pop("coord")[:2].T, points[:, :2] + step, atol=1e-14)
    assert len(new) == 6 and all(np.array_equal(old[name], values) for name, values in new.items())


def test_a_side_set_keeps_its_patch_of_a_face(adapt, tmp_path):
    points, cells, steps = grids.box()
    # Exodus's side 1 is the face y = 0, and its side 6 the face z = 1.
    low = steps[cells[:, 0]]
    patches = [(low[:, 1] == 0) & (low[:, 0] < 2), (low[:, 2] == 3) & (low[:, 1] < 2)]
    sets = {f"elem_ss{k}": ("sides", np.flatnonzero(patch) + 1) for k, patch in enumerate(patches, 1)}
    sets |= {"side_ss1": ("sides", [1] * 8), "side_ss2": ("sides", [6] * 8)}
    write(tmp_path / "in.g", exodus(points, cells, kind="HEX8", stacked=False) | sets)
    adapt("--mesh", "in.g", *SLOPE, "--export", "same=out.g", ranks=3)
    new = read(tmp_path / "out.g")
    step = np.stack([new[f"coord{axis}"] for axis in "xyz"], axis=1) - points
    assert np.abs(step[steps % 4 == 0]).max() < 1e-12 and all(list(new[name]) == list(sets[name][1]) for name in sets)
    for axis, face, level in [(0, 1, 0), (1, 2, 4)]:
        border, opposite = ((steps[:, axis] == 2) & (steps[:, face] == end) for end in [level, 4 - level])
        assert np.abs(step[border, axis]).max() < 1e-12 and np.abs(step[opposite, axis]).min() > 1e-3


def test_the_lips_of_a_slit_go_their_own_ways(adapt, tmp_path):
    points, cells, _ = grids.square()
    lips = [36, 37, 38]
    points, cells = np.vstack([points, points[lips]]), cells.copy()
    cells[32:] = np.where(np.isin(cells[32:], lips), cells[32:] + 45, cells[32:])
    (tmp_path / "in.msh").write_text(gmsh(points, cells))
    _, path = adapt("--mesh", "in.msh", "--monitor", "4 + (1 - x)*y", "--export", "same=out.msh", ranks=3)
    new = meshio.read(tmp_path / "out.msh").points
    np.testing.assert_allclose(new[:, :2], read(path)["coordinates"], atol=1e-14)
    assert np.abs(new[[37, 38], 0] - new[[82, 83], 0]).min() > 1e-4


@pytest.mark.parametrize("solid", [False, True])
def test_data_on_a_mesh_hold_up_to_shared_walls(moved, tmp_path, solid):
    points, cells, _ = grids.box(6) if solid else grids.square(12)
    kind, target = ("hexahedron", "box:5") if solid else ("quad", "square:9")
    # Both run from 1 to 4 once scaled. So does the gradient of the second, but for its ends.
    x, y, z = points.T
    nodes = {"ramp": 7 + x + 2 * (z if solid else y), "bowl": (x + 1) ** 2}
    mesh = meshio.Mesh(points, [(kind, cells)], nodes, {"steps": [nodes["ramp"][cells].mean(axis=1)]})
    meshio.write(tmp_path / "data.vtu", mesh, binary=False)
    formula = moved("--mesh", target, "--monitor", f"1 + x + 2*{'z' if solid else 'y'}")["coordinates"]
    field = ["--mesh", target, "--field"]
    np.testing.assert_allclose(
        moved(*field, "data.vtu:ramp", "--smooth", 0, ranks=3)["coordinates"], formula, atol=1e-7
    )
    np.testing.assert_allclose(moved(*field, "data.vtu:steps", "--smooth", 0.5)["coordinates"], formula, atol=0.025)
    slopes = moved(*field, "data.vtu:bowl", "--feature", "gradient", "--smooth", 0)
    np.testing.assert_allclose(slopes["monitor"], 1 + 3 * slopes["coordinates"][:, 0], atol=0.3)

    # Where the data end inside the mesh, the monitor falls to 1.
    mesh.points = points * [0.5, 1, 1]
    meshio.write(tmp_path / "data.vtu", mesh, binary=False)
    half = moved(*field, "data.vtu:ramp", ranks=3)
    beyond = half["coordinates"][:, 0] > 0.5
    assert half["monitor"][beyond] == pytest.approx(1) and half["monitor"][half["coordinates"][:, 0] == 0].max() > 3.5


# How many physical groups each file has, and a monitor that suits its size.
REAL = {
    "square_tri_22.msh": (4, "1 + 3*x + y"),
    "rect_quad_22.msh": (6, "3 + 4*x"),
    "square_quad_41.msh": (0, "2 + x + y"),
    "rect_tri_41_binary.msh": (0, "4 + x + y"),
    "cylinder_hole_41.msh": (5, "1 + 2*exp(-30*((x - 1.2)^2 + y^2))"),
    "box_tet_22.msh": (4, "2 + 2*x + y*z"),
}


@pytest.mark.parametrize("name", REAL)
def test_real_gmsh_files_go_back_with_their_tags(adapt, data, tmp_path, name):
    (groups, monitor), solid, old = REAL[name], "tet" in name, meshio.read(data / "plane" / name)
    results = []
    for ranks in [1, 3]:
        _, path = adapt("--mesh", data / "plane" / name, "--monitor", monitor, "--export", "same=a.msh", ranks=ranks)
        results.append(new := meshio.read(tmp_path / "a.msh"))
    np.testing.assert_allclose(results[0].points, new.points, atol=1e-6)
    np.testing.assert_allclose(new.points[:, : 2 + solid], read(path)["coordinates"], atol=1e-13)
    assert np.abs(new.points - old.points).max() > 0.02 and old.field_data.keys() == new.field_data.keys()
    assert all(np.array_equal(a.data, b.data) for a, b in zip(old.cells, new.cells, strict=True))
    tags = [np.concatenate(mesh.cell_data.get("gmsh:physical", [[]])) for mesh in [old, new]]
    assert np.array_equal(*tags) and len(set(tags[0])) == groups

    cells = np.vstack([block.data for block in old.cells if block.dim == 2 + solid])
    before, after = measures(old.points[cells], solid), measures(new.points[cells], solid)
    assert (before * after > 0).all()
    assert np.abs(after).sum() == pytest.approx(np.abs(before).sum(), rel=0.002 if "hole" in name else 1e-12)
    # Each tagged side spans what it did.
    for block, labels in zip(
        old.cells, old.cell_data.get("gmsh:physical", old.cell_data["gmsh:geometrical"]), strict=True
    ):
        for label in set(labels) if block.dim == 1 + solid else []:
            was, now = (mesh.points[block.data[labels == label].ravel()] for mesh in [old, new])
            if "hole" in name and np.ptp(was[:, :2], axis=0).min() > 0:
                # Between the corners of the cylinder's polygon, and the middles of its 22 edges.
                radii = np.hypot(*(now[:, :2] - 0.2).T) / 0.05
                assert np.cos(np.pi / 22) - 1e-6 < radii.min() and radii.max() < 1 + 1e-6
            else:
                np.testing.assert_allclose(
                    [now.min(axis=0), now.max(axis=0)], [was.min(axis=0), was.max(axis=0)], atol=1e-9
                )


@pytest.mark.parametrize(
    ("name", "monitor", "variables", "degrees"),
    [
        ("icon_grid_patch.nc", "1 + 1000*dist(8.7, 50.1)", "vlon vlat vertex_of_cell", 180 / np.pi),
        (
            "fesom.mesh.diag.nc",
            "1 + 0.3*exp(-30*dist(-140, -20)^2)*(1 - 30*dist(-140, -20)^2)",
            "lon lat face_nodes",
            1,
        ),
    ],
)
def test_real_regions_of_the_sphere_go_back(adapt, data, tmp_path, name, monitor, variables, degrees):
    (lon, lat, table), old, results = variables.split(), read(data / "sphere" / name), []
    for ranks in [1, 3]:
        summary, path = adapt(
            "--mesh",
            data / "sphere" / name,
            "--monitor",
            monitor,
            "--max-angle=none",
            "--export",
            "same=a.nc",
            ranks=ranks,
        )
        new = read(tmp_path / "a.nc")
        results.append(on_sphere(degrees * new[lon], degrees * new[lat]))
    start, cells = on_sphere(degrees * old[lon], degrees * old[lat]), old[table].T - 1
    distance = np.abs(results[1] - start).max()
    assert np.abs(results[0] - results[1]).max() < 1e-4 * distance
    np.testing.assert_allclose(results[1], grids.unit(read(path)["coordinates"]), atol=1e-12)
    before, after = (
        np.linalg.det(nodes[cells] - nodes[cells[:, :1]] * [[0], [1], [1]]) for nodes in [start, results[1]]
    )
    assert (after / before).min() > 0 and np.ptp(after / before) > 0.1
    assert after.sum() == pytest.approx(before.sum(), rel=0.002)
    for variable, values in old.items():
        assert variable in new or variable in summary["stderr"]
        assert values.dtype.kind != "i" or np.array_equal(values, new[variable]), variable


def test_an_lfric_channel_keeps_its_walls_and_its_seam(adapt, quality, tmp_path):
    variables = {}
    for name, n in [("fine", 8), ("coarse", 4)]:
        points, cells, _ = grids.square(n)
        kept = np.arange(len(points)) % (n + 1) < n
        cells = (np.cumsum(kept) - 1)[np.where(kept[cells], cells, cells - n)]
        variables |= grids.ugrid(points[kept] * [400, 100, 0], cells, name=name, spherical=False)
        variables[name][2].update(periodic_x="T", periodic_y="F", domain_extents="extents")
    variables["extents"] = ("four two", np.array([[0.0, 0], [400, 0], [400, 100], [0, 100]]))
    write(tmp_path / "in.nc", variables)
    adapt("--mesh", "in.nc", "--monitor", "4 + sin(pi*x/200 + 1) + y/50", "--export", "same=out.nc", ranks=3)
    old, new = read(tmp_path / "in.nc"), read(tmp_path / "out.nc")
    for name, sides in [("fine", 16), ("coarse", 8)]:
        x, y = f"{name}_x", f"{name}_y"
        assert np.abs(new[x] - old[x])[old[x] == 0].max() < 1e-9 and np.abs(new[x] - old[x]).max() > 5
        assert np.abs(new[y] - old[y])[old[y] % 100 == 0].max() < 1e-9 and np.abs(new[y] - old[y]).max() > 2
        found = quality(f"out.nc:{name}")
        assert (found["boundary_sides"], found["total_area"]) == (sides, pytest.approx(40000))


def test_a_file_from_cubit_goes_back(adapt, quality, data):
    mesh = data / "plane/cubit_hole_array.exo"
    summary, _ = adapt("--mesh", mesh, "--monitor", "100+y", "--accept-partial", "--export", "same=a.exo")
    assert quality("a.exo")["area_ratio"] == pytest.approx(summary["quality"]["after"]["area_ratio"])
