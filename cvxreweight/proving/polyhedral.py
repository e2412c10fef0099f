"""Decide a problem without groups exactly: its optimum, and whether the minimiser is unique."""

from dataclasses import replace
from typing import Any

import numpy as np
from flint import arb, ctx

from .._core.checks import Array
from ..errors import InfeasibleError
from .arithmetic import ONE, ZERO, ends, nonzero, signs, to_float, vector, zeros
from .pivoting import ActiveSet, feasible, minimisers
from .program import EQUATION, Finding, Guess, OutOfTimeError, Program
from .vertex import vertex

# The bits to which the multiplier of a ball is first enclosed: a float's, with ample to spare.
_BITS = 128


def decide(program: Program, guess: Guess) -> Finding:
    """Correct a guess until it is optimal, and look for a second minimiser."""
    if program.radius is not None:
        program, closest = with_an_interior(program, guess)
        if program.radius is not None:
            return _within_ball(program, guess)
        guess = program.guess_at(closest, guess.slopes, ZERO)
    state = feasible(program, guess).minimise()
    value = program.objective(state.values)
    return _with_uniqueness(Finding(value, value, state.u), state)


def with_an_interior(program: Program, guess: Guess) -> tuple[Program, Array]:
    """Find a point strictly within the ball. If only its edge fits, make it an equality."""
    state = feasible(program.constraints_only(), guess._replace(kappa=ONE))
    state.minimise(lambda: program.misfit(state.values) < program.radius**2)
    misfit = program.misfit(state.values)
    if misfit > program.radius**2:
        raise InfeasibleError(
            f"the problem is infeasible: in exact arithmetic, ‖y − Ax‖ is at least "
            f"{float(arb(misfit).sqrt())!r}, but radius is {to_float(program.radius)!r}"
        )
    return program if misfit < program.radius**2 else program.with_data_at(state.values), state.u


def _with_uniqueness(found: Finding, state: ActiveSet) -> Finding:
    """Add to a finding whether the point of an optimal ``state`` is the only minimiser."""
    kinks = state.program.kinks
    if not state.parked and all(kinks[k].has(state.slopes[k], strictly=True) for k in state.held):
        return found._replace(unique=True)
    others = minimisers(state)
    start = others.guess_at(state.u, zeros(len(kinks)), ZERO)
    try:
        search = ActiveSet(others, start)
        if flat := bool(search.parked):  # there is a direction that moves no row which is at zero
            push = zeros(len(state.u))
            push[search.parked[0]] = ONE
            search.move(search.solve(0 * push, {}, push)[0])
        else:
            search = feasible(others, vertex(others, start, magnify=False)).minimise()
    except OutOfTimeError:
        return found
    if nonzero(search.u - state.u):
        return found._replace(second=search.u, several=True)
    return found._replace(unique=not flat)


def _within_ball(program: Program, guess: Guess) -> Finding:
    """Search for the κ at which the penalised minimiser has the ball's radius as its misfit.

    On one face the minimiser is u₀ + u₁/κ, and the squared misfit is α + β/κ².
    """
    target, low, high, leap = program.radius**2, ZERO, None, 4
    state = feasible(program, guess._replace(kappa=guess.kappa or ONE))
    while True:
        kappa, misfit = state.kappa, program.misfit(state.minimise().values)
        pull = program.matrix.transposed_times(state.slopes)
        beta = program.misfit(program.matrix.times(state.solve(pull, {})[0])) * kappa**2
        room = target - misfit + beta / kappa**2
        if beta == 0 and room == 0:
            value = program.objective(state.values)
            return _with_uniqueness(Finding(value, value, state.u), state)
        if beta == 0 and room > 0 and (found := _ignoring_ball(program, state)):
            return found
        low, high = (kappa, high) if misfit > target else (low, kappa)
        square = beta / room if room > 0 else ZERO
        if low**2 < square and (high is None or square <= high**2):
            if found := _on_sphere(program, state, square):
                return found
        elif high is None or low == 0:
            state.kappa, leap = kappa * leap if high is None else kappa / leap, leap**2
        else:
            state.kappa = _root(low * high, (high / (high - low)).floor().bit_length() + 8)[0]


def _root(square: Any, bits: int) -> tuple[Any, Any]:
    """Rationals around a square root; the root twice, if it is rational."""
    if square.p.is_square() and square.q.is_square():
        return (square.sqrt(),) * 2
    with ctx.workprec(bits):
        return ends(arb(square).sqrt())


def _on_sphere(program: Program, state: ActiveSet, square: Any) -> Finding | None:
    """Try κ = √square, from rationals on both sides of it.

    Values are affine in 1/κ and slopes in κ. So if one face, with the same rows at zero and the
    same slopes at their ends, is optimal on both sides, it is so between them.
    """

    def pattern() -> list[Any]:
        pairs = zip(program.kinks, state.slopes, signs(state.values), strict=True)
        rows = [(s == kink.below, s == kink.above, side) for kink, s, side in pairs if kink.bends]
        return [rows, sorted(state.held), sorted(state.parked)]

    bits = _BITS
    while True:
        points, patterns = [], []
        for state.kappa in _root(square, bits):
            points.append((state.minimise().u, state.values))
            patterns.append(pattern())
        (outer, far), (inner, near) = points
        if not program.misfit(near) <= program.radius**2 <= program.misfit(far):
            return None
        lower, upper = program.objective(far), program.objective(near)
        spans = [*zip(inner, outer, strict=True), (lower, upper)]
        if patterns[0] == patterns[1] and all(abs(a - b) * 2**64 <= abs(a) for a, b in spans):
            found = _with_uniqueness(Finding(lower, upper, inner), state)
            with ctx.workprec(bits):
                hull = vector(a if a == b else arb(a).union(arb(b)) for a, b in spans[:-1])
            return found._replace(u=hull) if found.unique else found
        bits *= 2


def _ignoring_ball(program: Program, state: ActiveSet) -> Finding | None:
    """If a point strictly within the ball minimises the penalty alone, decide the problem."""
    alone = ActiveSet(replace(program, radius=None), state.guess._replace(kappa=ZERO))
    alone.minimise(lambda: nonzero(alone.u - state.u))
    if nonzero(alone.u - state.u):
        return None
    value = program.objective(state.values)
    found = _with_uniqueness(Finding(value, value, state.u), alone)
    second = found.second
    while second is not None and program.misfit(program.values(second)) > program.radius**2:
        second = (second + state.u) / 2
    return found._replace(second=second)


def at_no_cost(program: Program, guess: Guess) -> Finding | None:
    """Decide any problem whose optimum is zero: its minimisers are zero on all terms that cost."""
    paid = [kink.bends and None not in kink for kink in program.kinks]
    kinks = [EQUATION if pin else kink for pin, kink in zip(paid, program.kinks, strict=True)]
    pinned = replace(program, kinks=kinks, groups=[])
    if pinned.penalised:
        pinned = pinned.with_data_at(zeros(len(kinks)))
    sides = np.where([kink == EQUATION for kink in pinned.kinks], 0, guess.sides)
    try:
        return decide(pinned, Guess(guess.u, sides, zeros(len(kinks)), ZERO))
    except InfeasibleError:
        return None
