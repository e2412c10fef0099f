"""From an interior point to one with true zeros, accurate to rounding error.

The point and its multipliers together say which terms are zero and which bounds are met. With
those fixed, the optimality conditions are smooth equations, which Newton's method solves. A wrong
guess shows in the result, and is corrected in the next round.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._core.checks import Array
from ..._core.realform import norm
from ..saddle import MAX_STEPS, SETTLED, Solve, for_ball, saddle_solver, stalled
from ..scaled import Point, Scaled

# All of these are choices, in normalised units.
_ROUNDS = 10
_TINY = 2e-14  # a term this small is a zero that rounding has missed
_RUNAWAY = 1e4  # a point this many times the size of the solver's is on a wrong face
_UNTOUCHED = 1e-3  # of the radius: a ball with this much to spare is no constraint
# The damping, and the step of `_face`. An interior point blurs the smallest terms, so later tries
# are readier to keep them.
_TRIES = ((1e-9, 1.0), (1e-9, 1e-2), (1e-13, 1.0), (1e-9, 1e-4), (1e-13, 1e-6))


class _Face(NamedTuple):
    """A guess at the structure of the solution, and a point that has it."""

    u: Array
    zero: Array  # terms
    fixed: Array  # unknowns
    direction: Array  # of the terms that are not zero

    @property
    def key(self) -> tuple[bytes, ...]:
        return self.zero.tobytes(), self.fixed.tobytes(), (self.direction > 0).tobytes()


def polish(problem: Scaled, t: Array, point: Point) -> Iterator[tuple[Point, bool]]:
    """Yield guesses at the solution, the likeliest first, and whether each ends its rounds."""
    for damping, step in _TRIES:
        yield from _rounds(problem, t, point, damping, step)


def _rounds(
    problem: Scaled, t: Array, point: Point, damping: float, step: float
) -> Iterator[tuple[Point, bool]]:
    """Solve on a face and correct it, until it stops changing or the points run away."""
    # In units of the largest multiplier, primal and dual quantities can be compared.
    least = float(t.min(where=t > 0, initial=np.inf))
    unit = max(float(np.abs(point.p).max()), least if least < np.inf else 1.0)
    t, point = t / unit, Point(point.u, point.nu / unit, point.p / unit)
    seen: set[tuple[bytes, ...]] = set()
    farthest = _RUNAWAY * max(norm(point.u), 1.0)
    face = _face(problem, t, point, step)
    while face.key not in seen and len(seen) < _ROUNDS:
        seen.add(face.key)
        point = _Newton(problem, t, face, unit, damping).solve(point)
        if not (norm(point.u) < farthest and all(np.isfinite(part).all() for part in point)):
            return
        u, floor = point.u, _TINY * max(norm(point.u), 1.0)
        if problem.D is None:
            u = u * problem.terms.spread(problem.terms.norms(u) > floor)
        else:
            u = u * (np.abs(u) > floor / 4)
        face = _face(problem, t, point, step)
        yield Point(problem.clip(u), point.nu * unit, point.p * unit), face.key in seen


def _face(problem: Scaled, t: Array, point: Point, step: float) -> _Face:
    """One proximal step tells the structure: it weighs each size against its multiplier's slack."""
    u, nu, p, t = point.u, step * point.nu, step * point.p, step * t
    terms, c, margin = problem.terms, problem.B.T @ nu, _TINY * (t > 0)
    if problem.D is None:
        u = direction = problem.prox(u + c, t * (1 + _TINY) + margin)
        zero = (terms.norms(u) == 0) & (t > 0)
        fixed = terms.spread(zero)
    else:
        direction = problem.D @ u + p
        zero = (terms.norms(direction) <= t * (1 + _TINY) + margin) & (t > 0)
        fixed = np.zeros(len(u), bool)
        u = problem.clip(u + c - problem.D.T @ p)
    if problem.lower is not None:
        fixed = fixed | (u <= problem.lower) | (u >= problem.upper)
    return _Face(np.where(fixed, u, point.u), zero, fixed, direction)


class _Newton:
    """The optimality conditions on a face, in the free unknowns, ν, and the zero terms' p.

    Dᵀp = Bᵀν, Bu + μν = b and (Du)ᵢ = 0, where μ is fixed but for a ball, where μ‖ν‖ = radius.
    A trace of damping keeps what they leave open near the interior point's choice.
    """

    def __init__(self, problem: Scaled, t: Array, face: _Face, unit: float, damping: float) -> None:
        self.problem, self.face, self.unit, self.damping = problem, face, unit, damping
        self.t = np.where(face.zero, 0.0, t)
        self.free, terms = np.flatnonzero(~face.fixed), problem.terms
        self.rows = np.flatnonzero(terms.spread(face.zero) & (problem.D is not None))
        self.curved = terms.sums(np.ones(len(face.direction))) > 1
        self.linear = not (problem.radius or (self.curved & (self.t > 0)).any())

    def solve(self, point: Point) -> Point:
        problem, (k, m) = self.problem, (len(self.free), len(self.problem.b))
        u, nu, q = self.face.u.copy(), point.nu.copy(), point.p[self.rows]
        # A ball that is not touched has no multiplier, and constrains nothing.
        radius, misfit = problem.radius or 0.0, norm(problem.b - problem.B @ point.u)
        self.idle = radius > 0 and (misfit < (1 - _UNTOUCHED) * radius or not nu.any())
        if self.idle:
            nu[:] = 0.0
        solve, last = None, np.inf
        for step in range(MAX_STEPS):
            residual = self._residual(u, nu, q)[0]
            size = norm(residual)
            if stalled(step, size, last):
                break
            last = size
            if solve is None or not (self.linear or size < SETTLED):
                solve = self._factor(u, nu)
            move = solve(-residual)
            u[self.free] += move[:k]
            nu, q = nu + move[k : k + m], q + move[k + m :]
        return Point(u, nu, self._residual(u, nu, q)[1])

    def _coefficients(self, u: Array) -> Array:
        """Du, but a scalar term keeps the sign that the face gave it."""
        z = u if self.problem.D is None else self.problem.D @ u
        terms = self.problem.terms
        known = self.curved & (terms.sums(z * self.face.direction) > 0)
        return np.where(terms.spread(known), z, self.face.direction)

    def _residual(self, u: Array, nu: Array, q: Array) -> tuple[Array, Array]:
        B, b, D = self.problem.B, self.problem.b, self.problem.D
        p = self.problem.terms.gradient(self._coefficients(u), self.t)
        p[self.rows] = q
        force = (p if D is None else D.T @ p) - B.T @ nu
        fit = 0 * nu if self.idle else b - B @ u - self.problem.mu(nu, self.unit) * nu
        zeros = q if D is None else (D @ u)[self.rows]
        return np.concatenate([force[self.free], fit, zeros]), p

    def _hessian(self, u: Array) -> Any:
        """Of Σ tᵢ‖zᵢ‖: tᵢ/‖zᵢ‖ across each term's direction, and nothing along it."""
        terms, D, z = self.problem.terms, self.problem.D, self._coefficients(u)
        D = sparse.eye_array(len(u), format="csc") if D is None else D
        sizes = np.where(self.curved & (self.t > 0), terms.norms(z), np.inf)
        sizes[sizes == 0] = np.inf
        half = sparse.diags_array(terms.spread(np.sqrt(self.t / sizes))) @ D[:, self.free]
        where = (terms.labels(), np.arange(len(z)))
        along = sparse.csr_array((z / terms.spread(sizes), where)) @ half
        return half.T @ half - along.T @ along

    def _factor(self, u: Array, nu: Array) -> Solve:
        problem, (k, m, r) = self.problem, (len(self.free), len(nu), len(self.rows))
        mu = problem.mu(nu, self.unit)
        B = sparse.csc_array((m, k)) if self.idle else problem.B[:, self.free]
        diagonal = np.repeat([self.damping, -max(mu, self.damping), -self.damping], [k, m, r])
        H = self._hessian(u) if self.curved.any() else None
        Z = problem.D[self.rows][:, self.free] if r else None
        solve = saddle_solver(H, B, Z, diagonal)
        return for_ball(solve, k + m + r, k, nu, mu) if problem.radius and not self.idle else solve
