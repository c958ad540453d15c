"""Draws meshes and fields with Matplotlib."""

from pathlib import Path

import matplotlib.pyplot as plt
import netCDF4
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from numpy.typing import NDArray

Array = NDArray[np.float64]

plt.switch_backend("agg")


def panels(rows: int, columns: int, size: float = 3.6) -> tuple[Figure, list[Axes]]:
    figure = plt.figure(figsize=(size * columns, size * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(rows * columns)]


def save(figure: Figure, path: Path) -> None:
    figure.savefig(path, dpi=100)
    plt.close(figure)


def read_cells(path: Path) -> Array:
    """The corners of each moved cell in an output file."""
    with netCDF4.Dataset(path) as file:
        return np.asarray(np.take(file["coordinates"][:], file["cell_nodes"][:], axis=0), dtype=float)


def face_on(cells: Array, lon: float, lat: float) -> tuple[Array, NDArray[np.bool_]]:
    """Cells of the unit sphere as seen from above a place, and which of them are in view."""
    (sin_lon, sin_lat), (cos_lon, cos_lat) = np.sin(np.radians([lon, lat])), np.cos(np.radians([lon, lat]))
    east, north = [-sin_lon, cos_lon, 0], [-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat]
    turned = cells @ np.array([east, north, np.cross(east, north)]).T
    return turned[..., :2], turned[..., 2].mean(axis=1) > 0


def frame(axes: Axes, title: str, box: tuple[float, float, float, float]) -> None:
    axes.set(title=title, xlim=box[:2], ylim=box[2:], aspect="equal", xticks=[], yticks=[], frame_on=False)


def draw_edges(axes: Axes, polygons: Array, width: float = 0.35) -> None:
    axes.add_collection(PolyCollection(list(polygons), facecolors="none", edgecolors="black", linewidths=width))


def draw_globe(axes: Axes, cells: Array, title: str, lon: float, lat: float, extent: float = 1.02) -> None:
    polygons, in_view = face_on(cells, lon, lat)
    draw_edges(axes, polygons[in_view & (np.abs(polygons).min(axis=1).max(axis=1) < extent)])
    frame(axes, title, (-extent, extent, -extent, extent))
