"""Which slip explains a wrong answer. That it solves another problem is proved like any verdict."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._core.canonical import canonical
from ..._core.checks import Array
from ..._core.realform import norm
from ...errors import InfeasibleError
from ...results.check import Hint
from ..diagnosis.claim import Claim
from ..diagnosis.factors import rescaled
from ..diagnosis.precision import is_single
from ..diagnosis.slips import SLIPS, Slip
from .judge import Judge
from .verdict import Assessment

_MAX_ITER = 2000  # a hint is not worth a long solve
_FITS = 0.01  # faulty conditions explain x if they leave this share of the true ones' violation
_SLIGHT = 1e-4  # the most error that is laid to single precision


def closeness(assessment: Assessment) -> float:
    """The gap within which a wrong answer is said to solve another problem: far below its error."""
    error = max(assessment.excess, assessment.infeasibility, assessment.bought)
    return max(min(error / 100, 1e-4), 1e-13)


@np.errstate(all="ignore")
def hints(judge: Judge) -> tuple[Hint, ...]:
    """The hints of the first sort that has any, from the simplest explanation to the least."""
    if not np.isfinite(judge.assessment.objective) or np.abs(judge.u).max() > 1e70:
        return ()
    problem, subproblem = judge.problem, judge.subproblem
    given = Claim(
        problem, subproblem.weights, canonical(problem).unpack(judge.u), subproblem.loop.squared
    )
    # Zero solves too many problems to tell one slip from another.
    slips = [slip for slip in SLIPS if given.sizes.any() or slip.is_omission]
    altered = [(slip, claim) for slip in slips if (claim := slip.alter(given))]
    sorts = (_single_slips, _fixed_points, _slips_and_factors, _precision)
    found = next(
        filter(None, ([h for h in sort(judge, given, altered) if h] for sort in sorts)), []
    )
    # Ignoring both bounds explains nothing more if ignoring one does.
    return tuple(h for h in found if not any({*o.changed} < {*h.changed} for o in found))


_Altered = list[tuple[Slip, Claim]]


def _single_slips(judge: Judge, given: Claim, altered: _Altered) -> Iterator[Hint | None]:
    for slip, claim in altered:
        if claim.faulty_pull is None and (gap := _proved_gap(judge, claim)) is not None:
            yield Hint(slip.changed, None, gap, f"x solves the problem with {slip.words}")
    yield _factor(judge, given)


def _fixed_points(judge: Judge, given: Claim, altered: _Altered) -> Iterator[Hint]:
    for slip, claim in altered:
        if claim.faulty_pull is not None and given.support.any():
            left, before = norm(claim.violations), norm(given.violations[given.nonzero])
            if left < _FITS * before and before > _FITS * norm(given.violations):
                message = f"x meets the optimality conditions with {slip.words}"
                yield Hint(slip.changed, None, left / before, message)


def _slips_and_factors(judge: Judge, given: Claim, altered: _Altered) -> Iterator[Hint | None]:
    for slip, claim in altered:
        if claim.faulty_pull is None and (slip.is_omission or given.support.sum() > 2):
            yield _factor(judge, claim, slip)


def _precision(judge: Judge, given: Claim, altered: _Altered) -> Iterator[Hint]:
    gap = judge.assessment.gap
    if max(gap, judge.assessment.infeasibility) < _SLIGHT and is_single(given.u):
        yield Hint(("precision",), None, gap, "x is in single precision, which may be the limit")


def _factor(judge: Judge, claim: Claim, slip: Slip | None = None) -> Hint | None:
    """Another lam or radius, alone or beside the slip that made this claim."""
    name = "radius" if claim.problem.lam is None else "lam"
    changed, before = ((), "") if slip is None else (slip.changed, f"{slip.words} and ")
    for other, factor, words in rescaled(claim, closeness(judge.assessment)):
        if (gap := _proved_gap(judge, other)) is not None:
            return Hint((*changed, name), factor, gap, f"x solves the problem with {before}{words}")
    return None


def _proved_gap(judge: Judge, claim: Claim) -> float | None:
    tol = closeness(judge.assessment)
    if claim.refuted(tol):
        return None
    if judge.subproblem.overdue:
        return None
    subproblem = replace(judge.subproblem, problem=claim.problem, weights=claim.weights)
    other = Judge(subproblem, canonical(claim.problem).pack(claim.x), tol)
    if other.value.infeasibility > tol or _beaten(other, judge.evidence.u):
        return None
    try:
        assessment = other.run(max_iter=_MAX_ITER)
    except InfeasibleError:
        return None
    return assessment.gap if assessment.decide(tol) == "optimal" else None


def _beaten(judge: Judge, toward: Array | None) -> bool:
    """Whether a step toward the true optimum refutes the point, which saves a solve."""
    if toward is None or len(toward) != len(judge.u):
        return False
    values = (judge.evaluate(judge.u + s * (toward - judge.u)) for s in (1, 0.3, 0.05))
    return any(v.feasible and v.objective < (1 - judge.tol) * judge.value.objective for v in values)
