"""MATLAB's .mat files up to version 7."""

import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any, NamedTuple

from .request import Request

_COMPRESSED = 15
_STRUCT, _SPARSE, _LAST_NUMERIC, _OPAQUE = 2, 5, 15, 17


class _Stated(NamedTuple):
    is_numeric: bool
    is_sparse: bool
    shape: tuple[int, ...]
    size: int


def read_mat(stream: IO[bytes], request: Request) -> Any:
    from scipy.io import matlab

    with request.decoding(".mat file"):
        if matlab.matfile_version(stream)[0] == 1:
            found = dict(_variables(stream))
        else:  # version 4 has no compression
            found = {
                name: _Stated(kind != "char", kind == "sparse", shape, 0)
                for name, shape, kind in matlab.whosmat(stream)
            }
        name, *fields = choose_variable({k: v.is_numeric for k, v in found.items()}, request)
        if found[name].is_sparse:
            request.require_sparse(found[name].shape, 0)
        else:
            request.require_dense(found[name].shape)
        request.require_bytes(found[name].size, f"the variable {name}")
        value = matlab.loadmat(stream, variable_names=[name])[name]
    while value.dtype.names and value.size == 1:
        members = [f"{name}.{field}" for field in value.dtype.names]
        wanted = f"{name}.{fields.pop(0)}" if fields else None
        name = replace(request, variable=wanted).choose(members, "field")
        value = value.flat[0][name.rpartition(".")[2]]
    if fields:
        raise request.error(f"{name} is not a single struct, so it has no field {fields[0]!r}")
    return value


def choose_variable(is_numeric: dict[str, bool], request: Request) -> list[str]:
    """Return the chosen variable's name, followed by those of any fields within it."""
    if request.variable is None:
        return [request.choose([name for name in is_numeric if is_numeric[name]], "array")]
    name, *fields = request.variable.split(".")
    if not is_numeric[replace(request, variable=name).choose(is_numeric)]:
        raise request.error(f"{name} is not an array of numbers")
    return [name, *fields]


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
            is_numeric = kind == _STRUCT or _SPARSE <= kind <= _LAST_NUMERIC
            yield name, _Stated(is_numeric, kind == _SPARSE, shape, size)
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
