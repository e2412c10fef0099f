"""The exact path: model, solve, polish, check every column, and try harder if need be."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from ..._core.checks import Array
from ..._core.realform import RealForm, norm, unblocked
from ...certificates.certificate import Certifier, Search
from ...certificates.dual import Dual
from ..scaled import Point, Units, free_fit
from .model import Model
from .polish import polish
from .reduction import Reduction
from .screening import Screening

_AIM = 1e-12  # the gap sought while it comes cheap, whatever the tolerance
_WHOLE = 64  # up to this many terms the model holds them all
_STIFF = 1e6  # a weight this far above the median is first tried as a pin: solvers fail on it


class ExactEngine:
    """The exact path for one problem. A model is rebuilt only when its terms or its pins change."""

    def __init__(self, form: RealForm, backend: str) -> None:
        self.certifier = Certifier(form.materialised())
        self._backend = backend
        self._set_up(None)

    def _set_up(self, origin: Array | None) -> None:
        self._origin, self._units = origin, Units(self.certifier.form, origin)
        self._problem = problem = self._units.scaled
        m, n = problem.B.shape
        self._polyhedral = problem.D is None and problem.terms.scalar and not problem.radius
        many = problem.D is None and problem.terms.count > _WHOLE
        # A whole model with few non-zeros is cheaper than the dense parts of it would be.
        many &= not (
            problem.radius == 0 and m > 200 and getattr(problem.B, "nnz", np.inf) <= 30 * m
        )
        screened = many and m * n <= 10**7
        self._screening = Screening(problem) if screened and abs(problem.B).max() > 0 else None
        # Too large to screen, a penalised model can still grow from nothing.
        whole = self._screening is None and not (many and problem.radius is None)
        self._chosen = np.full(problem.terms.count, whole)
        self._forced = (
            problem.terms.norms(problem.clip(np.zeros(n))) > 0 if problem.D is None else None
        )
        self._built: tuple[bytes, Reduction, Model] | None = None

    def run(self, search: Search) -> Iterator[None]:
        """Offer points to ``search``, yielding after each attempt; the caller stops once proved."""
        form = self.certifier.form
        if self._origin is not None and form.magnitudes(self._origin)[search.t > 0].any():
            self._set_up(None)
        attempts = self._attempts(search)
        yield next(attempts)
        if self._origin is None and (origin := free_fit(form, search.t)) is not None:
            self._set_up(origin)
            yield from self._attempts(search)
            self._set_up(None)
            attempts = self._attempts(search)
        yield from attempts

    def _attempts(self, search: Search) -> Iterator[None]:
        t = self._units.thresholds(search.t)
        usual = t[(t > 0) & (t < np.inf)]
        middle = float(np.sort(usual)[(len(usual) - 1) // 2]) if len(usual) else 1.0
        unit, hint = self._start(t, middle)
        stiff = t > _STIFF * middle
        if self._forced is not None:
            stiff &= ~self._forced
        attempts = [(stiff, 0), (t == np.inf, 0), (t == np.inf, 1), (stiff, 1)]
        tried: list[tuple[bytes, int, float]] = []
        for pinned, effort in [*attempts, (t == np.inf, 1)]:
            key = (pinned.tobytes(), effort, round(np.log10(unit) / 2))
            if key not in tried:
                tried.append(key)
                unit = self._attempt(search, t, pinned, unit, hint, effort) or unit
                # A linear or quadratic program can be solved to rounding error, so try for that.
                if effort or not self._polyhedral or search.certificate.proves(10 * _AIM):
                    yield

    def _start(self, t: Array, middle: float) -> tuple[float, Array]:
        """Choose the terms to model. Return an estimate of the optimum, and of the multiplier ν."""
        problem = self._problem
        unit = middle if problem.radius is not None else min(middle, 0.5)
        if self._screening is None or self._forced is None:
            if self._forced is not None and not self._chosen.all():
                excess = self._pressure(problem.B.T @ problem.b) - t
                self._chosen |= self._forced | (t == 0)
                self._chosen[np.argsort(-excess)[: 4 * _WHOLE]] = True
            return unit, np.zeros(len(problem.b))
        u, nu, c = self._screening.guess(t)
        sizes = problem.terms.norms(u)
        needed = (sizes > 0) | self._forced
        if (needed & ~self._chosen).any() or not self._chosen.any():
            # Near misses come along, in the hope that later weights need no new model.
            pressure = self._pressure(c)
            near = np.flatnonzero(~needed & (pressure >= 0.8 * t))
            near = near[np.argsort(t[near] - pressure[near])]
            self._chosen = needed
            self._chosen[near[: max(_WHOLE, int(needed.sum()) // 4)]] = True
            self._chosen[np.argmax(pressure - t)] = True
        return self._objective(u, t) or unit, nu

    def _objective(self, u: Array, t: Array) -> float:
        problem = self._problem
        sizes = problem.terms.norms(u if problem.D is None else problem.D @ u)
        value = float(np.where(t < np.inf, t, 0.0) @ sizes)
        if problem.radius is None:
            value += norm(problem.b - problem.B @ u) ** 2 / 2
        # An optimum of zero says nothing about the size of the weights.
        return value if value > 1e-9 * min(t.min(where=t > 0, initial=1.0), 1.0) else 0.0

    def _pressure(self, c: Array) -> Array:
        """How hard each term is pushed away from zero."""
        problem = self._problem
        return problem.terms.norms(unblocked(c, problem.lower, problem.upper))

    def _attempt(
        self, search: Search, t: Array, pinned: Array, unit: float, hint: Array, effort: int
    ) -> float:
        """Solve on a growing set of terms. Return the objective found, or zero."""
        problem, batch = self._problem, 16
        while True:
            chosen = self._chosen & ~pinned if problem.D is None else self._chosen
            reduction, point = self._solve(search, t, chosen, pinned, unit, hint, effort)
            if search.certificate.proves(min(_AIM, search.tol)) or problem.D is not None:
                break
            waiting = ~self._chosen & ~pinned
            if point is None:  # these columns cannot meet the constraint
                lead = reduction.outside if reduction and not reduction.feasible else problem.b
                scores = self._pressure(problem.B.T @ lead) / np.maximum(t, 1e-300)
            else:
                scores = self._pressure(problem.B.T @ point.nu) - t
                waiting &= (scores > -0.1 * t) & (scores[waiting] > 0).any()
            if not waiting.any() or (search.proved and problem.radius == 0):
                break
            order = np.flatnonzero(waiting)[np.argsort(-scores[waiting])]
            # A failed fit costs no conic solve, so then the set can afford to grow slowly.
            share = 4 if self._screening else 1
            batch = 2 * batch if point is None else max(2 * batch, int(chosen.sum()) // share)
            self._chosen[order[:batch]] = True
        if point is not None and not search.proved:
            search.offer(*self._units.original(point))
        return 0.0 if point is None else self._objective(point.u, np.where(pinned, 0.0, t))

    def _solve(
        self,
        search: Search,
        t: Array,
        chosen: Array,
        pinned: Array,
        unit: float,
        hint: Array,
        effort: int,
    ) -> tuple[Reduction | None, Point | None]:
        """Solve one model and offer its polished answers. Return the solver's own answer."""
        problem = self._problem
        if not chosen.any():  # every term is pinned
            zero = np.zeros(problem.B.shape[1])
            point = Point(zero, problem.b * (problem.radius is None), zero)
            search.offer(*self._units.original(point))
            return None, None
        reduction, model = self._model(chosen, pinned[chosen])
        found = (
            model.solve(t[chosen], unit, self._backend, effort, search.seconds_left)
            if reduction.feasible
            else None
        )
        if found is None:
            return reduction, None

        def widened(point: Point) -> Point:
            u = point.u
            if problem.D is None:
                u = np.zeros(problem.B.shape[1])
                u[problem.terms.spread(chosen)] = point.u
            return Point(u, reduction.multiplier(point.nu, hint), point.p)

        point, left_out = widened(found), ~self._chosen & ~pinned
        short = (
            left_out.any() and (self._pressure(problem.B.T @ point.nu) > 1.01 * t)[left_out].any()
        )
        if short and problem.radius != 0:  # the model must grow anyway
            return reduction, point
        kept = np.where(pinned, np.inf, t)[chosen]
        guesses = (self._units.original(widened(g)) for g in polish(reduction.problem, kept, found))
        if short:  # an equality leaves ν open, so the point may be right all the same
            with search.aiming(min(_AIM, search.tol)), np.errstate(all="ignore"):
                for guess in islice(guesses, 1):
                    search.offer(*guess, repairs=6)
        else:
            self._offer_polished(search, guesses, self._units.original(point)[1])
        return reduction, point

    def _offer_polished(
        self, search: Search, guesses: Iterator[tuple[Array, Dual]], own: Dual
    ) -> None:
        """Offer guesses for as long as they may bring the gap to our aim at little cost."""
        tol, idle = search.tol, 0
        with search.aiming(min(_AIM, tol)), np.errstate(all="ignore"):
            for count, guess in enumerate(guesses):
                before = search.certificate.gap
                if search.offer(*guess, repairs=20 if self._problem.D is None else 2):
                    return
                # The solver's own multipliers may prove a polished point, which has true zeros.
                if count == 0 and search.offer(search.u, own, repairs=1):
                    return
                idle = idle + 1 if search.certificate.gap > before / 2 else 0
                if idle >= 3 and not self._polyhedral and search.certificate.proves(tol):
                    return

    def _model(self, chosen: Array, pinned: Array) -> tuple[Reduction, Model]:
        key = chosen.tobytes() + pinned.tobytes()
        if self._built is None or self._built[0] != key:
            reduction = Reduction(self._problem.select(chosen))
            self._built = key, reduction, Model(reduction.problem, pinned)
        return self._built[1:]
