"""Matrix Market.

SciPy's reader stops at the first character that it does not know, and so takes 1,5 for 1 and
1.0D+03 for 1. The entries are therefore read by the same code as delimited text.
"""

import io
from collections.abc import Container
from typing import IO, Any

import numpy as np
from scipy import sparse

from ..._core.checks import Array
from .cells import read_numbers
from .lines import Line, read_lines
from .request import Request

_VALUES = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2, "pattern": 0}
_MIRRORS = {
    "general": None,
    "symmetric": np.positive,
    "skew-symmetric": np.negative,
    "hermitian": np.conj,
}


def read_market(stream: IO[bytes], request: Request) -> Any:
    request.require_unnamed("a Matrix Market file")
    top = io.TextIOWrapper(stream, errors="replace", encoding="utf-8")
    try:
        layout, field, symmetry = _banner(top, request)
        shape, count = _stated_size(top, layout, symmetry, request)
    finally:
        top.detach()
    stream.seek(0)
    size_line, *lines = (
        line for line in read_lines(stream, request) if not line.text.lstrip().startswith("%")
    )
    if len(lines) != count:
        cause = f"it states {count} entries, but {len(lines)} follow"
        raise request.error(cause, size_line.number)
    if count == 0:
        return sparse.csc_array(shape)
    first = 2 * (layout == "coordinate")
    table = read_numbers(lines, None, request, width=first + _VALUES[field])
    values = np.ones(count) if field == "pattern" else table[:, first]
    if field == "complex":
        values = values + 1j * table[:, first + 1]
    if first:
        rows, columns = positions(table, shape, lines, request)
    elif symmetry == "general":
        return values.reshape(shape, order="F")
    else:
        columns, rows = np.triu_indices(shape[0], symmetry == "skew-symmetric")
    matrix = sparse.csc_array((values, (rows, columns)), shape=shape)
    if (mirror := _MIRRORS[symmetry]) is not None:
        off = rows != columns
        other = sparse.csc_array((mirror(values[off]), (columns[off], rows[off])), shape=shape)
        if matrix.multiply(other).count_nonzero():
            raise request.error(f"it is marked {symmetry}, but lists both triangles")
        matrix = matrix + other
    return matrix if first else matrix.toarray()


def positions(
    table: Array, shape: tuple[int, int], lines: list[Line], request: Request
) -> tuple[Array, Array]:
    """Return the rows and columns that a table's first two columns count from 1."""
    index = table[:, :2].real
    bad = ((index < 1) | (index > shape) | (index != np.round(index))).any(axis=1)
    if bad.any():
        k = int(np.argmax(bad))
        cause = "({:g}, {:g}) is no position in a {}×{} matrix, counting from 1"
        raise request.error(cause.format(*index[k], *shape), lines[k].number)
    return index[:, 0].astype(int) - 1, index[:, 1].astype(int) - 1


def _banner(stream: IO[str], request: Request) -> list[str]:
    words = stream.readline(1024).lower().split()[1:]
    known: list[Container[str]] = [("matrix",), ("coordinate", "array"), _VALUES, _MIRRORS]
    if len(words) != 4 or not all(w in k for w, k in zip(words, known, strict=True)):
        raise request.error(f"{' '.join(words)!r} is not a kind of Matrix Market file", 1)
    return words[1:]


def _stated_size(
    stream: IO[str], layout: str, symmetry: str, request: Request
) -> tuple[tuple[int, int], int]:
    """Check the size line before the rest is read; return the shape and the count of entries."""
    number, line = 1, "%"
    while line.isspace() or line.lstrip().startswith("%"):
        number, line = number + 1, stream.readline(2**20)
    words = line.split()
    if len(words) != 2 + (layout == "coordinate") or not all(word.isdecimal() for word in words):
        need = "rows and columns" if layout == "array" else "rows, columns and entries"
        raise request.error(f"the numbers of {need} are needed here", number)
    m, n, *entries = map(int, words)
    if symmetry != "general" and m != n:
        raise request.error(f"a {symmetry} matrix cannot be {m}×{n}", number)
    if entries:
        request.require_sparse((m, n), entries[0])
        return (m, n), entries[0]
    request.require_dense((m, n))
    triangle = n * (n - 1 if symmetry == "skew-symmetric" else n + 1) // 2
    return (m, n), m * n if symmetry == "general" else triangle
