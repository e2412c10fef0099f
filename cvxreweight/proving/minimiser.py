"""The order in which guesses are made and proofs are tried, and the result in the user's terms."""

import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from flint import ctx

from .._core.checks import Array
from ..problem import Problem
from ..results.proof import Proof
from . import polyhedral
from .arithmetic import ONE, ZERO, ends, floats, rational, to_float, vector
from .central_path import CentralPath
from .duality import feasible_point, lower_bound
from .enclosure import enclose
from .program import Finding, Guess, OutOfTimeError, Program
from .reading import Reading
from .vertex import vertex

# These are choices. In bits: the precisions tried on a guess from floating point, and how far μ
# falls on the central path, whose systems need a few times as many digits as that.
_PRECISIONS, _DEPTHS, _DIGITS_PER_DEPTH = (128, 512), (100, 250, 700), 3
# Two points count as different if they are this share of their size apart.
_APART = 1e-9


def prove_minimiser(problem: Problem, weights: Array, seconds: float) -> Proof:
    """See `prove`. The weights have been checked."""
    reading = Reading(problem, weights)
    guess = reading.guess()
    for search, share in (_search, 0.8), (_as_guessed, 0.2):
        program = replace(reading.program, deadline=time.process_time() + share * seconds)
        with suppress(OutOfTimeError), ctx.workprec(_PRECISIONS[-1]):
            if found := search(program, guess):
                return _report(reading, found)
    x, intercept = reading.split(floats(guess.u))
    reason = (
        "floating point did not give the zeros and signs of a unique minimiser, and the exact "
        f"search did not end within {seconds:g} seconds"
    )
    return Proof("undecided", reason, x, np.full(x.shape, np.inf), 0.0, intercept=intercept)


def _search(program: Program, guess: Guess) -> Finding | None:
    correct = _with_groups if program.groups else _without_groups
    return enclose(program, guess, _PRECISIONS) or correct(program, guess)


def _as_guessed(program: Program, guess: Guess) -> Finding | None:
    """Bound the optimum from the floating-point answer alone, if that says anything."""
    found = _bounded(*_with_start(program, guess), guess, None)
    return found if found.lower > 0 else None


def _with_start(program: Program, guess: Guess) -> tuple[Program, Array]:
    """The problem and a feasible point, which is strictly within any ball that is left."""
    if program.radius is None:
        return program, feasible_point(program, guess.u, guess.u)
    return polyhedral.with_an_interior(program, guess)


def _without_groups(program: Program, guess: Guess) -> Finding:
    if not program.penalised and program.radius is None:
        for _ in range(2):  # the first may only remove a solver's error
            better = vertex(program, guess, magnify=True)
            guess = vertex(program, guess, magnify=False) if better is guess else better
            if found := enclose(program, guess, _PRECISIONS):
                return found
    return polyhedral.decide(program, guess)


def _with_groups(program: Program, guess: Guess) -> Finding | None:
    """Follow the central path until its face is proved; failing that, bound the optimum."""
    program, start = _with_start(program, guess)
    free = polyhedral.at_no_cost(program, guess)
    if free is not None:
        return free
    found, centre = None, guess.u
    powers = [t.p.bit_length() - t.q.bit_length() for t, _ in program.groups]
    for depth in _DEPTHS:
        bits = _DIGITS_PER_DEPTH * depth + 2 * (max(powers) - min(powers))
        try:
            with ctx.workprec(bits):
                guess = CentralPath(program, start, centre).follow(depth)
                if proved := enclose(program, guess, [bits]):
                    return proved
                found = _bounded(program, start, guess, found)
        except OutOfTimeError:
            break
        if found.second is not None:
            break
        # The next path is pulled another way, so that it ends elsewhere if it can.
        shifts = np.random.default_rng(0).uniform(-1, 1, len(centre))
        centre = guess.u + rational(shifts) * (max(abs(guess.u)) or ONE)
    return found


def _bounded(program: Program, inside: Array, guess: Guess, earlier: Finding | None) -> Finding:
    """Enclose the optimum. An ``earlier`` point elsewhere, as good as floats can tell, is kept."""
    u = feasible_point(program, guess.u, inside)
    found = Finding(lower_bound(program, guess), ends(program.objective(program.values(u)))[1], u)
    if earlier is None:
        return found
    lower, upper = max(found.lower, earlier.lower), max(found.upper, earlier.upper)
    if upper - lower <= upper / 2**60 and max(abs(u - earlier.u)) > rational(_APART) * max(abs(u)):
        return Finding(lower, upper, earlier.u, second=u)
    return min(found, earlier, key=lambda each: each.upper)._replace(lower=lower)


def _report(reading: Reading, found: Finding) -> Proof:
    spans = [ends(entry) for entry in found.u]
    point = floats(vector(ZERO if low <= 0 <= high else (low + high) / 2 for low, high in spans))
    errors = np.full(len(point), np.inf)
    for j in np.flatnonzero(np.isfinite(point) & found.unique):
        errors[j] = to_float(max(abs(end - rational(point[j])) for end in spans[j]), 1)
    x, intercept = reading.split(point)
    with np.errstate(invalid="ignore"):
        error, intercept_error = map(_modulus, reading.split(errors))
    second = None if found.second is None else reading.split(floats(found.second))[0]
    lower, upper = to_float(max(found.lower, ZERO), -1), to_float(found.upper, 1)
    status: Any = "unique" if found.unique else "bounded"
    reason = _reason(found, x, second)
    return Proof(
        status, reason, x, error, lower, upper, second, found.several, intercept, intercept_error
    )


def _modulus(error: Any) -> Any:
    """A bound on the size of a complex error, from bounds on its parts."""
    if not np.iscomplexobj(error):
        return error
    size = np.nan_to_num(np.abs(error), nan=np.inf, posinf=np.inf)
    return np.where(size > 0, np.nextafter(size, np.inf), 0.0)[()]


def _reason(found: Finding, x: Array, second: Array | None) -> str:
    if found.unique:
        return (
            f"there is one minimiser, with non-zeros in {np.count_nonzero(x)} of {x.size} entries"
        )
    if second is None:
        return (
            "the optimal objective is enclosed, but uniqueness is not shown and no second "
            "minimiser was found: there is a tie that balls cannot settle, or the time ran out"
        )
    apart = f"x and second differ by up to {np.abs(x - second).max():.3g}"
    if found.several:
        return f"there are several minimisers: {apart}"
    return (
        f"uniqueness is not shown, and most likely fails: {apart}, and both are within the bounds"
    )
