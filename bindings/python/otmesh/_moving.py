"""A mesh that moves as its host steps in time."""

import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arguments import (
    Communicator,
    Numbers,
    OnOneThread,
    Reals,
    checked_together,
    numbers,
    ranks_of,
    reals,
    side_width,
)
from ._errors import InputError

_Option = float | str | None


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
    solved_cells: int = 0


class MovingMesh:
    """A mesh that moves. Every array is in the caller's own order, with ghost nodes included."""

    cell_nodes: Numbers
    """The global number of the node at each corner of each of this rank's cells."""

    node_numbers: Numbers
    """The global number of each of this rank's nodes."""

    def __init__(
        self,
        cell_nodes: ArrayLike,
        coordinates: ArrayLike,
        *,
        node_numbers: ArrayLike | None = None,
        period: ArrayLike | None = None,
        tagged_sides: ArrayLike | None = None,
        comm: Communicator | None = None,
        **options: _Option,
    ) -> None:
        """Takes this rank's cells (cell, corner) and nodes (node, axis), numbered from 0 unless `node_numbers` says how.

        A sphere has three axes and no `period`. A plane has two axes and a solid three, with a `period` for each, which
        is 0 between walls. A row of `tagged_sides` is the nodes of an edge or a face of the boundary, then its tag.

        Options:
            tolerance: The largest residual that a step leaves. 1e-2 is enough for most hosts; the default is 1e-8.
            accuracy: The equidistribution to reach instead, which each step then measures.
            max_move: The farthest that a node may move in a step, in lengths of its shortest edge.
            time_scale: The time over which the monitor is smoothed, in the units of `dt`.
            smoothing: How often values are averaged over neighbouring cells: 2.
            feature: What in a field draws cells in: "interpolation", or "value", "abs", "gradient" or "hessian".
            ratio: That feature is scaled to run from 1 to this: 16.
            share: The largest share of the cells that it may draw in: 0.5, or "none".
            max_distortion, max_angle: Limits on each cell's shape.
            accept_partial: Whether a step may settle for a mesh that follows the monitor only in part.
            diagnostics: Whether each step measures the equidistribution.
            threads: On each rank: 1.
            sizes, method, max_iterations, quadrature, geometry: As for `otmesh.adapt`.
        """
        self._ranks = OnOneThread(ranks_of(comm))
        self._source: str | None = None
        with checked_together(self._ranks()):
            points, self.cell_nodes = reals("coordinates", coordinates, 2), numbers("cell_nodes", cell_nodes, 2)
            self.node_numbers = numbers("node_numbers", range(len(points)) if node_numbers is None else node_numbers, 1)
            lengths: list[float] = [] if period is None else reals("period", period).tolist()
            self._axes, self._corners = len(lengths) or 3, self.cell_nodes.shape[1]
            if points.shape[1] != self._axes:
                raise ValueError(
                    f"coordinates has shape {points.shape} and the period {len(lengths)} entries; a sphere needs 3 "
                    "columns and no period, and a plane or a solid a period for each column, which is 0 between walls"
                )
            sides = np.empty((0, 0), np.int64) if tagged_sides is None else numbers("tagged_sides", tagged_sides, 2)
            if sides.size and sides.shape[1] != (width := side_width(self._corners, lengths)):
                raise ValueError(f"tagged_sides has shape {sides.shape}; a row must be {width - 1} nodes and a tag")
            words = (
                " ".join(f"{name}={value}" for name, value in options.items() if value is not None).encode().decode()
            )
        arrays = self.cell_nodes.ravel(), self.node_numbers, points.ravel()
        self._mover = OnOneThread(_native.Mover(self._ranks(), self._corners, *arrays, lengths, sides.ravel(), words))
        self._kind = {0: "on the sphere", 2: "on a plane"}.get(len(lengths), "in a solid")
        self._options = words

    @classmethod
    def load(
        cls, mesh: str | os.PathLike[str], *, comm: Communicator | None = None, **options: _Option
    ) -> "MovingMesh":
        """Reads a grid file, or generates a mesh such as "cubed-sphere:32", and divides it among the ranks."""
        ranks = ranks_of(comm)
        with checked_together(ranks):
            name = os.fsdecode(mesh)
        corners, cell_nodes, node_numbers, coordinates, period, sides = ranks.load(name)
        cells, points = cell_nodes.reshape(-1, corners), coordinates.reshape(-1, len(period) or 3)
        sides = sides.reshape(-1, side_width(corners, period))
        loaded = cls(cells, points, node_numbers=node_numbers, period=period, tagged_sides=sides, comm=comm, **options)
        loaded._source = name
        return loaded

    def __repr__(self) -> str:
        size = f"{len(self.cell_nodes)} cells of {self._corners} corners and {len(self.node_numbers)} nodes"
        return f"<otmesh.MovingMesh: {size} {self._kind}{self._options and '; ' + self._options}>"

    def step(self, monitor: str | Callable[[Reals], ArrayLike], dt: float = 0.0, *, time: float = 0.0) -> Step:
        """Moves the mesh to follow a preset, an expression in which t is `time`, or a function of points (point, axis).

        `dt` is the time since the last step, or 0 to place the mesh afresh. A step that raises is a move of zero.
        """
        with self._checked_step():
            dt, time = float(dt), float(time)
            if isinstance(monitor, str):
                monitor.encode()
            elif not callable(monitor):
                raise TypeError("the monitor must be text or a function; give values to step_nodes or step_cells")
        if isinstance(monitor, str):
            return Step(**self._mover().step_expression(monitor, time, dt))

        def evaluate(flat: Reals) -> Reals:
            points = flat.reshape(-1, 3)[:, : self._axes]
            return reals("the monitor's result", np.broadcast_to(monitor(points), len(points)))

        return Step(**self._mover().step_callback(evaluate, dt))

    def step_nodes(self, values: ArrayLike, dt: float = 0.0) -> Step:
        """The same, to follow a positive value at each node, where the nodes now are."""
        return self._step_values(values, dt, at_nodes=True, is_field=False)

    def step_cells(self, values: ArrayLike, dt: float = 0.0) -> Step:
        """The same, to follow a positive value in each cell, where the cells now are."""
        return self._step_values(values, dt, at_nodes=False, is_field=False)

    def step_node_field(self, values: ArrayLike, dt: float = 0.0) -> Step:
        """The same, to resolve a field, such as a tracer or the vorticity, with any value at each node."""
        return self._step_values(values, dt, at_nodes=True, is_field=True)

    def step_cell_field(self, values: ArrayLike, dt: float = 0.0) -> Step:
        """The same for a field with a value in each cell."""
        return self._step_values(values, dt, at_nodes=False, is_field=True)

    def stay(self) -> None:
        """Takes a step in which the mesh stays where it is."""
        self._mover().stay()

    def _step_values(self, values: ArrayLike, dt: float, *, at_nodes: bool, is_field: bool) -> Step:
        with self._checked_step():
            array, dt = reals("values", values), float(dt)
        return Step(**self._mover().step_values(array, at_nodes, is_field, dt))

    @contextmanager
    def _checked_step(self) -> Iterator[None]:
        try:
            with checked_together(self._ranks()):
                yield
        except InputError:
            self.stay()
            raise

    def remap_nodes(self, values: ArrayLike) -> Reals:
        """Interpolates a value at each node from the mesh before the last step to the mesh now."""
        return self._remap("node fields", values, dimensions=1)

    def remap_cells(self, values: ArrayLike) -> Reals:
        """Carries the average in each cell to the mesh now, keeping its integral and its bounds. Not for solids."""
        return self._remap("cell fields", values, dimensions=1)

    def remap_node_fields(self, values: ArrayLike) -> Reals:
        """As `remap_nodes`, for many fields in one exchange: (node, ...)."""
        return self._remap("node fields", values)

    def remap_cell_fields(self, values: ArrayLike) -> Reals:
        """As `remap_cells`, for many fields in one exchange: (cell, ...)."""
        return self._remap("cell fields", values)

    def remap_node_vectors(self, values: ArrayLike) -> Reals:
        """The same for vectors, which on the sphere end up tangent to it: (node, ..., axis)."""
        return self._remap("node vectors", values)

    def remap_cell_vectors(self, values: ArrayLike) -> Reals:
        """The same for vectors, which on the sphere end up tangent to it: (cell, ..., axis)."""
        return self._remap("cell vectors", values)

    def remap_mixing_ratios(self, density: ArrayLike, ratios: ArrayLike) -> tuple[Reals, Reals]:
        """Carries a density (cell, ...) with mixing ratios of the same shape, or with a last axis of tracers.

        Each tracer keeps its mass, and each ratio its bounds. Returns the new density and the new ratios.
        """
        with checked_together(self._ranks()):
            weights, mixed = self._rows("density", density, "cell"), self._rows("ratios", ratios, "cell")
            if weights.shape not in (mixed.shape, mixed.shape[:-1]):
                raise ValueError(f"ratios has shape {mixed.shape}; it must be {weights.shape}, then any tracers")
        tracers = math.prod(mixed.shape[weights.ndim :])
        self._mover().remap_mixing_ratios(weights.ravel(), mixed.ravel(), math.prod(weights.shape[1:]), tracers)
        return weights, mixed

    def _rows(self, name: str, values: ArrayLike, entity: str, dimensions: int | None = None) -> Reals:
        """A copy, which has a row for each `entity`."""
        array = reals(name, values, dimensions).copy()
        count = len(self.node_numbers if entity == "node" else self.cell_nodes)
        if array.ndim > 1 and len(array) != count:
            raise ValueError(f"{name} has shape {array.shape}; its first axis must be that of the {count} {entity}s")
        return array

    def _remap(self, kind: str, values: ArrayLike, dimensions: int | None = None) -> Reals:
        entity, things = kind.split()
        with checked_together(self._ranks()):
            array = self._rows("values", values, entity, dimensions)
            if things == "vectors" and array.shape[1:][-1:] != (self._axes,):
                raise ValueError(f"values has shape {array.shape}; its last axis must have {self._axes} components")
        self._mover().remap(kind, array.ravel(), math.prod(array.shape[1 : -1 if things == "vectors" else None]))
        return array

    def state(self) -> Reals:
        """All that later calls depend on: (cell, width). Store it in double precision, like any field on the cells."""
        flat, width = self._mover().state()
        return flat.reshape(-1, width)

    def restore(self, state: ArrayLike) -> None:
        """Takes up a state. This mesh must be made from the cells and coordinates that the first was made from.

        On the same ranks and threads the run goes on bit for bit, and on others to the solver's tolerance.
        """
        with checked_together(self._ranks()):
            array = reals("state", state, None)
        self._mover().restore(array.ravel())

    @property
    def coordinates(self) -> Reals:
        """Where the nodes are: (node, axis)."""
        return self._mover().coordinates().reshape(-1, self._axes)

    @property
    def velocity(self) -> Reals:
        """Each node's displacement in the last step over its `dt`: (node, axis)."""
        return self._mover().velocity().reshape(-1, self._axes)

    @property
    def cell_areas(self) -> Reals:
        """The area of each cell, or its volume."""
        return self._mover().cell_areas()

    @property
    def swept_areas(self) -> Reals:
        """What each cell gained in the last step across the edge from each corner to the next: (cell, corner).

        Not for solids.
        """
        return self._mover().swept_areas().reshape(-1, self._corners)
