"""Which fast solver gets a problem, and which takes over when it stalls.

Where a cheap method may fail and a dear one is sure, the cheap one gets as much time as the dear
one would take. The two together then cost about twice the better, at most.
"""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

from .._core.parallel import progress
from .._core.realform import RealForm
from ..certificates.certificate import Certifier
from ..certificates.search import Search
from .budget import Budget
from .first_order.fista import Fista
from .first_order.primal_dual import PrimalDual
from .first_order.scheduled_steps import FINEST, ScheduledSteps
from .first_order.splitting import Splitting
from .lasso.forms import LassoForms
from .newton.interior_point import USUAL_STEPS, InteriorPoint, interior_point
from .stage import Stage
from .structure import Structure

_log = logging.getLogger("cvxreweight")

# All are choices, which the `families` benchmark checks.
_MAX_ITER = 50_000  # first-order iterations on one inner problem, unless the user says otherwise
_TINY, _TINY_MAX_ITER = 100, 5000  # with so few unknowns, what is not proved by then will not be
_TRIAL = 5000  # a stage that is allowed fewer iterations is only a trial, with another to follow
_FEW = 50  # so few iterations are not worth trying in place of forming a matrix
_MODEST, _TIGHT = 200, 1000  # the iterations that a modest and a tight gap usually take
_LONG, _PASSES = 1000, 100  # on a band this long, the working set gets only this many passes

#: Stages, each with the most iterations that it may spend.
_Plan = Iterator[tuple[Stage, float]]


class FastEngine:
    """The fast path for one problem. Its solvers are built when first needed, and then kept."""

    def __init__(self, form: RealForm, max_iter: int | None) -> None:
        self._structure = structure = Structure(form)
        at_once = form.analysis is None and not form.fit.opaque and structure.forming <= _FEW
        if at_once and structure.formable:  # a sparse form then serves the proofs too
            form = form.materialised()
        self.certifier, self._max_iter = Certifier(form), max_iter
        self.form = self.certifier.form
        # Under a low cap, nothing is begun that would outlast it.
        self._few = min(_FEW, max_iter or _FEW)
        self._factors = self._structure.formable and (max_iter or math.inf) >= USUAL_STEPS
        self._rescuer: Stage | None = None  # a stage that has succeeded after another failed

    def run(self, search: Search) -> Iterator[None]:
        """Offer points to ``search``, yielding after each stage; the caller stops once proved.

        A trial that fails does not yield: the caller would take it as ground to doubt feasibility.
        """
        total = Budget(self._max_iter or math.inf, search=search)
        for count, (stage, most) in enumerate(self._plan(search)):
            search.begin(stage.name)
            with progress("iterations") as advance:
                stage.run(search, budget := Budget(most, total, advance))
            if _log.isEnabledFor(logging.INFO):
                gap = search.certificate.gap
                _log.info("%s: %d iterations, to a gap of %.1e", stage.name, budget.spent, gap)
            if count or not search.proved:
                self._rescuer = stage if search.proved and most == math.inf else None
            if search.proved or not total or most >= _TRIAL:
                yield
            if not total:
                break
        if search.seconds_left > 0:  # a stage that is cut short asks only for the cheapest bound
            # After a user's cap, repairs of a large operator could outlast the iterations by far.
            cheap = total or self.form.explicit or self.form.size <= _LONG
            search.offer(search.u, search.dual, repairs=20 if cheap else 1)
            yield

    def _plan(self, search: Search) -> _Plan:
        form, structure = self.form, self._structure
        usual = _MODEST if search.tol >= FINEST else _TIGHT
        if self._rescuer is not None:
            yield self._rescuer, math.inf
        separable = form.analysis is None and not structure.recursive
        if separable and (form.explicit or structure.formable):
            yield from self._by_working_set(search)
        elif form.analysis is not None:
            # Looking for a band takes as long as some dozens of iterations.
            worthwhile = self._factors and structure.forming <= usual
            if not (worthwhile and (structure.small or usual == _TIGHT or structure.banded)):
                yield self._scheduled_steps, _MAX_ITER
                if self._factors and structure.forming > self._few:
                    yield self._first_order, structure.forming
            elif usual == _MODEST and form.size > _LONG and structure.image:
                yield self._scheduled_steps, 2 * _MODEST  # its wide band costs about as much
        if self._factors and self._interior_point is not None:
            patience = self._interior_point.cost / structure.iteration
            if patience > usual:
                if form.analysis is not None and search.certificate.objective == math.inf:
                    yield self._scheduled_steps, patience
                yield self._first_order, patience
            yield self._interior_point, math.inf
            if self._interior_point.converged:  # more iterations seldom add the missing digits
                if form.size <= _LONG:
                    yield self._first_order, _TINY_MAX_ITER
                return
        longest = _TINY_MAX_ITER if form.size < _TINY else _MAX_ITER
        yield self._first_order, self._max_iter or longest

    def _by_working_set(self, search: Search) -> _Plan:
        form, structure = self.form, self._structure
        if not form.explicit and structure.forming > self._few:
            yield self._first_order, structure.forming
            self._lasso.lasso.start_from(search.u)
        on_band = form.size > _LONG and structure.banded
        yield self._lasso, _PASSES if on_band else math.inf

    @cached_property
    def _lasso(self) -> LassoForms:
        if self.form.explicit:
            return LassoForms(self.certifier)
        return LassoForms(Certifier(self.form.materialised(), balance=False))

    @cached_property
    def _splitting(self) -> Splitting:
        form = self.form
        if self._structure.small and not (form.fit.opaque or self._structure.recursive):
            form = replace(form, fit=form.fit.materialised())  # its calls would cost more than it
        return Splitting(form)

    @cached_property
    def _scheduled_steps(self) -> ScheduledSteps:
        return ScheduledSteps(self._splitting)

    @cached_property
    def _first_order(self) -> Fista | PrimalDual:
        plain = self.form.radius is None and self.form.analysis is None
        return Fista(self.form) if plain else PrimalDual(self._splitting)

    @cached_property
    def _interior_point(self) -> InteriorPoint | None:
        return interior_point(self.form)
