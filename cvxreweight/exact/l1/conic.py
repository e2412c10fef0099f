"""One attempt of the exact path: solve a conic model, polish its answer, and check every term."""

import logging
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..._core.checks import Array
from ..._core.realform import norm
from ...certificates.dual import Dual
from ...certificates.search import Search
from ..backends import AIM
from ..scaled import Point, Units
from .active_set import descend
from .model import ConicModel
from .polish import polish
from .reduction import Reduction
from .thresholds import Thresholds
from .working_set import WorkingSet

_log = logging.getLogger("cvxreweight")

# All of these are choices that affect only the time.
_DOUBT = 0.01  # the relative error allowed in a multiplier from the solver
_NEGLIGIBLE = 1e-9  # of the lightest weight: an objective below this is the solver's error
_MAX_CURVED_ROWS = 200  # past this, such a problem is polished only if it cannot be proved without
_PATIENCE = 3  # polished points in a row that fail to halve a gap already within the tolerance
_REPAIRS, _EQUALITY_REPAIRS, _ANALYSIS_REPAIRS = 20, 6, 2  # of the bound, for each polished point


class Outcome(NamedTuple):
    """An attempt's settings, its estimate of the optimum, and whether its ceiling was too low."""

    ceiling: float
    unit: float
    optimum: float
    too_low: bool


class ConicStage:
    """The problem in one set of units. Its model is rebuilt only when its terms or pins change."""

    def __init__(self, units: Units, backend: str) -> None:
        self._backend, self._units = backend, units
        self._problem = problem = self._units.scaled
        self._terms, self.thresholds = WorkingSet(problem), self._units.thresholds
        #: Whether this is a linear or quadratic program in u itself.
        self.polyhedral = problem.D is None and problem.terms.scalar and not problem.radius
        # Curved terms of Du leave the face in doubt, and each guess at it costs factorisations.
        curved = problem.D is not None and problem.terms.count < problem.D.shape[0]
        self._costly_polish = curved and problem.D.shape[0] > _MAX_CURVED_ROWS
        self._repairs = _REPAIRS if problem.D is None else _ANALYSIS_REPAIRS
        self._built: tuple[bytes, Reduction, ConicModel] | None = None

    @np.errstate(all="ignore")  # whatever overflows is refused by the certificate
    def attempt(
        self, search: Search, ceiling: float, unit: float | None = None, effort: int = 0
    ) -> Outcome:
        """Solve with the terms above ``ceiling`` pinned. ``unit`` estimates the optimum."""
        problem, terms, penalised = self._problem, self._terms, self._problem.radius is None
        weights = Thresholds(self.thresholds(search.t), ceiling, terms.forced, penalised)
        rough = terms.start(weights)
        first = unit or (rough and self._objective(rough.u, weights)) or weights.units[0]
        # A solver may fail only because the optimum is far above its unit.
        for unit in (first, *(other for other in weights.units[1:] if other > first)):
            point = self._solve_and_grow(search, weights, unit, rough, effort)
            if point is not None:
                break
        else:
            return Outcome(ceiling, first, first, too_low=True)
        sizes = problem.pull(point.nu) if problem.D is None else problem.terms.norms(point.p)
        too_low = bool((sizes >= (1 - _DOUBT) * weights.limits).any())
        return Outcome(ceiling, unit, self._objective(point.u, weights) or unit, too_low)

    def _solve_and_grow(
        self, search: Search, weights: Thresholds, unit: float, rough: Point | None, effort: int
    ) -> Point | None:
        """Solve on a growing set of terms, and return the solver's last answer."""
        problem, terms = self._problem, self._terms
        while True:
            point, residual = self._solve(search, weights, unit, rough, effort)
            _log.debug("%d terms modelled: gap %.1e", terms.chosen.sum(), search.certificate.gap)
            proved = search.certificate.proves(min(AIM, search.tol))
            proved |= search.proved and problem.radius == 0
            if proved or terms.chosen.all() or search.seconds_left <= 0:
                return point
            if point is None and not terms.add_to_fit(weights.t, residual):
                return None
            if point is not None and not terms.add_violated(weights.t, point.nu):
                return point

    def _solve(
        self, search: Search, weights: Thresholds, unit: float, rough: Point | None, effort: int
    ) -> tuple[Point | None, Array]:
        """Solve one model, and offer its answer and what polishing makes of it.

        Return the answer, if there is one, and the data that the model cannot fit.
        """
        problem, zero = self._problem, np.zeros(self._problem.B.shape[1])
        kept = self._terms.chosen & ~(weights.pinned & (problem.D is None))
        if not kept.any():
            point = Point(zero, problem.b * (problem.radius is None), zero)
            search.begin("zero")
            search.offer(*self._units.original(point))
            return point if problem.radius is None else None, problem.b
        (reduction, model), t = self._model(kept, weights.pinned[kept]), weights.t[kept]
        if not reduction.feasible:
            return None, reduction.outside
        found = model.solve(t, unit, self._backend, effort, search.seconds_left)
        if found is None:
            return None, problem.b

        def widened(point: Point) -> Point:
            u = point.u
            if problem.D is None:
                u = zero.copy()
                u[problem.terms.spread(kept)] = point.u
            return Point(u, reduction.multiplier(point.nu, rough and rough.nu), point.p)

        def original(point: Point) -> tuple[Array, Dual]:
            return self._units.original(widened(point), weights.factor)

        own, pull = original(found), None if kept.all() else problem.pull(widened(found).nu)
        guesses = ((*original(g), last) for g, last in polish(reduction.problem, t, found))
        short = pull is not None and (pull > (1 + _DOUBT) * weights.t)[~kept].any()
        if short and problem.radius == 0:  # that leaves ν open, so the point may still be right
            self._offer_polished(search, islice(guesses, 1), None, _EQUALITY_REPAIRS)
        elif not (short or self._costly_polish):
            self._offer_polished(search, guesses, own[1], self._repairs)
        if not search.proved:
            search.begin("conic solver")
            search.offer(*own, repairs=0 if short else _REPAIRS)
        if effort and self._costly_polish and not search.proved:
            self._offer_polished(search, guesses, own[1], self._repairs)
        last_resort = effort and not (short or search.proved) and search.seconds_left > 0
        if last_resort and (walked := descend(reduction.problem, t, found)):
            search.begin("active set")
            search.offer(*original(found := walked))
        return widened(found), reduction.outside

    def _offer_polished(
        self,
        search: Search,
        guesses: Iterator[tuple[Array, Dual, bool]],
        own: Dual | None,
        repairs: int,
    ) -> None:
        """Offer guesses for as long as they may bring the gap to our aim at little cost."""
        problem, aim, idle = self._problem, min(AIM, search.tol), 0
        # Where a face fixes the multipliers, a repair is wasted on one that is still changing.
        open_multipliers = problem.radius == 0 or problem.D is not None
        search.begin("polish")
        for count, (u, dual, last) in enumerate(guesses):
            before = search.certificate.gap
            if search.offer(u, dual, repairs=repairs * (last or open_multipliers), tol=aim):
                return
            # The solver's own multipliers may prove a polished point, which has true zeros.
            if own and count == 0 and search.offer(u, own, repairs=int(open_multipliers), tol=aim):
                return
            idle = idle + 1 if search.certificate.gap > before / 2 else 0
            tired = idle >= _PATIENCE and not self.polyhedral and search.proved
            if tired or search.seconds_left <= 0:
                return

    def _model(self, kept: Array, pinned: Array) -> tuple[Reduction, ConicModel]:
        key = kept.tobytes() + pinned.tobytes()
        if self._built is None or self._built[0] != key:
            reduction = Reduction(self._problem.select(kept))
            self._built = key, reduction, ConicModel(reduction.problem, pinned)
        return self._built[1:]

    def _objective(self, u: Array, weights: Thresholds) -> float:
        """The objective, or zero if it is too small to say anything of the optimum."""
        problem, t = self._problem, weights.t
        sizes = problem.terms.norms(u if problem.D is None else problem.D @ u)
        value = float(np.where(weights.pinned, 0.0, t) @ sizes)
        if problem.radius is None:
            value += norm(problem.b - problem.B @ u) ** 2 / 2
        return value if _NEGLIGIBLE * min(weights.typical, 1.0) < value < np.inf else 0.0
