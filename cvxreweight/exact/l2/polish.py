"""From a conic solver's answer to a weighted ℓ2 problem to one accurate to rounding error.

A solver's error of 1e-9 in a term of weight 1e20 would outweigh the whole objective. With the
bounds that are met held fixed, the optimality conditions are equations, linear but for a ball.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..._core.checks import Array
from ..._core.realform import norm
from ...certificates.ridge import variances
from ..scaled import Point, Scaled

_ROUNDS = 8
#: The damping, and the pivot threshold: first for little fill, then for stability.
_SETTINGS = ((1e-14, 1e-4), (1e-20, 1.0))


def polish(problem: Scaled, t: Array, start: Point) -> Iterator[Point]:
    """Yield ever better guesses at the solution, for a weight ``t`` on each coordinate."""
    # In units of the largest multiplier, primal and dual quantities can be compared.
    unit = float(max(np.abs(start.nu).max(), np.abs(start.p).max())) or 1.0
    t = t / unit
    for damping, threshold in _SETTINGS:
        point, seen = Point(start.u, start.nu / unit, start.p / unit), set()
        for _ in range(_ROUNDS):
            u, free = _face(problem, t, point)
            if free.tobytes() in seen:
                break
            seen.add(free.tobytes())
            try:
                point = _Newton(problem, t, free, unit, damping, threshold).solve(u, point)
            except RuntimeError:  # singular despite the damping
                break
            yield Point(problem.clip(point.u), point.nu * unit, point.p * unit)


def _face(problem: Scaled, t: Array, point: Point) -> tuple[Array, Array]:
    """One projected step tells which bounds are met. Return a start, and the mask of the rest."""
    u, c = point.u, problem.B.T @ point.nu
    if problem.D is None:
        moved, free = (u + c) / (1 + t), t < np.inf
        u = np.where(t > 1, moved, u)
    else:
        moved, free = u + c - problem.D.T @ point.p, np.ones(len(u), bool)
    if problem.lower is not None:
        free &= (moved > problem.lower) & (moved < problem.upper)
    return np.where(free, u, problem.clip(moved)), free


class _Newton:
    """Nu + Eq = (b, 0) and Nᵀq = Tu on the free unknowns, where q = (ν, −p).

    N stacks B and the penalised rows of D. E holds μ and their variances; μ is fixed but for a
    ball, where μ‖ν‖ = radius. T holds the weights if there is no D.
    """

    def __init__(
        self, problem: Scaled, t: Array, free: Array, unit: float, damping: float, threshold: float
    ) -> None:
        self.problem, self.free, self.unit = problem, np.flatnonzero(free), unit
        self.damping, self.threshold = damping, threshold
        spread = variances(t)
        self.rows = np.flatnonzero((spread < np.inf) & (problem.D is not None))
        self.spread = spread[self.rows]
        self.T = t[free] if problem.D is None else np.zeros(len(self.free))
        self.N = sparse.csc_array(problem.B)
        if problem.D is not None:
            self.N = sparse.vstack([self.N, problem.D[self.rows]], format="csc")

    def solve(self, u: Array, point: Point) -> Point:
        m, k = len(point.nu), len(self.free)
        u, q = u.copy(), np.concatenate([point.nu, -point.p[self.rows]])
        data = np.concatenate([self.problem.b, np.zeros(len(self.rows))])
        scale = 1 / np.sqrt(np.maximum(self.T, 1.0))
        solve, last = None, np.inf
        for step in range(30):
            E = np.concatenate([np.full(m, self._mu(q[:m])), self.spread])
            force = scale * (self.T * u[self.free] - (self.N.T @ q)[self.free])
            residual = np.concatenate([force, data - self.N @ u - E * q])
            size = norm(residual)
            if not size > 0 or (size >= 0.9 * last and (step > 3 or size < 1e-13)):
                break
            if solve is None or (self.problem.radius and size > 1e-9):
                solve = self._factor(scale, E, q[:m])
            last, move = size, solve(residual)
            u[self.free] += scale * move[:k]
            q = q + move[k:]
        p = np.zeros(len(point.p))
        p[self.rows] = -q[m:]
        if self.problem.D is None:  # small multipliers say more of a heavy term than it does itself
            heavy = self.T > 1e16
            u[self.free[heavy]] = (self.N.T @ q)[self.free[heavy]] / self.T[heavy]
        return Point(u, q[:m], p)

    def _mu(self, nu: Array) -> float:
        radius = self.problem.radius
        return self.unit if radius is None else radius / (norm(nu) or 1.0)

    def _factor(self, scale: Array, E: Array, nu: Array) -> Callable[[Array], Array]:
        M = self.N[:, self.free] @ sparse.diags_array(scale)
        top = sparse.diags_array(-np.clip(self.T, self.damping, 1.0))
        K = sparse.block_array([[top, M.T], [M, sparse.diags_array(E + self.damping)]])
        solve = splu(sparse.csc_array(K), "MMD_AT_PLUS_A", diag_pivot_thresh=self.threshold).solve
        if not (self.problem.radius and nu.any()):
            return solve
        # The ball has no curvature along ν: a rank-one change, by Sherman and Morrison's formula.
        e = np.concatenate([np.zeros(len(scale)), nu / norm(nu), np.zeros(len(self.rows))])
        pull = solve(e)
        factor = E[0] / ((1 - E[0] * float(e @ pull)) or 1e-300)
        return lambda rhs: solve(rhs) + pull * (factor * float(pull @ rhs))
