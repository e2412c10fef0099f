"""The Lasso restricted to a working set of terms: its columns, and the solvers for it."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from ..._core.checks import Array
from ..._core.realform import RealForm
from .descent import sparse_pass
from .term_set import TermSet, allowance

# All are choices, which the `lasso` and `scaling` benchmarks check.
GRAM_LIMIT = 4000  # the most columns whose Gram matrix is kept: 128 MB
_SPARSE_GRAM = 200  # a sparse set with more columns gets a Gram matrix only if descent crawls
_HISTORY = 6  # passes of sparse descent between two extrapolations
_SPARSE_PASSES = 600  # after this many it is crawling
_MIX_RCOND = 1e-14  # the extrapolation ignores directions this weak
_LEAST_ROOM, _ROOM_AHEAD = 128, 8  # columns to allocate: at least this, and up to this many times


class Restricted(TermSet):
    """A set of terms that also keeps their columns and their Gram matrix."""

    def __init__(self, form: RealForm) -> None:
        self.sparse = sparse.issparse(form.fit.matrix)
        self._needs_gram = not self.sparse
        super().__init__(form)

    def clear(self) -> None:
        super().clear()
        self._buffer, self._G, self._known = np.empty((0, self._rank)), np.empty((0, 0)), 0
        self._columns: Any = sparse.csc_array((self._rank, 0)) if self.sparse else self._buffer.T
        self._curvatures = np.empty(0)

    def add(self, terms: Array) -> None:
        old = len(self.rows)
        super().add(terms)
        block, k = self.form.fit.block(rows := self.rows[old:]), len(self.rows)
        if self.sparse:
            self._columns = sparse.hstack([self._columns, block], format="csc")
            # The trace of a term's Gram matrix bounds its largest eigenvalue.
            squares = self.form.fit.column_norms[rows * self.channels] ** 2
            traces = np.add.reduceat(squares, self.starts[-1 - len(terms) : -1] - old)
            self._curvatures = np.concatenate([self._curvatures, traces])
        elif k - old == self.form.size // self.channels:  # every column at once: no more can come
            self._columns = block
        else:
            if k > len(self._buffer):
                self._buffer = _grown(self._buffer[:old], (self._room(k), self._rank))
            self._buffer[old:k] = block.T
            self._columns = self._buffer[:k].T

    def _room(self, k: int) -> int:
        wanted = max(2 * k, _LEAST_ROOM, min(self._rank, _ROOM_AHEAD * k))  # untouched, it is free
        return min(wanted, max(k, GRAM_LIMIT), self.form.size // self.channels)

    def residual(self, b: Array, X: Array) -> Array:
        """b − Bu for a point on the set."""
        return b - (self._columns @ X[0] if self.channels == 1 else (self._columns @ X.T).ravel())

    def correlations(self, residual: Array) -> Array:
        """Bᵀr on the set."""
        if self.channels == 1:
            return (residual @ self._columns)[None]
        return np.ascontiguousarray(residual.reshape(-1, self.channels).T @ self._columns)

    def minimise(
        self,
        X: Array,
        residual: Array,
        t: Array,
        slack: Array,
        accuracy: float,
        most: float = np.inf,
    ) -> tuple[int, bool]:
        """As `on_gram`, from the residual. Sparse descent stops after ``most`` passes."""
        k = len(self.rows)
        if k > GRAM_LIMIT or (k > _SPARSE_GRAM and not self._needs_gram):
            passes = self._descend_sparse(X, residual, t, allowance(t, slack, accuracy), most)
            self._needs_gram |= passes < 0
            return abs(passes), False
        return self.on_gram(self._gram(), self.correlations(residual), X, t, slack, accuracy)

    def _gram(self) -> Array:
        """The Gram matrix, extended to the newest columns; it fills the leading block."""
        old, k = self._known, len(self.rows)
        if k > old:
            if k > len(self._G):
                room = self._room(k)  # rows a power of two apart would fight for the cache
                self._G = _grown(self._G[:old, :old], (room, room // 16 * 16 + 24))
            G, new = self._G, self._columns[:, old:]
            if self.sparse:
                G[old:k, :k] = (new.T @ self._columns).toarray()
            else:  # BLAS does the symmetric block at half the cost
                np.matmul(new.T, self._columns[:, :old], out=G[old:k, :old])
                np.matmul(new.T, new, out=G[old:k, old:k])
            G[:old, old:k], self._known = G[old:k, :old].T, k
        return self._G

    def _descend_sparse(
        self, X: Array, residual: Array, t: Array, allowed: Array, most: float
    ) -> int:
        """Descent on the residual, with Anderson extrapolation (Bertrand and Massias 2021)."""
        B, R = self._columns, residual.reshape(-1, self.channels).T.copy()
        fixed = (t, self._box, self.starts, self._curvatures, allowed)
        points, residuals = np.empty((_HISTORY, X.size)), np.empty((_HISTORY, R.size))

        def cost(X: Array, R: Array) -> float:
            sizes = np.sqrt(np.add.reduceat((X * X).sum(0), self.starts[:-1]))
            return float(np.vdot(R, R)) / 2 + float(t[sizes > 0] @ sizes[sizes > 0])

        for done in range(1, math.ceil(min(max(most, 1), _SPARSE_PASSES)) + 1):
            if sparse_pass(B.data, B.indices, B.indptr, R, X, *fixed):
                return done
            points[(done - 1) % _HISTORY], residuals[(done - 1) % _HISTORY] = X.ravel(), R.ravel()
            if done % _HISTORY == 0:
                moves = np.diff(points, axis=0)
                mix = np.linalg.lstsq(moves @ moves.T, np.ones(_HISTORY - 1), _MIX_RCOND)[0]
                if mix.sum() > 0:
                    mix /= mix.sum()
                    new = (
                        (mix @ points[1:]).reshape(X.shape),
                        (mix @ residuals[1:]).reshape(R.shape),
                    )
                    inside = (new[0] >= self._box[0]).all() and (new[0] <= self._box[1]).all()
                    if inside and cost(*new) < cost(X, R):
                        X[:], R[:] = new
        return -done


def _grown(array: Array, shape: tuple[int, int]) -> Array:
    bigger = np.empty(shape)
    bigger[: array.shape[0], : array.shape[1]] = array
    return bigger
