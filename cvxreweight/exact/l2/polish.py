"""From a conic solver's answer to a weighted ℓ2 problem to one accurate to rounding error.

A solver's error of 1e-9 in a term of weight 1e20 would outweigh the whole objective. With the
bounds that are met held fixed, the optimality conditions are equations, linear but for a ball.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from ..._core.checks import Array
from ..._core.realform import norm
from ...certificates.ridge import variances
from ..saddle import LIGHT_PIVOTING, MAX_STEPS, SETTLED, Solve, for_ball, sparse_solver, stalled
from ..scaled import Point, Scaled

_ROUNDS = 8  # a choice
# Choices: the damping, and the pivot threshold; first for little fill, then for stability.
_TRIES = ((1e-14, LIGHT_PIVOTING), (1e-20, 1.0))
_HEAVY = 1e16  # about 1/ε: the term of such a weight is below the rounding error of the others


def polish(problem: Scaled, t: Array, start: Point) -> Iterator[Point]:
    """Yield ever better guesses at the solution, for a weight ``t`` on each coordinate."""
    # In units of the largest multiplier, primal and dual quantities can be compared.
    unit = float(max(np.abs(start.nu).max(), np.abs(start.p).max())) or 1.0
    t = t / unit
    for damping, pivoting in _TRIES:
        point, seen = Point(start.u, start.nu / unit, start.p / unit), set()
        for _ in range(_ROUNDS):
            u, free = _face(problem, t, point)
            if free.tobytes() in seen:
                break
            seen.add(free.tobytes())
            point = _Newton(problem, t, free, unit, damping, pivoting).solve(u, point)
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
    """Bu + μν = b, Du = p/t on the penalised rows, and Tu + Dᵀp = Bᵀν on the free unknowns.

    μ is fixed but for a ball, where μ‖ν‖ = radius. T holds the weights if there is no D.
    """

    def __init__(
        self, problem: Scaled, t: Array, free: Array, unit: float, damping: float, pivoting: float
    ) -> None:
        self.problem, self.free, self.unit = problem, np.flatnonzero(free), unit
        self.damping, self.pivoting = damping, pivoting
        spread = variances(t)
        self.rows = np.flatnonzero((spread < np.inf) & (problem.D is not None))
        self.spread = spread[self.rows]
        self.T = t[free] if problem.D is None else np.zeros(len(self.free))
        self.Z = sparse.csr_array((0, len(free))) if problem.D is None else problem.D[self.rows]

    def solve(self, u: Array, point: Point) -> Point:
        B, Z, m, k = self.problem.B, self.Z, len(point.nu), len(self.free)
        u, nu, q = u.copy(), point.nu, point.p[self.rows]
        scale = 1 / np.sqrt(np.maximum(self.T, 1.0))
        solve, last = None, np.inf
        for step in range(MAX_STEPS):
            force = scale * (self.T * u[self.free] + (Z.T @ q - B.T @ nu)[self.free])
            fit = self.problem.b - B @ u - self.problem.mu(nu, self.unit) * nu
            residual = np.concatenate([force, fit, Z @ u - self.spread * q])
            size = norm(residual)
            if stalled(step, size, last):
                break
            if solve is None or (self.problem.radius and size > SETTLED):
                solve = self._factor(sparse.diags_array(scale), nu)
            last, move = size, solve(-residual)
            u[self.free] += scale * move[:k]
            nu, q = nu + move[k : k + m], q + move[k + m :]
        p = np.zeros(len(point.p))
        p[self.rows] = q
        heavy = self.T > _HEAVY  # small multipliers say more of a heavy term than it does itself
        u[self.free[heavy]] = (B.T @ nu)[self.free[heavy]] / self.T[heavy]
        return Point(u, nu, p)

    def _factor(self, scale: Any, nu: Array) -> Solve:
        mu, B, Z = (
            self.problem.mu(nu, self.unit),
            self.problem.B[:, self.free],
            self.Z[:, self.free],
        )
        dual = np.concatenate([np.full(len(nu), mu), self.spread]) + self.damping
        diagonal = np.concatenate([np.clip(self.T, self.damping, 1.0), -dual])
        solve = sparse_solver(None, B @ scale, Z @ scale, diagonal, self.pivoting)
        ball = self.problem.radius and nu.any()
        return for_ball(solve, len(diagonal), len(self.free), nu, mu) if ball else solve
