"""The optimum of a problem with Euclidean norms, between a feasible point and a dual one."""

from decimal import Decimal, localcontext
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from .barrier import decimals, follow
from .rational import (
    INF,
    WIDTH,
    ZERO,
    Optimum,
    echelon,
    exact,
    exponent,
    identity,
    norm,
    null_space,
    solve,
    zeros,
)

if TYPE_CHECKING:
    from .recovery import Recovery


def enclose(problem: "Recovery", fixed: bool) -> Optimum:
    """Enclose the optimum of a feasible problem, in which Ax may be ``fixed``.

    The interval is true in any case, and narrow if the bounds leave the problem an interior.
    """
    equations = np.vstack([problem.pins, problem.A]) if fixed else problem.pins
    start, basis = problem.closest, null_space(equations)
    loose = Optimum(ZERO, problem.objective(start)[1], start)
    walls = [(j, 1, v) for j, v in enumerate(problem.lower) if v > -INF]
    walls += [(j, -1, v) for j, v in enumerate(problem.upper) if v < INF]
    walls = [wall for wall in walls if basis[wall[0]].any()]
    seen = np.vstack([problem.A, *(D for _, D in problem.paid)]) @ basis
    basis = basis[:, echelon(np.vstack([seen, *(basis[j] for j, _, _ in walls)]))[1]]
    if not basis.size:
        return Optimum(*problem.objective(start), start)
    start = _interior(problem, start, basis, walls, fixed)
    if start is None:
        return loose
    powers = [exponent(t) for t, _ in problem.paid] + [0] * (problem.radius is None)
    with localcontext(prec=150 + (max(powers) - min(powers)) * 2 // 3):
        path = _Path(problem, start, basis, walls, fixed)
        z = decimals(zeros(basis.shape[1]))
        z, mu = follow(path.derivatives, z, decimals(loose.high), path.done)
        x = start + basis @ exact(z)
        if problem.violation(x) or path.derivatives(z, mu) is None:
            return loose
        nu, pulls, pushes = path.multipliers(z, mu)
    s = zeros(len(x))
    for (j, side, _), push in zip(walls, pushes, strict=True):
        s[j] -= side * Fraction(push)
    low = _dual_value(problem, fixed, exact(nu), [exact(p) for p in pulls], s)
    return Optimum(low, problem.objective(x)[1], x)


def _interior(problem: "Recovery", x: Any, basis: Any, walls: list[Any], fixed: bool) -> Any:
    """Move x off the bounds that it touches, if one direction does that."""
    touched = [(j, side) for j, side, at in walls if x[j] == at]
    if not touched:
        return x
    move = solve(basis[[j for j, _ in touched]], exact(np.array([side for _, side in touched])))
    if move is None:
        return None
    move, ball = basis @ move, problem.radius and not fixed
    for _ in range(600):
        trial = x + 2 * move
        roomy = not ball or problem.misfit(trial) < problem.radius**2
        if roomy and all(side * (trial[j] - at) > 0 for j, side, at in walls):
            return x + move
        move = move / 4
    return None


class _Path:
    """The barrier problem in z, where x = start + basis·z.

    With its epigraph variable eliminated, a term ‖v‖ has the gradient v/(μ + √(μ² + ‖v‖²)).
    """

    def __init__(self, problem: "Recovery", start: Any, basis: Any, walls: Any, fixed: bool):
        self.fit = decimals(problem.A @ basis), decimals(problem.b - problem.A @ start)
        self.gram = self.fit[0].T @ self.fit[0]
        self.terms = [(decimals(D @ basis * t), decimals(D @ start * t)) for t, D in problem.paid]
        self.grams = [M.T @ M for M, _ in self.terms]
        self.walls = [(decimals(s * basis[j]), decimals(s * (start[j] - v))) for j, s, v in walls]
        self.penalised = problem.radius is None
        self.room = None if fixed or self.penalised else decimals(problem.radius**2)

    def derivatives(self, z: np.ndarray, mu: Decimal) -> Any:
        residual = self.fit[1] - self.fit[0] @ z
        pull = -residual @ self.fit[0]
        gradient, drift, hessian = (
            pull * int(self.penalised),
            0 * z,
            self.gram * int(self.penalised),
        )
        limits = [(row @ z + at, row) for row, at in self.walls]
        if self.room is not None:
            limits.append((self.room - residual @ residual, -2 * pull))
        if any(slack <= 0 for slack, _ in limits):
            return None
        if self.room is not None:
            hessian = self.gram * (2 * mu / limits[-1][0])
        for slack, normal in limits:
            normal = normal / slack
            gradient, drift = gradient - mu * normal, drift - normal
            hessian = hessian + np.outer(normal, mu * normal)
        for (M, at), gram in zip(self.terms, self.grams, strict=True):
            v = M @ z + at
            q = (mu * mu + v @ v).sqrt()
            slope = (v / (mu + q)) @ M
            gradient, drift = gradient + slope, drift - slope / q
            hessian = hessian + gram * (1 / (mu + q)) - np.outer(slope, slope / q)
        return gradient, drift, hessian

    def done(self, z: np.ndarray, mu: Decimal) -> bool:
        residual = (self.fit[1] - self.fit[0] @ z) * int(self.penalised)
        sizes = (M @ z + at for M, at in self.terms)
        return mu <= decimals(WIDTH) * (residual @ residual / 2 + sum(abs(v).max() for v in sizes))

    def multipliers(self, z: np.ndarray, mu: Decimal) -> tuple[Any, list[Any], list[Any]]:
        residual = self.fit[1] - self.fit[0] @ z
        price = int(self.penalised)
        if self.room is not None:
            price = 2 * mu / (self.room - residual @ residual)
        sizes = (M @ z + at for M, at in self.terms)
        pulls = [v / (mu + (mu * mu + v @ v).sqrt()) for v in sizes]
        return residual * price, pulls, [mu / (row @ z + at) for row, at in self.walls]


def _dual_value(problem: "Recovery", fixed: bool, nu: Any, pulls: list[Any], s: Any) -> Fraction:
    """Make Aᵀν = Σ t·Dᵀp + s hold exactly, scale until every ‖p‖ ≤ 1, and evaluate the dual."""
    A, blocks = problem.A, [D * t for t, D in problem.paid]
    error = nu @ A - s - sum(p @ D for p, D in zip(pulls, blocks, strict=True))
    movers = [problem.pins, -A, *blocks, identity(len(s))]
    changes = solve(np.vstack(movers).T, error)
    _, to_nu, *to_pulls, to_s = np.split(changes, np.cumsum([len(M) for M in movers[:-1]]))
    nu, s = nu + to_nu, s + to_s
    reached = [(v, problem.upper[j] if v > 0 else problem.lower[j]) for j, v in enumerate(s) if v]
    if any(abs(side) == INF for _, side in reached):
        return ZERO
    scale = max(1, *(norm(p + change)[1] for p, change in zip(pulls, to_pulls, strict=True)))
    value = nu @ (A @ problem.closest if fixed else problem.b) - sum(v * u for v, u in reached)
    if problem.radius is None:
        value -= nu @ nu / (2 * scale)
    elif not fixed:
        value -= problem.radius * norm(nu)[1]
    return max(value / scale, ZERO)
