"""Moves a mesh once, as the program does, and keeps the result."""

import json
import os
import re
import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from . import _native
from ._arguments import Communicator, Numbers, OnOneThread, Reals, checked_together, ranks_of
from ._errors import Error, MeshWarning
from ._fields import Field, as_flag, is_in_memory
from ._moving import MovingMesh

_Path = str | os.PathLike[str]

# Each is the program's flag of that name, but for those that are renamed.
_OPTIONS = [
    *[
        "monitor",
        "field",
        "region",
        "select",
        "feature",
        "smooth",
        "ratio",
        "width",
        "floor",
        "ceiling",
        "share",
        "time",
    ],
    *["simplices", "centre", "scale", "start_index", "angles", "period", "sizes", "max_distortion", "max_angle"],
    *["method", "dt", "accuracy", "tolerance", "max_iterations", "quadrature", "geometry", "no_coarse_start"],
    *["accept_partial", "restart", "threads", "diagnostics"],
]
_RENAMED = {"tolerance": "tol", "time": "times"}
_REPEATABLE = {"monitor", "field", "region", "select"}
_PICTURE_OPTIONS = ["view", "colour", "color", "pixels"]


def _flag(name: str) -> str:
    return "--" + _RENAMED.get(name, name).replace("_", "-")


def _text(value: object) -> str:
    if isinstance(value, list | tuple | np.ndarray):
        return ",".join(map(_text, value))
    return os.fsdecode(value) if isinstance(value, os.PathLike) else str(value)


def _flags(options: Mapping[str, object], known: Sequence[str]) -> list[str]:
    flags = []
    for name, value in options.items():
        if name not in known:
            raise ValueError(f"there is no option {name}; the nearest is {get_close_matches(name, known, 1, 0)[0]}")
        if isinstance(value, Mapping):
            value = [f"{key}={index}" for key, index in value.items()]
        if isinstance(value, bool | np.bool_):
            flags += [_flag(name)] if value else []
        elif value is not None:
            values = value if name in _REPEATABLE and isinstance(value, list | tuple) else [value]
            flags += [f"{_flag(name)}={_text(each)}" for each in values]
    # Text that no file system or library can take is refused here, where all ranks learn of it.
    return [flag.encode().decode() for flag in flags]


def _with_keywords(message: str) -> str:
    keywords = {_flag(name): name for name in _OPTIONS + _PICTURE_OPTIONS}
    message = re.sub(r"(?<![^\s'(])--[a-z-]+", lambda flag: keywords.get(flag[0], flag[0]), message)
    return re.sub(r"\S*otmesh-arrays-\w+/(\d+)\.nc(:values)?", r"the array of field \1", message)


@contextmanager
def _speaking_python() -> Iterator[None]:
    try:
        yield
    except Error as error:
        raise type(error)(_with_keywords(str(error))) from None


@contextmanager
def _shared_folder(ranks: _native.Ranks, comm: Communicator | None) -> Iterator[Path]:
    """Ranks on other nodes may not see this one's temporary files, so theirs go in the working folder."""
    with ExitStack() as stack:
        name = None
        with checked_together(ranks):
            try:
                if comm is None or comm.Get_rank() == 0:
                    parent = None if comm is None else Path.cwd()
                    name = stack.enter_context(tempfile.TemporaryDirectory(prefix="otmesh-arrays-", dir=parent))
            except OSError as error:
                raise ValueError(
                    f"there is nowhere to share arrays: {error}; work in a folder that can be written"
                ) from None
        yield Path((name if comm is None else comm.bcast(name)) or "")
        ranks.agree(None)


@dataclass(frozen=True, repr=False)
class Picture:
    """A picture that a notebook shows."""

    png: bytes

    def _repr_png_(self) -> bytes:
        return self.png

    def __repr__(self) -> str:
        return f"<otmesh.Picture: {len(self.png)} bytes of PNG>"


class Adapted:
    """A moved mesh, from `otmesh.adapt`. Its arrays hold this rank's part, in the order of the input's numbers."""

    cell_nodes: Numbers
    """The input's number for the node at each corner of each cell: (cell, corner)."""

    node_numbers: Numbers
    """The input's number for each row of `coordinates`."""

    coordinates: Reals
    """Where the nodes are now: (node, axis)."""

    summary: dict[str, Any]
    """What the program prints with --json."""

    notices: list[str]
    """What was assumed, such as a limit that comes from the mesh's model."""

    def __init__(self, native: _native.Adapted, ranks: _native.Ranks, comm: Communicator | None) -> None:
        self._native, self._ranks, self._comm = OnOneThread(native), OnOneThread(ranks), comm
        corners, cell_nodes, self.node_numbers, coordinates, period, _ = native.arrays()
        self.cell_nodes, self.coordinates = cell_nodes.reshape(-1, corners), coordinates.reshape(-1, len(period) or 3)
        self.summary = json.loads(native.summary())
        self.notices = [_with_keywords(notice) for notice in native.notices()]

    @property
    def quality(self) -> dict[str, Any]:
        """The measures of the moved cells, as `otmesh-mpi quality --json` gives them."""
        return dict(self.summary["quality"]["after"])

    @property
    def equidistribution(self) -> float:
        """How far the cells are from following the monitor. Zero is perfect."""
        return float(self.summary["equidistribution"])

    def save(self, path: _Path) -> None:
        """Writes the program's output, which is netCDF-4 and UGRID, and XDMF beside it."""
        with checked_together(self._ranks()):
            name = os.fsdecode(path)
        with _speaking_python():
            self._native().save(name)

    def export(
        self, format: str, path: _Path, *, keep: Sequence[str] | str = (), drop: Sequence[str] | str = ()
    ) -> None:
        """Writes the mesh as "ugrid", "exodus", "scrip", "esmf", "mpas", "gmsh" or "vtu", or the "same" as it came.

        Options for "same":
            keep: The variables to copy, though they seem to be geometry that the move makes wrong.
            drop: The variables to leave out.
        """
        with checked_together(self._ranks()):
            format, name = str(format), os.fsdecode(path)
            kept, dropped = ([names] if isinstance(names, str) else list(map(str, names)) for names in (keep, drop))
        with _speaking_python():
            _warn(self._native().export(format, name, kept, dropped))

    def plot(self, path: _Path | None = None, **options: object) -> Picture | None:
        """Draws the mesh into a PNG or SVG file or, with no `path`, returns a picture for a notebook to show.

        Options:
            view: "globe", "map", the (lon, lat) that a globe should face, or a cut through a solid such as "x=0.3".
            colour: What the colours show: "size", "monitor" or "distortion".
            pixels: The picture's width.
        """
        with checked_together(self._ranks()):
            flags, name = _flags(options, _PICTURE_OPTIONS), None if path is None else os.fsdecode(path)
        with _speaking_python():
            if name is not None:
                self._native().plot(name, flags)
                return None
            with _shared_folder(self._ranks(), self._comm) as folder:
                self._native().plot(str(folder / "mesh.png"), flags)
                return Picture((folder / "mesh.png").read_bytes())

    def __repr__(self) -> str:
        quality = self.quality
        return (
            f"<otmesh.Adapted: {quality['cells']} {quality['cell_type']} cells; "
            f"equidistribution {self.equidistribution:.2g}, area ratio {quality['area_ratio']:.3g}, "
            f"distortion {quality['distortion']['value']:.3g}>"
        )


def _warn(messages: list[str]) -> None:
    for message in messages:
        warnings.warn(_with_keywords(message), MeshWarning, stacklevel=3)


def adapt(
    mesh: _Path | MovingMesh,
    monitor: str | Sequence[str] | None = None,
    *,
    field: object = None,
    model: str | None = None,
    comm: Communicator | None = None,
    **options: object,
) -> Adapted:
    """Moves a mesh to follow a monitor. Several monitors, fields and regions are combined by their maximum.

    Arguments:
        mesh: A grid file, "FILE:MESH", a generator such as "cubed-sphere:32", or what `MovingMesh.load` made of one.
        monitor: A preset such as "x4", or an expression in x, y, z or lon, lat; or a list of them.
        field: An `otmesh.Field`, or anything that one takes as its data; or a list of them. Rank 0's arrays count.
        model: The format that the mesh is meant for, "mpas" or "exodus", whose model's limits then apply.
        comm: An mpi4py communicator.

    Options for the monitor:
        region: "cap:LON,LAT,RADIUS", "box:WEST,EAST,SOUTH,NORTH", a GeoJSON file or a PNG; or a list of them.
        ratio: A field or a region runs from 1 to this, the ratio of cell areas: 4.
        width: The transition around a region, in degrees or as in "800km": 10.
        feature: What in a field draws cells in: "value", or "abs", "gradient", "hessian" or "interpolation".
        smooth: A field is smoothed over this many cell widths: 1.
        select: The index on a field's other axes, as in {"time": 3}.
        floor, ceiling: The monitor is held between these.
        share: The largest share of the cells that features may draw in.
        time: What t stands for in an expression.

    Options for the solver:
        accuracy: The equidistribution to reach, such as 1e-2. On a large mesh that is far quicker than the default.
        tolerance: Otherwise, the residual at which to stop: 1e-8.
        max_distortion, max_angle: Limits on each cell's shape, or "none".
        accept_partial: Whether to take the best valid mesh even if it follows the monitor only in part.
        sizes: Whether the monitor divides each cell's own area, "relative", or sets it outright, "absolute".
        restart: An earlier output to start from.
        threads: On each rank. By default, its share of the cores.
        method, dt, max_iterations, quadrature, geometry, no_coarse_start, diagnostics: As the program's flags.

    Options for the mesh:
        simplices: Whether to split a generated mesh's cells into triangles or tetrahedra.
        centre: The (lon, lat) to which the centre of a generated sphere's face is turned.
        scale: A factor for the coordinates.
        start_index, angles, period: What a file leaves open.
    """
    ranks = ranks_of(comm)
    fields = [each if isinstance(each, Field) else Field(each) for each in _listed(field)]
    has_arrays = any(map(is_in_memory, fields))
    with _speaking_python(), ExitStack() as stack:
        folder = stack.enter_context(_shared_folder(ranks, comm)) if has_arrays else Path()
        with checked_together(ranks):
            is_writer = comm is None or comm.Get_rank() == 0
            try:
                sources = [as_flag(each, folder / f"{k}.nc", is_writer) for k, each in enumerate(fields)]
            except OSError as error:
                raise ValueError(f"a field's array cannot be put in {folder}: {error}") from None
            flags = [f"--mesh={_name_of(mesh)}", *_flags({"monitor": monitor, "field": sources} | options, _OPTIONS)]
            flags += [f"--export={model}=unused"] if model else []
        adapted = Adapted(_native.Adapted(ranks, flags, not has_arrays), ranks, comm)
    _warn(adapted.summary["warnings"])
    return adapted


def _listed(field: object) -> list[Any]:
    """A list of numbers is one field, and any other list is several."""
    if isinstance(field, list | tuple) and not all(isinstance(each, float | int) for each in field):
        return list(field)
    return [] if field is None else [field]


def _name_of(mesh: _Path | MovingMesh) -> str:
    if not isinstance(mesh, MovingMesh):
        return os.fsdecode(mesh)
    if mesh._source is None:
        raise ValueError("the mesh was made from arrays; move it with its own step(), or give a grid file")
    return mesh._source
