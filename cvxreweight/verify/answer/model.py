"""The judgement of one answer to a `Model`."""

import math
import time

from ..._core.canonical import canonical
from ..._core.checks import Array
from ...methods.inner.model_session import Assessed, ModelSession
from ...model import Model
from ...results.check import Verdict
from .verdict import Assessment


def judge_model(
    model: Model, weights: Array, x: Array, tol: float, squared: bool, deadline: float = math.inf
) -> Verdict:
    """Judge x, in real coordinates, by proved bounds on its objective and on the optimum."""
    found = ModelSession(model, "clarabel", tol, squared, deadline).assess(x, weights)
    domain = [limit for limit in canonical(model).statement.cost.domain if limit.is_dcp()]
    if found.value[1] == math.inf and domain:  # x may be outside it, which only a constraint shows
        wider = ModelSession(model.subject_to(domain), "clarabel", tol, squared, deadline)
        found = found._replace(violation=wider.assess(x, weights).violation)
    return model_verdict(model, found, tol, "the time ran out" * (time.monotonic() >= deadline))


def model_verdict(model: Model, found: Assessed, tol: float, obstacle: str = "") -> Verdict:
    """Put what is proved of a point into words."""
    best, (least, most), (low, high) = found.optimum, found.value, found.violation
    broken = f"a constraint, or the domain of the cost, is violated by {low:.1e} of its size"
    excess = bought = 0.0
    if best.lower <= best.upper < least:
        excess = (least - best.upper) / abs(least or best.upper)
    if most < best.lower:
        bought = (best.lower - most) / abs(best.lower or most)
    bounds = found.objective, best.lower, best.upper, high, found.gap
    assessment = Assessment(*bounds, excess, bought, low, obstacle or found.obstacle(tol))
    better = canonical(model).statement.values(best.u)[0] if best.upper < math.inf else None
    return assessment.verdict(tol, better, best.upper, broken)
