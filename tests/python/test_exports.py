"""Exports, as we and other people's readers find them."""

import re

import grids
import meshio
import netCDF4
import numpy as np
import pytest
import uxarray
from grids import areas, on_sphere, read, unit, write

SPHERE = "2 + sin(lat*pi/180) + cos(dist(40, 10))/2"
PLANE = "3 + sin(2*pi*x + 1) + cos(2*pi*y + 2)"
SUFFIXES = {"ugrid": "ug", "exodus": "e", "scrip": "scrip", "mpas": "mpas", "gmsh": "msh", "vtu": "vtu"}


def outside_corners(form, path, spherical):
    if form in ["exodus", "gmsh", "vtu"]:
        mesh = meshio.read(path, file_format=form)
        return mesh.points[mesh.cells[0].data]
    file = read(path)
    if form == "scrip":
        return on_sphere(file["grid_corner_lon"], file["grid_corner_lat"])
    if form == "ugrid":
        nodes = on_sphere(file["node_lon"], file["node_lat"]) if spherical else np.c_[file["node_x"], file["node_y"]]
        return nodes[file["face_nodes"]]
    corners = stacked(file, "Cell")[file["cellsOnVertex"] - 1]
    return corners if spherical else corners - np.round(corners - corners[:, :1])


def stacked(file, suffix):
    return np.stack([file[axis + suffix] for axis in "xyz"], axis=1)


def check_mpas(file):
    cells, vertices = stacked(file, "Cell"), stacked(file, "Vertex")
    radii = np.linalg.norm(cells[file["cellsOnVertex"] - 1] - vertices[:, None], axis=2)
    assert np.ptp(radii, axis=1).max() < 1e-12 and radii.max() < 1
    for suffix, points in [("Cell", cells), ("Vertex", vertices)]:
        lon, lat = file["lon" + suffix], file["lat" + suffix]
        np.testing.assert_allclose(on_sphere(*np.degrees([lon, lat])), points, atol=1e-12)
        assert lon.min() >= 0
    assert file["meshDensity"].max() == 1 and file["meshDensity"].min() > 0


def check_scrip(file):
    corners = on_sphere(file["grid_corner_lon"], file["grid_corner_lat"])
    np.testing.assert_allclose(file["grid_area"], areas(corners, True), rtol=1e-9)
    centres = on_sphere(file["grid_center_lon"], file["grid_center_lat"])
    np.testing.assert_allclose(centres, unit(corners.mean(axis=1)), atol=1e-12)
    # Shared corners are identical, so Euler's formula holds for the distinct ones.
    cells, width, _ = corners.shape
    assert len(np.unique(corners.reshape(-1, 3), axis=0)) == 2 + cells * width // 2 - cells
    assert file["grid_imask"].all() and file["grid_corner_lon"].min() >= 0


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize(
    "mesh", ["cubed-sphere:6", "icosahedral:4", "periodic-square:9", "periodic-square:7 --simplices"]
)
def test_every_format_holds_the_moved_mesh(moved, quality, tmp_path, mesh, ranks):
    spherical, triangles = "square" not in mesh, "ico" in mesh or "simplices" in mesh
    forms = [form for form in SUFFIXES if (form != "scrip" or spherical) and (form != "mpas" or triangles)]
    exports = [f"--export={form}=a b=c.{SUFFIXES[form]}" for form in forms]
    output = moved("--mesh", *mesh.split(), "--monitor", SPHERE if spherical else PLANE, *exports, ranks=ranks)
    whole = 4 * np.pi if spherical else 1
    for form in forms:
        path = tmp_path / f"a b=c.{SUFFIXES[form]}"
        theirs, ours = areas(outside_corners(form, path, spherical), spherical), quality(path)
        np.testing.assert_allclose(theirs, output["cell_area"], rtol=1e-9, err_msg=form)
        assert theirs.sum() == pytest.approx(whole, rel=1e-12) == ours["total_area"]
        assert ours["area_ratio"] == pytest.approx(theirs.max() / theirs.min()) and ours["tangled"]["count"] == 0
        assert ours["boundary_sides"] == 0 or (form == "exodus" and not spherical)
        if spherical and form in ["ugrid", "exodus", "scrip"]:
            np.testing.assert_allclose(uxarray.open_grid(path).face_areas, theirs, rtol=1e-3, err_msg=form)
        if spherical and form in ["scrip", "mpas"]:
            {"scrip": check_scrip, "mpas": check_mpas}[form](read(path))


def test_a_large_export_arrives_in_order(moved, tmp_path):
    output = moved("--mesh", "cubed-sphere:60", "--monitor", 1, "--export=exodus=a.e", "--export=vtu=a.vtu", ranks=3)
    for name in ["a.e", "a.vtu"]:
        mesh = meshio.read(tmp_path / name)
        assert np.array_equal(mesh.points[mesh.cells[0].data], grids.corners(output))


def test_same_keeps_recomputes_and_leaves_out(adapt, tmp_path):
    points, cells = grids.sphere()
    coarse_points, coarse_cells = grids.sphere(40)
    edges = np.unique(np.sort(np.stack([cells, np.roll(cells, 1, axis=1)], -1).reshape(-1, 2)), axis=0)
    variables = grids.ugrid(points, cells[:, ::-1] + 1) | grids.ugrid(coarse_points, coarse_cells, name="coarse")
    variables["grid"][2].update(edge_node_connectivity="edges", edge_coordinates="edge_lon edge_lat")
    kept = {
        "edges": ("two edge", edges.T + 1),
        "tags": ("grid_face", np.arange(len(cells), dtype="u1"), {"flag_values": [1, 2]}),
        "depth": ("grid_node", points[:, 0].astype("f4"), {"fill": -9.0}),
        "deep/er/label": ("two", np.array([b"o", b"k"])),
    }
    derived = {name: ("edge", 1.0 + edges[:, 0] % 2, {"units": "radians"}) for name in ["edge_lon", "edge_lat"]}
    write(tmp_path / "in.nc", variables | kept | derived | {"edge_length": derived["edge_lon"]}, title="mine")
    summary, path = adapt("--mesh", "in.nc", "--monitor", SPHERE, "--scale", 7, "--export", "same=out.nc", ranks=3)
    new, nodes = read(tmp_path / "out.nc"), read(path)["coordinates"] / 7
    np.testing.assert_allclose(on_sphere(new["grid_lon"], new["grid_lat"]), nodes, atol=1e-13)
    middles = on_sphere(*np.degrees([new["edge_lon"], new["edge_lat"]]))
    np.testing.assert_allclose(middles, unit(nodes[edges].sum(axis=1)), atol=1e-13)
    assert "edge_length" not in new and "recomputed: edge_length;" in summary["stderr"] and "depth" in summary["stderr"]
    with netCDF4.Dataset(tmp_path / "out.nc") as file:
        assert file.title == "mine" and file["depth"]._FillValue == -9 and list(file["tags"].flag_values) == [1, 2]
        for name in [*kept, "grid_faces"]:
            values = (variables | kept)[name][1]
            assert np.array_equal(file[name][:].data, values) and file[name].dtype == values.dtype
    # The other mesh goes where a solve of its own would take it, to within its coarseness.
    alone = read(adapt("--mesh", "in.nc:coarse", "--monitor", SPHERE)[1])["coordinates"]
    assert np.abs(on_sphere(new["coarse_lon"], new["coarse_lat"]) - alone).max() < 0.03
    assert np.abs(alone - coarse_points).max() > 0.2


@pytest.mark.parametrize("binary", [False, True])
def test_same_changes_only_the_nodes_of_a_gmsh_file(moved, tmp_path, binary):
    points, cells = grids.sphere()
    tags = {"gmsh:physical": [np.arange(len(cells)) % 3 + 1], "gmsh:geometrical": [np.ones(len(cells), int)]}
    mesh = meshio.Mesh(points, [("triangle", cells)], cell_data=tags, field_data={"sea ice": np.array([2, 2])})
    meshio.gmsh.write(tmp_path / "in.msh", mesh, fmt_version="2.2", binary=binary)
    output = moved("--mesh", "in.msh", "--monitor", SPHERE, "--export", "same=out.msh", ranks=3)
    np.testing.assert_allclose(meshio.read(tmp_path / "out.msh").points, output["coordinates"], atol=1e-13)
    old, new = ((tmp_path / name).read_bytes() for name in ["in.msh", "out.msh"])
    assert (
        old.split(b"$Nodes")[0] == new.split(b"$Nodes")[0] and old.split(b"$EndNodes")[1] == new.split(b"$EndNodes")[1]
    )


def test_same_moves_the_geometry_of_gmsh_with_its_nodes(moved, tmp_path):
    points, cells = grids.sphere()
    owners = np.where(np.arange(len(points))[:, None] == 0, [0, 1], [2, 1])
    tags = {name: [[1], np.ones(len(cells), int)] for name in ["gmsh:physical", "gmsh:geometrical"]}
    mesh = meshio.Mesh(points, [("vertex", [[0]]), ("triangle", cells)], {"gmsh:dim_tags": owners}, tags)
    meshio.gmsh.write(tmp_path / "in.msh", mesh, fmt_version="4.1", binary=False)
    output = moved("--mesh", "in.msh", "--monitor", SPHERE, "--export", "same=out.msh", ranks=3)
    np.testing.assert_allclose(meshio.read(tmp_path / "out.msh").points, output["coordinates"], atol=1e-13)
    point = (tmp_path / "out.msh").read_text().split("$Entities\n")[1].splitlines()[1].split()
    assert [float(word) for word in point[1:4]] == pytest.approx(output["coordinates"][0])


def test_nothing_is_lost(refused, tmp_path):
    write(tmp_path / "in.nc", grids.ugrid(*grids.sphere()))
    points, cells = grids.sphere(30)
    write(tmp_path / "spare.nc", grids.ugrid(np.vstack([points, [1, 0, 0]]), cells))
    (tmp_path / "link.nc").symlink_to("in.nc")
    for name in ["otmesh.nc", "otmesh.xdmf", "a.g", "a.png"]:
        (tmp_path / name).write_text("earlier")
    cases = [
        ("--mesh in.nc:grid --export same=link.nc", ["overwrite an input"]),
        ("--field in.nc:grid_lat --export exodus=./in.nc", ["overwrite an input"]),
        ("--export exodus=a.g --export ugrid=./a.g", ["two outputs"]),
        ("--export ugrid=otmesh.nc", ["two outputs"]),
        ("--export same=a.g", ["comes from no file"]),
        ("--export mpas=a.g", ["needs triangles"]),
        ("--mesh spare.nc --export mpas=a.g", ["belong to no triangle"]),
        ("--mesh periodic-square:4 --export scrip=a.g", ["plane"]),
        ("--export exodos=a.g", ["exodos", "exodus"]),
        ("--plot a.jpg", [".png or .svg"]),
    ]
    for k, (flags, saying) in enumerate(cases):
        refused("adapt", *flags.split(), saying=saying, ranks=3 if k % 2 == 0 else 1)

    # The last export fails after the output, a picture and another export have been written.
    write(tmp_path / "in.nc", grids.ugrid(*grids.sphere()) | grids.ugrid(points, cells[[*range(len(cells)), 0]], "bad"))
    flags = ["--mesh", "in.nc", "--monitor", "1", "--plot", "a.png", "--export", "exodus=a.g", "--export", "same=b.nc"]
    refused("adapt", *flags, saying=['the mesh "bad"'], status=3, ranks=3)


# What the move changes in each real file, by patterns of names. All else must be kept.
CHANGED = {
    "sphere/outCSne30.ug": "node_x node_y",
    "sphere/lfric_mesh_C32_MG.nc": "node_x node_y face_x face_y",
    "sphere/outCSne8.g": "coord",
    "sphere/SAMGRID01_ne30x4_EXODUS.nc": "coord GRID_M GRID_Q GRID_Area",
    "sphere/outICO64.g": "coord",
    "sphere/scrip_outCSne8.nc": "grid_c grid_area",
    "sphere/mpas_QU_1920km.nc": "^(lat|lon|[xyz]|d[cv]) rea angle weights Quality Spacing Density",
    "sphere/icon_R2B4_ocean.nc": "clon clat",
    "plane/lfric_biperiodic.nc": "node_x node_y face_x face_y",
    "fields/lfric_C12_conv_rain.nc": "node_x node_y face_x face_y edge_x edge_y",
}


@pytest.mark.parametrize("name", CHANGED)
def test_real_grids_adapt_and_go_back(adapt, quality, data, tmp_path, name):
    summary, _ = adapt("--mesh", data / name, "--export", "same=same.nc", ranks=3)
    after, again = summary["quality"]["after"], quality("same.nc")
    assert again["area_ratio"] == pytest.approx(after["area_ratio"], rel=1e-4) and again["tangled"]["count"] == 0
    assert again["total_area"] == pytest.approx(1600 * 400 if "plane" in name else 4 * np.pi, rel=1e-10)
    old, new = read(data / name), read(tmp_path / "same.nc")
    for variable, values in old.items():
        is_kept = variable in new and np.array_equal(values, new[variable])
        assert is_kept != any(re.search(part, variable) for part in CHANGED[name].split()), variable
        assert variable in new or variable in summary["stderr"]
    with netCDF4.Dataset(data / name) as source, netCDF4.Dataset(tmp_path / "same.nc") as copy:
        assert source.disk_format == copy.disk_format and set(source.ncattrs()) - set(copy.ncattrs()) <= {"file_id"}

    if "mpas" in name:
        check_mpas(new)
        assert "MpasMeshConverter.x" in summary["stderr"] and after["obtuse"]["count"] == 0
    elif "scrip" in name:
        check_scrip(new)
    elif "biperiodic" in name:
        for axis in [f"{mesh}_node_{axis}" for mesh in ["dynamics", "physics"] for axis in "xy"]:
            step = np.abs(new[axis] - old[axis])
            assert min(step[old[axis] == end].max() for end in [old[axis].min(), old[axis].max()]) < 1e-9, (
                "a seam bends"
            )
        assert quality("same.nc:dynamics")["total_area"] == pytest.approx(1600 * 400)
    elif "C32" in name:
        fine, coarse = (on_sphere(new[f"{mesh}_node_x"], new[f"{mesh}_node_y"]) for mesh in ["C32", "C8"])
        assert np.linalg.norm(fine[(coarse @ fine.T).argmax(axis=1)] - coarse, axis=1).max() < 1e-12
        centres = unit(coarse[new["C8_face_nodes"] - 1].mean(axis=1))
        np.testing.assert_allclose(on_sphere(new["C8_face_x"], new["C8_face_y"]), centres, atol=1e-12)
        assert quality("same.nc:C12")["area_ratio"] == pytest.approx(after["area_ratio"], rel=0.1)


def test_a_real_periodic_gmsh_file_goes_back(adapt, quality, data, tmp_path):
    source = data / "plane/square_periodic_22.msh"
    summary, _ = adapt("--mesh", source, "--export", "same=same.msh", ranks=3)
    old, new = meshio.read(source), meshio.read(tmp_path / "same.msh")
    assert areas(new.points[new.cells_dict["triangle"]], False).sum() == pytest.approx(100)
    assert np.array_equal(old.cells_dict["line"], new.cells_dict["line"])
    again = quality("same.msh")
    assert again["boundary_sides"] == 0 and again["area_ratio"] == pytest.approx(
        summary["quality"]["after"]["area_ratio"]
    )


def test_same_on_an_icon_grid_file(adapt, tmp_path):
    points, cells = grids.sphere()
    lon, lat = np.radians(grids.lon_lat(points))
    on_cells = {name: ("cell", np.ones(len(cells))) for name in ["clon", "clat", "cell_area"]}
    variables = on_cells | {
        "vertex_of_cell": ("nv cell", cells.T + 1),
        "vlon": ("vertex", lon),
        "vlat": ("vertex", lat),
    }
    variables |= {"cartesian_z_vertices": ("vertex", points[:, 2]), "dual_area": ("vertex", lon), "elon": ("edge", lon)}
    write(tmp_path / "in.nc", variables, sphere_radius=6371229.0, uuidOfHGrid="old")
    summary, path = adapt("--mesh", "in.nc", "--monitor", SPHERE, "--export", "same=out.nc", ranks=3)
    new, output = read(tmp_path / "out.nc"), read(path)
    nodes, centres = (on_sphere(*np.degrees([new[f"{site}lon"], new[f"{site}lat"]])) for site in "vc")
    np.testing.assert_allclose(6371229 * nodes, output["coordinates"], atol=1e-6)
    np.testing.assert_allclose(new["cartesian_z_vertices"], nodes[:, 2], atol=1e-13)
    np.testing.assert_allclose(new["cell_area"], 6371229**2 * areas(nodes[cells], True), rtol=1e-9)
    assert np.ptp(np.sum(nodes[cells] * centres[:, None], axis=2), axis=1).max() < 1e-12
    assert "recomputed: dual_area, elon; ICON needs them" in summary["stderr"]
    with netCDF4.Dataset(tmp_path / "out.nc") as file:
        assert file.ncattrs() == ["sphere_radius"]
