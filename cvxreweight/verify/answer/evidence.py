"""What is proved about the optimum of a weighted problem, and where more proof comes from."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._core.canonical import canonical
from ..._core.checks import Array
from ...certificates.certificate import Certifier, Search
from ...certificates.dual import Dual
from ...certificates.primal import restore
from ...certificates.ridge import RidgeCertifier
from ...exact.limit import MAX_SIZE, model_size
from ...methods.inner.session import Session
from ...methods.reweighting.kinds import choose_loop
from ...methods.solvers import Fast, SolverLike
from ...problem import Problem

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
    lower, u = search.certificate.lower_bound, restore(search.form, search.u, search.t)
    if u is None:
        return Evidence(lower, dual=search.dual)
    return Evidence(lower, search.certifier.evaluate(u, search.t).objective, u, search.dual)


@dataclass(frozen=True, eq=False)
class Subproblem:
    """A problem with checked weights: of ℓ1 terms, or of the ``squared`` terms of `irls`."""

    problem: Problem
    weights: Array
    squared: bool = False

    @cached_property
    def certifier(self) -> Certifier:
        """What evaluates points, and bounds the optimum."""
        return (RidgeCertifier if self.squared else Certifier)(canonical(self.problem).form)

    @cached_property
    def t(self) -> Array:
        """The factor of each term in the objective."""
        with np.errstate(over="ignore"):
            return canonical(self.problem).thresholds(self.weights)

    def from_point(self, u: Array, tol: float, repairs: int, dual: Dual | None = None) -> Evidence:
        """What the certificate of one point proves."""
        search = Search(self.certifier, self.t, tol)
        search.offer(u, dual, repairs=repairs)
        return gathered(search)

    def from_solvers(self, tol: float, max_iter: int | None = None) -> Iterator[Evidence]:
        """Yield the results of reference solves, each costlier or tighter than the one before."""
        size = model_size(canonical(self.problem).form)
        if size <= QUICK_SIZE:
            yield self._from_exact(tol)
        session = open_session(self.problem, Fast(max_iter=max_iter), None, self.squared)
        # A rough solve convicts a bad answer, and is the warm start of the next.
        for session.tol in sorted({max(1e-3, tol / 4), tol / 4, aim(tol)}, reverse=True):
            search = session.search(self.weights)
            yield gathered(search)
            if not search.proved:
                break
        if QUICK_SIZE < size <= MAX_SIZE and max_iter is None:
            yield self._from_exact(tol)

    def _from_exact(self, tol: float) -> Evidence:
        session = open_session(self.problem, "clarabel", aim(tol), self.squared)
        return gathered(session.search(self.weights))


def open_session(problem: Problem, solver: SolverLike, tol: float | None, squared: bool) -> Session:
    """Bind a solver to the ℓ1 problem, or to the ℓ2 one."""
    return choose_loop(None, "irls" if squared else "reweight").session(problem, solver, tol)
