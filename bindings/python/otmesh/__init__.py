"""Moves the vertices of a mesh, on the plane, on the sphere or in a solid, so that cell sizes follow a monitor.

    mesh = otmesh.MovingMesh.load("cubed-sphere:32")
    mesh.step("1 + 8*exp(-4*dist(10, 50)^2)")
    mesh.coordinates[mesh.cell_nodes]

Given an mpi4py communicator, every method is collective and raises on all ranks alike. Properties are local.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native

__all__ = ["Error", "InputError", "MovingMesh", "NoValidMeshError", "Step"]

_Reals = NDArray[np.float64]
_Numbers = NDArray[np.int64]
_Option = float | str | None


class Error(Exception):
    """Any failure of the mover."""


class InputError(Error, ValueError):
    """An argument, an option or the monitor is unusable."""


class NoValidMeshError(Error):
    """A step reached no valid mesh. The last one stays."""


class _Communicator(Protocol):
    def py2f(self) -> int: ...


@dataclass(frozen=True, kw_only=True)
class Step:
    """What a step did."""

    iterations: int
    linear_iterations: int
    hierarchies: int
    residual: float
    theta: float
    strength: float
    equidistribution: float | None
    largest_move: float
    share_moved: float
    seconds: float


def _ranks(comm: _Communicator | None) -> _native.Ranks:
    if comm is not None and not hasattr(comm, "py2f"):
        raise InputError(f"comm is a {type(comm).__name__}; give an mpi4py communicator, or None")
    return _native.Ranks(None if comm is None else comm.py2f())


@contextmanager
def _checked_together(ranks: _native.Ranks) -> Iterator[None]:
    """Raises on every rank if the arguments are bad on any."""
    complaint = None
    try:
        yield
    except (TypeError, ValueError, OverflowError) as error:
        complaint = ascii(error) if not str(error).isprintable() else str(error)
    ranks.agree(complaint)


def _array(name: str, values: ArrayLike, dimensions: int, kinds: str) -> NDArray[np.generic]:
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries; fill them first")
    array = np.asarray(values)
    if array.ndim != dimensions or (array.size and array.dtype.kind not in kinds):
        wanted = "real numbers" if "f" in kinds else "integers"
        raise ValueError(
            f"{name} has shape {array.shape} and type {array.dtype}; it must be a {dimensions}-D array of {wanted}"
        )
    return array


def _reals(name: str, values: ArrayLike, dimensions: int = 1) -> _Reals:
    return np.require(_array(name, values, dimensions, "biuf"), np.float64, ["C", "A", "E"])


def _numbers(name: str, values: ArrayLike, dimensions: int) -> _Numbers:
    return np.array(_array(name, values, dimensions, "iu"), np.int64, order="C")


def _side_width(corners: int, period: list[float]) -> int:
    return 3 if len(period) < 3 else 4 if corners == 4 else 5


class MovingMesh:
    """A mesh that moves. Every array is in the caller's own order, with ghost nodes included."""

    cell_nodes: _Numbers
    """The global number of the node at each corner of each of this rank's cells."""

    node_numbers: _Numbers
    """The global number of each of this rank's nodes."""

    def __init__(
        self,
        cell_nodes: ArrayLike,
        coordinates: ArrayLike,
        *,
        node_numbers: ArrayLike | None = None,
        period: ArrayLike | None = None,
        tagged_sides: ArrayLike | None = None,
        comm: _Communicator | None = None,
        **options: _Option,
    ) -> None:
        """Takes this rank's cells (cell, corner) and nodes (node, axis), numbered from 0 unless `node_numbers` says how.

        A sphere has three axes and no `period`. A plane has two axes and a solid three, with a `period` for each, which
        is 0 between walls. A row of `tagged_sides` is the nodes of an edge or a face of the boundary, then its tag.
        The options are `tolerance`, `accuracy`, `max_move`, `time_scale`, `smoothing`, `max_distortion`, `max_angle`,
        `threads`, `sizes`, `method`, `max_iterations`, `quadrature`, `geometry`, `accept_partial` and `diagnostics`.
        """
        self._ranks = _ranks(comm)
        with _checked_together(self._ranks):
            points, self.cell_nodes = _reals("coordinates", coordinates, 2), _numbers("cell_nodes", cell_nodes, 2)
            self.node_numbers = _numbers(
                "node_numbers", range(len(points)) if node_numbers is None else node_numbers, 1
            )
            lengths: list[float] = [] if period is None else _reals("period", period).tolist()
            self._axes, self._corners = len(lengths) or 3, self.cell_nodes.shape[1]
            if points.shape[1] != self._axes:
                raise ValueError(
                    f"coordinates has shape {points.shape} and the period {len(lengths)} entries; a sphere needs 3 "
                    "columns and no period, and a plane or a solid a period for each column, which is 0 between walls"
                )
            sides = np.empty((0, 0), np.int64) if tagged_sides is None else _numbers("tagged_sides", tagged_sides, 2)
            if sides.size and sides.shape[1] != (width := _side_width(self._corners, lengths)):
                raise ValueError(f"tagged_sides has shape {sides.shape}; a row must be {width - 1} nodes and a tag")
            words = (
                " ".join(f"{name}={value}" for name, value in options.items() if value is not None).encode().decode()
            )
        arrays = self.cell_nodes.ravel(), self.node_numbers, points.ravel()
        self._mover = _native.Mover(self._ranks, self._corners, *arrays, lengths, sides.ravel(), words)

    @classmethod
    def load(
        cls, mesh: str | os.PathLike[str], *, comm: _Communicator | None = None, **options: _Option
    ) -> "MovingMesh":
        """Reads a grid file, or generates a mesh such as "cubed-sphere:32", and divides it among the ranks."""
        ranks = _ranks(comm)
        with _checked_together(ranks):
            name = os.fsdecode(mesh)
        corners, cell_nodes, numbers, coordinates, period, sides = ranks.load(name)
        cells, points = cell_nodes.reshape(-1, corners), coordinates.reshape(-1, len(period) or 3)
        sides = sides.reshape(-1, _side_width(corners, period))
        return cls(cells, points, node_numbers=numbers, period=period, tagged_sides=sides, comm=comm, **options)

    def step(self, monitor: str | Callable[[_Reals], ArrayLike], dt: float = 0.0, *, time: float = 0.0) -> Step:
        """Moves the mesh to follow a preset, an expression in which t is `time`, or a function of points (point, axis).

        `dt` is the time since the last step, or 0 to place the mesh afresh.
        """
        with _checked_together(self._ranks):
            dt, time = float(dt), float(time)
            if isinstance(monitor, str):
                monitor.encode()
            elif not callable(monitor):
                raise TypeError("the monitor must be text or a function; give values to step_nodes or step_cells")
        if isinstance(monitor, str):
            return Step(**self._mover.step_expression(monitor, time, dt))

        def evaluate(flat: _Reals) -> _Reals:
            points = flat.reshape(-1, 3)[:, : self._axes]
            return _reals("the monitor's result", np.broadcast_to(monitor(points), len(points)))

        return Step(**self._mover.step_callback(evaluate, dt))

    def step_nodes(self, values: ArrayLike, dt: float = 0.0) -> Step:
        """The same, to follow a positive value at each node, where the nodes now are."""
        return self._step_values(values, True, dt)

    def step_cells(self, values: ArrayLike, dt: float = 0.0) -> Step:
        """The same, to follow a positive value in each cell, where the cells now are."""
        return self._step_values(values, False, dt)

    def _step_values(self, values: ArrayLike, at_nodes: bool, dt: float) -> Step:
        with _checked_together(self._ranks):
            array, dt = _reals("values", values), float(dt)
        return Step(**self._mover.step_values(array, at_nodes, dt))

    def remap_nodes(self, values: ArrayLike) -> _Reals:
        """Interpolates a value at each node from the mesh before the last step to the mesh now."""
        return self._remap(values, True)

    def remap_cells(self, values: ArrayLike) -> _Reals:
        """Carries the average in each cell to the mesh now, keeping its integral and its bounds. Not for solids."""
        return self._remap(values, False)

    def _remap(self, values: ArrayLike, at_nodes: bool) -> _Reals:
        with _checked_together(self._ranks):
            array = _reals("values", values)
        return self._mover.remap(array, at_nodes)

    @property
    def coordinates(self) -> _Reals:
        """Where the nodes are: (node, axis)."""
        return self._mover.coordinates().reshape(-1, self._axes)

    @property
    def velocity(self) -> _Reals:
        """Each node's displacement in the last step over its `dt`: (node, axis)."""
        return self._mover.velocity().reshape(-1, self._axes)

    @property
    def cell_areas(self) -> _Reals:
        """The area of each cell, or its volume."""
        return self._mover.cell_areas()

    @property
    def swept_areas(self) -> _Reals:
        """What each cell gained in the last step across the edge from each corner to the next: (cell, corner).

        Not for solids.
        """
        return self._mover.swept_areas().reshape(-1, self._corners)
