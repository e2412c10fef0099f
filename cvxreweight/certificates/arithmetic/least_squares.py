"""Least-squares and least-norm solves with parts of the problem's maps."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, lsqr

from ..._core.checks import Array
from ..._core.linear import dense
from ..._core.realform import norm
from ..._core.realmap import RealMap, matrix_column_norms
from .band import Band, sparse_gram

_CHEAP_FLOPS = 4e8  # a choice: up to here a factorisation beats iterating
_DENSE_ENTRIES = 1e7  # a choice: up to here it is a fallback when iterating fails
_MAX_ITERATIONS = 3000
_BANDED_FROM = 150  # a choice: with fewer unknowns a dense factorisation takes a millisecond
_DAMPING = 1e-12  # of a banded Gram matrix: above its rounding error, so singular ones factorise
_CHOLESKY_UP_TO = 1e9  # the condition number of a Gram matrix that one refinement makes good

#: A map, and a factor for each of its rows (zero drops the row) or for all of them.
Part = tuple[RealMap, Array | float]
_Solver = Callable[[Array, bool], Array]


def stacked(blocks: Sequence[tuple[Any, Array | float]]) -> Any:
    """Matrices above one another with their rows scaled, less those whose factor is zero."""
    scaled = []
    for block, given in blocks:
        factor = np.broadcast_to(given, block.shape[:1])
        block = sparse.csr_array(block) if sparse.issparse(block) else block
        kept = np.flatnonzero(factor)
        scaled.append(block if (factor == 1).all() else block[kept] * factor[kept, None])
    if len(scaled) == 1:
        return scaled[0]
    whole = all(map(sparse.issparse, scaled))
    return sparse.vstack(scaled, format="csr") if whole else np.vstack(list(map(dense, scaled)))


def column_scale(matrix: Any) -> Array:
    """The powers of two that bring the columns to about unit norm; zero for an empty one."""
    sizes = matrix_column_norms(matrix)
    return np.ldexp(1.0 * (sizes > 0), np.minimum(1 - np.frexp(sizes * 2**0.5)[1], 1000))


class LeastSquares:
    """Solves with M, the chosen columns of some maps stacked with their rows scaled.

    Unknowns are measured in the units ``scale``, by default those that give unit columns. Nothing
    here is trusted: callers evaluate whatever comes out.
    """

    def __init__(self, parts: Sequence[Part], index: Array, scale: Array | None = None) -> None:
        self._parts, self._index = parts, index
        self._cuts = np.cumsum([0] + [part.shape[0] for part, _ in parts])
        self._width = parts[0][0].shape[1]
        rows = sum(np.count_nonzero(f) if np.ndim(f) else part.shape[0] for part, f in parts)
        count, explicit = len(index), all(part.explicit for part, _ in parts)
        self._fits = explicit and rows * count <= _DENSE_ENTRIES
        self._direct = self._fits and rows * count * min(rows, count) <= _CHEAP_FLOPS
        stored = all(sparse.issparse(part.matrix) for part, _ in parts)
        self._maybe_banded = stored and min(rows, count) >= _BANDED_FROM
        self.scale = np.ones(count) if scale is None else scale
        if explicit and scale is None:  # estimated norms would only spoil a tight frame
            sizes = np.hypot.reduce([p.column_norms[index] * np.max(f) for p, f in parts])
            np.divide(1.0, sizes, out=self.scale, where=sizes > np.finfo(float).tiny)

    def solve(self, rhs: Array, accuracy: float = 0.0) -> Array:
        """Return a small d, zero off the chosen columns, that minimises ‖Md − rhs‖."""
        d = np.zeros(self._width)
        d[self._index] = self.scale * self._solve(rhs, accuracy, transposed=False)
        return d

    def solve_transposed(self, rhs: Array, accuracy: float = 0.0) -> list[Array]:
        """Return the least v, one piece for each map, with Mᵀv = rhs on the chosen columns."""
        scaled, least = self.scale * rhs[self._index], self.scale.min() if len(self._index) else 1
        v = self._solve(scaled, accuracy * least, transposed=True)
        return np.split(v, self._cuts[1:-1])

    def image(self, u: Array) -> Array:
        """The stacked maps applied to a whole vector."""
        return np.concatenate([factor * part.forward(u) for part, factor in self._parts])

    @property
    def operator(self) -> LinearOperator:
        """M in the scaled unknowns, without the rows that are dropped."""
        kept = self._kept

        def forward(d: Array) -> Array:
            u = np.zeros(self._width)
            u[self._index] = self.scale * d
            return self.image(u)[kept]

        def adjoint(v: Array) -> Array:
            pieces = zip(self._parts, np.split(_spread(v, kept), self._cuts[1:-1]), strict=True)
            total = sum(part.adjoint(factor * piece) for (part, factor), piece in pieces)
            return self.scale * np.asarray(total)[self._index]

        return LinearOperator((kept.sum(), len(self._index)), forward, adjoint, dtype=float)

    def _solve(self, rhs: Array, accuracy: float, transposed: bool) -> Array:
        kept = self._kept
        rhs = rhs if transposed else rhs[kept]
        size = norm(rhs)
        if not (0 < size < np.inf and len(self._index) and kept.any()):
            return np.zeros(len(kept) if transposed else len(self._index))
        found = size * self._solve_unit(rhs / size, accuracy / size, transposed)
        return _spread(found, kept) if transposed else found

    def _solve_unit(self, rhs: Array, accuracy: float, transposed: bool) -> Array:
        if self._maybe_banded and self._banded is not None:
            return _refined(self._banded, self._matrix, rhs, transposed, passes=4)
        if not self._direct:
            operator = self.operator.T if transposed else self.operator
            limit = min(_MAX_ITERATIONS, 50 + 20 * min(operator.shape))
            least = max(part.eps for part, _ in self._parts) / 2
            options = {"atol": least, "btol": max(accuracy, least), "conlim": 0}
            found, reason = lsqr(operator, rhs, iter_lim=limit, **options)[:2]
            self._direct = self._fits and reason == 7  # ran out of iterations
            if not self._direct:
                return found
        return _refined(self._dense, self._matrix, rhs, transposed, passes=2)

    @cached_property
    def _kept(self) -> Array:
        return np.concatenate([np.broadcast_to(f, p.shape[:1]) for p, f in self._parts]) != 0

    @cached_property
    def _matrix(self) -> Any:
        matrix = stacked([(part.columns(self._index), f) for part, f in self._parts]) * self.scale
        return sparse.csr_array(matrix) if sparse.issparse(matrix) else matrix

    @cached_property
    def _banded(self) -> _Solver | None:
        M = self._matrix
        gram = sparse_gram(M.T if M.shape[0] < M.shape[1] else M)
        if gram is None or (band := Band(gram)).flops > _CHEAP_FLOPS:
            return None
        inverse = band.inverse(_DAMPING * gram.diagonal().max())
        return inverse and _by_gram(M, inverse)

    @cached_property
    def _dense(self) -> _Solver:
        """The pseudo-inverse: by Cholesky when the conditioning allows, else by SVD."""
        M, lapack = dense(self._matrix), linalg.lapack
        gram = M @ M.T if M.shape[0] < M.shape[1] else M.T @ M
        factor, failed = lapack.dpotrf(gram)
        if not failed and lapack.dpocon(factor, abs(gram).sum(0).max())[0] * _CHOLESKY_UP_TO > 1:
            return _by_gram(M, lambda rhs: lapack.dpotrs(factor, rhs)[0])
        U, s, Vt = linalg.svd(M, full_matrices=False, check_finite=False, lapack_driver="gesvd")
        eps = max(part.eps for part, _ in self._parts)
        kept = s > 4 * eps * s[0] * np.sqrt(len(s))
        U, s, Vt = U[:, kept], s[kept], Vt[kept]
        return lambda rhs, transposed: U @ (Vt @ rhs / s) if transposed else (rhs @ U / s) @ Vt


def _spread(values: Array, mask: Array) -> Array:
    whole = np.zeros(len(mask))
    whole[mask] = values
    return whole


def _by_gram(M: Any, inverse: Callable[[Array], Array]) -> _Solver:
    """The pseudo-inverse of M or its transpose, from the inverse of the smaller Gram matrix."""
    wide = M.shape[0] < M.shape[1]

    def solve(rhs: Array, transposed: bool) -> Array:
        N = M if transposed else M.T
        return inverse(N @ rhs) if wide == transposed else N @ inverse(rhs)

    return solve


def _refined(solver: _Solver, M: Any, rhs: Array, transposed: bool, passes: int) -> Array:
    found = solver(rhs, transposed)
    for _ in range(passes - 1):
        found = found + solver(rhs - (M.T if transposed else M) @ found, transposed)
    return found
