"""The Gram matrix of some columns, held whole or as a band, with the same few operations."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg

from ..._core.checks import Array
from .diagonal import convexity_margin


@dataclass(frozen=True, eq=False)
class WholeGram:
    """G itself."""

    matrix: Array

    @property
    def diagonal(self) -> Array:
        """The squared norms of the columns."""
        return self.matrix.diagonal().real

    def margin(self, r: Array | float) -> float:
        """The smallest eigenvalue of G − diag(r)."""
        return convexity_margin(self.matrix, r)

    def inverse(self, index: Array, shift: Array) -> Callable[[Array], Array]:
        """Factorise G[index, index] + diag(shift), or raise LinAlgError if it is not definite."""
        part = self.matrix[np.ix_(index, index)] + np.diag(shift)
        return partial(linalg.cho_solve, linalg.cho_factor(part, check_finite=False))


@dataclass(frozen=True, eq=False)
class BandGram:
    """A banded B with G ⪰ B, so that a diagonal bound on B is one on G.

    ``band[k, j]`` is B[j + k, j]. The diagonal is already lowered by all that was left out of the
    band, and by the rounding error of a factorisation.
    """

    band: Array

    @property
    def diagonal(self) -> Array:
        """The squared norms of the columns, less that allowance."""
        return self.band[0].real

    def factor(self, r: Array | float) -> Array | None:
        """The lower Cholesky factor of B − diag(r) as a band, or None if there is none."""
        band = np.array(self.band, order="F")
        band[0] -= r
        pbtrf = linalg.get_lapack_funcs("pbtrf", (band,))
        factor, failed = pbtrf(band, lower=True, overwrite_ab=True)
        return None if failed else factor

    def largest_multiple(self, step: Array | float, r: Array | float = 0.0) -> float:
        """The largest t, to 0.1% and from below, with B − diag(r + t·step) definite; else 0."""
        high = float(np.min((self.diagonal - r) / step))
        low = 1e-12 * high
        if high <= 0 or self.factor(r + low * step) is None:
            return 0.0
        while high > 1.001 * low:
            middle = low * (high / low) ** 0.5
            low, high = (low, middle) if self.factor(r + middle * step) is None else (middle, high)
        return low

    def margin(self, r: Array | float) -> float:
        """A lower bound on the smallest eigenvalue of G − diag(r), for an r known to be a bound."""
        return self.largest_multiple(1.0, r)

    def inverse(self, index: Array, shift: Array) -> Callable[[Array], Array]:
        """Factorise B[index, index] + diag(shift), or raise LinAlgError if it is not definite."""
        width = min(len(self.band), len(index))
        part = np.zeros((width, len(index)), self.band.dtype)
        for k in range(width):
            start = index[: len(index) - k]
            lags = index[k:] - start
            near = np.flatnonzero(lags < len(self.band))
            part[k, near] = self.band[lags[near], start[near]]
        factor = BandGram(part).factor(-shift)
        if factor is None:
            raise np.linalg.LinAlgError
        return partial(linalg.cho_solve_banded, (factor, True))

    def reversed(self) -> "BandGram":
        """The same matrix with its rows and columns in the opposite order."""
        rows = [np.roll(row[::-1], -k) for k, row in enumerate(self.band)]
        return BandGram(np.array(rows).conj())


def lower_block(band: Array, start: int, stop: int) -> Array:
    """The lower triangle of rows and columns ``start:stop`` of a matrix held as a band."""
    rows, cols = np.tril_indices(stop - start)
    near = rows - cols < len(band)
    block = np.zeros((stop - start, stop - start), band.dtype)
    block[rows[near], cols[near]] = band[(rows - cols)[near], start + cols[near]]
    return block
