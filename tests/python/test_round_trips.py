"""Grids as other programs write them, read and written back; with the plain file, and with those programs' readers."""

import base64
import os
import struct
import zlib

import grids
import meshio
import netCDF4
import numpy as np
import pytest
import xarray
from grids import lon_lat, read, write

SQUARE, QUADS, _ = grids.square(8)
BUMP = ["--monitor", "1 + 3*exp(-10*((x-0.4)^2 + (y-0.6)^2))"]


def plane(**more):
    return grids.ugrid(SQUARE, QUADS, spherical=False) | more


def names(*texts):
    return np.array([[bytes([letter]) for letter in text.encode().ljust(8, b"\0")] for text in texts])


def same_mesh(first, second, tolerance=1e-7):
    np.testing.assert_allclose(grids.centres(first), grids.centres(second), atol=tolerance)


def test_single_precision_is_widened_only_where_it_would_distort(adapt, quality, tmp_path):
    for origin, kind in [(0, "f4"), (5e6, "f8")]:
        variables = grids.exodus((8 * SQUARE[:, :2] + origin).astype("f4"), QUADS, stacked=False, kind="QUAD4")
        write(tmp_path / "a.e", variables | {"time_whole": ("t", np.float32([1]))}, floating_point_word_size=4)
        monitor = f"1+20*exp(-((x-{origin + 4})^2+(y-{origin + 4})^2)/4)"
        summary, _ = adapt("--mesh", "a.e", "--monitor", monitor, "--export", "same=b.e")
        with netCDF4.Dataset(tmp_path / "b.e") as file:
            assert file["coordx"].dtype == file["time_whole"].dtype == kind
            assert file.floating_point_word_size == int(kind[1])
        assert ("widened" in summary["stderr"]) == (kind == "f8") and quality("b.e")["tangled"]["count"] == 0


def test_unlisted_places_are_recomputed(moved, tmp_path):
    points, cells = grids.sphere()
    centres = grids.unit(points[cells].mean(axis=1))
    more = {f"node_{axis}": ("grid_node", 6371 * values) for axis, values in zip("xyz", points.T, strict=True)}
    more |= {"face_x": ("grid_face", centres[:, 0]), "tau_x": ("grid_node", points[:, 0])}
    write(tmp_path / "a.nc", grids.ugrid(points, cells) | more)
    output, copy = moved("--mesh", "a.nc", "--monitor", "x2", "--export", "same=b.nc", ranks=2), read(tmp_path / "b.nc")
    np.testing.assert_allclose(np.stack([copy[f"node_{axis}"] for axis in "xyz"], 1), 6371 * output["coordinates"])
    np.testing.assert_allclose(copy["face_x"], grids.unit(grids.centres(output))[:, 0], atol=1e-12)
    np.testing.assert_array_equal(copy["tau_x"], points[:, 0])


def test_attributes_forget_what_is_left_out(adapt, quality, tmp_path):
    variables = grids.ugrid(grids.on_sphere(*(10 * SQUARE.T[:2] + 40)), QUADS)
    variables["grid"][2]["node_coordinates"] += " x y"
    for k, axis in enumerate("xy"):
        variables[axis] = ("grid_node", 1e6 * SQUARE[:, k], {"standard_name": f"projection_{axis}_coordinate"})
    variables |= {"ba": ("grid_face", np.ones(64)), "h": ("grid_face", np.ones(64), {"cell_measures": "area: ba"})}
    write(tmp_path / "a.nc", variables)
    adapt("--mesh", "a.nc", "--monitor", "2+x", "--export", "same=b.nc")
    with netCDF4.Dataset(tmp_path / "b.nc") as file:
        assert file["grid"].node_coordinates == "grid_lon grid_lat" and not file["h"].ncattrs()
        assert not {"x", "y", "ba"} & set(file.variables)
    assert quality("b.nc")["cells"] == 64


def test_data_are_kept_and_flags_overrule_the_guess(adapt, refused, tmp_path):
    data = ["normalized_height", "heat_distribution", "dx", "wave_length", "normalVelocity"]
    more = {name: ("grid_face", np.arange(64.0)) for name in [*data, "face_area"]}
    write(tmp_path / "a.nc", plane(**more, cell_volume=("grid_face", np.ones(64), {"units": "kg"})))
    common = ["--mesh", "a.nc", *BUMP, "--export", "same=b.nc"]
    adapt(*common)
    assert set(read(tmp_path / "b.nc")) == {*plane(), *data, "cell_volume"}
    adapt(*common, "--keep", "face_area", "--drop", "dx,cell_volume")
    assert set(read(tmp_path / "b.nc")) == {*plane(), *more} - {"dx"}
    refused("adapt", *common, "--drop", "dxx", saying=["dxx", "are: dx"])
    refused("adapt", *common, "--drop", "grid_faces", saying=["--drop", "grid_faces"])
    refused("adapt", "--mesh", "a.nc", "--keep", "dx", saying=["--export same"])


@pytest.mark.parametrize("form", ["NETCDF4_CLASSIC", "NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA"])
def test_the_kind_of_file_and_the_fill_of_text_are_kept(adapt, tmp_path, form):
    fills = {"coor_names": b"\0", "eb_names": b" "}
    texts = {name: ("two len_name", names("x", "y"), {"fill": fill}) for name, fill in fills.items()}
    write(tmp_path / "a.e", grids.exodus(SQUARE[:, :2], QUADS, kind="QUAD4") | texts, form)
    if form == "NETCDF4":
        with netCDF4.Dataset(tmp_path / "a.e", "a") as file:
            file.createVariable("labels", str, "two", fill_value="none")[0] = "first"
    adapt("--mesh", "a.e", *BUMP, "--export", "same=b.e")
    with netCDF4.Dataset(tmp_path / "a.e") as before, netCDF4.Dataset(tmp_path / "b.e") as after:
        assert after.data_model == form
        assert all(after[name].__dict__ == own.__dict__ for name, own in before.variables.items())


def test_exodus_variables_in_every_layout(moved, tmp_path):
    at_nodes, at_cells = SQUARE[:, 0] ** 2, SQUARE[QUADS].mean(axis=1)[:, 1]
    write(tmp_path / "plain.nc", plane(n=("grid_node", at_nodes), c=("grid_face", at_cells)))
    variables = grids.exodus(SQUARE[:, :2], QUADS[:3, :2], QUADS, kind="QUAD4") | {
        "name_nod_var": ("num_nod_var len_name", names("other", "n")),
        "vals_nod_var": ("time_step num_nod_var num_nodes", [[-at_nodes, at_nodes]]),
        "name_elem_var": ("one len_name", names("c")),
        "vals_elem_var1eb1": ("time_step num_el_in_blk1", [[9.0] * 3]),
        "vals_elem_var1eb2": ("time_step num_el_in_blk2", [at_cells]),
    }
    variables["connect1"][2]["elem_type"] = "BAR2"
    write(tmp_path / "a.e", variables)
    for name in "nc":
        same_mesh(*(moved("--mesh", file, "--field", f"{file}:{name}") for file in ["a.e", "plain.nc"]))


def test_odd_ugrid_files_are_meshes_of_quadrilaterals(quality, tmp_path):
    raised = plane(z=("grid_node", SQUARE[:, 0] ** 2, {"standard_name": "altitude"}))
    raised["grid"][2]["node_coordinates"] += " z"
    fill = np.iinfo("u8").max - 1
    padded = np.concatenate([QUADS.astype("u8"), np.full((64, 1), fill, "u8")], axis=1)
    cases = [(raised, 64), (plane(grid_faces=("face corner", padded, {"fill": fill})), 64)]
    for variables, count in [*cases, (plane(grid_faces=("face corner", QUADS[:3])), 3)]:
        found = quality(write(tmp_path / "a.nc", variables))
        assert (found["cell_type"], found["cells"], found["domain"]) == ("quadrilateral", count, "plane")


def test_separate_pieces_are_balanced_apart(moved, tmp_path):
    points, cells = np.concatenate([SQUARE, SQUARE + [2, 0, 0]]), np.concatenate([QUADS, QUADS + len(SQUARE)])
    write(tmp_path / "two.nc", grids.ugrid(points, cells, spherical=False))
    x = moved("--mesh", "two.nc", "--monitor", "1+x/4")["coordinates"][:, 0].reshape(2, -1)
    # The monitor's integral grows evenly across each piece.
    integral = x + x**2 / 8
    np.testing.assert_allclose(
        (integral - integral[:, :1]) / np.ptp(integral, axis=1)[:, None], [SQUARE[:, 0]] * 2, atol=1e-3
    )


def test_messages_name_the_cause(refused, tmp_path):
    fvcom = {"nv": ("three nele", QUADS[:, :3].T + 1), "x": ("node", SQUARE[:, 0]), "y": ("node", SQUARE[:, 1])}
    refused("quality", write(tmp_path / "a.nc", fvcom), saying=["FVCOM"])
    network = plane()
    network["grid"][2]["edge_node_connectivity"] = network["grid"][2].pop("face_node_connectivity")
    refused("quality", write(tmp_path / "b.nc", network), saying=["no surface"])
    (tmp_path / "a.msh").write_text(grids.gmsh(SQUARE, QUADS).replace("Nodes", "ParametricNodes"))
    refused("quality", "a.msh", saying=["arametric"])
    for text in ["", "# only a comment\n"]:
        (tmp_path / "case.toml").write_text(text)
        refused("adapt", "case.toml", saying=["case.toml", "empty"])


def test_a_missing_filter_is_named_before_the_solve(adapt, refused, tmp_path, monkeypatch):
    h5py = pytest.importorskip("h5py")
    write(tmp_path / "a.nc", plane())
    with h5py.File(tmp_path / "a.nc", "a") as file:
        # The library keeps this number for tests, so no machine has the filter.
        values = file.create_dataset("h", (64,), "f8", chunks=(64,), compression=300, allow_unknown_filter=True)
        values.id.write_direct_chunk((0,), bytes(100))
        values.dims[0].attach_scale(file["grid_face"])
    monkeypatch.setenv("HDF5_PLUGIN_PATH", str(tmp_path))
    refused("adapt", "--mesh", "a.nc", "--field", "a.nc:h", saying=["filter"])
    refused("adapt", "--mesh", "a.nc", "--export", "same=b.nc", saying=["filter", "--drop h"])
    adapt("--mesh", "a.nc", *BUMP, "--export", "same=b.nc", "--drop", "h")


def test_a_series_keeps_its_calendar(adapt, tmp_path):
    time = ("time", [0.0, 30.0], {"units": "days since 2000-01-01", "calendar": "360_day"})
    write(tmp_path / "a.nc", plane(time=time, f=("time grid_node", SQUARE.T[:2])))
    _, path = adapt("--mesh", "a.nc", "--field", "a.nc:f", "--series", "time", ranks=2)
    with xarray.open_dataset(path) as series:
        assert [(date.month, date.day, date.calendar) for date in series.time.values] == [
            (1, 1, "360_day"),
            (2, 1, "360_day"),
        ]


def test_an_output_with_a_colon_opens_through_xdmf(adapt, tmp_path):
    for monitor in ["x2", "x4"]:
        _, path = adapt("--mesh", "cubed-sphere:6", "--monitor", monitor, name="a:b.nc")
        np.testing.assert_array_equal(meshio.read(tmp_path / "a:b.xdmf").points, read(path)["coordinates"])


def test_one_thread_starts_no_pool(otmesh, tmp_path, monkeypatch):
    source = tmp_path / "count.c"
    source.write_text(
        "#define _GNU_SOURCE\n#include <dlfcn.h>\n#include <stdio.h>\n"
        "int pthread_create(void *a, void *b, void *c, void *d) {\n"
        '  fputs("[thread]", stderr);\n'
        '  return ((int (*)(void *, void *, void *, void *))dlsym(RTLD_NEXT, "pthread_create"))(a, b, c, d);\n}\n'
    )
    otmesh("-shared", "-fPIC", "-w", "-o", "count.so", source, "-ldl", program="cc")
    write(tmp_path / "a.nc", plane(f=("grid_node", SQUARE[:, 0])))
    monkeypatch.setenv("LD_PRELOAD", str(tmp_path / "count.so"))
    plain, field, two = (
        otmesh("adapt", "--mesh", "a.nc", *flags).stderr.count("[thread]")
        for flags in [[*BUMP, "--threads=1"], ["--field=a.nc:f", "--threads=1"], [*BUMP, "--threads=2"]]
    )
    assert plain == field < two


def partitioned_gmsh(is_partitioned):
    """Version 4.1. The bottom has two groups, which meet at x = 1/2; the partitions meet at x = 1/4."""
    edges = np.stack([np.arange(8), np.arange(1, 9)], axis=1)
    curves = (
        [(11, 1, edges[:2]), (12, 1, edges[2:4]), (13, 2, edges[4:])]
        if is_partitioned
        else [(1, 1, edges[:4]), (2, 2, edges[4:])]
    )
    box = "0 0 0 1 1 0"
    lines = ["$MeshFormat", "4.1 0 8", "$EndMeshFormat", "$Entities", "0 2 1 0"]
    lines += [f"1 {box} 1 1 0", f"2 {box} 1 2 0", f"1 {box} 1 9 0", "$EndEntities"]
    if is_partitioned:
        lines += ["$PartitionedEntities", 2, 0, "0 3 1 0"]
        lines += [f"{tag} 1 {parent} 1 {1 + (tag > 11)} {box} 1 {parent} 0" for tag, parent, _ in curves]
        lines += [f"21 2 1 1 1 {box} 1 9 0", "$EndPartitionedEntities"]
    surface = 21 if is_partitioned else 1
    lines += [
        "$Nodes",
        "1 81 1 81",
        f"2 {surface} 0 81",
        *range(1, 82),
        *(" ".join(map(str, p)) for p in SQUARE),
        "$EndNodes",
    ]
    blocks = [*((f"1 {tag} 1", rows) for tag, _, rows in curves), (f"2 {surface} 3", QUADS)]
    lines += ["$Elements", f"{len(blocks)} 72 1 72"]
    numbers = iter(range(1, 73))
    for head, rows in blocks:
        lines += [f"{head} {len(rows)}", *(" ".join(map(str, [next(numbers), *row + 1])) for row in rows)]
    return "".join(f"{line}\n" for line in [*lines, "$EndElements"])


def test_gmsh_partitioned_or_with_any_line_ends(moved, tmp_path):
    outputs = []
    for text in [partitioned_gmsh(False), partitioned_gmsh(True), partitioned_gmsh(False).replace("\n", "\r")]:
        (tmp_path / "a.msh").write_text(text, newline="")
        outputs.append(moved("--mesh", "a.msh", "--monitor", "1+x", "--export", "same=b.msh")["coordinates"])
    assert outputs[0][4, 0] == 0.5 and outputs[0][2, 0] > 0.255
    np.testing.assert_allclose(outputs[1:], [outputs[0]] * 2, atol=1e-9)


def gr3(points, cells, number=repr):
    lines = ["a title", f"{len(cells)} {len(points)} ! elements, nodes"]
    lines += [f"{k} {number(x)} {number(y)} {number(5 + x)}" for k, (x, y, _) in enumerate(points.tolist(), 1)]
    lines += [f"{k} {len(cell)} {' '.join(map(str, cell + 1))}" for k, cell in enumerate(cells, 1)]
    lines += ["1 = open boundaries", "5 = their nodes", "5 = nodes of the first", 1, 2, 3, 4, 5, "0 = land", "0"]
    return "".join(f"{line}\n" for line in lines)


def test_gr3_however_it_is_saved(moved, tmp_path):
    clean = gr3(SQUARE, QUADS)
    fortran = gr3(SQUARE, QUADS, lambda x: f"{x:.12E}".replace("E", "D"))
    variants = [
        clean,
        fortran,
        clean.replace("\n", "\r\n"),
        clean.replace("\n", "\r"),
        clean.replace(" ", " \t "),
        clean.upper(),
    ]
    first = None
    for k, saved in enumerate(
        [*(text.encode() for text in variants), clean.encode("utf-16"), clean.encode("utf-8-sig")]
    ):
        (tmp_path / "fort.14").write_bytes(saved)
        output = moved("--mesh", "fort.14", "--field", "fort.14:depth", "--export", "same=b.gr3", ranks=1 + k % 2)
        first = first or output
        same_mesh(first, output)
        lines = (tmp_path / "b.gr3").read_text().splitlines()
        nodes = np.array([line.replace("D", "E").split() for line in lines[2:83]], dtype=float)
        np.testing.assert_allclose(nodes[:, 1:], np.column_stack([output["coordinates"], 5 + SQUARE[:, 0]]), atol=1e-14)
        assert " ".join(lines[83:]).lower().split() == " ".join(clean.splitlines()[83:]).split()
    # The open boundary ends at node 5.
    assert first["coordinates"][4, 0] == 0.5 and first["coordinates"][76, 0] > 0.55


def test_gr3_in_degrees(moved, refused, tmp_path):
    (tmp_path / "a.ll").write_text(gr3(10 * SQUARE + [175, 40, 0], QUADS))
    output = moved(
        "--mesh", "a.ll", "--angles", "degrees", "--region", "cap:180,45,2", "--width", 3, "--export", "same=b.ll"
    )
    lon, lat = np.loadtxt(tmp_path / "b.ll", skiprows=2, max_rows=81)[:, 1:3].T
    np.testing.assert_allclose(grids.on_sphere(lon, lat), output["coordinates"], atol=1e-12)
    assert lon.min() > 174 and output["monitor"][40] == 4
    (tmp_path / "a.ll").write_text(gr3(SQUARE, QUADS).replace("64 81", "64 81000000000"))
    refused("quality", "a.ll", saying=["81000000000", "cannot hold"])


def vtu(pieces, encoding="raw", compressed=True, header="Q", order="<"):
    """Appended, as ParaView writes it. Each piece is its points and its quadrilaterals."""
    appended = b""

    def array(name, values, kind):
        nonlocal appended
        raw = values.astype(values.dtype.newbyteorder(order)).tobytes()
        blocks = [zlib.compress(raw[start : start + 512]) for start in range(0, len(raw), 512)]
        words = [len(blocks), 512, len(raw) % 512, *map(len, blocks)] if compressed else [len(raw)]
        head = struct.pack(f"{order}{len(words)}{header}", *words)
        parts = [head, b"".join(blocks)] if compressed else [head + raw]
        offset = len(appended)
        appended += b"".join(parts if encoding == "raw" else map(base64.b64encode, parts))
        width = f'NumberOfComponents="{values.shape[1]}"' if values.ndim > 1 else ""
        return f'<DataArray type="{kind}" Name="{name}" {width} format="appended" offset="{offset}"/>'

    body = "".join(
        f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="{len(cells)}">'
        f"<PointData>{array('u', points * [3, 4, 0], 'Float64')}</PointData>"
        f"<Points>{array('Points', points.astype('f4'), 'Float32')}</Points><Cells>"
        + array("connectivity", cells.ravel(), "Int64")
        + array("offsets", 4 * np.arange(1, len(cells) + 1), "Int64")
        + array("types", np.full(len(cells), 9, "u1"), "UInt8")
        + "</Cells></Piece>"
        for points, cells in pieces
    )
    layout = f'byte_order="{"Little" if order == "<" else "Big"}Endian" header_type="UInt{8 * struct.calcsize(header)}"'
    layout += ' compressor="vtkZLibDataCompressor"' if compressed else ""
    text = f'<VTKFile type="UnstructuredGrid" version="1.0" {layout}><UnstructuredGrid>{body}</UnstructuredGrid>'
    return f'{text}<AppendedData encoding="{encoding}">\n_'.encode() + appended + b"\n</AppendedData></VTKFile>"


HALVES = [(SQUARE[:45], QUADS[:32]), (SQUARE[36:], QUADS[32:] - 36)]


@pytest.mark.parametrize("kind", ["raw", "base64", "plain", "big-endian", "pieces", "parallel", "meshio"])
def test_vtu_in_every_encoding(moved, tmp_path, kind):
    whole, name = [(SQUARE, QUADS)], "a.pvtu" if kind == "parallel" else "a.vtu"
    if kind == "meshio":
        cells = [("line", QUADS[:3, :2]), ("quad", QUADS), ("vertex", QUADS[:1, :1])]
        meshio.write(tmp_path / name, meshio.Mesh(SQUARE, cells, {"u": SQUARE * [3, 4, 0]}))
    elif kind == "parallel":
        for k, half in enumerate(HALVES):
            (tmp_path / f"{k}.vtu").write_bytes(vtu([half]))
        pieces = '<PUnstructuredGrid><Piece Source="0.vtu"/><Piece Source="1.vtu"/></PUnstructuredGrid>'
        (tmp_path / name).write_text(f'<VTKFile type="PUnstructuredGrid">{pieces}</VTKFile>')
    else:
        options = {
            "base64": {"encoding": "base64"},
            "plain": {"compressed": False},
            "big-endian": {"header": "I", "order": ">"},
        }
        (tmp_path / name).write_bytes(vtu(HALVES if kind == "pieces" else whole, **options.get(kind, {})))
    write(
        tmp_path / "a.nc",
        plane(length=("grid_node", np.hypot(3 * SQUARE[:, 0], 4 * SQUARE[:, 1])), v=("grid_node", SQUARE[:, 1])),
    )
    output = moved("--mesh", name, "--field", f"{name}:u", "--export", "same=b.vtu", ranks=3)
    same_mesh(output, moved("--mesh", "a.nc", "--field", "a.nc:length"))
    same_mesh(
        moved("--mesh", name, "--field", f"{name}:u", "--select", "component=1"),
        moved("--mesh", "a.nc", "--field", "a.nc:v"),
    )
    same_mesh(output, moved("--mesh", "b.vtu", "--monitor", "1"))
    if kind not in ["pieces", "parallel"]:
        copy = meshio.read(tmp_path / "b.vtu")
        np.testing.assert_allclose(copy.points[:, :2], output["coordinates"], atol=1e-14)
        np.testing.assert_array_equal(copy.point_data["u"], SQUARE * [3, 4, 0])


def test_a_block_that_claims_too_much_is_refused(refused, tmp_path):
    sound = vtu([(SQUARE, QUADS)])
    (tmp_path / "a.vtu").write_bytes(sound.replace(struct.pack("<Q", 512), struct.pack("<Q", 1 << 40)))
    refused("quality", "a.vtu", saying=["claims", "cannot hold"])
    (tmp_path / "a.vtu").write_bytes(sound.replace(b'Points="81"', b'Points="81000000000"'))
    refused("quality", "a.vtu", saying=["claims", "cannot hold"])


@pytest.mark.parametrize("is_flattened", [False, True])
def test_esmf_in_and_out(moved, tmp_path, is_flattened):
    points, cells = grids.sphere()
    table = ("connectionCount", cells.ravel() + 1) if is_flattened else ("elementCount maxNodePElement", cells + 1)
    variables = {
        "nodeCoords": ("nodeCount coordDim", np.stack(lon_lat(points), axis=1), {"units": "degrees"}),
        "elementConn": table,
        "numElementConn": ("elementCount", np.full(len(cells), 3, "i1")),
        "centerCoords": ("elementCount coordDim", np.zeros((len(cells), 2)), {"units": "degrees"}),
        "elementArea": ("elementCount", np.zeros(len(cells)), {"units": "radians^2"}),
    }
    write(tmp_path / "a.nc", variables)
    output = moved("--mesh", "a.nc", "--monitor", "x2", "--export", "same=b.nc", "--export", "esmf=c.nc", ranks=2)
    for copy in [read(tmp_path / "b.nc"), read(tmp_path / "c.nc")]:
        corners = grids.on_sphere(*copy["nodeCoords"].T)[copy["elementConn"].reshape(-1, 3) - 1]
        np.testing.assert_allclose(corners, grids.corners(output), atol=1e-12)
        np.testing.assert_allclose(copy["elementArea"], grids.areas(corners, True), atol=1e-12)
        np.testing.assert_allclose(grids.on_sphere(*copy["centerCoords"].T), grids.unit(corners.mean(1)), atol=1e-12)


@pytest.mark.parametrize(
    ("grid", "monitor"),
    [
        ("sphere/esmf_ne30pg3.nc", "--field={}/fields/ne30pg3_data.nc:face_centered_var"),
        ("sphere/ne120_TCsubset.ug", "--monitor=2 + sin(lat)"),
        ("plane/hgrid.gr3", "--monitor=1 + x/600"),
        ("plane/paraview_default.vtu", "--field={}/plane/paraview_default.vtu:Polynomial"),
        ("plane/cubit_hole_array.exo", "--monitor=1"),
    ],
)
def test_real_grids_go_back_into_their_formats(moved, data, tmp_path, grid, monitor):
    copy = f"copy{os.path.splitext(grid)[1]}"
    output = moved("--mesh", data / grid, monitor.format(data), "--export", f"same={copy}", ranks=2)
    assert monitor == "--monitor=1" or np.abs(output["coordinates"] - output["reference_coordinates"]).max() > 1e-3
    again = moved("--mesh", copy, "--monitor", "1")
    np.testing.assert_allclose(again["reference_coordinates"], output["coordinates"], atol=1e-6)
    if grid.endswith(".ug"):
        stored = np.stack([read(tmp_path / copy)[f"face_{axis}"] for axis in "xyz"], axis=1)
        np.testing.assert_allclose(grids.unit(stored), grids.unit(grids.centres(output)), atol=1e-6)
