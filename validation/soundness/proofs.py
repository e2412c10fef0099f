"""`prove` on the problems of the study, against the oracle."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .claims import coordinates, show
from .oracle.rational import INF, WIDTH, exact
from .oracle.recovery import Recovery


def about_a_proof(problem: Recovery, proof: Any) -> Iterator[str]:
    """Refute a `Proof` of a minimiser."""
    low, high, best = problem.optimum
    if proof.status == "undecided":
        return
    if best is None:
        yield f"{proof.status}: but there is no feasible point"
        return
    if proof.lower_bound > high or proof.upper_bound < low:
        yield f"bounds: {proof!r}, but the optimum is {show(high)}"
    if proof.status == "unique":
        x = coordinates(proof.x)[0]
        error = exact(np.resize(proof.error, len(x)))
        # The oracle's point is a minimiser if its interval has no width.
        if (low == high and (abs(best - x) > error).any()) or _least(problem, x, error) > high:
            yield f"unique: no minimiser, or not all, within {proof.error} of {proof.x}"
        return
    for point in [proof.x, proof.second][: 1 + (proof.second is not None)]:
        if _least(problem, *coordinates(point)) > (high if proof.several else proof.upper_bound):
            yield f"bounded: nothing near {point} is that good"
    if proof.several and low == high and _is_alone(problem):
        yield "several: but the minimiser is unique"


def _least(problem: Recovery, x: np.ndarray, reach: np.ndarray) -> Any:
    """A lower bound on the objective of the feasible points within reach of x."""
    lower, upper = np.maximum(problem.lower, x - reach), np.minimum(problem.upper, x + reach)
    return INF if (lower > upper).any() else replace(problem, lower=lower, upper=upper).optimum.low


def _is_alone(problem: Recovery) -> bool:
    """Whether the optimum rises when any entry is kept just away from the oracle's minimiser."""
    _, high, best = problem.optimum
    gap = (max(abs(best)) or 1) * WIDTH**20
    for j, side in np.ndindex(len(best), 2):
        lower, upper = problem.lower.copy(), problem.upper.copy()
        (upper if side else lower)[j] = best[j] - gap if side else best[j] + gap
        if lower[j] <= upper[j] and replace(problem, lower=lower, upper=upper).optimum.low <= high:
            return False
    return True
