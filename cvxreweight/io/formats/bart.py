"""BART's pair of files: complex64 numbers in column-major order, and a header with the sides."""

import math
import os
import re
from pathlib import Path
from typing import IO

import numpy as np

from ..._core.checks import Array
from .request import Request, shape_text

_STORED = np.dtype("<c8")
_SIDES = re.compile(rb"^# *Dimensions\s*\n[ \t]*(\d[\d \t]*)\r?$", re.MULTILINE)
_MOST_SIDES = 16


def pair(path: str | os.PathLike[str]) -> tuple[Path, Path] | None:
    """The data and the header, if the path names one of them. Other formats use .hdr too."""
    file = Path(path)
    if file.suffix.lower() not in (".cfl", ".hdr"):
        return None
    case = str.upper if file.suffix.isupper() else str.lower
    data, header = (file.with_suffix(case(suffix)) for suffix in (".cfl", ".hdr"))
    if file.suffix.lower() == ".cfl":
        return file, header
    return (data, file) if data.exists() or stated_sides(file) else None


def stated_sides(header: Path) -> list[int]:
    """The sides that a header states; none if it is not BART's."""
    with open(header, "rb") as stream:
        found = _SIDES.search(stream.read(2**16).removeprefix(b"\xef\xbb\xbf"))
    return list(map(int, found[1].split())) if found else []


def read_cfl(data: Path, header: Path, request: Request) -> Array:
    """BART gives each axis a meaning, so only the sides of 1 at the end are dropped."""
    request.require_unnamed("a .cfl file")
    size, shape = data.stat().st_size, stated_sides(header)
    if not shape:
        raise request.error(f"{header.name} needs a line '# Dimensions', and the sides below it")
    shape += [1]
    while len(shape) > 2 and shape[-1] == 1:
        shape.pop()
    request.require_dense(shape, 16)
    if size != (needed := _STORED.itemsize * math.prod(shape)):
        raise request.error(
            f"{header.name} states {shape_text(shape)}, which takes {needed} bytes, but "
            f"{data.name} has {size}"
        )
    return np.fromfile(data, _STORED).reshape(shape, order="F")


def write_cfl(data: IO[bytes], header: IO[bytes], array: Array) -> None:
    if array.ndim > _MOST_SIDES:
        raise ValueError(f"a .cfl file has at most {_MOST_SIDES} axes, got shape {array.shape}")
    with np.errstate(over="ignore"):
        single = array.astype(_STORED)
    if (np.isinf(single) & np.isfinite(array)).any() or (array.any() and not single.any()):
        raise ValueError("the values are out of range for the single precision of a .cfl file")
    sides = (*array.shape, *[1] * _MOST_SIDES)[:_MOST_SIDES]
    header.write(f"# Dimensions\n{' '.join(map(str, sides))}\n".encode())
    data.write(single.tobytes(order="F"))
