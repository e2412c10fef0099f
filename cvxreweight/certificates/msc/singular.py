"""Diagonal bounds on a matrix that is singular, or too nearly so for rounding error to tell.

A null vector v of M gives Σ dₙ|vₙ|² ≤ 0 for any bound d, so a d ≥ 0 is zero wherever v is not.
The other entries are bounded by a Schur complement. That is not continuous in M: two columns that
differ in their last bit span a plane, and two equal ones a line. So it is found in integers.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..._core.checks import Array
from .diagonal import largest_form, lowest_pair, resolution, unit_diagonal
from .rounding import add_to_diagonal, product, relative_error

#: The most products of short integers to spend: a choice, of about a third of a second.
MAX_INTEGER_WORK = 3e6
# Tuned on CPython's integers: a product of two this long costs as much again as a short one.
_SHORT_BITS = 250
# A choice. The error of a computed null vector cannot give it this share of an inverse's diagonal.
_NULL_SHARE = 0.01


class NullSpace:
    """What a computed eigendecomposition suggests about G − lowest·I. Only `caps` is a proof."""

    def __init__(self, G: Array, lowest: float = 0.0, error: Array | float = 0.0) -> None:
        self._matrix = add_to_diagonal(G, -lowest, upward=True)
        scaled, units = unit_diagonal(G, lowest)
        unseen = 8 * (resolution(scaled) + float(np.max(error / units)))
        values, vectors = np.linalg.eigh(scaled)
        null = values <= unseen
        #: A factor of the scaled inverse, with the null eigenvalues raised so that there is one.
        self._factor = vectors / np.sqrt(np.where(null, unseen, values))
        self._root, self._null = np.sqrt(units)[:, None], null
        shares = np.abs(self._factor) ** 2
        #: The entries that no null vector touches.
        self.untouched = shares[:, null].sum(axis=1) <= _NULL_SHARE * shares[:, ~null].sum(axis=1)

    def complement(self, kept: Array) -> tuple[Array, Array]:
        """The Schur complement on the entries ``kept``, and the map that extends their vectors."""
        left, sizes, right = np.linalg.svd(self._factor[kept], full_matrices=False)
        half = left / sizes * self._root[kept]
        return half @ half.conj().T, self._factor @ right.conj().T @ half.conj().T / self._root

    def caps(self, chosen: Array) -> Array:
        """Proved limits on the ``chosen`` entries of d = r − lowest ≥ 0: dₙ|vₙ|² ≤ vᴴMv."""
        V = self._factor @ self._factor[chosen].conj().T / self._root
        own = np.abs(V[chosen].diagonal())
        limits = largest_form(self._matrix, V) / own / own * (1 + relative_error(4))
        return np.fmin(limits, self._matrix.diagonal().real[chosen]).clip(0)

    def is_indefinite(self) -> bool:
        """Whether some vᴴMv is proved negative, so that no d ≥ 0 is a bound at all."""
        V = self._factor[:, self._null]
        if not V.size:
            return False
        V = V / self._root
        head, tail, _ = product(self._matrix, V)
        v = V @ lowest_pair(V.conj().T @ (head + tail))[1]
        return bool(largest_form(self._matrix, v[:, None])[0] < 0)


def integers(values: Array) -> tuple[Array, Fraction]:
    """Write real floats exactly as Python integers times one scale, which is returned too."""
    mantissas, exponents = np.frexp(values)
    least = int(exponents.min(where=values != 0, initial=exponents.max(initial=0)))
    whole = np.ldexp(mantissas, 53).astype(np.int64).astype(object)
    shifts = np.where(values != 0, exponents - least, 0).astype(object)
    return whole << shifts, Fraction(2) ** (least - 53)


def embedded(matrix: Array) -> Array:
    """The real matrix that acts as a complex one does, on pairs of real and imaginary parts."""
    return np.kron(matrix.real, np.eye(2)) + np.kron(matrix.imag, [[0.0, -1.0], [1.0, 0.0]])


class Elimination(NamedTuple):
    """The Schur complement is what is left of the matrix, less WᵀW.

    ``W`` is exact to a few roundings in each entry. ``dependent`` marks the eliminated entries
    that an exact null vector touches.
    """

    W: Array
    dependent: Array


def eliminate(rows: Array, scale: Fraction, pivots: Array) -> Elimination | None:
    """Eliminate the entries ``pivots`` of a real matrix, whose rows there are rows·scale.

    This is the fraction-free elimination of Bareiss (1968). The result is None if the matrix is
    not semidefinite there, or if the work would pass `MAX_INTEGER_WORK`.
    """
    count, order = rows.shape
    rest = np.setdiff1d(np.arange(order), pivots)
    # The identity records the combinations of rows, which are null vectors where a row vanishes.
    table = np.hstack([rows[:, pivots], rows[:, rest], np.eye(count, dtype=int).astype(object)])
    W, dependent = np.zeros((count, len(rest))), np.zeros(count, bool)
    previous, work = 1, 0.0
    for k in range(count):
        row, pivot = table[k], table[k, k]
        if pivot < 0 or (pivot == 0 and row[k:order].any()):
            return None
        if pivot == 0:
            dependent |= row[order:] != 0
            continue
        work += 3 * table[k + 1 :, k:].size * (1 + (pivot.bit_length() / _SHORT_BITS) ** 2)
        if work > MAX_INTEGER_WORK:
            return None
        W[k] = _over_root(row[count:order], pivot * previous / scale)
        below = table[k + 1 :, k:]
        below[:] = (pivot * below - below[:, :1] * row[k:]) // previous
        previous = pivot
    return Elimination(W, dependent)


def _over_root(values: Array, square: Fraction) -> Array:
    """values/√square, for numbers that may each be far too large for a float."""
    half = (square.numerator.bit_length() - square.denominator.bit_length()) // 2
    unit = Fraction(2) ** half
    scaled = values * unit.denominator / unit.numerator
    return scaled.astype(float) / np.sqrt(float(square / unit**2))
