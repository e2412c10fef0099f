"""Compiled kernels for a band whose row i holds the entries from column i − ``lead`` on.

LAPACK's banded LU calls BLAS for every column, which takes most of its time on a narrow band.
Indices are unsigned, since those need no test of their sign.
"""

import numpy as np

from ..._core.checks import Array
from .._jit import kernel

_U = np.uint64


@kernel
def _at(i: int, j: int, shape: tuple[int, int, int, int]) -> np.uint64:
    """Where entry (i, j) is stored. One that symmetry makes needless goes to a spare place."""
    banded, size, lead, stride = shape
    if i >= banded:
        return _U(banded * stride + (i - banded) * size + j)
    if i - lead <= j < banded:
        return _U(i * stride + j - i + lead)
    return _U(banded * stride + (size - banded) * size)


@kernel
def assemble(
    pointers: Array,
    places: Array,
    data: Array,
    columns: Array,
    rows: Array,
    h: Array,
    e: Array,
    starts: Array,
    shape: tuple[int, int, int, int],
    storage: Array,
) -> None:
    """Add up the matrix of a `Layout`: the band, and then the border's rows in full.

    K is given in CSR form, by the ``places`` of its columns. The products among an eliminated
    row's entries before ``starts`` are taken to be in ``storage`` already.
    """
    for j in range(len(columns)):
        storage[_at(columns[j], columns[j], shape)] += h[j]
    for r in range(len(rows)):
        first, last, own = _U(pointers[r]), _U(pointers[r + 1]), rows[r]
        if own >= 0:
            storage[_at(own, own, shape)] = -e[r]
            for a in range(first, last):
                storage[_at(own, places[a], shape)] = storage[_at(places[a], own, shape)] = data[a]
        else:
            for a in range(_U(starts[r]), last):
                weighted, i = data[a] / e[r], places[a]
                storage[_at(i, i, shape)] += weighted * data[a]
                for b in range(first, a):
                    storage[_at(i, places[b], shape)] += weighted * data[b]
                    storage[_at(places[b], i, shape)] += weighted * data[b]


@kernel
def factor(band: Array, pivots: Array) -> None:
    """LU with partial pivoting, in place. A band of width w has a lead of w, and 3w + 1 columns."""
    n, w, flat = len(band), band.shape[1] // 3, band.ravel()
    down, reach = _U(3 * w), 0  # the step to the entry below, and the last column filled so far
    for k in range(n):
        top, below = _U(k * (3 * w + 1) + w), _U(min(w, n - 1 - k))
        best, largest = _U(0), abs(flat[top])
        for i in range(_U(1), below + _U(1)):
            if abs(flat[top + i * down]) > largest:
                best, largest = _U(i), abs(flat[top + i * down])
        pivots[k], reach = best, max(reach, min(k + w + np.int64(best), n - 1))
        length = _U(reach - k + 1)
        if best:
            other = top + best * down
            for j in range(length):
                flat[top + j], flat[other + j] = flat[other + j], flat[top + j]
        flat[top] = inverse = 1 / flat[top]
        for i in range(_U(1), below + _U(1)):
            row = top + i * down
            if flat[row] != 0:
                flat[row] = multiple = flat[row] * inverse
                for j in range(_U(1), length):
                    flat[row + j] -= multiple * flat[top + j]


@kernel
def solve(band: Array, pivots: Array, vectors: Array) -> None:
    """Apply the inverse of a factored band to each row of ``vectors``, in place."""
    n, w, flat = len(band), band.shape[1] // 3, band.ravel()
    down = _U(3 * w)
    for r in range(len(vectors)):
        x = vectors[r]
        for k in range(n):
            at, top = _U(k), _U(k * (3 * w + 1) + w)
            value = x[at + _U(pivots[k])]
            x[at + _U(pivots[k])] = x[at]
            x[at] = value
            for i in range(_U(1), _U(min(w, n - 1 - k) + 1)):
                x[at + i] -= flat[top + i * down] * value
        for k in range(n - 1, -1, -1):
            at, top = _U(k), _U(k * (3 * w + 1) + w)
            value = x[at]
            j = _U(min(2 * w, n - 1 - k))
            while j:  # the newest entry comes last, so that the rest need not wait for it
                value -= flat[top + j] * x[at + j]
                j -= _U(1)
            x[at] = value * flat[top]
