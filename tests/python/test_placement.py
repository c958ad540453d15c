"""Fields on every kind of grid, with the same function on a fine map, or with the data interpolated by SciPy."""

import json

import grids
import netCDF4
import numpy as np
import pytest
from grids import degrees_from, lon_lat, on_sphere, write
from scipy.spatial import KDTree, SphericalVoronoi

GLOBE = ["--mesh", "cubed-sphere:12"]
EAST, NORTH = {"units": "degrees_east"}, {"units": "degrees_north"}
POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_longitude": -162.0,
    "grid_north_pole_latitude": 39.25,
}


def hills(points):
    """One is near a pole, and one on the date line."""
    peaks = [(100, 35, 1), (180, -10, 0.7), (-40, 80, 0.5)]
    return sum(height * np.exp(-((degrees_from(points, lon, lat) / 25) ** 2)) for lon, lat, height in peaks)


def unrotated(lon, lat):
    """By two turns: about y until the pole has its latitude, and about z until it has its longitude."""
    x, y, z = np.moveaxis(on_sphere(lon, lat), -1, 0)
    tilt = np.radians(90 - POLE["grid_north_pole_latitude"])
    lon, lat = lon_lat(np.stack([np.cos(tilt) * x - np.sin(tilt) * z, y, np.sin(tilt) * x + np.cos(tilt) * z], -1))
    return on_sphere(lon + POLE["grid_north_pole_longitude"] + 180, lat)


def placed(dimensions, points, names="lon lat", function=hills, **own):
    lon, lat = lon_lat(points)
    first, second = names.split()
    return {first: (dimensions, lon, EAST), second: (dimensions, lat, NORTH), "f": (dimensions, function(points), own)}


def fine_map(function=hills):
    lons, lats = np.arange(0, 360.0), np.arange(-89.5, 90)
    values = function(on_sphere(lons, lats[:, None]))
    return {"lon": ("lon", lons, EAST), "lat": ("lat", lats, NORTH), "f": ("lat lon", values)}


RLON, RLAT = np.arange(-180, 180, 2.0), np.arange(-89, 90, 2.0)
DISPLACED = unrotated(RLON, RLAT[:, None])


def nominal_axes():
    axes = {"x": ("x", RLON, EAST), "y": ("y", RLAT, NORTH)}
    return axes | placed("y x", DISPLACED, "geolon geolat", coordinates="geolon geolat")


def folded():
    """As NEMO's: two columns repeat the first, and the last row runs back over the one before."""
    points = np.concatenate([DISPLACED, DISPLACED[:, :2]], axis=1)
    return placed("y x", np.concatenate([points, points[-1:, ::-1]]), "nav_lon nav_lat")


def wrf():
    variables = placed("Time south_north west_east", np.stack([DISPLACED] * 2), "XLONG XLAT")
    variables["f"][1][1] = 0
    variables["f"][2]["coordinates"] = "XLONG XLAT XTIME"
    return variables


def tiles():
    slopes = np.tan((np.arange(48) - 23.5) * np.pi / 96)
    face = np.stack(np.broadcast_arrays(1, slopes, slopes[:, None]), axis=-1)
    points = np.stack([sign * np.roll(face, k, axis=-1) for k in range(3) for sign in [1, -1]])
    axes = {"Xdim": ("Xdim", np.arange(48.0), EAST), "Ydim": ("Ydim", np.arange(48.0), NORTH)}
    return axes | placed("nf Ydim Xdim", points, "lons lats", coordinates="lons lats")


def rotated(mapping, **own):
    axes = {
        "i": ("i", RLON, EAST | {"axis": "X"} | own),
        "j": ("j", RLAT, NORTH | {"axis": "Y"} | own),
        "pole": ("", 0, POLE),
    }
    return axes | {"f": ("i j", hills(DISPLACED).T, {"grid_mapping": mapping})}


def mpas_columns():
    points = grids.sphere(15000)[0]
    lon, lat = np.radians(lon_lat(points))
    return {"lonCell": ("nCells", lon), "latCell": ("nCells", lat), "f": ("Time nCells", [hills(points)])}


def hexagons():
    points = grids.sphere(8000)[0]
    voronoi = SphericalVoronoi(points)
    voronoi.sort_vertices_of_regions()
    cells = np.array([[*region, *[-1] * (8 - len(region))] for region in voronoi.regions])
    return grids.ugrid(voronoi.vertices, cells, fill=-1) | {"f": ("grid_face", hills(points))}


def graded():
    """The spacing at one pole is sixteen times that at the other."""
    x, y, z = grids.sphere(60000)[0].T
    return placed("ncol", grids.unit(np.stack([8 * x, 8 * y, 17 * z + 15], axis=-1)))


KINDS = {
    "nominal axes": nominal_axes,
    "a fold": folded,
    "WRF": wrf,
    "tiles": tiles,
    "a rotated pole": lambda: rotated("pole"),
    "an extended mapping": lambda: rotated("pole: j i", units="degrees"),
    "random columns": lambda: placed("ncol", grids.unit(np.random.default_rng(1).normal(size=(30000, 3)))),
    "MPAS": mpas_columns,
    "hexagons": hexagons,
    "graded columns": graded,
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_grid_gives_the_mesh_of_a_map(moved, tmp_path, kind):
    write(tmp_path / "map.nc", fine_map())
    write(tmp_path / "own.nc", KINDS[kind]())
    for feature, tolerance in [("value", 0.02), ("gradient", 0.15)]:
        ours, theirs = (moved(*GLOBE, "--field", f"{name}.nc:f", "--feature", feature) for name in ["own", "map"])
        assert np.abs(ours["monitor"] - theirs["monitor"]).max() < tolerance, feature


def test_scattered_data_leave_no_holes_and_ignore_the_ranks(moved, tmp_path):
    write(tmp_path / "f.nc", KINDS["random columns"]())
    one, three = (moved("--mesh", "cubed-sphere:32", "--field", "f.nc:f", "--smooth", 0, ranks=n) for n in [1, 3])
    assert np.abs(one["coordinates"] - three["coordinates"]).max() < 1e-6
    assert np.abs(one["monitor"] - 1 - 3 * hills(one["coordinates"])).max() < 0.04


@pytest.mark.parametrize("is_listed", [True, False])
def test_land_is_left_alone_whether_it_is_missing_or_absent(moved, tmp_path, is_listed):
    def ocean(points):
        return np.where(degrees_from(points, 60, 20) > 35, hills(points), np.nan)

    points = grids.sphere(40000)[0]
    write(tmp_path / "map.nc", fine_map(ocean))
    write(tmp_path / "own.nc", placed("n", points if is_listed else points[~np.isnan(ocean(points))], function=ocean))
    ours, theirs = (moved(*GLOBE, "--field", f"{name}.nc:f") for name in ["own", "map"])
    assert np.abs(ours["monitor"] - theirs["monitor"]).max() < 0.2
    assert np.all(ours["monitor"][degrees_from(ours["coordinates"], 60, 20) < 30] == 1)


@pytest.mark.parametrize("mesh", ["square:16", "periodic-square:16"])
def test_scattered_data_on_a_plane_reach_its_walls(moved, tmp_path, mesh):
    def waves(x, y):
        return np.cos(2 * np.pi * x) + np.cos(2 * np.pi * y)

    j, i = np.divmod(np.arange(6400), 80)
    x, y = (i + 0.25 + j % 2 / 2) / 80, (j + 0.5) / 80
    write(tmp_path / "f.nc", {"xCell": ("n", x), "yCell": ("n", y), "f": ("n", waves(x, y))})
    output = moved("--mesh", mesh, "--field", "f.nc:f", "--smooth", 0, ranks=2)
    assert np.abs(output["monitor"] - 2.5 - 0.75 * waves(*output["coordinates"].T)).max() < 0.02


def test_a_mesh_on_a_rotated_pole_is_moved_in_true_places(moved, tmp_path):
    points, cells, _ = grids.square(16)
    lon, lat = 20 * points.T[:2] - 10
    variables = grids.ugrid(points, cells) | {
        "grid_lon": ("grid_node", lon, {"standard_name": "grid_longitude", "units": "degrees"}),
        "grid_lat": ("grid_node", lat, {"standard_name": "grid_latitude", "units": "degrees"}),
        "pole": ("", 0, POLE),
    }
    write(tmp_path / "a.nc", variables)
    output = moved("--mesh", "a.nc", "--region", "cap:18,50.75,3", "--width", 4, "--export", "same=b.nc")
    assert output["monitor"][len(points) // 2] == 4
    copy = grids.read(tmp_path / "b.nc")
    np.testing.assert_allclose(unrotated(copy["grid_lon"], copy["grid_lat"]), output["coordinates"], atol=1e-12)


def test_lengths_are_converted(moved, tmp_path):
    points, cells, _ = grids.square(20)
    write(tmp_path / "m.nc", grids.ugrid(points * 1e5, cells, spherical=False))
    with netCDF4.Dataset(tmp_path / "m.nc", "a") as file:
        file["grid_x"].units = file["grid_y"].units = "m"
    km, line = {"units": "km"}, np.arange(101.0)
    x, y = np.meshgrid(line, line)
    bump = np.exp(-((x - 70) ** 2 + (y - 30) ** 2) / 200)
    write(tmp_path / "a.nc", {"x": ("x", line, km), "y": ("y", line, km), "f": ("y x", bump)})
    write(tmp_path / "b.nc", {"x": ("j i", x, km), "y": ("j i", y, km), "f": ("j i", bump)})
    on_nodes = {"grid_x": ("grid_node", x.ravel(), km), "grid_y": ("grid_node", y.ravel(), km)}
    write(
        tmp_path / "c.nc",
        grids.ugrid(*grids.square(100)[:2], spherical=False) | on_nodes | {"f": ("grid_node", bump.ravel())},
    )
    for name in "abc":
        output = moved("--mesh", "m.nc", "--field", f"{name}.nc:f")
        assert np.linalg.norm(output["coordinates"][output["monitor"].argmax()] - [7e4, 3e4]) < 3e3, name


def test_a_monitor_that_misses_the_mesh(adapt, refused, tmp_path):
    points, cells, _ = grids.square(6)
    patch = on_sphere(*(20 * points.T[:2]))
    write(tmp_path / "patch.nc", grids.ugrid(patch, cells) | {"f": ("grid_node", points[:, 0])})
    far = on_sphere(np.arange(100, 131), np.arange(40, 61)[:, None])
    write(tmp_path / "far.nc", placed("y x", far))
    write(
        tmp_path / "mesh.nc",
        grids.ugrid(on_sphere(*(20 * points.T[:2] + [[100], [40]])), cells) | {"f": ("grid_node", points[:, 0])},
    )
    ours = "lon 0 to 20, lat 0 to 20"
    for flags in [["--field", "far.nc:f"], ["--field", "mesh.nc:f"], ["--region", "box:100,130,40,60"]]:
        refused(
            "adapt",
            "--mesh",
            "patch.nc",
            *flags,
            ranks=2,
            saying=["misses the mesh", ours, "lon 100 to 1", "lat 40 to 60"],
        )
        summary, _ = adapt("--mesh", "patch.nc", *flags, "--monitor", "2+x")
        assert any(ours in warning for warning in summary["warnings"])
    write(tmp_path / "xy.nc", {"x": ("x", [5.0, 9]), "y": ("y", [0.0, 1]), "f": ("y x", np.eye(2))})
    refused("adapt", "--mesh", "square:4", "--field", "xy.nc:f", saying=["x 5 to 9", "x 0 to 1", "--scale"])
    write(tmp_path / "track.nc", placed("n", on_sphere(np.arange(50), 0)))
    refused("adapt", "--field", "track.nc:f", saying=["enclose no area"])


def test_a_wide_polygon_is_the_box(moved, refused, tmp_path):
    def save(coordinates):
        (tmp_path / "a.json").write_text(json.dumps({"type": "Polygon", "coordinates": coordinates}))

    ring = [[-100, -20], [100, -20], [100, 20], [-100, 20], [-100, -20]]
    save([ring])
    ours, theirs = (moved(*GLOBE, "--region", region) for region in ["a.json", "box:-100,100,-20,20"])
    np.testing.assert_allclose(ours["coordinates"], theirs["coordinates"], atol=1e-9)
    for coordinates, cause in [(ring, "level of brackets"), ([[list(map(str, point)) for point in ring]], "quotes")]:
        save(coordinates)
        refused("adapt", "--region", "a.json", saying=[cause])


def test_missing_values_are_those_that_netcdf4_masks(moved, tmp_path):
    rng = np.random.default_rng(7)
    axes = {"lon": ("lon", np.arange(0, 360.0, 15), EAST), "lat": ("lat", np.arange(-82.5, 90, 15), NORTH)}
    ranges = [{}, {"valid_min": 20}, {"valid_max": 90}, {"valid_range": [20, 90]}, {"valid_min": 20, "valid_max": 90}]
    for case, kind in enumerate(["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"] * 3):
        stored = rng.integers(30, 80, (12, 24)).astype(kind)
        for column, value in enumerate([netCDF4.default_fillvals[kind], 5, 20, 90, 110, 120]):
            stored[3:7, 4 * column : 4 * column + 3] = value
        own = ranges[rng.integers(5)] | [{}, {"missing_value": 110}, {"fill": 120}][case // 10]
        own = {name: np.array(value, kind) for name, value in own.items()}
        if "fill" in own and kind[0] == "f":
            stored[3:7, :3] = 50
        write(tmp_path / "a.nc", axes | {"f": ("lat lon", stored, own | [{}, {"scale_factor": -0.5}][rng.integers(2)])})
        with netCDF4.Dataset(tmp_path / "a.nc") as file:
            write(tmp_path / "b.nc", axes | {"f": ("lat lon", np.ma.filled(file["f"][:].astype(float), np.nan))})
        ours, theirs = (moved("--mesh", "cubed-sphere:6", "--field", f"{name}.nc:f", "--ratio", 2) for name in "ab")
        np.testing.assert_allclose(ours["monitor"], theirs["monitor"], atol=1e-5, err_msg=f"{kind} {own}")


def test_a_valid_range_may_be_in_unpacked_units(moved, tmp_path):
    variables = fine_map()
    stored = np.round(1000 * variables["f"][1]).astype("i2")
    packing = {"scale_factor": 0.01, "add_offset": 270.0}
    write(tmp_path / "a.nc", variables | {"f": ("lat lon", stored, packing | {"valid_range": [200.0, 350.0]})})
    write(tmp_path / "b.nc", variables | {"f": ("lat lon", stored, packing)})
    np.testing.assert_array_equal(*(moved(*GLOBE, "--field", f"{name}.nc:f")["monitor"] for name in "ab"))


def real_samples(path, name):
    with netCDF4.Dataset(path) as file:
        values = np.ma.filled(file[name][:].astype(float), np.nan).ravel()
        if "rlon" in file.variables:
            return unrotated(file["rlon"][:], file["rlat"][:][:, None]).reshape(-1, 3), values
        lon, lat = next(
            (file[lon][:], file[lon.replace("lon", "lat")][:])
            for lon in ["lons", "lon2d", "lon"]
            if lon in file.variables
        )
        return on_sphere(np.asarray(lon), np.asarray(lat)).reshape(-1, 3), values


@pytest.mark.parametrize("field", ["geos_c12.nc4:PHIS", "pop.nc:t", "cordex_eur11.nc:tas", "camse_ncol.nc:T850"])
def test_real_fields(moved, data, field):
    path, name = field.split(":")
    points, values = real_samples(data / "fields" / path, name)
    side = 10 if name == "PHIS" else 48
    output = moved("--mesh", f"cubed-sphere:{side}", "--field", data / "fields" / field, ranks=2)
    nodes, monitor, length = output["coordinates"], output["monitor"], np.sqrt(4 * np.pi / 6) / side
    # A Gaussian mean, at nodes that have data all round.
    tree, known = KDTree(points), ~np.isnan(values)
    areas = tree.query(points, 5)[0][:, 1:].prod(axis=1) ** 0.5
    inner, means = [], []
    for node in range(0, len(nodes), 1 + len(nodes) // 3000):
        near = np.array(tree.query_ball_point(nodes[node], 3 * length), dtype=int)
        weights = areas[near] * np.exp(-np.sum((points[near] - nodes[node]) ** 2, axis=1) / (2 * length**2))
        if (
            len(near)
            and known[near].all()
            and np.linalg.norm(grids.unit(weights @ points[near]) - nodes[node]) < 0.05 * length
        ):
            inner.append(node)
            means.append(weights @ values[near] / weights.sum())
    assert len(inner) > 30 and np.corrcoef(monitor[inner], means)[0, 1] > 0.99
    assert np.all(monitor[KDTree(points[known]).query(nodes)[0] > 2 * length] == 1)
    if name == "PHIS":
        sharp = moved("--mesh", "cubed-sphere:32", "--field", data / "fields" / field, "--smooth", 0)
        assert degrees_from(sharp["coordinates"][sharp["monitor"].argmax()], 92, 34) < 3
