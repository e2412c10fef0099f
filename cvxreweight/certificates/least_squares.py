"""Least-squares and least-norm solves with parts of the problem's maps."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, lsqr

from .._core.checks import Array
from .._core.linear import dense
from .._core.realform import norm
from .._core.realmap import RealMap

_CHEAP_FLOPS = 4e8  # up to here a factorisation beats iterating
_DENSE_ENTRIES = 1e7  # up to here it is a fallback when iterating fails
_MAX_ITERATIONS = 3000

#: A map, and a factor for each of its rows (zero drops the row) or for all of them.
Part = tuple[RealMap, Array | float]


class LeastSquares:
    """Solves with M, the chosen columns of some maps stacked with their rows scaled.

    Nothing here is trusted: callers evaluate whatever comes out.
    """

    def __init__(self, parts: Sequence[Part], index: Array) -> None:
        self._parts, self._index = parts, index
        self._cuts = np.cumsum([0] + [part.shape[0] for part, _ in parts])
        self._width = parts[0][0].shape[1]
        rows, count = int(self._cuts[-1]), len(index)
        explicit = all(part.explicit for part, _ in parts)
        self._fits = explicit and rows * count <= _DENSE_ENTRIES
        self._direct = self._fits and rows * count * min(rows, count) <= _CHEAP_FLOPS
        self._scale = np.ones(count)
        if explicit:  # estimated norms would only spoil a tight frame's conditioning
            sizes = np.sqrt(sum((p.column_norms[index] * np.max(f)) ** 2 for p, f in parts))
            np.divide(1.0, sizes, out=self._scale, where=sizes > 0)

    def solve(self, rhs: Array, accuracy: float = 0.0) -> Array:
        """Return a small d, zero off the chosen columns, that minimises ‖Md − rhs‖."""
        d = np.zeros(self._width)
        d[self._index] = self._scale * self._solve(rhs, accuracy, transposed=False)
        return d

    def solve_transposed(self, rhs: Array, accuracy: float = 0.0) -> list[Array]:
        """Return the least v, one piece for each map, with Mᵀv = rhs on the chosen columns."""
        scaled, least = self._scale * rhs[self._index], self._scale.min() if len(self._index) else 1
        v = self._solve(scaled, accuracy * least, transposed=True)
        return np.split(v, self._cuts[1:-1])

    def _solve(self, rhs: Array, accuracy: float, transposed: bool) -> Array:
        shape = (int(self._cuts[-1]), len(self._index))
        size = norm(rhs)
        if size == 0 or not len(self._index):
            return np.zeros(shape[0 if transposed else 1])
        if not self._direct:
            operator = LinearOperator(shape, self._forward, self._adjoint, dtype=float)
            limit = min(_MAX_ITERATIONS, 50 + 20 * min(shape))
            operator = operator.T if transposed else operator
            options = {"atol": 1e-16, "btol": max(accuracy / size, 1e-16), "conlim": 0}
            found, reason = lsqr(operator, rhs / size, iter_lim=limit, **options)[:2]
            self._direct = self._fits and reason == 7  # ran out of iterations
            if not self._direct:
                return found * size
        matrix = self._matrix.T if transposed else self._matrix
        found = self._inverse(rhs, transposed)
        return found + self._inverse(rhs - matrix @ found, transposed)

    def _forward(self, d: Array) -> Array:
        u = np.zeros(self._width)
        u[self._index] = self._scale * d
        return np.concatenate([factor * part.forward(u) for part, factor in self._parts])

    def _adjoint(self, v: Array) -> Array:
        pieces = zip(self._parts, np.split(v, self._cuts[1:-1]), strict=True)
        total = sum(part.adjoint(factor * piece) for (part, factor), piece in pieces)
        return self._scale * np.asarray(total)[self._index]

    @cached_property
    def _matrix(self) -> Array:
        blocks = [np.reshape(f, (-1, 1)) * dense(p.columns(self._index)) for p, f in self._parts]
        return np.vstack(blocks) * self._scale

    @cached_property
    def _inverse(self) -> Callable[[Array, bool], Array]:
        """The pseudo-inverse: by Cholesky when the conditioning allows, else by SVD."""
        M = self._matrix
        wide = M.shape[0] < M.shape[1]
        gram = M @ M.T if wide else M.T @ M
        factor, failed = linalg.lapack.dpotrf(gram)
        if not failed and linalg.lapack.dpocon(factor, np.abs(gram).sum(0).max())[0] > 1e-9:

            def by_cholesky(rhs: Array, transposed: bool) -> Array:
                N = M if transposed else M.T
                if wide == transposed:
                    return linalg.lapack.dpotrs(factor, N @ rhs)[0]
                return N @ linalg.lapack.dpotrs(factor, rhs)[0]

            return by_cholesky
        U, s, Vt = linalg.svd(M, full_matrices=False, check_finite=False, lapack_driver="gesvd")
        kept = s > 4 * np.finfo(float).eps * s[0] * np.sqrt(len(s))
        U, s, Vt = U[:, kept], s[kept], Vt[kept]
        return lambda rhs, transposed: U @ (Vt @ rhs / s) if transposed else (rhs @ U / s) @ Vt
