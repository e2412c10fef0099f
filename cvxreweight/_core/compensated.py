"""Sums and products that keep their rounding errors.

The error-free steps are those of Dekker (1971), and the summation that of Rump, Ogita and Oishi
(2008). All arrays are real. Overflow gives an error bound of infinity or NaN, never a wrong one.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .checks import Array

#: The spacing of the doubles at 1. One operation errs by at most half of this.
EPS = 2.0**-52
#: More than one product can lose by underflow.
TINY = 2.0**-1070

_SPLITTER = 2.0**27 + 1  # cuts a double into two halves whose products are exact
_UNDERFLOWS = 2.0**-960  # below this, the error of a product may not be a double
_PASSES = 8  # each gains about 40 bits on the largest product, so this covers a range of 1e-96
_BATCH = 2**16  # products handled at once: a choice that keeps the temporaries in cache
_SHORT = 256  # up to this length a plain dot product is accurate enough: a choice
_BLOCK = 32  # longer ones are added in blocks of this many


class Rounded(NamedTuple):
    """Computed values, and for each a bound on its distance from the exact one."""

    value: Array
    error: Array


def gamma(operations: int) -> float:
    """Higham's γ: the relative error of so many operations in a row, with 1% to spare.

    The spare part covers the rounding of the bounds that are computed from it.
    """
    return 0.505 * EPS * operations


def dot(a: Array, b: Array) -> float:
    """aᵀb, to within ``dot_error(len(a))`` times |a|ᵀ|b|, but for underflow."""
    if len(a) <= _SHORT:
        return float(a.dot(b))
    blocks = np.add.reduceat(a * b, np.arange(0, len(a), _BLOCK))
    rough = float(blocks.sum())
    return math.fsum(blocks.tolist()) if abs(rough) < 1e300 else rough


def dot_error(length: int) -> float:
    """The relative error of `dot`, with room for a few more operations on its result."""
    return gamma(4 + (length if length <= _SHORT else _BLOCK + 1))


def two_sum(a: Any, b: Any) -> tuple[Any, Any]:
    """The rounded sum, and exactly what it lacks."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


def two_product(a: Any, b: Any) -> tuple[Any, Any]:
    """The rounded product, and exactly what it lacks unless that underflows."""
    (a1, a2), (b1, b2), product = _halves(a), _halves(b), a * b
    return product, a2 * b2 - (((product - a1 * b1) - a2 * b1) - a1 * b2)


def _halves(a: Any) -> tuple[Any, Any]:
    scaled = _SPLITTER * a
    high = scaled - (scaled - a)
    return high, a - high


@np.errstate(all="ignore")
def residual(matrix: Any, x: Array, b: Array | None = None, low: Array | None = None) -> Rounded:
    """b − M(x + low) for a dense or sparse M, each entry to its last digit or so.

    ``b`` and ``low`` are zero by default. An error of zero means that the entry is exact.
    """
    rows = matrix.shape[0]
    b = np.zeros(rows) if b is None else b
    vectors = [x] if low is None or not low.any() else [x, low]
    if sparse.issparse(matrix):
        matrix = matrix.tocsr()
        counts = np.diff(matrix.indptr)
    else:
        counts = np.full(rows, matrix.shape[1])
    value, error = b.astype(float), np.zeros(rows)
    # Rows of about one length are padded to it, and handled as one array.
    classes = np.frexp(counts)[1]
    for kind in np.unique(classes[counts > 0]):
        alike = np.flatnonzero(classes == kind)
        width = int(counts[alike].max())
        for index in np.array_split(alike, min(1 + len(alike) * width // _BATCH, len(alike))):
            if sparse.issparse(matrix):
                slots = np.arange(width)[:, None]
                places = np.minimum(matrix.indptr[index] + slots, len(matrix.data) - 1)
                entries = np.where(slots < counts[index], matrix.data[places], 0.0)
                factors = [vector[matrix.indices[places]] for vector in vectors]
            else:
                entries, factors = matrix[index].T, [vector[:, None] for vector in vectors]
            value[index], error[index] = _subtracted(b[index], entries, factors)
    return Rounded(value, error)


def _subtracted(b: Array, entries: Array, factors: list[Array]) -> tuple[Array, Array]:
    """b less the sum, down each column, of ``entries`` times each of ``factors``."""
    pieces, error = [b[None]], np.zeros(len(b))
    for factor in factors:
        product, rest = two_product(entries, -factor)
        pieces += [product, rest]
        error += TINY * ((np.abs(product) < _UNDERFLOWS) & (entries != 0) & (factor != 0)).sum(0)
    terms, total = np.concatenate(pieces), np.zeros(len(b))
    largest = np.abs(terms).max(axis=0)
    for _ in range(_PASSES):
        # Adding a large power of two rounds all terms to one grid, on which their sum is exact.
        grid = np.ldexp(1.0, np.frexp(largest)[1] + (len(terms) + 2).bit_length())
        coarse = (terms + grid) - grid
        terms -= coarse
        total, lost = two_sum(total, coarse.sum(axis=0))
        error += np.abs(lost)
        largest = np.abs(terms).max(axis=0)
        if not (len(terms) ** 2 * largest > np.abs(total)).any():
            break
    total, lost = two_sum(total, terms.sum(axis=0))
    error += np.abs(lost) + gamma(len(terms)) * len(terms) * largest
    return total, error * (1 + gamma(2 * _PASSES)) + TINY * (largest > 0)
