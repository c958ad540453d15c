"""Writes arrays as a classic netCDF file, so that the library reads them as it does any other data."""

import struct
from dataclasses import dataclass
from pathlib import Path

from ._arguments import Reals

# The format's tags for lists, and for types.
_DIMENSIONS, _VARIABLES, _ATTRIBUTES = 10, 11, 12
_TEXT, _DOUBLE = 2, 6


@dataclass(frozen=True)
class Variable:
    dimensions: tuple[str, ...]
    values: Reals
    attributes: dict[str, str]


def _words(*numbers: int) -> bytes:
    return struct.pack(f">{len(numbers)}I", *numbers)


def _text(text: str) -> bytes:
    encoded = text.encode()
    return _words(len(encoded)) + encoded + bytes(-len(encoded) % 4)


def _list(tag: int, entries: list[bytes]) -> bytes:
    return _words(tag if entries else 0, len(entries)) + b"".join(entries)


def write(path: Path, variables: dict[str, Variable]) -> None:
    """Only the last variable may have over 4 GB, and none may be empty."""
    lengths = {
        name: n for each in variables.values() for name, n in zip(each.dimensions, each.values.shape, strict=True)
    }

    def header(start: int) -> bytes:
        entries = []
        for name, each in variables.items():
            axes = [list(lengths).index(dimension) for dimension in each.dimensions]
            attributes = [_text(key) + _words(_TEXT) + _text(value) for key, value in each.attributes.items()]
            place = _words(_DOUBLE, min(each.values.nbytes, 2**32 - 1)) + struct.pack(">Q", start)
            entries.append(_text(name) + _words(len(axes), *axes) + _list(_ATTRIBUTES, attributes) + place)
            start += each.values.nbytes
        dimensions = _list(_DIMENSIONS, [_text(name) + _words(length) for name, length in lengths.items()])
        return b"CDF\2" + _words(0) + dimensions + _list(_ATTRIBUTES, []) + _list(_VARIABLES, entries)

    with path.open("wb") as file:
        file.write(header(len(header(0))))
        for each in variables.values():
            each.values.astype(">f8").tofile(file)
