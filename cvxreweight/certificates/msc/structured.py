"""Gram matrices too large to hold whole: banded, sparse, or either with a few dense columns.

Each holds a matrix B ⪯ G, whose diagonal is already lowered by the error of forming it and by
whatever was left out. So a diagonal bound on B is one on G, and one factorisation proves it.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from ..._core.checks import Array
from ..._core.compensated import EPS
from .diagonal import is_bound
from .gram import Gram, Solve, on_diagonal
from .rounding import add_down, add_to_diagonal, relative_error

# A choice: the share of the diagonal that is set aside for the residual of a factorisation or a
# solve. It is far above the usual residual, and far below what a patch or a window leaves unused.
_RESERVE = 1e-10


@dataclass(frozen=True, eq=False)
class BandGram(Gram):
    """A banded B, with ``band[k, j]`` = B[j + k, j]."""

    band: Array

    @property
    def diagonal(self) -> Array:
        return self.band[0].real

    def lowered(self, error: Array | float) -> "BandGram":
        """B − diag(error), in the same memory."""
        self.band[0] = add_down(self.diagonal, -error)
        return self

    def factor(self, r: Array | float) -> Array | None:
        """The lower Cholesky factor of B − diag(r) as a band, or None if there is none.

        The diagonal is first lowered by the most that rounding can hide, which is γ in each entry
        of the band if the diagonal is one (Higham 2002, Theorem 10.5). So a factor is a proof.
        """
        band = np.array(self.band, order="F")
        hidden = relative_error(len(band) + 4, band.dtype) * len(band)
        band[0] = (self.diagonal - r) * (1 - hidden)
        pbtrf = linalg.get_lapack_funcs("pbtrf", (band,))
        factor, failed = pbtrf(band, lower=True, overwrite_ab=True)
        return None if failed else factor

    def solver(self, r: Array) -> Solve | None:
        """The inverse of B − diag(r), if r is proved a bound."""
        factor = self.factor(r)
        return None if factor is None else partial(linalg.cho_solve_banded, (factor, True))

    def proves(self, r: Array) -> bool:
        return self.factor(r) is not None

    def times(self, W: Array, *, absolute: bool = False) -> Array:
        """BW, or |B|W."""
        band = np.abs(self.band) if absolute else self.band
        multiply = (
            linalg.blas.zhbmv if "c" in (band.dtype.kind, W.dtype.kind) else linalg.blas.dsbmv
        )
        return np.stack([multiply(len(band) - 1, 1.0, band, w, lower=1) for w in W.T], axis=1)

    def inverse(self, index: Array, shift: Array) -> Solve:
        width = min(len(self.band), len(index))
        part = np.zeros((width, len(index)), self.band.dtype)
        for k in range(width):
            start = index[: len(index) - k]
            lags = index[k:] - start
            near = np.flatnonzero(lags < len(self.band))
            part[k, near] = self.band[lags[near], start[near]]
        return _required(BandGram(part).solver(-shift))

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


@dataclass(frozen=True, eq=False)
class SparseGram(Gram):
    """A sparse Hermitian B, in compressed columns."""

    matrix: Any

    @cached_property
    def diagonal(self) -> Array:
        return self.matrix.diagonal().real

    def lowered(self, error: Array) -> "SparseGram":
        """A matrix just below B − diag(error)."""
        return SparseGram(self.matrix - sparse.diags_array(error + 2 * EPS * abs(self.diagonal)))

    def solver(self, r: Array) -> Solve | None:
        """Nearly the inverse of B − diag(r), if r is proved a bound.

        SciPy has no sparse Cholesky, but without pivoting its LU is nearly L·D·Lᴴ. The matrix is
        within |L|·(|U − DLᴴ| + γ|U|) of that (Higham 2002, Theorem 9.3).
        """
        reserve = _RESERVE * np.abs(self.diagonal)
        found = _symmetric_lu(self.matrix, -(r + reserve))
        if found is None:
            return None
        L, U, order = found.L, found.U, np.argsort(found.perm_c)
        terms = int(np.diff(U.indptr).max()) + 4
        skew = abs(U - sparse.diags_array(U.diagonal().real) @ L.conj().T)
        L, right = (
            abs(L),
            skew * (1 + relative_error(terms)) + relative_error(terms, U.dtype) * abs(U),
        )

        def spread(v: Array) -> Array:
            return (L @ (right @ v) + right.T @ (L.T @ v)) / 2

        error = on_diagonal(spread, self.diagonal[order])
        return partial(_solve, found) if (2 * error <= reserve[order]).all() else None

    def proves(self, r: Array) -> bool:
        return self.solver(r) is not None

    def times(self, W: Array, *, absolute: bool = False) -> Array:
        """BW, or |B|W."""
        return (abs(self.matrix) if absolute else self.matrix) @ W

    def inverse(self, index: Array, shift: Array) -> Solve:
        return partial(_solve, _required(_symmetric_lu(self.matrix[:, index][index], shift)))


def _solve(factors: Any, v: Array) -> Array:
    """Real factors take no complex vector."""
    if np.iscomplexobj(v):
        return factors.solve(v.real) + 1j * factors.solve(v.imag)
    return factors.solve(v)


def _symmetric_lu(matrix: Any, shift: Array) -> Any:
    """The factors of matrix + diag(shift), or None unless all pivots are diagonal and positive."""
    shifted = sparse.csc_array(matrix + sparse.diags_array(shift))
    try:
        found = splu(shifted, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True, "Equil": False})
    except RuntimeError:  # a pivot of zero
        return None
    positive = (found.U.diagonal().real > 0).all()
    return found if positive and np.array_equal(found.perm_r, found.perm_c) else None


def _required(factor: Any) -> Any:
    if factor is None:
        raise np.linalg.LinAlgError
    return factor


@dataclass(frozen=True, eq=False)
class BorderedGram(Gram):
    """B = [[core, border], [borderᴴ, corner]], whose last few columns are dense and unpenalised."""

    core: BandGram | SparseGram
    border: Array
    corner: Array

    @property
    def diagonal(self) -> Array:
        return np.r_[self.core.diagonal, self.corner.diagonal().real]

    @property
    def designed(self) -> Array:
        return np.r_[self.core.designed, np.zeros(len(self.corner))]

    def proves(self, r: Array) -> bool:
        """With S ⪰ 0 and any W, [[S, SW], [WᴴS, WᴴSW]] ⪰ 0. What is left is checked directly.

        S is the core, less r and a reserve which absorbs the residual E = border − SW.
        """
        order, count = self.border.shape
        reserve = _RESERVE * np.abs(self.core.diagonal)
        taken = r[:order] + 2 * reserve
        solve = self.core.solver(taken)
        if solve is None:
            return False
        W = solve(self.border)
        image = self.core.times(W) - taken[:, None] * W
        sizes = self.core.times(np.abs(W), absolute=True) + np.abs(taken[:, None] * W)
        error = relative_error(order + 2, W.dtype) * sizes
        missed = np.abs(self.border - image) + error
        cost = count * np.sum(missed**2 / reserve[:, None], axis=0)
        doubt = 2 * np.abs(W).T @ error + relative_error(1) * np.abs(self.corner)
        rest = self.corner - W.conj().T @ image
        rest, doubt = (rest + rest.conj().T) / 2, (doubt + doubt.T) / 2
        cost += on_diagonal(doubt.dot, self.corner.diagonal().real)
        return is_bound(add_to_diagonal(rest, -2 * cost, upward=False), r[order:])

    def inverse(self, index: Array, shift: Array) -> Solve:
        order = len(self.border)
        inner, outer = index[index < order], index[index >= order] - order
        solve = self.core.inverse(inner, shift[: len(inner)]) if len(inner) else np.array
        if not len(outer):
            return solve
        border = self.border[np.ix_(inner, outer)]
        W = solve(border)
        rest = self.corner[np.ix_(outer, outer)] + np.diag(shift[len(inner) :])
        factor = linalg.cho_factor(rest - border.conj().T @ W)

        def apply(v: Array) -> Array:
            last = linalg.cho_solve(factor, v[len(inner) :] - W.conj().T @ v[: len(inner)])
            return np.concatenate([solve(v[: len(inner)]) - W @ last, last])

        return apply
