"""Checks arguments, on all ranks together."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Generic, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._errors import Error, InputError

Reals = NDArray[np.float64]
Numbers = NDArray[np.int64]
_Held = TypeVar("_Held")


class Communicator(Protocol):
    """That of mpi4py."""

    def py2f(self) -> int: ...
    def Get_rank(self) -> int: ...
    def bcast(self, obj: str | None) -> str | None: ...


class OnOneThread(Generic[_Held]):
    """Holds a native object, which may call MPI and so must stay on the thread that made it."""

    def __init__(self, held: _Held) -> None:
        self._held, self._thread = held, threading.current_thread()

    def __call__(self) -> _Held:
        if threading.current_thread() is not self._thread:
            raise Error(
                f"the mesh was made on the thread {self._thread.name} and can be used only there, not on "
                f"{threading.current_thread().name}; read its arrays there, and pass those between threads"
            )
        return self._held


def ranks_of(comm: Communicator | None) -> _native.Ranks:
    if comm is not None and not hasattr(comm, "py2f"):
        raise InputError(f"comm is a {type(comm).__name__}; give an mpi4py communicator, or None")
    return _native.Ranks(None if comm is None else comm.py2f())


@contextmanager
def checked_together(ranks: _native.Ranks) -> Iterator[None]:
    """Raises on every rank if the arguments are bad on any."""
    complaint = None
    try:
        yield
    except (TypeError, ValueError, OverflowError) as error:
        complaint = ascii(error) if not str(error).isprintable() else str(error)
    ranks.agree(complaint)


def _array(name: str, values: ArrayLike, dimensions: int | None, kinds: str) -> NDArray[np.generic]:
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries; fill them first")
    array = np.asarray(values)
    if array.ndim != (dimensions or max(array.ndim, 1)) or (array.size and array.dtype.kind not in kinds):
        wanted = "real numbers" if "f" in kinds else "integers"
        form = f"a {dimensions}-D array" if dimensions else "an array"
        raise ValueError(f"{name} has shape {array.shape} and type {array.dtype}; it must be {form} of {wanted}")
    return array


def reals(name: str, values: ArrayLike, dimensions: int | None = 1) -> Reals:
    return np.require(_array(name, values, dimensions, "biuf"), np.float64, ["C", "A", "E"])


def numbers(name: str, values: ArrayLike, dimensions: int) -> Numbers:
    return np.array(_array(name, values, dimensions, "iu"), np.int64, order="C")


def side_width(corners: int, period: list[float]) -> int:
    return 3 if len(period) < 3 else 4 if corners == 4 else 5
