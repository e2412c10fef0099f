"""What is proved about the optimum of a weighted ℓ1 problem, and where more proof comes from."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._checks import Array
from ..certificates.certificate import Certifier, Search
from ..certificates.dual import Dual
from ..certificates.primal import evaluate, restore
from ..exact.limit import model_size
from ..methods.session import Session
from ..methods.solvers import Fast
from ..problem import Problem

#: Up to this size of model the exact path answers in about a second.
QUICK_SIZE = 300_000


@dataclass(frozen=True, eq=False)
class Evidence:
    """A lower bound on the optimum, and the best feasible point ``u``, of objective ``upper``.

    ``dual`` holds the multipliers behind the bound. They explain a verdict and never decide one.
    """

    lower: float = 0.0
    upper: float = np.inf
    u: Array | None = None
    dual: Dual | None = None

    def __or__(self, other: "Evidence") -> "Evidence":
        """Keep the better half of each."""
        primal = other if other.upper < self.upper else self
        duals = [side.dual for side in sorted((self, other), key=lambda side: -side.lower)]
        return Evidence(max(self.lower, other.lower), primal.upper, primal.u, duals[0] or duals[1])


def aim(tol: float) -> float:
    """The gap sought of a reference, so that next to no answer falls between its bounds."""
    return max(tol / 1000, 1e-13)


def gathered(search: Search) -> Evidence:
    """What a search has proved. An upper bound counts only with its point in hand."""
    form, lower = search.form, search.certificate.lower_bound
    u = restore(form, search.u, search.t)
    if u is None:
        return Evidence(lower, dual=search.dual)
    value = evaluate(form, u, search.t, search.certifier.residual(u))
    return Evidence(lower, value.objective, u, search.dual)


def from_point(
    problem: Problem, weights: Array, u: Array, tol: float, repairs: int, dual: Dual | None = None
) -> Evidence:
    """What the certificate of one point proves."""
    search = Search(Certifier(problem._form), problem._thresholds(weights), tol)
    search.offer(u, dual, repairs=repairs)
    return gathered(search)


def from_solvers(
    problem: Problem, weights: Array, tol: float, max_iter: int | None = None
) -> Iterator[Evidence]:
    """Yield the results of reference solves, each costlier or tighter than the one before."""
    if model_size(problem._form) <= QUICK_SIZE:
        yield gathered(Session(problem, "clarabel", aim(tol)).search(weights))
    session = Session(problem, Fast(max_iter=max_iter))
    # A rough solve convicts a bad answer, and is the warm start of the next.
    for session.tol in sorted({max(1e-3, tol / 4), tol / 4, aim(tol)}, reverse=True):
        search = session.search(weights)
        yield gathered(search)
        if not search.proved:
            return
