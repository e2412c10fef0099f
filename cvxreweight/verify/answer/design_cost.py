"""The verdict on an answer to a convex cost whose penalty is not convex: that of MSC or of GMC."""

import time
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..._core.canonical import canonical
from ..._core.checks import Array
from ..._core.compensated import EPS
from ..._core.realform import ULPS
from ...certificates.msc.rounding import Interval
from ...certificates.primal.representative import allowance
from ...exact.limit import model_size
from ...methods.solvers import Exact, Fast
from ...problem import Problem
from ...results.check import Verdict
from .evidence import QUICK_SIZE
from .verdict import Assessment

HINT_ITERATIONS = 2000  # a hint is not worth a long solve
NO_HALF = "lam off by a factor of 0.5 (does the data term lack its ½?)"
_ROUNDING = "rounding error hides the rest: centre the data, scale the columns or loosen tol"


class Reference(NamedTuple):
    """A lower bound on the optimum, and a feasible point ``u`` that costs at most ``upper``."""

    lower: float
    upper: float
    u: Array


class Answer(NamedTuple):
    """A point, the feasible point nearest to it, and its own cost as computed and as enclosed."""

    u: Array
    nearest: Array
    objective: float
    value: Interval


def reference_solvers(problem: Problem) -> list[Exact | Fast]:
    """The solvers to ask in turn. The exact path answers a small problem at once."""
    return [Exact(), Fast()] if model_size(canonical(problem).form) <= QUICK_SIZE else [Fast()]


@np.errstate(all="ignore")
def weigh(
    problem: Problem, answer: Answer, references: Iterable[Reference], tol: float, deadline: float
) -> tuple[Assessment, Verdict]:
    """Hear references until they decide. The verdict has no diagnosis."""
    view, (low, high) = canonical(problem), answer.value
    moved = float(np.abs(answer.u - answer.nearest).max())
    violation = moved and moved / max(float(np.abs(view.x_part(answer.u)).max()), moved)
    # The answer is rejected only if every point within the allowance for its rounding would be.
    shift = float(view.form.fit.column_norms @ allowance(answer.u))
    least = low * (1 - 2 * ULPS * EPS) - shift * np.sqrt(2 * low)
    best = Reference(0.0, np.inf, answer.nearest)
    for found in references:
        better = found if found.upper < best.upper else best
        best = better._replace(lower=max(found.lower, best.lower))
        overdue = time.monotonic() >= deadline
        width = max(high, best.upper) - min(low, best.lower)
        assessment = Assessment(
            answer.objective,
            best.lower,
            best.upper,
            violation,
            gap=width and float(np.divide(width, max(answer.objective, best.lower))),
            excess=1 - best.upper / least if least > best.upper else 0.0,
            bought=1 - high / best.lower if high < best.lower else 0.0,
            obstacle="the time ran out" if overdue else _ROUNDING,
        )
        if assessment.decide(tol) != "undecided" or overdue:
            break
    broken = (
        f"x is {moved:.3g} outside its bounds or its support (a relative violation of "
        f"{violation:.1e})"
    )
    return assessment, assessment.verdict(tol, view.unpack(best.u), best.upper, broken)
