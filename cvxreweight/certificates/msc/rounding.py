"""Bounds on rounding error, and a matrix product that has almost none.

The bounds are those of Higham (2002, Chapter 3), which hold for any order of summation.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._core.checks import Array
from ..._core.compensated import TINY, gamma, two_sum


class Interval(NamedTuple):
    """Two numbers with the true value between them."""

    low: float
    high: float


def relative_error(roundings: int, dtype: Any = float) -> float:
    """Bound the relative error of a chain of roundings, such as a sum of that many products.

    It has room for the arithmetic of the bounds themselves. A complex product counts three times.
    """
    return gamma(2 * (roundings + 1) * (3 if np.dtype(dtype).kind == "c" else 1))


def add_down(a: Any, b: Any) -> Any:
    """a + b rounded down. An exact sum is left as it is."""
    total, lost = two_sum(a, b)
    return np.where(lost < 0, np.nextafter(total, -np.inf), total)


def add_to_diagonal(matrix: Array, change: Any, *, upward: bool) -> Array:
    """matrix + diag(change), rounded so that it lies above, or below, the exact sum."""
    sign, result = -1 if upward else 1, matrix.copy()
    np.fill_diagonal(result, sign * add_down(sign * matrix.diagonal().real, sign * change))
    return result


def dot(a: Any, b: Any) -> Interval:
    """Enclose Σ aₙbₙ for real vectors. It is exact if every product has a factor of zero."""
    with np.errstate(over="ignore", invalid="ignore"):
        terms = np.multiply(a, b)
        count = int(np.count_nonzero(np.logical_and(a, b)))
        error = relative_error(count) * np.abs(terms).sum() + count * TINY
        if not np.isfinite(error):
            return Interval(-np.inf, np.inf)
    return Interval(float(terms.sum() - error), float(terms.sum() + error))


def power_of_two(values: Array) -> Array:
    """The next power of two above each value; 1 for zero. Scaling by it changes no digit."""
    return np.ldexp(1.0, np.frexp(values)[1])


def product(A: Array, B: Array) -> tuple[Array, Array, Array]:
    """Return a head, a tail and an error, with |AB − head − tail| ≤ error in every entry.

    The leading bits of A and B are split off, so few that BLAS multiplies them exactly (Ozaki,
    Ogita, Oishi and Rump 2012). The error is about a millionth of that of ``A @ B``.
    """
    count = A.shape[1]
    bits = (52 - (2 * count).bit_length()) // 2
    (A_head, A_grid), (B_head, B_grid) = _leading(A, bits, axis=1), _leading(B, bits, axis=0)
    tail = A_head @ (B - B_head) + (A - A_head) @ B
    factor = relative_error(count + 1, tail.dtype)
    error = (factor * np.abs(A_head).sum(axis=1, keepdims=True)) * B_grid
    error += (factor * A_grid) * np.abs(B).sum(axis=0, keepdims=True)
    error += (count * TINY) * ((A_grid > 0) & (B_grid > 0))
    return A_head @ B_head, tail, error


def _leading(matrix: Array, bits: int, axis: int) -> tuple[Array, Array]:
    """Round each row or column to ``bits`` bits of its largest entry. Also give the spacing."""
    largest = np.abs(matrix).max(axis=axis, keepdims=True)
    grid = np.maximum(power_of_two(largest) / 2.0**bits, np.finfo(float).tiny)
    return np.rint(matrix / grid) * grid, grid * (largest > 0)
