"""Approximate inverses of δI + BΓBᵀ: by factorisation, or by conjugate gradients."""

import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from ..._core.checks import Array
from ..._core.linear import dense
from ..._core.realform import norm
from ..._core.realmap import RealMap
from ..budget import Budget

Linear = Callable[[Array], Array]

# All of these are choices.
#: The most entries of a dense matrix, or of a sparse factor, that may be formed: 200 MB.
MAX_ENTRIES = 25_000_000
_SMALL = 250_000  # entries up to which a sparse matrix is quicker as a dense one
_FULL, _FULL_GRAM = 0.1, 0.02  # the same, as the share of non-zeros in B and in BΓBᵀ
_HEAVY_FLOPS = 2e9  # the cost allowed for a preconditioner
_HEAVY = 10  # a column enters it if it outweighs the level of all lighter ones this many times
_REDUCTION = 1e-6  # of the residual by one run of conjugate gradients


class Inverses(Protocol):
    """Inverts δI + BΓBᵀ well enough for iterative refinement."""

    iterative: bool
    budget: Budget

    def of(self, spread: Array, delta: float) -> Linear:
        """The inverse for finite variances and a positive δ."""


class Factorised:
    """Factorises the smaller system: a tall B = QR is first replaced by R.

    With ``careful`` set the factor comes from a QR decomposition of Γ^½Bᵀ, which does not square
    the condition number.
    """

    iterative = False

    def __init__(self, fit: RealMap) -> None:
        self.budget, self.careful, self._channels = Budget(), False, fit.channels
        block = fit.block(np.arange(fit.shape[1] // fit.channels))
        m, n = block.shape
        if m * n <= _SMALL or (sparse.issparse(block) and block.nnz > _FULL * m * n):
            block = dense(block)
        self._basis = None
        if m > n and not (sparse.issparse(block) and (m <= 2 * n or m * n > MAX_ENTRIES)):
            self._basis, block = linalg.qr(dense(block), mode="economic", check_finite=False)
        self._block = block

    def of(self, spread: Array, delta: float) -> Linear:
        columns = spread.reshape(-1, self._channels).T
        if self._channels == 1 or (columns == columns[0]).all():
            solve = self._factor(columns[0], delta)
        else:  # each measurement vector meets its own bounds
            each = [self._factor(column, delta) for column in columns]

            def solve(rhs: Array) -> Array:
                return np.stack([f(column) for f, column in zip(each, rhs.T, strict=True)], axis=1)

        def inverse(rhs: Array) -> Array:
            rhs, Q = rhs.reshape(-1, self._channels), self._basis
            if Q is None:
                return solve(rhs).ravel()
            inside = Q.T @ rhs
            rest = rhs - Q @ inside
            return (Q @ solve(inside) + (rest - Q @ (Q.T @ rest)) / delta).ravel()

        return inverse

    def _factor(self, spread: Array, delta: float) -> Linear:
        m, n = self._block.shape
        if sparse.issparse(self._block):
            M = self._block @ sparse.diags_array(np.sqrt(spread))
            if not (self.careful and m * (m + n) <= MAX_ENTRIES):
                gram = sparse.csc_array(M @ M.T + delta * sparse.eye_array(m))
                if gram.nnz <= _FULL_GRAM * m * m or m * m > MAX_ENTRIES:
                    return lu_solver(gram, 0.0, "MMD_AT_PLUS_A")
                return _cholesky(gram.toarray(), delta)
            M = M.toarray()
        else:
            M = self._block * np.sqrt(spread)
        if not self.careful:
            gram = M @ M.T
            gram.flat[:: m + 1] += delta
            return _cholesky(gram, delta)
        R = np.linalg.qr(np.vstack([M.T, np.sqrt(delta) * np.eye(m)]), mode="r")
        return lambda rhs: linalg.lapack.dpotrs(R, rhs)[0]


def _cholesky(gram: Array, delta: float) -> Linear:
    while True:
        factor, failed = linalg.lapack.dpotrf(gram)
        if not failed:
            return lambda rhs: linalg.lapack.dpotrs(factor, rhs)[0]
        delta = 10 * delta + math.ulp(gram.diagonal().max())  # rounding error outweighed δ
        if not 0 < delta < np.inf:
            return np.zeros_like
        gram = gram + delta * np.eye(len(gram))


def lu_solver(matrix: Any, threshold: float, ordering: str) -> Linear:
    """Solve with a sparse symmetric matrix. If it is singular, answer zero: no correction."""
    try:
        return splu(matrix, ordering, diag_pivot_thresh=threshold).solve
    except RuntimeError:
        return np.zeros_like


def can_factorise(maps: list[RealMap]) -> bool:
    """Whether the maps, as matrices, and the factors of their system stay within `MAX_ENTRIES`."""
    fit = maps[0]
    if len(maps) == 1 and isinstance(fit.matrix, np.ndarray):
        return True  # nothing larger than the matrix itself is formed
    if sum(part.entries for part in maps) > MAX_ENTRIES:
        return False
    if len(maps) == 1 and fit.shape[0] * min(fit.shape) <= MAX_ENTRIES * fit.channels**2:
        return True
    if (fit.shape[1] + sum(part.shape[0] for part in maps)) ** 2 <= MAX_ENTRIES:
        return True
    if any(part.opaque for part in maps):
        return False
    # Elimination fills no more than the envelope of a banded ordering.
    N = stacked([part.materialised() for part in maps])
    graph = sparse.block_array([[sparse.eye_array(N.shape[0]), N], [N.T, None]], format="csr")
    graph = graph + sparse.eye_array(graph.shape[0])
    order = reverse_cuthill_mckee(sparse.csr_matrix(abs(graph)), symmetric_mode=True)
    graph = abs(graph)[order][:, order]
    first = np.minimum.reduceat(graph.indices, graph.indptr[:-1])
    return int((np.arange(len(first)) - first).sum()) <= 4 * MAX_ENTRIES


def stacked(maps: list[RealMap]) -> Any:
    """Explicit maps, one above the other, as a sparse matrix."""
    every = np.arange(maps[0].shape[1])
    return sparse.vstack([sparse.csr_array(part.columns(every)) for part in maps], format="csr")


class Iterated:
    """Conjugate gradients, which need only products with B.

    Near a sparse solution a few variances dwarf the rest and ruin the conditioning. Those columns
    are fetched and inverted exactly, as the preconditioner.
    """

    iterative = True

    def __init__(self, fit: RealMap) -> None:
        self.budget, self._fit = Budget(), fit
        m, n = (side // fit.channels for side in fit.shape)
        self._most = int(min(m, n - 1, np.sqrt(_HEAVY_FLOPS / m), MAX_ENTRIES / (4 * m)))
        self._fetched: dict[int, Array] = {}
        self._heavy: tuple[Array, Array, Array] = (
            np.zeros(0, int),
            np.zeros((m, 0)),
            np.zeros((0, 0)),
        )

    def of(self, spread: Array, delta: float) -> Linear:
        fit, precondition = self._fit, self._preconditioner(spread, delta)

        def product(v: Array) -> Array:
            return delta * v + fit.forward(spread * fit.adjoint(v))

        return lambda rhs: conjugate_gradients(product, precondition, rhs, _REDUCTION, self.budget)

    def _preconditioner(self, spread: Array, delta: float) -> Linear:
        fit = self._fit
        spread = spread.reshape(-1, fit.channels).max(axis=1)
        reach = spread * fit.column_norms[:: fit.channels] ** 2
        order = np.argsort(-reach)
        # The rest act like a multiple of the identity: levels[k], if the first k are set apart.
        levels = delta + np.cumsum(reach[order[::-1]])[::-1] * fit.channels / fit.shape[0]
        heavy = reach[order[: self._most]] > _HEAVY * levels[1 : self._most + 1]
        if not heavy.any():
            return lambda r: r
        count = int(np.flatnonzero(heavy)[-1]) + 1
        index, Q, R = self._columns(np.sort(order[:count]))
        U, s, _ = linalg.svd(R * np.sqrt(spread[index]), check_finite=False, lapack_driver="gesvd")
        level = levels[count]
        inner = (U / (s**2 + level)) @ U.T

        def precondition(r: Array) -> Array:
            r = r.reshape(-1, fit.channels)
            inside = Q.T @ r
            rest = (r - Q @ inside) / level
            return (rest + Q @ (inner @ inside - Q.T @ rest)).ravel()

        return precondition

    def _columns(self, index: Array) -> tuple[Array, Array, Array]:
        """The QR decomposition of some columns. They change little from step to step."""
        if not np.array_equal(index, self._heavy[0]):
            new = np.array([j for j in index if j not in self._fetched], int)
            fetched = dict(zip(new, dense(self._fit.block(new)).T, strict=True)) if len(new) else {}
            known = self._fetched | fetched
            self._fetched = {j: known[j].copy() for j in index}
            columns = np.array(list(self._fetched.values())).T
            Q, R = linalg.qr(columns, mode="economic", check_finite=False)
            self._heavy = index, Q, R
        return self._heavy


def conjugate_gradients(
    product: Linear, precondition: Linear, rhs: Array, tol: float, budget: Budget
) -> Array:
    """Solve a positive definite system until the residual falls by ``tol``, or the budget ends.

    SciPy's version cannot stop on a shared budget, nor when rounding makes a curvature negative.
    """
    size = norm(rhs)
    if size == 0:
        return rhs
    x, r, direction, last = np.zeros(len(rhs)), rhs / size, np.zeros(len(rhs)), np.inf
    while budget and norm(r) > tol:
        budget.spend()
        z = precondition(r)
        fit = float(r @ z)
        direction = z + (fit / last) * direction
        image = product(direction)
        curvature = float(direction @ image)
        if not (curvature > 0 and fit > 0):
            break
        x, r, last = x + (fit / curvature) * direction, r - (fit / curvature) * image, fit
    return x * size
