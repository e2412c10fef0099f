"""Which of a result's claims the oracle refutes.

A claim is called false only when that is proved. The one allowance is that x is stored in floating
point: any point within `ULPS` units in the last place of each entry may speak for it.

Two kinds of claim hold only in a weaker sense that docs/certificates.md defines. They are yielded
as `DATA_UNITS` and `ONE_SIDED`, and are counted apart.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from .oracle.msc import Cost
from .oracle.rational import INF, ZERO, exact, is_semidefinite, norm, root
from .oracle.recovery import Recovery
from .oracle.sdp import Diagonal

ULPS = 4
DATA_UNITS = "Gaps in the units of the data, where the optimum is zero"
ONE_SIDED = "Points below the optimum of an equality that they meet to rounding error"
WEAKER = DATA_UNITS, ONE_SIDED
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


def _none_is_within(
    problem: Recovery | Cost, x: Any, reach: Any, share: Any, tol: Any, least: Any
) -> bool:
    """Whether every point that may speak for x has an infeasibility over ``tol``, or an objective
    over ``share`` away from the range between ``least`` and the optimum. Of a problem with no
    feasible point, only the former is asked.
    """
    best = least, problem.optimum.high
    share = INF if problem.optimum.x is None else share
    limited = isinstance(problem, Recovery) and tol < INF
    broken = limited and problem.violation(x) > tol
    if not broken and not _apart(problem.objective(x), best, share):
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
    cheapest = near.optimum.low
    return cheapest == INF or (share < 1 and cheapest * (1 - share) > best[1])


def _meets_equations(problem: Recovery | Cost, x: Any) -> bool:
    """Whether the problem is an equality, which x meets to rounding error in every row."""
    if not isinstance(problem, Recovery) or problem.radius != 0:
        return False
    sizes = abs(problem.A) @ abs(x) + abs(problem.b)
    return bool((abs(problem.b - problem.A @ x) <= 32 * _ROUNDED * sizes).all())


def _in_units_of_the_data(problem: Recovery, x: Any, reach: Any) -> Any:
    """How far x is from an objective of zero, against the cheapest term at the data's own size."""
    energy, power = problem.b @ problem.b, 1 + problem.squared
    fulls = [(t, norm(D.ravel())[1] * problem.size) for t, D in problem.paid if D.any()]
    units = [t * full**power / power for t, full in fulls] + [energy] * (problem.radius is None)
    penalty = replace(problem, radius=ZERO).objective(x, reach)[0]
    share = penalty and penalty / min(units)
    share = root(share)[0] if problem.squared else share
    if problem.radius is not None:
        return share
    return max(share, root(2 * replace(problem, terms=[]).objective(x, reach)[0] / energy)[0])


def _is_wrongly_convicted(problem: Recovery | Cost, x: Any, reach: Any, tol: Any) -> bool:
    """Whether x is feasible within the allowance, or within tol of a minimiser in every way."""
    if not isinstance(problem, Recovery):
        return True
    low, high, best = problem.optimum
    if best is None:
        return False
    if not problem.violation(x, reach):
        lower, upper = np.maximum(problem.lower, x - reach), np.minimum(problem.upper, x + reach)
        near = replace(problem, lower=lower, upper=upper).closest
        if near is not None and (
            problem.radius is None or problem.misfit(near) <= problem.radius**2
        ):
            return True
    least, most = problem.objective(x)
    fine = problem.violation(x) <= tol and most * (1 - tol) <= low and high * (1 - tol) <= least
    # Neither an offset in y nor one large entry of x may make a violation look small.
    detail = min(abs(np.diff(problem.b, prepend=ZERO)))
    return (
        fine
        and max(abs(problem.A) @ abs(x - best)) <= tol * detail
        and max(abs(x - best)) <= tol * max(abs(best))
    )


def about_a_minimum(
    problem: Recovery | Cost,
    point: np.ndarray,
    result: Any,
    word: str,
    tol: float,
    *,
    estimated: bool = False,
) -> Iterator[str]:
    """Refute a solution, a stage or a verdict, whose status or ruling is ``word``.

    ``estimated`` says that the library has only estimates of the norms of rows and columns.
    """
    numbers = {name: getattr(result, name) for name in ("objective", "lower_bound", "gap")}
    if not np.isfinite(point).all() or any(map(math.isnan, numbers.values())):
        yield f"nan: {numbers}"
        return
    (x, reach), tol = coordinates(point), Fraction(tol)
    objective, lower, gap = map(exact, numbers.values())
    low, high, feasible = problem.optimum
    recovery = isinstance(problem, Recovery)
    known = (
        f"the optimum is {show(high)}, and x costs {show(problem.objective(x)[1])} with an "
        f"infeasibility of {float(problem.violation(x) if recovery else 0):.3g}"
    )

    def missed(claim: str, share: Any, tol: Any, reported: bool) -> Iterator[str]:
        def fails(least: Any) -> bool:
            off = reported and _apart((objective,) * 2, (least, high), share)
            return off or _none_is_within(problem, x, reach, share, tol, least)

        if not fails(low):
            return
        if _meets_equations(problem, x) and not fails(ZERO):
            yield ONE_SIDED
        elif (
            high == 0
            and recovery
            and hasattr(result, "verdict")
            and problem.violation(x, reach) <= tol
            and _in_units_of_the_data(problem, x, reach) <= share * (4 if estimated else 1 + tiny)
        ):
            yield DATA_UNITS
        else:
            yield f"{claim}, but {known}"

    tiny = 2**10 * _ROUNDED  # the library's norms are rounded
    if lower > high:
        yield f"lower_bound: {result.lower_bound!r}, but {known}"
    if feasible is not None and getattr(result, "upper_bound", INF) < low:
        yield f"upper_bound: {result.upper_bound!r}, but {known}"
    if objective < INF and _apart((objective,) * 2, problem.objective(x, reach), tol):
        yield f"objective: {result.objective!r}, but {known}"
    if feasible is not None and gap < 1:
        claim = f"gap: {result.gap:.3g} at an objective of {result.objective!r}"
        yield from missed(claim, gap + _ROUNDED, INF, True)
    claim = f"{word}: at tol = {float(tol):g}"
    if word == "optimal":
        yield from missed(claim, tol, tol, False)
    not_worse = feasible is None or problem.objective(x)[1] * (1 - tol) <= low
    convicted = word == "infeasible" and _is_wrongly_convicted(problem, x, reach, tol)
    if convicted or (word == "suboptimal" and not_worse):
        yield f"{claim}, but {known}"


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
    size = max(abs(value), abs(low), abs(high))
    distance = max(low - value, value - high) - play

    def feasible(r: np.ndarray, share: Fraction, lowest: Fraction) -> bool:
        slack = share * np.maximum(diagonal, diagonal - r)
        return problem.is_below(r - slack) and (problem.floor is None or min(r + slack) >= lowest)

    judged = hasattr(result, "verdict")
    if judged and low == high == 0 and result.lower_bound == result.upper_bound == 0:
        size = max(size, w @ diagonal) * (1 + 2**10 * _ROUNDED)
        if result.gap < 1:
            yield DATA_UNITS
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
