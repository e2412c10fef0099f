"""The CVXPY model of a weighted ℓ1 problem. It is DPP, so new weights do not recompile it."""

from typing import Any

import cvxpy as cp
import numpy as np

from ..._core.checks import Array
from ..backends import run
from ..recursive import RecursiveMatrix
from ..scaled import Point, Scaled

# A choice, in normalised units. The solvers fail on such bounds, and the certificate checks them.
_FAR = 1e9


class DataTerm:
    """What every model has: Bu + ρr = b, with ½‖r‖² in the cost or ‖r‖ ≤ 1, and the box."""

    def __init__(self, problem: Scaled, u: Any) -> None:
        self._radius, self._rho = problem.radius, cp.Parameter(nonneg=True)
        B, self.cost, self.constraints = problem.B, 0.0, []
        if isinstance(B, RecursiveMatrix):
            state = cp.Variable(B.G.shape[0])
            self.constraints.append(B.G @ state == B.S @ u)
            fitted = B.N @ state
        else:
            fitted = B @ u
        if problem.radius != 0:
            r = cp.Variable(len(problem.b))
            fitted = fitted + self._rho * r
            if problem.radius is None:
                self.cost = cp.sum_squares(r) / 2
            else:
                self.constraints.append(cp.SOC(cp.Constant(1.0), r))
        self._fit = fitted == problem.b
        self.constraints.append(self._fit)
        for sign, side in ((1, problem.lower), (-1, problem.upper)):
            if side is not None and len(near := np.flatnonzero(sign * side > -_FAR)):
                self.constraints.append(sign * u[near] >= sign * side[near])

    def rescale(self, unit: float) -> None:
        """Set ρ for an objective that is divided by ``unit``."""
        self._rho.value = np.sqrt(unit) if self._radius is None else self._radius

    def multiplier(self) -> Array | None:
        """The multiplier ν of the last solve, whose sign CVXPY has the other way."""
        return None if self._fit.dual_value is None else -np.ravel(self._fit.dual_value)


class ConicModel:
    """Minimise Σ wᵢsᵢ (+ ½‖r‖²) with ‖(Du)ᵢ‖ ≤ sᵢ and Bu + ρr = b (and ‖r‖ ≤ 1).

    The parameters are w and ρ. Dividing the objective by an estimate of its optimum, which they
    absorb, makes the solvers' absolute tolerances relative. Pinned terms are equalities.
    """

    def __init__(self, problem: Scaled, pinned: Array) -> None:
        self._problem, self._open = problem, ~pinned
        self._u = cp.Variable(problem.B.shape[1])
        # On u ≥ 0 the penalty is linear, and needs no cones.
        bounded = problem.lower is not None and problem.lower.min() >= 0
        self._linear = bounded and problem.D is None and problem.terms.scalar
        self._cones: list[tuple[str, Array, Any]] = []
        penalty = self._penalty(self._u if problem.D is None else problem.D @ self._u)
        self._data = data = DataTerm(problem, self._u)
        cones = [constraint for _, _, constraint in self._cones]
        self.cvxpy = cp.Problem(cp.Minimize(penalty + data.cost), [*data.constraints, *cones])

    def _penalty(self, z: Any) -> Any:
        """Add the cones of all terms, one batch for each size, and return Σ wᵢsᵢ."""
        terms, count = self._problem.terms, int(self._open.sum())
        labels = terms.labels()
        pinned = np.flatnonzero(~self._open[labels])
        if len(pinned):
            self._cones.append(("above", pinned, z[pinned] == 0))
        if not count:
            return cp.Constant(0.0)
        s, self._weights = cp.Variable(count), cp.Parameter(count, nonneg=True)
        if self._linear:
            return self._weights @ z[self._open]
        order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)
        starts, sizes = (sizes.cumsum() - sizes)[self._open], sizes[self._open]
        for size in np.unique(sizes):
            batch = np.flatnonzero(sizes == size)
            index = order[starts[batch, None] + np.arange(size)].ravel()
            part = z if np.array_equal(index, np.arange(len(labels))) else z[index]
            limit = s if len(batch) == count else s[batch]
            if size == 1:
                self._cones += [("above", index, part <= limit), ("below", index, -part <= limit)]
            else:
                rows = cp.reshape(part, (len(batch), int(size)), order="C")
                self._cones.append(("cone", index, cp.SOC(limit, rows, axis=1)))
        return self._weights @ s

    def solve(
        self, t: Array, unit: float, backend: str, effort: int, seconds: float
    ) -> Point | None:
        """Solve for thresholds ``t``, where ``unit`` estimates the optimum. None on failure."""
        if self._open.any():
            self._weights.value = t[self._open] / unit
        self._data.rescale(unit)
        answer = run(self.cvxpy, backend, effort, seconds)
        if not answer.has_point or (nu := self._data.multiplier()) is None:
            return None
        p = np.zeros(self._problem.terms.rows * self._problem.terms.width)
        for kind, index, constraint in self._cones:
            dual = constraint.dual_value[1] if kind == "cone" else constraint.dual_value
            p[index] += np.ravel(dual) if kind == "above" else -np.ravel(dual)
        p = self._problem.pull(nu) if self._linear else p
        point = Point(self._u.value, unit * nu, unit * p)
        return point if all(np.isfinite(part).all() for part in point) else None
