"""Which of a result's claims the oracle refutes.

A claim is called false only when that is proved. The one allowance is that x is stored in floating
point: any point within `ULPS` units in the last place of each entry may speak for it.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from .oracle.msc import Cost
from .oracle.rational import INF, ZERO, exact, is_semidefinite, norm
from .oracle.recovery import Recovery
from .oracle.sdp import Diagonal

ULPS = 4
# A gap or an excess is a quotient of floats, so it may be rounded itself.
_ROUNDED = Fraction(1, 2**52)


def coordinates(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A point as the oracle holds it, and how far each entry may move."""
    x = np.r_[x.real, x.imag] if np.iscomplexobj(x) else x
    return exact(x), ULPS * exact(np.spacing(abs(x)))


def show(value: Any) -> str:
    """A rational of any size."""
    try:
        return repr(float(value))
    except OverflowError:
        return "over 1e308"


def _apart(first: tuple[Any, Any], second: tuple[Any, Any], share: Any) -> bool:
    """Whether two intervals of non-negative numbers are over a share of the larger apart."""
    if share >= 1 or INF in (first[0], second[0]):
        return share < 1
    return first[0] * (1 - share) > second[1] or second[0] * (1 - share) > first[1]


def _none_is_within(problem: Recovery | Cost, x: Any, reach: Any, share: Any, tol: Any) -> bool:
    """Whether every point that may speak for x misses the optimum by over ``share``, or has an
    infeasibility over ``tol``. Of a problem with no feasible point, only the latter is asked.
    """
    best = problem.optimum[:2]
    share = INF if problem.optimum.x is None else share
    limited = isinstance(problem, Recovery) and tol < INF
    if not _apart(problem.objective(x), best, share) and not (
        limited and problem.violation(x) > tol
    ):
        return False
    if _apart(problem.objective(x, reach), best, share):
        return True
    if not isinstance(problem, Recovery):
        return False
    if limited and problem.violation(x, reach) > tol:
        return True
    # Those bounds let each term move by itself. Minimise over the points themselves.
    terms = [(t, D) for t, D in problem.terms if t < INF]
    near = replace(problem, terms=terms, lower=x - reach, upper=x + reach)
    if problem.radius is not None and limited:
        near = replace(near, radius=problem.radius + tol * norm(problem.b)[1])
    elif problem.radius is not None:
        near = replace(near, A=0 * problem.A, b=0 * problem.b, radius=None)
    least = near.optimum.low
    return least == INF or (share < 1 and least * (1 - share) > best[1])


def about_a_minimum(
    problem: Recovery | Cost, point: np.ndarray, result: Any, word: str, tol: float
) -> Iterator[str]:
    """Refute a solution, a stage or a verdict, whose status or ruling is ``word``."""
    numbers = {name: getattr(result, name) for name in ("objective", "lower_bound", "gap")}
    if not np.isfinite(point).all() or any(map(math.isnan, numbers.values())):
        yield f"nan: {numbers}"
        return
    (x, reach), tol = coordinates(point), Fraction(tol)
    objective, lower, gap = map(exact, numbers.values())
    low, high, feasible = problem.optimum
    known = f"the optimum is {show(high)}, and x costs {show(problem.objective(x)[1])}"
    if lower > high:
        yield f"lower_bound: {result.lower_bound!r}, but {known}"
    if feasible is not None and getattr(result, "upper_bound", INF) < low:
        yield f"upper_bound: {result.upper_bound!r}, but {known}"
    if objective < INF and _apart((objective,) * 2, problem.objective(x, reach), tol):
        yield f"objective: {result.objective!r}, but {known}"
    if feasible is not None and gap < 1:
        share = gap + _ROUNDED
        if _apart((objective,) * 2, (low, high), share) or _none_is_within(
            problem, x, reach, share, INF
        ):
            yield f"gap: {result.gap:.3g} at an objective of {result.objective!r}, but {known}"
    violation = problem.violation(x) if isinstance(problem, Recovery) else ZERO
    least, most = problem.objective(x)
    known += f" with an infeasibility of {float(violation):.3g}"
    not_worse = feasible is None or most * (1 - tol) <= low
    fine = violation <= tol and feasible is not None and not_worse and high * (1 - tol) <= least
    if {
        "optimal": word == "optimal" and _none_is_within(problem, x, reach, tol, tol),
        "suboptimal": not_worse,
        "infeasible": fine or not violation,
    }.get(word):
        yield f"{word}: at tol = {float(tol):g}, but {known}"


def about_a_design(cost: Cost, r: np.ndarray) -> Iterator[str]:
    """Refute the convexity of a design, for the very floats that it holds."""
    if not is_semidefinite(cost.gram - np.diag(exact(r))):
        yield "bound: AᵀA − diag(r) has a negative eigenvalue"
    elif not cost.convex:
        yield "convex: AᵀA − diag(lam·a) has a negative eigenvalue"


def about_a_diagonal(
    problem: Diagonal, point: np.ndarray, result: Any, word: str, tol: float
) -> Iterator[str]:
    """Refute a `DiagonalBound`, or the verdict on an r."""
    (r, reach), tol, w = coordinates(point), Fraction(tol), problem.weights
    low, high, _ = problem.optimum
    value, play, diagonal = w @ r, w @ reach, problem.G.diagonal()[: len(r)]
    known = f"the optimum is {show(low)}, and r gives {show(value)}"
    # With no floor, entries of either sign can add up to nothing.
    size = max(abs(value), abs(low), abs(high), w @ diagonal / 100 * (problem.floor is None))
    distance = max(low - value, value - high) - play

    def feasible(r: np.ndarray, share: Fraction, lowest: Fraction) -> bool:
        slack = share * np.maximum(diagonal, diagonal - r)
        return problem.is_below(r - slack) and (problem.floor is None or min(r + slack) >= lowest)

    judged = hasattr(result, "verdict")
    if not judged and not problem.is_below(r):
        yield "bound: G − diag(r) has a negative eigenvalue"
    if (upper := result.upper_bound if judged else result.upper) < low:
        yield f"upper_bound: {upper!r}, but {known}"
    if judged and result.lower_bound > high:
        yield f"lower_bound: {result.lower_bound!r}, but {known}"
    if abs(exact(result.objective) - value) > tol * size + play:
        yield f"objective: {result.objective!r}, but {known}"
    if result.gap < 1 and distance > (exact(result.gap) + _ROUNDED) * size:
        yield f"gap: {result.gap:.3g}, but {known}"
    if word == "optimal":
        wrong = distance > tol * size or not feasible(r, tol + ULPS * _ROUNDED, problem.lowest[0])
    elif word == "infeasible":
        near = max(high - value, value - low) <= tol * size
        wrong = feasible(r, tol if near else ZERO, problem.lowest[1])
    else:
        wrong = word == "suboptimal" and high - value <= tol * max(abs(value), abs(low))
    if wrong:
        yield f"{word}: at tol = {float(tol):g}, but {known}"
