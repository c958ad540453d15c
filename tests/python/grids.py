"""Small meshes and files, made and measured without the program."""

import netCDF4
import numpy as np
from scipy.spatial import ConvexHull


def unit(points):
    return points / np.linalg.norm(points, axis=-1, keepdims=True)


def lon_lat(points):
    x, y, z = np.moveaxis(points, -1, 0)
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def on_sphere(lon, lat):
    lon, lat = np.broadcast_arrays(np.radians(lon, dtype=float), np.radians(lat, dtype=float))
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def degrees_from(points, lon, lat):
    return np.degrees(np.arccos(np.clip(unit(points) @ on_sphere(lon, lat), -1, 1)))


def sphere(count=150):
    """The Delaunay triangles of a Fibonacci spiral, anticlockwise."""
    steps = np.arange(count) + 0.5
    points = on_sphere(steps * 180 * (3 - 5**0.5), np.degrees(np.arcsin(2 * steps / count - 1)))
    cells = ConvexHull(points).simplices
    return points, np.where(np.linalg.det(points[cells])[:, None] > 0, cells, cells[:, ::-1])


def square(n=8):
    """The unit square in quadrilaterals, and the node that each repeats if opposite sides are joined."""
    j, i = np.divmod(np.arange((n + 1) ** 2), n + 1)
    first = np.flatnonzero((i < n) & (j < n))
    return np.stack([i / n, j / n, 0 * i], axis=1), first[:, None] + [0, 1, n + 2, n + 1], j % n * (n + 1) + i % n


CUBE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]])


def box(n=4):
    """The unit cube in hexahedra, and each node's steps along the axes."""
    steps = np.indices([n + 1] * 3).reshape(3, -1).T[:, ::-1]
    return steps / n, (steps[(steps < n).all(axis=1)][:, None] + CUBE) @ (n + 1) ** np.arange(3), steps


def jacobians(corners, at):
    """Of the trilinear maps through the corners of hexahedra, at one point of the unit cube."""
    factors = np.where(CUBE, at, 1 - np.asarray(at))
    slopes = np.stack([(2 * CUBE[:, k] - 1) * np.delete(factors, k, axis=1).prod(axis=1) for k in range(3)])
    return slopes @ corners


def volumes(corners):
    """Signed; of hexahedra, by Gauss's rule, which is exact."""
    if corners.shape[1] == 4:
        return np.linalg.det(corners[:, 1:] - corners[:, :1]) / 6
    return np.mean([np.linalg.det(jacobians(corners, at)) for at in 0.5 + (CUBE - 0.5) / 3**0.5], axis=0)


def areas(corners, spherical):
    """Signed; on the sphere, by Girard's theorem and for radius 1."""
    after, before = np.roll(corners, -1, axis=1), np.roll(corners, 1, axis=1)
    if not spherical:
        return np.sum(corners[..., 0] * after[..., 1] - corners[..., 1] * after[..., 0], axis=1) / 2
    up = unit(corners)
    onward, back = np.cross(up, after), np.cross(up, before)
    angles = np.arctan2(np.sum(up * np.cross(onward, back), axis=-1), np.sum(onward * back, axis=-1))
    return np.sign(angles[:, 0]) * (np.abs(angles).sum(axis=1) - (corners.shape[1] - 2) * np.pi)


def write(path, variables, form="NETCDF4", **attributes):
    """Each of `variables` is its dimensions, its values as they are stored, and perhaps its attributes."""
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.setncatts(attributes)
        for name, (dimensions, values, *more) in variables.items():
            values, own = np.asarray(values), dict(*more)
            for dimension, length in zip(dimensions.split(), values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, length)
            variable = file.createVariable(name, values.dtype, dimensions.split(), fill_value=own.pop("fill", None))
            variable.set_auto_maskandscale(False)
            variable.setncatts(own)
            variable[...] = values
    return path


def read(path):
    with netCDF4.Dataset(path) as file:
        file.set_auto_maskandscale(False)
        return {name: variable[...] for name, variable in file.variables.items()}


def ugrid(points, cells, name="grid", spherical=True, units="degrees", **table):
    x, y = lon_lat(points) if spherical else points.T[:2]
    axes = [f"{name}_{axis}" for axis in (["lon", "lat"] if spherical else "xy")]
    own = {"units": units} if spherical and units else {}
    mesh = {"cf_role": "mesh_topology", "node_coordinates": " ".join(axes), "face_node_connectivity": f"{name}_faces"}
    return {
        name: ("", np.int32(0), mesh),
        axes[0]: (f"{name}_node", x, own),
        axes[1]: (f"{name}_node", y, own),
        f"{name}_faces": (f"{name}_face {name}_corner", cells.astype("i4"), table),
    }


def exodus(points, *blocks, stacked=True, kind="TRI3"):
    axes = {f"coord{axis}": ("num_nodes", values) for axis, values in zip("xyz", points.T, strict=False)}
    tables = {
        f"connect{k}": (f"num_el_in_blk{k} num_nod_per_el{k}", block.astype("i4") + 1, {"elem_type": kind})
        for k, block in enumerate(blocks, 1)
    }
    return tables | ({"coord": ("num_dim num_nodes", points.T)} if stacked else axes)


def corner_lists(lon, lat, names=("grid_corner_lon", "grid_corner_lat"), **own):
    return {name: ("grid_size grid_corners", values, own) for name, values in zip(names, (lon, lat), strict=True)}


def gmsh(points, cells, originals=None, tag=lambda node: node + 1, affine="", groups=(1,), kind=None, marks=()):
    """Version 2.2, as text. Each of `marks` is an element's type, physical group, entity and nodes."""
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", len(points)]
    lines += [f"{tag(node)} {x!r} {y!r} {z!r}" for node, (x, y, z) in enumerate(points.tolist())]
    elements = [*marks, *((kind or len(cell) - 1, group, 1, cell) for cell in cells for group in groups)]
    elements = [
        f"{code} 2 {group} {entity} {' '.join(str(tag(node)) for node in nodes)}"
        for code, group, entity, nodes in elements
    ]
    lines += ["$EndNodes", "$Elements", len(elements), *(f"{k} {line}" for k, line in enumerate(elements, 1))]
    lines += ["$EndElements"]
    if originals is not None:
        pairs = [f"{tag(node)} {tag(original)}" for node, original in enumerate(originals) if node != original]
        lines += ["$Periodic", 1, "1 2 1", *([affine] if affine else []), len(pairs), *pairs, "$EndPeriodic"]
    return "".join(f"{line}\n" for line in lines)


def corners(output):
    return output["coordinates"][output["cell_nodes"]]


def centres(output):
    """They do not depend on how nodes are numbered, or on which corner comes first."""
    return corners(output).mean(axis=1)
