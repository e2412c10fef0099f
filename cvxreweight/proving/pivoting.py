"""An active-set method in rational arithmetic, for a `Program` without groups at a fixed κ."""

from dataclasses import replace
from typing import Any

import numpy as np
from flint import fmpz_mat

from .._core.checks import Array
from ..errors import InfeasibleError
from .arithmetic import (
    ONE,
    ZERO,
    as_entries,
    as_flint,
    independent_columns,
    nonzero,
    signs,
    solve,
    zeros,
)
from .program import FLAT, Face, Guess, Kink, Program

# After this many steps of length zero, Bland's rule takes over, which cannot cycle. A choice.
_PATIENCE = 30


class ActiveSet:
    """A point on the guessed face, and a slope for every row.

    Independent rows are ``held`` at zero, and unknowns are ``parked`` until the face has no flat
    direction, so every system solved is regular. A row at zero that is not held may have any of
    its slopes; it is taken in as soon as a step would move it to a side with another slope.
    """

    def __init__(self, program: Program, guess: Guess) -> None:
        self.program, self.kappa, self.u = program, guess.kappa, guess.u
        face = Face.of(program, guess)
        self.held, self.parked = face.held.tolist(), self._flat_unknowns(face)
        self.values = program.values(self.u)
        step = self.solve(zeros(len(self.u)), {k: -self.values[k] for k in self.held})[0]
        self.u = self.u + step
        self.values = program.values(self.u)
        self.slopes = guess.slopes.copy()
        for k, (kink, side) in enumerate(zip(program.kinks, signs(self.values), strict=True)):
            self.slopes[k] = kink.slope(side) if side else kink.clip(self.slopes[k])
        #: Whether the last move was along a ray on which the cost falls for ever.
        self.unbounded = False

    @property
    def guess(self) -> Guess:
        """The present state, to start another search from."""
        return Guess(self.u, signs(self.values), self.slopes, self.kappa)

    def _flat_unknowns(self, face: Face) -> list[int]:
        matrix = self.program.matrix
        needed = face.free[independent_columns(matrix.block(face.general, face.free)[0])]
        order = np.r_[needed, np.setdiff1d(face.free, needed)]
        if self.kappa != 0:
            rows = np.r_[face.general, self.program.data]
            needed = order[independent_columns(matrix.block(rows, order)[0])]
        return np.setdiff1d(order, needed).tolist()

    def force(self, slopes: Array, values: Array) -> Array:
        """Rᵀ(slopes + κ·values on the data): the gradient, if these are the present ones."""
        slopes, data = slopes.copy(), self.program.data
        slopes[data] += values[data] * self.kappa
        return self.program.matrix.transposed_times(slopes)

    def solve(
        self, gradient: Array, changes: dict[int, Any], start: Array | None = None
    ) -> tuple[Array, Array]:
        """Return the best step that makes these ``changes`` to held values and moves the parked
        unknowns by ``start``, and what must be added to the slopes of the general rows.
        """
        program, matrix = self.program, self.program.matrix
        program.require_time()
        face, wanted = Face(matrix, self.held), zeros(matrix.shape[0])
        wanted[list(changes)] = list(changes.values())
        step = zeros(len(gradient)) if start is None else start.copy()
        step[face.fixed] = wanted[face.single] / matrix.entry[face.single]
        free, rates, added = np.setdiff1d(face.free, self.parked), matrix.times(step), 0 * wanted
        if not len(free):
            return step, added
        border, scale = matrix.block(face.general, free)
        missing = (wanted - rates)[face.general] / scale
        pull = -(gradient + self.force(added, rates))[free]
        if len(border) == len(free) and self.kappa == 0:
            step[free], prices = solve(border, missing), solve(border.T, pull)
        else:
            integers, unit = matrix.block(program.data, free)
            fit, unit = as_flint(fmpz_mat, integers), self.kappa * unit**2
            corner = np.zeros((len(border),) * 2, object)
            system = np.block([[as_entries(fit.transpose() * fit), border.T], [border, corner]])
            both = solve(system, np.r_[pull / unit, missing])
            step[free], prices = both[: len(free)], both[len(free) :] * unit
        added[face.general] = prices / scale
        return step, added

    def move(self, step: Array, length: Any = None) -> bool:
        """Go ``length`` along a step, or as far as the first kink. Return whether that held one."""
        rates, blocker = self.program.matrix.times(step), None
        for k, side in enumerate(signs(rates)):
            if side and self.slopes[k] != self.program.kinks[k].slope(side):
                reach = -self.values[k] / rates[k]
                if length is None or reach < length:
                    length, blocker = reach, k
        if length is None:
            self.unbounded, length = True, (max(abs(self.u)) or ONE) / max(abs(step))
        if length != 0:
            self.u, self.values = self.u + step * length, self.values + rates * length
        if blocker is not None:
            self.held.append(blocker)
        return blocker is not None

    def minimise(self, until: Any = None) -> "ActiveSet":
        """From a feasible point, go on until it is optimal, or ``until()`` holds."""
        matrix, stalled = self.program.matrix, 0
        while not (self.unbounded or (until and until())):
            before = self.u
            step, added = self.solve(self.force(self.slopes, self.values), {})
            if not (nonzero(step) and self.move(step, ONE)):
                self.slopes = self.slopes + added
                face, force = Face(matrix, self.held), self.force(self.slopes, self.values)
                self.slopes[face.single] -= force[face.fixed] / matrix.entry[face.single]
                if not self._release(force, stalled > _PATIENCE):
                    break
            stalled = stalled + 1 if self.u is before else 0
        return self

    def _release(self, force: Array, in_order: bool) -> bool:
        """At the best point of a face, leave it where that lowers the cost, if anywhere."""
        kinks, start, changes = self.program.kinks, zeros(len(force)), {}
        excess = {k: self.slopes[k] - kinks[k].clip(self.slopes[k]) for k in self.held}
        wrong = [k for k in self.held if excess[k] != 0]
        j = next((j for j in self.parked if force[j] != 0), None)
        if j is not None:
            start[j] = gain = -force[j]
        elif wrong:
            k = min(wrong) if in_order else max(wrong, key=lambda k: abs(excess[k]))
            gain = excess[k]
            changes[k] = ONE if gain > 0 else -ONE
        else:
            return False
        start[start != 0] = ONE if gain > 0 else -ONE
        step = self.solve(zeros(len(force)), changes, start)[0]
        if j is None:
            self.held.remove(k)
        else:
            self.parked.remove(j)
        for k in wrong:
            self.slopes[k] -= excess[k]
        curvature = self.kappa and self.kappa * self.program.misfit(self.program.matrix.times(step))
        self.move(step, abs(gain) / curvature if curvature != 0 else None)
        return True


def feasible(program: Program, guess: Guess) -> ActiveSet:
    """Start on a guessed face, and leave it only as far as the forbidden sides require."""
    state = ActiveSet(program, guess)
    broken = [k for k, slope in enumerate(state.slopes) if slope is None]
    if not broken:
        return state
    sides, kinks = signs(state.values), program.constraints_only().kinks
    for k in broken:  # a violation costs its size
        kinks[k] = kinks[k]._replace(**{"above" if sides[k] > 0 else "below": int(sides[k]) * ONE})

    def repaired() -> bool:
        return all(search.values[k] * int(sides[k]) <= 0 for k in broken)

    start = Guess(state.u, sides, zeros(len(kinks)), ZERO)
    search = ActiveSet(replace(program, kinks=kinks), start)
    search.minimise(repaired)
    if not repaired():
        raise InfeasibleError(
            "the problem is infeasible: in exact arithmetic, no x meets all of its equations, "
            "bounds and infinite weights. Data that were rounded need a radius above zero"
        )
    return ActiveSet(program, program.guess_at(search.u, guess.slopes, guess.kappa))


def minimisers(state: ActiveSet) -> Program:
    """The set of all minimisers, as a program whose cost falls on leaving this one.

    The slopes of one minimiser hold for all. So a row with a slope strictly within its range is
    zero, any other keeps to the side of its slope, and Ax stays as it is if κ is positive.
    """
    kinks = []
    for kink, slope, value in zip(state.program.kinks, state.slopes, state.values, strict=True):
        reward = ONE if value == 0 else ZERO
        below = reward if slope == kink.below else None
        kinks.append(Kink(below, -reward if slope == kink.above else None) if kink.bends else FLAT)
    program = replace(state.program, kinks=kinks, penalised=False, radius=None)
    return program if state.kappa == 0 else program.with_data_at(state.values)
