"""Monitors from data and regions, against their formulas at the moved nodes."""

import json

import grids
import meshio
import numpy as np
import pytest
from grids import degrees_from, on_sphere, write
from PIL import Image

LONS, LATS = np.arange(0, 360, 2.0), np.arange(-89, 90, 2.0)
GLOBE = ["--mesh", "cubed-sphere:10"]
AXIS = on_sphere(30, 60)


def on_map(path, values, lons=LONS, **own):
    axes = {"lon": ("i", lons, {"units": "degrees_east"}), "lat": ("j", LATS, {"units": "degrees_north"})}
    return f"{write(path, axes | {'f': ('j i', values, own)})}:f"


def rescaled(function, height):
    every = function(np.linspace(-1, 1, 2001))
    return 1 + 3 * (function(height) - every.min()) / np.ptp(every)


# For f = h² - 0.4 h, where h is the height along an axis.
FEATURES = {
    "value": lambda h: h * h - 0.4 * h,
    "abs": lambda h: np.abs(h * h - 0.4 * h),
    "gradient": lambda h: np.abs(2 * h - 0.4) * np.sqrt(1 - h * h),
    "hessian": lambda h: np.hypot(2 * (1 - h * h) - h * (2 * h - 0.4), h * (2 * h - 0.4)),
}


@pytest.mark.parametrize("feature", FEATURES)
def test_features_on_a_map_and_on_a_mesh(moved, tmp_path, feature):
    points, cells = grids.sphere(8000)
    mapped = on_map(tmp_path / "map.nc", FEATURES["value"](on_sphere(LONS, LATS[:, None]) @ AXIS))
    write(tmp_path / "mesh.nc", grids.ugrid(points, cells) | {"f": ("grid_node", FEATURES["value"](points @ AXIS))})
    for field, ranks, tolerance in [(mapped, 1, 0.02), ("mesh.nc:f", 3, 0.1)]:
        output = moved("--mesh", "cubed-sphere:24", "--field", field, "--feature", feature, "--smooth", 0, ranks=ranks)
        error = output["monitor"] - rescaled(FEATURES[feature], np.clip(output["coordinates"] @ AXIS, -1, 1))
        assert np.sqrt(np.mean(error**2)) < tolerance, field


def test_smoothing_on_a_mesh_has_the_stated_length(moved, tmp_path):
    # Diffusion damps a harmonic of degree l by exp(-l (l + 1) L² / 2).
    def mixture(h, length=0):
        return sum(np.exp(-n * (n + 1) * length**2 / 2) * np.polynomial.Legendre.basis(n)(h) for n in [1, 4])

    points, cells = grids.sphere(6000)
    write(tmp_path / "f.nc", grids.ugrid(points, cells) | {"f": ("grid_face", mixture(points[cells].mean(1) @ AXIS))})
    output = moved(*GLOBE, "--field", "f.nc:f", "--smooth", 1.5, ranks=3)
    height, length = output["coordinates"] @ AXIS, 1.5 * np.sqrt(4 * np.pi / 600)
    errors = [
        np.abs(output["monitor"] - rescaled(lambda h, k=k: mixture(h, k * length), height)).max() for k in [1, 0.8, 1.2]
    ]
    assert errors[0] < 0.03 and min(errors[1:]) > 0.08, errors


def test_a_field_is_the_same_in_any_mesh_format(moved, tmp_path):
    points, cells = grids.sphere(200)
    at_nodes, at_cells = points @ AXIS, points[cells].mean(axis=1) @ AXIS
    write(tmp_path / "a.nc", grids.ugrid(points, cells) | {"n": ("grid_node", at_nodes), "c": ("grid_face", at_cells)})
    write(tmp_path / "bare.nc", {"n": ("i", at_nodes), "c": ("j", at_cells)})
    variables = grids.exodus(points, cells[:99], cells[99:]) | {
        "name_nod_var": ("one len_name", np.array([[b"n", b""]])),
        "name_elem_var": ("one len_name", np.array([[b"c", b""]])),
        "vals_nod_var1": ("time_step num_nodes", [at_nodes]),
        "vals_elem_var1eb1": ("time_step num_el_in_blk1", [at_cells[:99]]),
        "vals_elem_var1eb2": ("time_step num_el_in_blk2", [at_cells[99:]]),
    }
    write(tmp_path / "a.e", variables)
    mesh = meshio.Mesh(points, [("triangle", cells)], {"n": at_nodes, "my:n": at_nodes}, {"c": [at_cells]})
    meshio.gmsh.write(tmp_path / "a.msh", mesh, fmt_version="4.1")
    meshio.write(tmp_path / "a.vtu", mesh, binary=False)
    for name, ranks in [("n", 1), ("c", 3)]:
        clean = moved("--mesh", "a.nc", "--field", f"a.nc:{name}")["coordinates"]
        assert np.abs(clean - points).max() > 0.1
        for file in ["bare.nc", "a.e", "a.msh", "a.vtu"]:
            found = moved("--mesh", "a.nc", "--field", f"{file}:{name}", ranks=ranks)["coordinates"]
            np.testing.assert_allclose(found, clean, atol=1e-6, err_msg=file)
    assert np.array_equal(*(moved(*GLOBE, "--field", name)["monitor"] for name in ["a.msh:n", "a.msh:my:n"]))


def test_missing_values_however_they_are_marked(moved, tmp_path):
    points = on_sphere(LONS, LATS[:, None])
    values, hole = np.round(100 * points @ AXIS), degrees_from(points, 30, 30) < 40
    clean = moved(*GLOBE, "--field", on_map(tmp_path / "f.nc", np.where(hole, np.nan, values)))
    assert (
        np.all(clean["monitor"][degrees_from(clean["coordinates"], 30, 30) < 30] == 1) and clean["monitor"].max() > 3.9
    )
    marked = np.where(hole, -999, values)
    for stored, own in [
        (marked.astype("f4"), {"missing_value": -999.0}),
        (marked.astype("i2"), {"fill": -999, "scale_factor": 0.01, "add_offset": 5.0}),
    ]:
        found = moved(*GLOBE, "--field", on_map(tmp_path / "f.nc", stored, **own))
        np.testing.assert_allclose(found["coordinates"], clean["coordinates"], atol=1e-7)


def test_data_on_the_plane(moved, refused, tmp_path):
    def wave(x, y):
        return np.sin(2 * np.pi * x / 50 + 1) + np.cos(2 * np.pi * y / 50)

    xs, ys, plane = (
        np.linspace(0, 50, 101),
        np.linspace(49.8, 0.2, 125),
        ["--mesh", "periodic-square:20", "--scale", 50],
    )
    write(tmp_path / "f.nc", {"east": ("i", xs, {"axis": "X"}), "y": ("j", ys), "f": ("i j", wave(xs[:, None], ys))})
    output = moved(*plane, "--field", "f.nc:f", ranks=3)
    np.testing.assert_allclose(output["monitor"], 2.5 + 0.75 * wave(*output["coordinates"].T), atol=0.005)
    refused("adapt", "--field", "f.nc:f", saying=["lies on x and y", "sphere"])
    refused("adapt", "--mesh", "periodic-square:8", "--scale", 0.1, "--field", "f.nc:f", saying=["--scale"])

    points, cells, _ = grids.square(30)
    patch = 10 + 30 * points * [1, 0.5, 0]
    write(tmp_path / "p.nc", grids.ugrid(patch, cells, spherical=False) | {"f": ("grid_node", patch[:, 0])})
    output = moved(*plane, "--field", "p.nc:f", ranks=3)
    x, y = output["coordinates"].T
    assert np.all(output["monitor"][(np.abs(x - 25) > 15) | (np.abs(y - 17.5) > 7.5)] == 1)
    assert output["monitor"].max() > 3.8 and 30 < x[output["monitor"].argmax()] < 40


def step(distance, ratio, width):
    near = np.clip(1 - distance / width, 0, 1)
    return ratio ** (near * near * (3 - 2 * near))


def test_regions_and_their_maximum(moved):
    regions = ["--region", "cap:170,-20,15,ratio=6", "--region", "BOX: -180, 180, 60, 90,width=3335.85km"]
    output = moved("--mesh", "cubed-sphere:16", *regions, "--width", 40, "--ratio", 3, "--monitor", 1.2, ranks=3)
    cap = step(degrees_from(output["coordinates"], 170, -20) - 15, 6, 40)
    expected = np.maximum(np.maximum(cap, step(60 - output["node_lat"], 3, 30)), 1.2)
    np.testing.assert_allclose(output["monitor"], expected, rtol=1e-4)


def test_one_region_written_in_many_ways(moved, tmp_path):
    def ring(west, east, south=-20, north=40):
        return [[west, south], [east, south], [east, north], [west, north], [west, south]]

    flags = [*GLOBE, "--width", 30, "--region"]
    clean = moved(*flags, "box:150,-140,-20,40")
    lon, lat = clean["node_lon"] % 360, clean["node_lat"]
    assert np.array_equal(clean["monitor"] == 4, (np.abs(lon - 185) < 35) & (np.abs(lat - 10) < 30))
    split = {"type": "MultiPolygon", "coordinates": [[ring(150, 180)], [ring(-180, -140)[::-1]]]}
    features = {"type": "FeatureCollection", "features": [{"type": "Feature", "geometry": g} for g in [None, split]]}
    whole = {"Type": "polygon", "Coordinates": [ring(150, 220)[:-1]]}
    for document, encoding in [(features, "utf-8-sig"), (whole, "utf-16")]:
        (tmp_path / "a: b.json").write_text(json.dumps(document, indent=1), encoding, newline="\r\n")
        np.testing.assert_allclose(moved(*flags, "a: b.json")["coordinates"], clean["coordinates"], atol=1e-4)

    (tmp_path / "holed").write_text(
        json.dumps({"type": "Polygon", "coordinates": [ring(-80, 80, -70, 70), ring(-45, 45, -45, 45)]})
    )
    holed = moved(*flags, "holed")
    assert set(holed["monitor"][degrees_from(holed["coordinates"], 0, 0) < 14]) == {1} and holed["monitor"].max() == 4

    inside = degrees_from(on_sphere(np.arange(-179.5, 180), np.arange(89.5, -90, -1)[:, None]), 160, 35) < 50
    image = Image.fromarray(inside)
    for picture in [image, image.convert("P"), image.convert("RGBA"), Image.fromarray(inside.astype("u2") * 65535)]:
        picture.save(tmp_path / "painted", "PNG")
        output = moved(*flags, "painted")
        expected = step(degrees_from(output["coordinates"], 160, 35) - 35, 4, 30)
        np.testing.assert_allclose(output["monitor"], expected, rtol=0.08)


def test_floor_ceiling_and_share(moved):
    output = moved(*GLOBE, "--monitor", "4*z", "--floor", 1, "--ceiling", 3, ranks=3)
    np.testing.assert_allclose(output["monitor"], np.clip(4 * output["coordinates"][:, 2], 1, 3), rtol=1e-12)
    # The mean of this monitor is 5/4 and its least value 0, so a share of a quarter adds 15/4.
    output = moved(*GLOBE, "--monitor", "5*max(z, 0)", "--share", 0.25, ranks=3)
    np.testing.assert_allclose(output["monitor"], 5 * np.maximum(output["coordinates"][:, 2], 0) + 3.75, rtol=5e-3)
    assert np.mean(grids.centres(output)[:, 2] > 0) == pytest.approx(0.75 / 2 + 0.25, abs=0.02)
    output = moved(*GLOBE, "--monitor", "2 + z", "--share", 0.6)
    np.testing.assert_allclose(output["monitor"], 2 + output["coordinates"][:, 2], rtol=1e-12)


def test_bad_regions_and_limits(refused, tmp_path):
    rings = {"metres": [[5e5, 4e6], [6e5, 4e6], [6e5, 5e6]], "either": [[170, 0], [-170, 0], [-170, 9]]}
    for name, ring in rings.items():
        (tmp_path / name).write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    (tmp_path / "deep").write_text("[" * 50_000)
    (tmp_path / "cut").write_bytes(b"\x89PNG\r\n\x1a\n\0\0")
    cases = [
        ("--region metres", ["metres", "EPSG:4326"]),
        ("--region either", ["either way", "170 to 190"]),
        ("--region deep", ["neither a PNG nor GeoJSON"]),
        ("--region cut", ["cut", "damaged"]),
        ("--region cap:50,100,5", ["cap:LON,LAT,RADIUS"]),
        ("--region cap:5,10,5,ration=3", ["ration", "ratio, width"]),
        ("--region cap:5,10,5 --width 0", ["--width is 0"]),
        ("--region cap:5,10,5 --mesh periodic-square:4", ["plane"]),
        ("--ratio 3", ["--field or --region"]),
        ("--floor 3 --ceiling 2", ["swap"]),
        ("--share 50", ["between 0 and 1"]),
        ("--monitor 1 --monitor sqrt(z) --floor 1", ["not a number"]),
        ("--monitor " + "(" * 50_000, ["nested more than 200"]),
    ]
    for k, (flags, saying) in enumerate(cases):
        refused("adapt", *flags.split(), saying=saying, ranks=1 if k % 4 else 3)


@pytest.mark.parametrize(
    "name",
    [
        "fields/lfric_C12_conv_rain.nc:conv_rain",
        "sphere/icon_R2B4_ocean.nc:S",
        "sphere/fesom.mesh.diag.nc:zbar_n_bottom",
        "sphere/mpas_QU_1920km.nc:areaCell",
        "sphere/SAMGRID01_ne30x4_EXODUS.nc:refineMap",
    ],
)
def test_real_fields_drive_a_mesh_alike_on_any_ranks(moved, data, name):
    one, three = (moved("--mesh", "cubed-sphere:16", "--field", data / name, ranks=ranks) for ranks in [1, 3])
    np.testing.assert_allclose(one["coordinates"], three["coordinates"], atol=1e-6)
    assert one["monitor"].min() < 1.1 and 3.5 < one["monitor"].max() <= 4
