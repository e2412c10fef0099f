"""Floats as exact numbers, exact numbers as floats, and matrices that multiply without error.

Vectors are NumPy arrays of flint's rationals (`fmpq`) or balls (`arb`).
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
from flint import arb, arb_mat, ctx, fmpq, fmpq_mat, fmpz_mat, nmod_mat
from scipy import sparse

from .._core.checks import Array

ZERO, ONE = fmpq(0), fmpq(1)
_PRIME = 2**61 - 1
# From about this order a floating-point inverse beats flint's own (tuned on the Lasso benchmark).
_LARGE = 30

rational = np.frompyfunc(lambda value: fmpq(*float(value).as_integer_ratio()), 1, 1)
balls = np.frompyfunc(arb, 1, 1)
midpoints = np.frompyfunc(lambda ball: ball.mid(), 1, 1)
signs = np.vectorize(lambda value: (value > 0) - (value < 0), [int])


def vector(values: Any) -> Array:
    """An array of flint's numbers."""
    return np.fromiter(values, object)


def zeros(size: int) -> Array:
    """A rational vector of zeros."""
    return np.full(size, ZERO, object)


def nonzero(values: Array) -> bool:
    """Whether a rational vector has an entry other than zero."""
    return any(value != 0 for value in values)


def ends(value: Any) -> tuple[Any, Any]:
    """The least and the greatest rational in a ball; a rational, twice."""
    if not isinstance(value, arb):
        return value, value
    middle, radius = value.mid().fmpq(), value.rad().fmpq()
    return middle - radius, middle + radius


def to_float(value: Any, direction: int = 0) -> float:
    """Round a rational to nearest, or down (−1) or up (1)."""
    try:
        near = int(value.p) / int(value.q)
    except OverflowError:
        near = math.inf if value > 0 else -math.inf
    short = near * direction < 0 if math.isinf(near) else (rational(near) - value) * direction < 0
    return math.nextafter(near, direction * math.inf) if short else near


floats = np.vectorize(to_float, [float])


def whole_numbers(matrix: Array) -> tuple[Array, Any]:
    """Python integers, and the power of two by which they are multiplied to give these floats."""
    fractions, powers = np.frexp(matrix)
    digits, powers = np.ldexp(fractions, 53).astype(np.int64), powers - 53
    # Trailing zeros go, so that a matrix of small integers stays one.
    spare = np.maximum(np.frexp(digits & -digits)[1] - 1, 0)
    digits, powers = digits >> spare, powers + spare
    least = int(powers[digits != 0].min(initial=0))
    shifts = np.where(digits != 0, powers - least, 0)
    return digits.astype(object) << shifts.astype(object), fmpq(2) ** least


def as_flint(kind: Any, entries: Array) -> Any:
    """One of flint's matrices. A vector becomes a column."""
    return kind(*(*entries.shape, 1)[:2], entries.ravel().tolist())


def as_entries(matrix: Any) -> Array:
    """Undo `as_flint`, for a matrix."""
    return vector(matrix.entries()).reshape(matrix.nrows(), matrix.ncols())


def solve(matrix: Array, right: Array) -> Array:
    """Solve a non-singular rational system."""
    if not nonzero(right):
        return zeros(len(right))
    return vector(as_flint(fmpq_mat, matrix).solve(as_flint(fmpq_mat, right)).entries())


def quotient(matrix: Any, right: Any, algorithm: str | None = None) -> Array:
    """Solve a system of balls, or raise ZeroDivisionError if the matrix may be singular.

    With a computed inverse P and ‖I − PM‖∞ ≤ δ < 1, M is regular, and the error of any x is at
    most ‖P(right − Mx)‖∞/(1 − δ).
    """
    if (order := matrix.nrows()) >= _LARGE and (P := _inverse(matrix)) is not None:
        cube = arb_mat(order, 1, [arb(0, 1)] * order)
        delta = _largest((P * matrix - arb_mat(order, order, 1)) * cube)
        if delta < 2.0**-20:
            x = (P * right).mid()
            for _ in range(ctx.prec // 20):
                x = (x + P * (right - matrix * x)).mid()
            reach = (_largest(P * (right - matrix * x)) / (1 - delta)).upper()
            return vector((x + cube * reach).entries())
    return vector(matrix.solve(right, algorithm=algorithm).entries())


def _inverse(matrix: Any) -> Any:
    entries = np.fromiter(map(float, matrix.entries()), float).reshape(matrix.nrows(), -1)
    try:
        inverse = np.linalg.inv(entries)
    except np.linalg.LinAlgError:
        return None
    return as_flint(arb_mat, inverse) if np.isfinite(inverse).all() else None


def _largest(column: Any) -> Any:
    """An upper bound on the size of the entries."""
    sizes = [entry.abs_upper() for entry in column.entries()]
    return max(sizes) if all(size.is_finite() for size in sizes) else arb.pos_inf()


def independent_columns(integers: Array) -> list[int]:
    """The earliest columns that are independent modulo a prime, and so independent.

    Once in about 1e18 times a column is missed, so nothing may rest on the rest being dependent.
    """
    if not integers.size:
        return []
    return pivots(*nmod_mat(as_flint(fmpz_mat, integers), _PRIME).rref())


def pivots(echelon: Any, rank: int) -> list[int]:
    """The column in which each row of an echelon form starts."""
    columns = iter(range(echelon.ncols()))
    return [next(j for j in columns if echelon[i, j] != 0) for i in range(rank)]


class ExactMatrix:
    """A matrix of floats. Rows with one entry, as of a bound or of |xᵢ|, are kept apart."""

    def __init__(self, matrix: Any) -> None:
        self.floats = matrix = sparse.csr_array(matrix)
        matrix.eliminate_zeros()
        self.shape, counts = matrix.shape, np.diff(matrix.indptr)
        self._single, self._general = np.flatnonzero(counts == 1), np.flatnonzero(counts > 1)
        #: For a row with one entry, its column and that entry; otherwise −1 and 0.
        self.column, self.entry = np.full(len(counts), -1), zeros(len(counts))
        self.column[self._single] = matrix.indices[matrix.indptr[self._single]]
        self.entry[self._single] = rational(matrix.data[matrix.indptr[self._single]])

    @cached_property
    def _whole(self) -> tuple[Any, Any]:
        integers, scale = whole_numbers(self.floats[self._general].toarray())
        return as_flint(fmpz_mat, integers), scale

    @cached_property
    def _balls(self) -> Any:
        return as_flint(arb_mat, self.floats[self._general].toarray())

    def block(self, rows: Any, columns: Any) -> tuple[Array, Any]:
        """Part of the matrix, as `whole_numbers`."""
        return whole_numbers(self.floats[np.asarray(rows, int)][:, columns].toarray())

    def times(self, u: Array) -> Array:
        """The product with a vector of rationals or of balls."""
        product = zeros(self.shape[0])
        product[self._single] = self.entry[self._single] * u[self.column[self._single]]
        product[self._general] = self._multiply(u, left=False)
        return product

    def transposed_times(self, m: Array) -> Array:
        """The product of the transpose with a vector of rationals or of balls."""
        product = self._multiply(m[self._general], left=True)
        np.add.at(product, self.column[self._single], self.entry[self._single] * m[self._single])
        return product

    def _multiply(self, values: Array, left: bool) -> Array:
        shaped = values[None] if left else values
        if any(isinstance(value, arb) for value in values):
            matrix, factor, scale = self._balls, as_flint(arb_mat, shaped), ONE
        elif nonzero(values):
            factor, denominator = as_flint(fmpq_mat, shaped).numer_denom()
            matrix, scale = self._whole[0], self._whole[1] / denominator
        else:
            return zeros(self.shape[1] if left else len(self._general))
        return vector((factor * matrix if left else matrix * factor).entries()) * scale
