"""A working set for an ill-conditioned analysis operator, such as high differences.

The conic solvers square the condition number of D, and fail on a long trend. But its solution has
few terms that are not zero. The points whose other terms vanish form a small subspace, and in an
orthonormal basis of that the problem is well conditioned. The multipliers of the other terms then
come from one sparse solve with pivoting, and those that most exceed their thresholds join the set.
"""

import logging
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from ..._core.checks import Array
from ..._core.realform import RealForm, norm
from ..._core.realmap import RealMap
from ..._core.terms import Terms
from ...certificates.certificate import Certifier
from ...certificates.search import Search, Unproved
from ..backends import AIM
from ..scaled import Point, Units

_log = logging.getLogger("cvxreweight")

# The square of this singular value is the regularisation in Clarabel's linear systems.
_ILL_CONDITIONED = 1e-4
# The rest are choices, tried on the trends of the benchmark `exact`.
_PER_LINE = 16  # non-zeros in a row or a column of D up to which its factors stay sparse
_IDENTITY = 1e-8  # its factor in the saddle system: best near the least singular value
_MAX_BASIS = 10**7  # entries
_MAX_ROUNDS = 100
_ROUNDED = 1e-6  # the relative error that rounding may leave in a multiplier
_SMALL_TOL = 1e-9  # of a small problem, whose polish still aims at rounding error
_REPAIRS = 2  # of the bound, once the multipliers are within their thresholds
_ZERO = 1e-13  # in normalised units


class _NullSpace:
    """The points with Zu = 0, for a sparse Z of full row rank."""

    def __init__(self, Z: Any) -> None:
        self._Z, self._n = Z, Z.shape[1]
        corner = _IDENTITY * sparse.eye_array(self._n)
        self._K = sparse.block_array([[corner, Z.T], [Z, None]], format="csc")
        self._factor = splu(self._K)

    def basis(self) -> Array:
        """An orthonormal basis, as columns."""
        rows, n = self._Z.shape
        N = self._project(np.random.default_rng(0).standard_normal((n, n - rows)))
        return self._project(linalg.qr(N, mode="economic", check_finite=False)[0])

    def multipliers(self, force: Array) -> Array:
        """The q for which Zᵀq is nearest ``force``."""
        rhs = np.concatenate([force, np.zeros(self._Z.shape[0])])
        found = self._factor.solve(rhs)
        return (found + self._factor.solve(rhs - self._K @ found))[self._n :]

    def _project(self, points: Array) -> Array:
        return points - self._factor.solve(np.vstack([0 * points, self._Z @ points]))[: self._n]


def suits(units: Units) -> bool:
    """Whether D is sparse, with independent rows that the conic solvers cannot tell apart."""
    D = units.scaled.D
    if D is None or D.shape[0] >= D.shape[1]:
        return False
    if max((D != 0).sum(axis=axis).max() for axis in (0, 1)) > _PER_LINE:
        return False
    try:
        q = _NullSpace(D).multipliers(np.random.default_rng(0).standard_normal(D.shape[1]))
    except RuntimeError:  # dependent rows
        return False
    return norm(q) * _ILL_CONDITIONED > 1


class SubspaceStage:
    """The sets of terms and of bounds are kept for the next weights.

    ``solve`` offers points to the search of a small problem.
    """

    def __init__(self, units: Units, solve: Callable[[Search], None]) -> None:
        self._units, self._problem, self._solve = units, units.scaled, solve
        D, terms = self._problem.D, self._problem.terms
        self._chosen, self._bounded = np.zeros(terms.count, bool), np.zeros(D.shape[1], bool)
        labels = terms.labels()
        members = sparse.csr_array((np.ones(len(labels)), (labels, np.arange(len(labels)))))
        touched = members @ abs(D)
        self._near_terms, self._near_unknowns = touched @ touched.T > 0, touched.T @ touched > 0

    @np.errstate(all="ignore")  # whatever overflows is refused by the certificate
    def run(self, search: Search, largest: int) -> bool:
        """Use subspaces of up to ``largest`` dimensions. Return whether the optimum was reached.

        That is so when it is proved, or when only rounding error stands in the way.
        """
        problem, t = self._problem, self._units.thresholds(search.t)
        (rows, n), best, least, reached = problem.D.shape, None, np.inf, False
        self._chosen = (self._chosen | (t == 0)) & (t < np.inf)
        for _ in range(_MAX_ROUNDS):
            size = n - rows + problem.terms.spread(self._chosen).sum() + self._bounded.sum()
            if reached or size > min(largest, _MAX_BASIS / n) or search.seconds_left <= 0:
                break
            point, objective = self._restricted(t, search)
            if point is None:
                break
            ratios = np.where(t > 0, problem.terms.norms(point.p) / t, 0.0)
            _log.debug("%d dimensions: multipliers reach %.9g thresholds", size, ratios.max())
            # Until the data can be met, any multiplier is a reason to add its term.
            terms = _peaks(~self._chosen * (ratios - (objective < np.inf)), self._near_terms)
            bounds = _peaks(np.abs(point.u - problem.clip(point.u)) - _ZERO, self._near_unknowns)
            met = objective < np.inf and not bounds.any()
            gain = met and objective < least * (1 - AIM)
            if met:
                best, reached = point, ratios.max() <= 1 + (AIM if gain else _ROUNDED)
            if gain:  # terms leave only then, so no set comes back
                self._chosen &= (problem.terms.norms(problem.D @ point.u) > _ZERO) | (t == 0)
                least = objective
            elif not (terms.any() or bounds.any()):
                break
            self._chosen, self._bounded = self._chosen | terms, self._bounded | bounds
        if best is not None:
            search.begin("subspace")
            search.offer(*self._units.original(best), repairs=_REPAIRS * reached)
        return bool(reached or search.proved)

    def _restricted(self, t: Array, search: Search) -> tuple[Point | None, float]:
        """The solution with only the chosen terms and bounds, and its objective.

        If that has no feasible point, the closest fit instead, with an objective of infinity.
        """
        problem, rows = self._problem, self._problem.terms.spread(self._chosen)
        space = _NullSpace(problem.D[~rows])
        N, deadline = space.basis(), time.monotonic() + search.seconds_left
        Q, R = linalg.qr(np.column_stack([problem.B @ N, problem.b]), mode="economic")
        form, objective = self._small_form(N, R), np.inf

        def solved(form: RealForm, t: Array) -> Search:
            t = np.pad(t, (0, form.terms.count - len(t)), constant_values=np.inf)
            self._solve(small := Unproved(Certifier(form, balance=False), t, _SMALL_TOL, deadline))
            return small

        if form.radius is not None:
            small = solved(replace(form, radius=None), np.zeros(self._chosen.sum()))
        if form.radius is None or norm(form.b - form.fit.forward(small.u)) <= form.radius + _ZERO:
            small = solved(form, t[self._chosen])
            objective = small.certificate.objective
        if small.dual is None or small.dual.p is None:
            return None, np.inf
        nu, p, force = Q @ small.dual.nu, np.zeros(len(rows)), np.zeros(len(N))
        p[rows], force[self._bounded], _ = np.split(small.dual.p, [rows.sum(), -1])
        p[~rows] = space.multipliers(problem.B.T @ nu - problem.D.T @ p - force)
        return Point(N @ small.u[: N.shape[1]], nu, p), objective

    def _small_form(self, N: Array, R: Array) -> RealForm:
        """The problem in c, where u = Nc and [BN b] = QR.

        Each bounded entry of u is one more unknown, tied to c by a pinned term. A last pinned
        term, on nothing, keeps the problem from being without terms.
        """
        problem, rows = self._problem, self._problem.terms.spread(self._chosen)
        k, count = N.shape[1], int(self._bounded.sum())
        B, D = (
            np.pad(R[:, :-1], ((0, 0), (0, count))),
            np.zeros((rows.sum() + count + 1, k + count)),
        )
        D[:-1, :k] = np.vstack([problem.D[rows] @ N, N[self._bounded]])
        D[rows.sum() : -1, k:] = -np.eye(count)
        labels = np.unique(problem.terms.labels()[rows], return_inverse=True)[1]
        labels = np.concatenate([labels, self._chosen.sum() + np.arange(count + 1)])
        terms = Terms(len(D), 1, None if problem.terms.scalar else labels)
        lower, upper = (
            None if side is None else np.concatenate([np.full(k, far), side[self._bounded]])
            for far, side in ((-np.inf, problem.lower), (np.inf, problem.upper))
        )
        fit, psi = (RealMap(M, (), False, False) for M in (B, D))
        radius = problem.radius and problem.radius * (1 - _ZERO)  # room for the rounding of Nc
        return RealForm(fit, R[:, -1], radius, psi, terms, lower, upper)


def _peaks(values: Array, neighbours: Any) -> Array:
    """The positive values that no neighbour exceeds. Violations come in long runs."""
    values = np.where(values > 0, values, 0.0)
    return (values > 0) & (values >= np.ravel(neighbours.multiply(values).max(axis=1).toarray()))
