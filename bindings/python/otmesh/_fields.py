"""Data for a monitor, in a file or in an array."""

import os
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _netcdf
from ._arguments import Reals
from ._netcdf import Variable

_UNITS = {"lat": {"units": "degrees_north"}, "lon": {"units": "degrees_east"}}

# The attributes that say what a coordinate is.
_TELLING = ("units", "standard_name", "long_name", "axis")


@dataclass(frozen=True, eq=False)
class Field:
    """Data that draw cells in, with settings of their own that come before those of `otmesh.adapt`.

    `data` is one of:
        "FILE:VARIABLE";
        an xarray DataArray, with its coordinates;
        an array with a value for each node or each cell of the mesh, in the mesh's order;
        an array (lat, lon), (y, x) or (z, y, x), with those axes given beside it.
    Values that are masked or NaN are missing.
    """

    data: str | os.PathLike[str] | ArrayLike
    _: KW_ONLY
    lon: ArrayLike | None = None
    lat: ArrayLike | None = None
    x: ArrayLike | None = None
    y: ArrayLike | None = None
    z: ArrayLike | None = None
    feature: str | None = None
    ratio: float | None = None
    smooth: float | None = None
    select: Mapping[str, int] | None = None


def is_in_memory(field: Field) -> bool:
    return not isinstance(field.data, str | os.PathLike)


def as_flag(field: Field, path: Path, is_writer: bool) -> str:
    """What follows `--field`. An array is read from `path`, to which the rank that `is_writer` writes it."""
    if isinstance(field.data, str | os.PathLike):
        source = os.fsdecode(field.data)
    else:
        variables = _of_xarray(field.data) if hasattr(field.data, "coords") else _of_numpy(field)
        if not all(variable.values.size for variable in variables.values()):
            raise ValueError("the field's array is empty")
        if is_writer:
            _netcdf.write(path, variables)
        source = f"{path}:values"
    settings = [("feature", field.feature), ("ratio", field.ratio), ("smooth", field.smooth)]
    settings += [("select", f"{name}={index}") for name, index in (field.select or {}).items()]
    return source + "".join(f",{name}={value}" for name, value in settings if value is not None)


def _filled(values: Any) -> Reals:
    array = np.ma.asarray(values)
    if array.dtype.kind not in "biuf" or not array.ndim:
        raise ValueError(
            f"the field has shape {array.shape} and type {array.dtype}; it must be an array of real numbers"
        )
    return np.asarray(np.ma.filled(array.astype(np.float64), np.nan))


def _of_numpy(field: Field) -> dict[str, Variable]:
    values = _filled(field.data)
    given = {name: getattr(field, name) for name in ["z", "lat", "y", "lon", "x"]}
    axes = {name: _filled(axis) for name, axis in given.items() if axis is not None}
    if not axes and values.ndim == 1:
        return {"values": Variable(("place",), values, {})}
    if [axis.shape for axis in axes.values()] != [(length,) for length in values.shape]:
        found = ", ".join(f"{name} {axis.shape}" for name, axis in axes.items()) or "none"
        raise ValueError(
            f"the field has shape {values.shape}, and its axes are: {found}; give an array (lat, lon) as "
            "otmesh.Field(array, lat=..., lon=...), and likewise one that is (y, x) or (z, y, x)"
        )
    coordinates = {name: Variable((name,), axis, _UNITS.get(name, {})) for name, axis in axes.items()}
    return coordinates | {"values": Variable(tuple(axes), values, {})}


def _of_xarray(array: Any) -> dict[str, Variable]:
    def variable(each: Any, attributes: dict[str, str]) -> Variable:
        return Variable(tuple(map(str, each.dims)), _filled(each.values), attributes)

    coordinates = {
        str(name): variable(each, {key: str(each.attrs[key]) for key in _TELLING if key in each.attrs})
        for name, each in array.coords.items()
        if each.ndim and each.dtype.kind in "iuf"
    }
    mappings = {
        str(name): Variable((), np.zeros(()), {key: str(value) for key, value in each.attrs.items()})
        for name, each in array.coords.items()
        if not each.ndim and "grid_mapping_name" in each.attrs
    }
    return mappings | coordinates | {"values": variable(array, {"coordinates": " ".join(coordinates)})}
