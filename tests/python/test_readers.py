"""A grid gives the same mesh however it is saved, or a message that says what to do."""

import grids
import meshio
import netCDF4
import numpy as np
import pytest
from grids import centres, corner_lists, exodus, gmsh, ugrid, write

POINTS, CELLS = grids.sphere()
LON, LAT = grids.lon_lat(POINTS)
MONITOR = ["--monitor", "2 + sin(lat*pi/180) + cos(dist(40, 10))/2"]
WAVE = ["--monitor", "3 + sin(2*pi*x + 1) + cos(2*pi*y + 2)"]
NAME = "my grid: 1.dat"
JITTER = np.random.default_rng(1).normal(0, 1e-4, CELLS.shape)
PADDED = CELLS[:, [0, 1, 2, 2]]
MIXED = np.where(np.arange(len(CELLS))[:, None] % 2, CELLS, CELLS[:, ::-1])
TRIANGLES = {"cellsOnVertex": ("nVertices vertexDegree", CELLS + 1)}

VARIATIONS = {
    "exodus": exodus(POINTS, CELLS),
    "exodus in three blocks, with separate axes": exodus(POINTS, *np.array_split(MIXED, 3), stacked=False),
    "exodus in metres and single precision": exodus((6371229 * POINTS).astype("f4"), CELLS),
    "exodus padded, with an unused node": exodus(np.vstack([POINTS, [0, 0, 0]]), PADDED, kind="SHELL4"),
    "scrip": corner_lists(LON[CELLS], LAT[CELLS], units="degrees"),
    "scrip in radians without units": corner_lists(*np.radians([LON[MIXED], LAT[MIXED]])),
    "scrip padded, over several turns": corner_lists(LON[PADDED] + 360 * np.arange(4), LAT[PADDED], units="Deg"),
    "scrip with corners that differ": corner_lists((LON[CELLS] % 360 + JITTER).astype("f4"), LAT[CELLS] - JITTER),
    "mpas": TRIANGLES | {f"{axis}Cell": ("nCells", 3 * POINTS[:, k]) for k, axis in enumerate("xyz")},
    "mpas in angles": TRIANGLES | {"lonCell": ("nCells", np.radians(LON)), "latCell": ("nCells", np.radians(LAT))},
    "icon grid": {
        "vertex_of_cell": ("nv cell", CELLS.T.astype("i8") + 1),
        "vlon": ("vertex", np.radians(LON)),
        "vlat": ("vertex", np.radians(LAT)),
    },
    "icon output": corner_lists(*np.radians([LON[CELLS], LAT[CELLS]]), names=("clon_bnds", "clat_bnds")),
    "ugrid beside a coarser mesh": ugrid(*grids.sphere(30), name="coarse") | ugrid(POINTS, CELLS),
    "ugrid with a fill of -999": ugrid(POINTS, np.pad(CELLS, [(0, 0), (0, 2)], constant_values=-999), fill=-999),
}


def test_every_convention_gives_the_same_mesh(moved, tmp_path):
    clean = moved("--mesh", write(tmp_path / "clean.nc", ugrid(POINTS, CELLS)), *MONITOR)
    assert np.abs(clean["coordinates"] - POINTS).max() > 0.1
    for k, (name, variables) in enumerate(VARIATIONS.items()):
        write(tmp_path / NAME, variables)
        # Some conventions would bring their models' limits.
        found = centres(moved("--mesh", NAME, *MONITOR, "--max-angle=none", ranks=3 if k % 2 else 1))
        tolerance = 2e-5 if "differ" in name else 1e-6
        np.testing.assert_allclose(grids.unit(found), grids.unit(centres(clean)), atol=tolerance, err_msg=name)


def test_a_colon_picks_one_of_several_meshes(quality, refused, tmp_path):
    write(tmp_path / NAME, VARIATIONS["ugrid beside a coarser mesh"])
    assert quality(f"{NAME}:Coarse")["nodes"] == 30
    refused("quality", f"{NAME}:fine", saying=['no mesh "fine"', "coarse, grid"])


def test_a_regional_mpas_mesh_loses_its_incomplete_triangles(quality, tmp_path):
    culled = {"cellsOnVertex": ("nVertices vertexDegree", np.where(CELLS == 70, 0, CELLS + 1))}
    found, hole = quality(write(tmp_path / NAME, VARIATIONS["mpas"] | culled), ranks=3), np.sum(CELLS == 70)
    assert (found["cells"], found["boundary_sides"]) == (len(CELLS) - hole, hole)


def test_gmsh_files_as_they_are_saved(moved, quality, tmp_path):
    points, cells, originals = grids.square()
    clean = centres(moved("--mesh", "periodic-square:8", *WAVE))
    text = gmsh(points, cells, originals)
    affine = "Affine 1 0 0 1 0 1 0 0 0 0 1 0 0 0 0 1"
    variations = [
        text.encode(),
        text.replace("\n", "\r\n").encode("utf-8-sig"),
        text.replace("\n", "\r\n").encode("utf-16"),
        text.upper().encode("utf-16-be"),
        ("$Comments\nof $5, é\n$EndComments\n" + text.rstrip()).encode("latin-1"),
        gmsh(points + [0, 0, 2], cells[:, ::-1], originals, lambda node: 9000 - 7 * node, affine, (1, 2)).encode(),
    ]
    for k, contents in enumerate(variations):
        (tmp_path / NAME).write_bytes(contents)
        np.testing.assert_allclose(centres(moved("--mesh", NAME, *WAVE, ranks=3 if k % 2 else 1)), clean, atol=1e-7)

    pairs = np.array([pair for pair in enumerate(originals) if pair[0] != pair[1]])
    for version in ["2.2", "4.1"]:
        for binary in [False, True]:
            mesh = meshio.Mesh(points, [("quad", cells)])
            # meshio cannot write these as binary 4.1.
            mesh.gmsh_periodic = None if binary and version == "4.1" else [[1, (2, 1), None, pairs]]
            meshio.gmsh.write(tmp_path / NAME, mesh, fmt_version=version, binary=binary)
            found = quality(NAME, ranks=3 if binary else 1)
            assert (found["cells"], found["boundary_sides"]) == (64, 0 if mesh.gmsh_periodic else 32)
            assert found["total_area"] == pytest.approx(1)


def test_solids_and_channels_however_they_are_saved(quality, refused, tmp_path):
    points, cells, steps = grids.box()
    points = points * [2, 1, 3] + 0.03 * np.sin(9 * points[:, ::-1]) * (steps % 4 > 0).all(axis=1, keepdims=True)
    expected, mirrored = grids.volumes(points[cells]), cells[:, [0, 3, 2, 1, 4, 7, 6, 5]]
    (tmp_path / "a.msh").write_text(gmsh(points, mirrored, kind=5))
    write(tmp_path / "a.g", exodus(points, cells[:20], cells[20:], kind="HEX8", stacked=False))
    meshio.gmsh.write(tmp_path / "b.msh", meshio.Mesh(points, [("hexahedron", cells)]), binary=True)
    meshio.write(tmp_path / "a.vtu", meshio.Mesh(points, [("hexahedron", cells)]), binary=False)
    for k, name in enumerate(["a.msh", "a.g", "b.msh", "a.vtu"]):
        found = quality(name, ranks=1 if k % 2 else 3)
        assert (found["cell_type"], found["boundary_sides"], found["tangled"]["count"]) == ("hexahedron", 96, 0)
        assert [found["total_area"], found["area_ratio"]] == pytest.approx([6, expected.max() / expected.min()])

    # Joined along z, by pairs of nodes or by storing the seam once.
    originals = np.arange(125) % 100
    (tmp_path / "pairs.msh").write_text(gmsh(points, cells, originals, kind=5))
    write(tmp_path / "once.g", exodus(points[:100], originals[cells], kind="HEX8"))
    for found in [quality("pairs.msh", ranks=3), quality("once.g", "--period", "0,0,3")]:
        assert (found["boundary_sides"], found["tangled"]["count"], found["total_area"]) == (64, 0, pytest.approx(6))

    sets = {"elem_ss1": ("sides", [1, 2]), "side_ss1": ("sides", [1, 6]), "node_ns1": ("members", [125])}
    damages = [("elem_ss1", [1, 65], "element 65"), ("side_ss1", [7, 1], "side 7"), ("node_ns1", [0], "node 0")]
    for name, values, saying in damages:
        write(tmp_path / "a.g", exodus(points, cells, kind="HEX8") | sets | {name: (sets[name][0], values)})
        refused("quality", "a.g", saying=["a.g", name, saying], ranks=3 if "side" in name else 1)
    write(tmp_path / "a.g", exodus(points, cells[:, [0, 1, 2, 2, 4, 5, 6, 6]], kind="HEX8"))
    refused("quality", "a.g", saying=["cell 0", "6 distinct corners", "prisms"])


def test_an_output_is_an_input(adapt, moved, quality):
    _, first = adapt("--mesh", "periodic-square:8", *WAVE, name="first.nc")
    again = moved("--mesh", first, "--monitor", "1", ranks=3)
    np.testing.assert_allclose(again["coordinates"], grids.read(first)["coordinates"], atol=1e-9)
    assert quality(first)["nodes"] == 64


def test_what_is_ambiguous_names_its_flag(moved, quality, refused, tmp_path):
    spare = np.vstack([POINTS[:1], POINTS, POINTS[:1]])
    write(tmp_path / "base.nc", ugrid(spare, CELLS + 1))
    refused("quality", "base.nc", saying=["base.nc", "from 0 or from 1", "--start-index"], ranks=3)
    assert quality("base.nc", "--start-index", 0)["total_area"] == pytest.approx(4 * np.pi)

    points, cells, originals = grids.square()
    write(tmp_path / "small.nc", ugrid(grids.on_sphere(*points.T[:2]), cells, units=None))
    refused("quality", "small.nc", saying=["degrees or radians", "--angles"], ranks=3)
    assert quality("small.nc", "--angles", "Radians")["total_area"] == pytest.approx(np.sin(1), rel=0.01)
    assert quality("small.nc", "--angles", "degrees")["total_area"] == pytest.approx(np.radians(1) ** 2, rel=0.01)

    write(tmp_path / "wrapped.nc", ugrid(points, originals[cells], spherical=False, start_index=0))
    refused("adapt", "--mesh", "wrapped.nc", saying=["wrapped.nc", "--period"], ranks=3)
    wrapped = moved("--mesh", "wrapped.nc", "--period", "1,1", *WAVE, ranks=3)
    np.testing.assert_allclose(centres(wrapped), centres(moved("--mesh", "periodic-square:8", *WAVE)), atol=1e-7)


def test_broken_grids_are_refused_with_a_cell(refused, tmp_path):
    points, cells, originals = grids.square()
    twisted, stray = cells.copy(), cells.copy()
    twisted[20, :2], stray[30, 1] = cells[20, 1::-1], 500
    texts = {
        "twisted": (gmsh(points, twisted, originals), ["cell 20", "tangled"]),
        "doubled": (gmsh(points, [*cells, cells[0]], originals), ["cell ", "overlaps a neighbour"]),
        "stray": (gmsh(points, stray), ["cell 30", "node 501"]),
        "mixed": (gmsh(points, [*cells, cells[0, :3]]), ["quadrilaterals", "element 65 among the triangles"]),
        "bricks": (gmsh(points, [range(8)], kind=5), ["solids", "span only"]),
        "prisms": (gmsh(points, [range(6)], kind=6), ["prisms of 6 nodes"]),
        "loose": (gmsh(points, cells, marks=[(1, 1, 1, [0, 90])]), ["on the boundary has node 91"]),
        "curved": (gmsh(points, [range(6)], kind=9), ["triangles of 6 nodes"]),
        "cut": (gmsh(points, cells)[:900], ["truncated"]),
        "huge": (gmsh(points, cells).replace("\n81\n", f"\n{10**12}\n", 1), ["claims 1000000000000 nodes"]),
        "old": (gmsh(points, cells).replace("2.2", "4.0", 1), ["version 4", "msh41"]),
        "warped": (gmsh(points + points[:, :1] ** 2, cells), ["neither in a plane"]),
    }
    for k, (name, (text, saying)) in enumerate(texts.items()):
        (tmp_path / name).write_text(text)
        refused("adapt", "--mesh", name, saying=[name, *saying], ranks=3 if k % 2 == 0 else 1)

    write(tmp_path / "hexagons.nc", corner_lists(np.cos([range(6)]), np.sin([range(6)]), units="degrees"))
    refused("adapt", "--mesh", "hexagons.nc", saying=["cell 0", "6 distinct corners", "polygons"], ranks=3)
    write(tmp_path / "bricks.g", exodus(points, np.array([range(8)]), kind="QUAD8"))
    refused("adapt", "--mesh", "bricks.g", saying=["QUAD8"])
    with netCDF4.Dataset(write(tmp_path / "huge.g", {"connect1": ("cells corners", CELLS + 1)}), "a") as file:
        dimensions = [file.createDimension("num_dim", 3), file.createDimension("num_nodes", 10**12)]
        file.createVariable("coord", "f8", dimensions, chunksizes=(1, 1000))
    refused("quality", "huge.g", saying=["1000000000000 nodes", "GB"], ranks=3)


# The cells, the nodes, and the sides on the boundary, as other readers count them.
REAL = {
    "sphere/outCSne30.ug": (5400, 5402, 0),
    "sphere/lfric_mesh_C32_MG.nc": (6144, 6146, 0),
    "sphere/lfric_mesh_C32_MG.nc:C12": (864, 866, 0),
    "sphere/outCSne8.g": (384, 386, 0),
    "sphere/SAMGRID01_ne30x4_EXODUS.nc": (12948, 12950, 0),
    "sphere/outICO64.g": (81920, 40962, 0),
    "sphere/scrip_outCSne8.nc": (384, 386, 0),
    "sphere/mpas_QU_1920km.nc": (320, 162, 0),
    "sphere/icon_R2B4_ocean.nc": (20480, 10242, 0),
    "sphere/fesom.mesh.diag.nc": (5839, 3140, 455),
    "sphere/icon_grid_patch.nc": (45, 35, 23),
    "plane/square_tri_22.msh": (184, 109, 32),
    "plane/rect_quad_22.msh": (196, 250, 106),
    "plane/square_quad_41.msh": (4, 9, 8),
    "plane/rect_tri_41_binary.msh": (1178, 642, 104),
    "plane/cylinder_hole_41.msh": (9494, 4933, 372),
    "plane/square_periodic_22.msh": (180, 109, 0),
    "plane/box_tet_22.msh": (1105, 358, 624),
    "plane/lfric_biperiodic.nc": (1152, 1152, 0),
    "fields/lfric_C12_conv_rain.nc": (864, 866, 0),
}


@pytest.mark.parametrize("name", REAL)
def test_real_grids_are_read_alike_on_any_ranks(quality, data, name):
    one, three = quality(data / name), quality(data / name, ranks=3)
    assert (one["cells"], one["nodes"], one["boundary_sides"], one["tangled"]["count"]) == (*REAL[name], 0)
    assert one.pop("total_area") == pytest.approx(three.pop("total_area")) and one == three
