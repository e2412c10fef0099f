"""The CVXPY model of a weighted ℓ1 problem. It is DPP, so new weights do not recompile it."""

from typing import Any

import cvxpy as cp
import numpy as np

from .._checks import Array
from .backends import run
from .scaled import Point, Scaled

_FAR = 1e9  # in normalised units; the solvers fail on such bounds, and the certificate checks them


class Model:
    """Minimise Σ wᵢsᵢ (+ ½‖r‖²) with ‖(Du)ᵢ‖ ≤ sᵢ and Bu + ρr = b (and ‖r‖ ≤ 1).

    The parameters are w and ρ. Dividing the objective by an estimate of its optimum, which they
    absorb, makes the solvers' absolute tolerances relative. Pinned terms are equalities.
    """

    def __init__(self, problem: Scaled, pinned: Array) -> None:
        self._problem, self._open = problem, ~pinned
        m, n = problem.B.shape
        self._u, self._rho = cp.Variable(n), cp.Parameter(nonneg=True)
        z = self._u if problem.D is None else problem.D @ self._u
        self._cones: list[tuple[str, Array, Any]] = []
        cost = self._penalty(z)
        constraints = [constraint for _, _, constraint in self._cones]
        fitted = problem.B @ self._u
        if problem.radius != 0:
            r = cp.Variable(m)
            fitted = fitted + self._rho * r
            if problem.radius is None:
                cost = cost + cp.sum_squares(r) / 2
            else:
                constraints.append(cp.SOC(cp.Constant(1.0), r))
        self._fit = fitted == problem.b
        for sign, side in ((1, problem.lower), (-1, problem.upper)):
            near = np.flatnonzero(sign * side > -_FAR) if side is not None else []
            if side is not None and len(near):
                constraints.append(sign * self._u[near] >= sign * side[near])
        self.cvxpy = cp.Problem(cp.Minimize(cost), [self._fit, *constraints])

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

    def solve(self, t: Array, unit: float, backend: str, effort: int) -> Point | None:
        """Solve for thresholds ``t``, where ``unit`` estimates the optimum. None on failure."""
        if self._open.any():
            self._weights.value = t[self._open] / unit
        radius = self._problem.radius
        self._rho.value = np.sqrt(unit) if radius is None else radius
        if not run(self.cvxpy, backend, effort) or self._fit.dual_value is None:
            return None
        p = np.zeros(self._problem.terms.rows * self._problem.terms.width)
        for kind, index, constraint in self._cones:
            dual = constraint.dual_value[1] if kind == "cone" else constraint.dual_value
            p[index] += np.ravel(dual) if kind == "above" else -np.ravel(dual)
        point = Point(self._u.value, -unit * np.ravel(self._fit.dual_value), unit * p)
        return point if all(np.isfinite(part).all() for part in point) else None
