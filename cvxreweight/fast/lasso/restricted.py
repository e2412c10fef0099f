"""The Lasso restricted to a working set of terms: its columns, and the solvers for it."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from ..._core.checks import Array
from ..._core.realform import RealForm
from .active_set import SMALL_FACE, Face
from .bounded_newton import bounded_newton
from .descent import descend_blocks, gram_descent, sparse_pass
from .group_newton import group_newton

# All are choices, which the `lasso` and `scaling` benchmarks check.
GRAM_LIMIT = 4000  # the most columns whose Gram matrix is kept: 128 MB
LOOSE = 1e-2  # the accuracy of a solve while the set is still growing fast
_SPARSE_GRAM = 200  # a sparse set with more columns gets a Gram matrix only if descent crawls
_NEAR_RANK = 0.7  # a support of this share of the rows is left to the active-set method
_SIGN_PASSES = 12  # of descent, to find the signs for it
_HISTORY = 6  # passes of sparse descent between two extrapolations
_SPARSE_PASSES = 600  # after this many it is crawling
_MIX_RCOND = 1e-14  # the extrapolation ignores directions this weak
_LEAST_ROOM, _ROOM_AHEAD = 128, 8  # columns to allocate: at least this, and up to this many times


class Restricted:
    """A growing set of terms, with the columns, the Gram matrix and the factor that go with it.

    ``rows`` lists the columns of the map's block, term by term; term g of the set owns
    ``rows[starts[g]:starts[g + 1]]``. Points and correlations have a row for each channel.
    """

    def __init__(self, form: RealForm) -> None:
        self.form, self.channels = form, form.fit.channels
        self._owner = None if form.terms.scalar else form.terms.labels()[:: self.channels]
        self.sparse = sparse.issparse(form.fit.matrix)
        self._rank = form.fit.shape[0] // self.channels
        self._needs_gram = not self.sparse
        self.clear()

    def clear(self) -> None:
        """Forget every term."""
        self.member = np.zeros(self.form.terms.count, bool)
        self.terms = self.rows = np.empty(0, np.int64)
        self.starts = np.zeros(1, np.int64)
        self._buffer, self._G, self._known = np.empty((0, self._rank)), np.empty((0, 0)), 0
        self._columns: Any = sparse.csc_array((self._rank, 0)) if self.sparse else self._buffer.T
        self._curvatures, self._face = np.empty(0), Face()

    def add(self, terms: Array) -> None:
        """Add terms, given in increasing order."""
        old, rows, widths = len(self.rows), terms, np.ones(len(terms), np.int64)
        self.member[terms] = True
        if self._owner is not None:
            chosen = np.zeros(len(self.member), bool)
            chosen[terms] = True
            rows = np.flatnonzero(chosen[self._owner])
            rows = rows[np.argsort(self._owner[rows], kind="stable")]
            widths = np.bincount(self._owner[rows])[terms]
        self.terms = np.concatenate([self.terms, terms])
        self.rows = np.concatenate([self.rows, rows])
        self.starts = np.concatenate([self.starts, old + widths.cumsum()])
        block, k = self.form.fit.block(rows), len(self.rows)
        if self.sparse:
            self._columns = sparse.hstack([self._columns, block], format="csc")
            # The trace of a term's Gram matrix bounds its largest eigenvalue.
            squares = self.form.fit.column_norms[rows * self.channels] ** 2
            traces = np.add.reduceat(squares, widths.cumsum() - widths)
            self._curvatures = np.concatenate([self._curvatures, traces])
        elif k - old == self.form.size // self.channels:  # every column at once: no more can come
            self._columns = block
        else:
            if k > len(self._buffer):
                self._buffer = _grown(self._buffer[:old], (self._room(k), self._rank))
            self._buffer[old:k] = block.T
            self._columns = self._buffer[:k].T
        low, high = self.form.lower, self.form.upper
        self._box = np.empty((2, self.channels, k))
        self._box[0] = -np.inf if low is None else self.gather(low)
        self._box[1] = np.inf if high is None else self.gather(high)

    def width(self, terms: Array) -> int:
        """The number of columns that these terms own."""
        return len(terms) if self._owner is None else int(np.bincount(self._owner)[terms].sum())

    def _room(self, k: int) -> int:
        wanted = max(2 * k, _LEAST_ROOM, min(self._rank, _ROOM_AHEAD * k))  # untouched, it is free
        return min(wanted, max(k, GRAM_LIMIT), self.form.size // self.channels)

    def gather(self, flat: Array) -> Array:
        """The set's part of a flat vector."""
        if self.channels == 1:
            return flat[self.rows][None]
        return np.ascontiguousarray(flat.reshape(-1, self.channels)[self.rows].T)

    def scatter(self, X: Array) -> Array:
        """The flat vector that is X on the set, and zero elsewhere."""
        flat = np.zeros((self.form.size // self.channels, self.channels))
        flat[self.rows] = X.T
        return flat.ravel()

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
        """Improve X in place, until the optimality conditions hold to ``accuracy`` times t.

        Return the iterations spent, and whether the answer is better than that: exact. Sparse
        descent stops after ``most`` passes.
        """
        k = len(self.rows)
        if k > GRAM_LIMIT or (k > _SPARSE_GRAM and not self._needs_gram):
            passes = self._descend_sparse(X, residual, t, _allowance(t, slack, accuracy), most)
            self._needs_gram |= passes < 0
            return abs(passes), False
        G, C = self._gram(), self.correlations(residual)
        if not self.form.terms.scalar:
            allowed = _allowance(t, slack, accuracy)
            passes = descend_blocks(G, C, X, t, self._box, self.starts, allowed)
            if passes < 0 and self.form.lower is None:
                passes -= group_newton(G, C, X, t, self.starts, allowed)
            elif passes < 0:
                passes -= bounded_newton(G, C, X, t, self._box, self.starts, allowed)
            return abs(passes), False
        x, c, box, passes = X[0], C[0], self._box[:, 0], 0
        # Near the rank, descent only fills the support with terms that must leave again.
        # On a small face that is already factored, it saves nothing.
        count, most = np.count_nonzero(x), _NEAR_RANK * self._rank
        if count < most and (accuracy >= LOOSE or not 0 < self._face.size == count <= SMALL_FACE):
            passes = gram_descent(G, c, x, t, box, _SIGN_PASSES)
            if accuracy >= LOOSE and np.count_nonzero(x) < most:
                return abs(passes), False
        steps = self._face.minimise(G, c, x, t, box, slack, self._rank)
        return abs(passes) + steps, True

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


def _allowance(t: Array, slack: Array, accuracy: float) -> Array:
    """The error allowed in each correlation. A free term is judged like the lightest other."""
    least = float(t.min(where=t > 0, initial=np.inf))
    return accuracy * np.where((t > 0) & (t < np.inf), t, least if least < np.inf else 0.0) + slack
