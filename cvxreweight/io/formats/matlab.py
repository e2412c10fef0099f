"""MATLAB's .mat files up to version 7."""

import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from typing import IO, Any, NamedTuple

from .request import Request
from .workspace import Entry, pick

_COMPRESSED = 15
_CELL, _STRUCT, _TEXT, _SPARSE, _DOUBLE, _LAST_NUMERIC, _OPAQUE = 1, 2, 4, 5, 6, 15, 17


class _Stated(NamedTuple):
    kind: int
    shape: tuple[int, ...]
    size: int


def read_mat(stream: IO[bytes], request: Request) -> Any:
    from scipy.io import matlab

    def load(name: str, stated: _Stated) -> Any:
        if stated.kind == _SPARSE:
            request.require_sparse(stated.shape, 0)
        else:
            request.require_dense(stated.shape)
        request.require_bytes(stated.size, f"the variable {name}")
        return _entry(matlab.loadmat(stream, variable_names=[name], spmatrix=False)[name]).load()

    with request.decoding(".mat file"):
        if matlab.matfile_version(stream)[0] == 1:
            found = dict(_variables(stream))
        else:  # version 4 has no compression
            found = {
                name: _Stated({"char": _TEXT, "sparse": _SPARSE}.get(kind, _DOUBLE), shape, 0)
                for name, shape, kind in matlab.whosmat(stream)
            }
        return pick({k: Entry(_kind(v), partial(load, k, v)) for k, v in found.items()}, request)


def _kind(stated: _Stated) -> Any:
    if stated.kind in (_CELL, _STRUCT) and math.prod(stated.shape) == 1:
        return "cell" if stated.kind == _CELL else "struct"
    return "array" if _SPARSE <= stated.kind <= _LAST_NUMERIC else "other"


def _entry(value: Any) -> Entry:
    """Tell what SciPy has loaded."""
    if value.dtype.kind in "biufc":
        return Entry("array", lambda: value)
    if value.size == 1 and (names := value.dtype.names):
        return Entry("struct", lambda: {name: _entry(value.flat[0][name]) for name in names})
    if value.size == 1 and value.dtype == object:
        inner = value.item()  # None stands for a struct with no fields
        return Entry("struct") if inner is None else Entry("cell", partial(_entry, inner))
    return Entry("other")


def _variables(stream: IO[bytes]) -> Iterator[tuple[str, _Stated]]:
    """Yield each variable's header. SciPy's list has no sizes, and inflates much to get a name."""
    stream.seek(126)
    order = "<" if stream.read(2) == b"IM" else ">"
    while len(tag := stream.read(8)) == 8:
        kind, size = struct.unpack(order + "II", tag)
        end, start = stream.tell() + size, stream.read(min(size, 4096))
        if kind == _COMPRESSED:
            start = zlib.decompressobj().decompress(start, 1024)
            size, start = struct.unpack_from(order + "I", start, 4)[0], start[8:]
        parts = _elements(start, order)
        kind = struct.unpack_from(order + "I", next(parts))[0] & 0xFF
        sides = b"" if kind == _OPAQUE else next(parts)  # a string or a table has no shape
        shape = struct.unpack(f"{order}{len(sides) // 4}i", sides)
        if name := next(parts).decode("latin-1"):
            yield name, _Stated(kind, shape, size)
        stream.seek(end)


def _elements(data: bytes, order: str) -> Iterator[bytes]:
    while True:
        first, size = struct.unpack_from(order + "II", data)
        if small := first >> 16:  # up to four bytes share the tag
            yield data[4 : 4 + small]
            data = data[8:]
        else:
            yield data[8 : 8 + size]
            data = data[8 + size + -size % 8 :]
