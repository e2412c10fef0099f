"""The judgement of one answer to a `Model`."""

import numpy as np

from ..._core.canonical import canonical
from ..._core.checks import Array
from ...methods.inner.model_session import Assessed, ModelSession
from ...model import Model
from ...results.check import Verdict
from .verdict import Assessment


def judge_model(model: Model, weights: Array, x: Array, tol: float, squared: bool) -> Verdict:
    """Judge x, in real coordinates, by proved bounds on its objective and on the optimum."""
    session = ModelSession(model, "clarabel", tol, squared)
    return model_verdict(model, session.assess(x, weights), tol)


def model_verdict(model: Model, found: Assessed, tol: float) -> Verdict:
    """Put what is proved of a point into words."""
    best, (least, most), (low, high) = found.optimum, found.value, found.violation
    broken = f"a constraint is violated by {low:.1e} of its size"
    if least == np.inf and low <= tol:
        low, broken = np.inf, "x is outside the domain of the cost"
    excess = (
        (least - best.upper) / abs(least or best.upper or 1.0)
        if best.lower <= best.upper < least < np.inf
        else 0.0
    )
    bought = (best.lower - most) / abs(best.lower or most) if most < best.lower and low > 0 else 0.0
    gap, violation = (found.gap, high) if high <= tol else (np.inf, low)
    assessment = Assessment(found.objective, best.lower, best.upper, violation, gap, excess, bought)
    better = canonical(model).statement.values(best.u)[0] if best.upper < np.inf else None
    return assessment.verdict(tol, better, best.upper, broken)
