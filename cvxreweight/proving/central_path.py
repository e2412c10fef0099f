"""Guesses for a problem with groups, from a barrier method in high precision.

Nothing here is proved: `enclosure` and `duality` do that. Each term ‖v‖ is smoothed by μ, as
eliminating its cone from a logarithmic barrier does, and μ falls to zero.
"""

from typing import Any

import numpy as np
from flint import arb, arb_mat

from .._core.checks import Array
from .arithmetic import ONE, ZERO, as_flint, balls, ends, midpoints, signs, vector, zeros
from .enclosure import Block, bordered
from .program import EQUATION, Face, Guess, Program

_STEPS = 600  # a choice; about 60 are usual
_exactly = np.frompyfunc(lambda ball: ends(arb(ball).mid())[0], 1, 1)


class CentralPath:
    """The path from a feasible point, which is strictly within any ball.

    Bounds are loosened in proportion to μ, so they need no interior. A pull of the same order
    towards ``centre`` keeps the path finite, and picks one of several minimisers.
    """

    def __init__(self, program: Program, start: Array, centre: Array) -> None:
        self.program, matrix, kinks = program, program.matrix, program.kinks
        self._u, self._centre = midpoints(balls(start)), balls(centre)
        self._reach = arb(max(*abs(start), *abs(centre)) or ONE)
        self._mu = self._first = arb(program.objective(program.values(start)) or ONE).mid()
        grouped = {k for _, rows in program.groups for k in rows}
        alone = [k for k, kink in enumerate(kinks) if kink.bends and k not in grouped]
        terms = [(kinks[k].above, np.array([k])) for k in alone if None not in kinks[k]]
        self._terms = [(t, Block(matrix, rows)) for t, rows in [*program.groups, *terms]]
        walls = [k for k in alone if kinks[k].count(None) == 1]
        self._walls = [(k, 1 if kinks[k].below is None else -1) for k in walls]
        loose = np.array([kink != EQUATION for kink in kinks], int)
        self._equations = Face.of(program, Guess(start, loose, zeros(len(kinks)), ZERO)).held
        self._border = balls(matrix.floats[self._equations].toarray())
        fitted = program.penalised or program.radius is not None
        self._data = Block(matrix, program.data) if fitted else None

    def follow(self, depth: int) -> Guess:
        """Go on until μ is 2^−depth of the objective, and read the zeros off the path."""
        here, ratio, arrived = self._newton(self._u, self._mu), arb(0.125), False
        for _ in range(_STEPS):
            self.program.require_time()
            step, tangent, decrement = here[:3]
            floor = max(here[3], self._first * arb(2) ** -depth) * arb(2) ** -depth
            arrived = arrived or (decrement < 1 and self._mu < floor)
            if arrived and decrement < 2.0**-60:
                break
            if arrived or decrement**2 > ratio:
                u = midpoints(self._u + (step / (1 + decrement) if decrement > 0.5 else step))
                if (there := self._newton(u, self._mu)) is None:
                    break
                self._u, here = u, there
                continue
            # Where the path is straight, μ can fall by ever larger factors.
            u, mu = midpoints(self._u + step + tangent * (ratio - 1)), (self._mu * ratio).mid()
            there = self._newton(u, mu)
            if there is None or there[2] > 2:
                ratio = ratio.sqrt().mid()
            else:
                self._u, self._mu, here = u, mu, there
                ratio = max((ratio * ratio).mid(), arb(2) ** -48) if there[2] < 0.7 else ratio
        return self._guess(here[1], *here[4:])

    def _newton(self, u: Array, mu: Any) -> Any:
        """Newton's step, du/d(ln μ), the decrement, the objective, the slopes and κ; or None."""
        program, values = self.program, self.program.values(u)
        slopes, drift = balls(zeros(len(values))), balls(zeros(len(values)))
        spring, cost, kappa = mu / self._reach**2, arb(0), arb(int(program.penalised))
        hessian = np.diag(np.full(len(u), spring, object))
        for t, block in self._terms:
            slopes[block.rows], size = block.add_norm(hessian, t, values, mu)
            drift[block.rows], cost = slopes[block.rows] * (-mu / size), cost + size
        give = self._reach * mu / self._first
        for k, side in self._walls:
            if not (slack := values[k] * side + give) > 0:
                return None
            j, slopes[k] = program.matrix.column[k], -side * mu / slack
            drift[k] = slopes[k] * (1 - give / slack)
            hessian[j, j] += mu / slack**2
        if self._data is not None:
            v, misfit, bend = values[program.data], arb(program.misfit(values)), arb(0)
            if program.radius is not None:
                if not (slack := (program.radius**2 - misfit) / 2) > 0:
                    return None
                kappa, bend = mu / slack, mu / slack**2
                drift[program.data] = v * kappa
            slopes[program.data], cost = v * kappa, cost + misfit * int(program.penalised) / 2
            self._data.add_to(hessian, kappa, bend, v)
        pull, rows = (u - self._centre) * spring, self._equations
        forces = [program.matrix.transposed_times(m) + pull for m in (slopes, drift)]
        right = np.c_[np.r_[forces[0], values[rows]], np.r_[forces[1], zeros(len(rows))]]
        system = bordered(hessian, self._border)
        both = -vector(system.solve(as_flint(arb_mat, right), algorithm="approx").entries())
        step, tangent = both.reshape(-1, 2)[: len(u)].T
        slopes[rows] = both[2 * len(u) :: 2]
        force = forces[0] + slopes[rows] @ self._border
        return step, tangent, float(abs(force @ step / mu).mid().sqrt()), cost.mid(), slopes, kappa

    def _guess(self, tangent: Array, slopes: Array, kappa: Any) -> Guess:
        """A value is taken for zero if it still falls as a power of μ."""
        program, u = self.program, _exactly(self._u)
        values, rates = program.values(u), program.matrix.times(_exactly(tangent))
        sides, slopes, kappa = signs(values), _exactly(slopes), _exactly(kappa)
        mu = _exactly(self._mu)
        for t, block in self._terms:
            v = values[block.rows]
            falls = 4 * (v @ rates[block.rows]) >= v @ v or (v @ v) * t * t <= mu * mu
            sides[block.rows] = 0 if falls else sides[block.rows] if len(v) == 1 else 1
        for k, side in self._walls:
            falls = 4 * rates[k] * side >= values[k] * side or values[k] * side <= 0
            sides[k], slopes[k] = (0, slopes[k]) if falls else (side, ZERO)
        sides[[kink == EQUATION for kink in program.kinks]] = 0
        if program.radius is not None:
            slack = (program.radius**2 - program.misfit(values)) / 2
            kappa *= int(-4 * (values[program.data] @ rates[program.data]) >= slack)
        return Guess(u, sides, slopes, kappa)
