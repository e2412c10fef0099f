"""What is proved about the optimum of a weighted problem, and where more proof comes from."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._core.canonical import canonical
from ..._core.checks import Array
from ...certificates.certificate import Certifier
from ...certificates.dual import Dual
from ...certificates.search import Search
from ...exact.limit import MAX_SIZE, model_size
from ...methods.inner.session import Session
from ...methods.reweighting.kinds import L1, Loop
from ...methods.solvers import Fast, SolverLike
from ...problem import Problem

#: Up to this size of model the exact path answers in about a second.
QUICK_SIZE = 300_000


@dataclass(frozen=True, eq=False)
class Evidence:
    """Proved bounds on the optimum, and the point ``u + low`` behind the upper one.

    ``rounded`` is as in `Upper`. ``dual`` holds the multipliers behind the lower bound. They
    explain a verdict and never decide one.
    """

    lower: float = 0.0
    upper: float = np.inf
    rounded: float = np.inf
    u: Array | None = None
    low: Array | None = None
    dual: Dual | None = None

    def __or__(self, other: "Evidence") -> "Evidence":
        """Keep the better half of each."""
        primal = min(self, other, key=lambda side: (side.upper, side.rounded))
        duals = [side.dual for side in sorted((self, other), key=lambda side: -side.lower)]
        lower, rounded = max(self.lower, other.lower), min(self.rounded, other.rounded)
        return replace(primal, lower=lower, rounded=rounded, dual=duals[0] or duals[1])


def aim(tol: float) -> float:
    """The gap sought of a reference, so that next to no answer falls between its bounds."""
    return max(tol / 1000, 1e-13)


def gathered(search: Search) -> Evidence:
    """What a search has proved."""
    proved, rounded, at = search.proved_upper()
    u, low = (None, None) if at is None else search.located(at)
    return Evidence(search.lower, proved, rounded, u, low, search.dual)


@dataclass(frozen=True, eq=False)
class Subproblem:
    """A problem with checked weights, and the time by which to stop working on it."""

    problem: Problem
    weights: Array
    loop: Loop = L1
    deadline: float = math.inf

    @cached_property
    def certifier(self) -> Certifier:
        """What evaluates points, and bounds the optimum."""
        return self.loop.session.certifier_type(canonical(self.problem).form)

    @cached_property
    def t(self) -> Array:
        """The factor of each term in the objective."""
        with np.errstate(over="ignore"):
            return canonical(self.problem).thresholds(self.weights)

    @cached_property
    def size(self) -> int:
        """The size of the exact path's model."""
        return model_size(canonical(self.problem).form)

    @property
    def overdue(self) -> bool:
        """Whether the time is up."""
        return time.monotonic() >= self.deadline

    def from_point(self, u: Array, tol: float, repairs: int, dual: Dual | None = None) -> Evidence:
        """What the certificate of one point proves."""
        search = Search(self.certifier, self.t, tol, self.deadline)
        search.offer(u, dual, repairs=repairs)
        return gathered(search)

    def from_solvers(self, tol: float, max_iter: int | None = None) -> Iterator[Evidence]:
        """Yield the results of reference solves, each costlier or tighter than the one before."""
        if self.size <= QUICK_SIZE:
            yield self._from_exact(tol)
        session = self._session(Fast(max_iter=max_iter), None)
        # A rough solve convicts a bad answer, and is the warm start of the next.
        for session.tol in sorted({max(1e-3, tol / 4), tol / 4, aim(tol)}, reverse=True):
            search = session.search(self.weights)
            yield gathered(search)
            if not search.proved:
                break
        if QUICK_SIZE < self.size <= MAX_SIZE and max_iter is None:
            yield self._from_exact(tol)

    def _from_exact(self, tol: float) -> Evidence:
        return gathered(self._session("clarabel", aim(tol)).search(self.weights))

    def _session(self, solver: SolverLike, tol: float | None) -> Session:
        return self.loop.session(self.problem, solver, tol, self.deadline)
