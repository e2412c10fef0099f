"""Which fast solver gets a problem, and which takes over when it stalls."""

import logging
import math
from collections.abc import Iterator
from functools import cached_property

from .._core.parallel import progress
from .._core.realform import RealForm
from ..certificates.certificate import Certifier, Search
from .budget import Budget
from .first_order.fista import Fista
from .first_order.primal_dual import PrimalDual
from .first_order.scheduled_steps import ScheduledSteps
from .first_order.splitting import Splitting
from .lasso.forms import LassoForms
from .newton.lagrangian import AugmentedLagrangian
from .newton.system import MAX_UNKNOWNS, find_band
from .stage import Stage

_log = logging.getLogger("cvxreweight")

_MAX_ITER = 50_000  # first-order iterations on one inner problem, unless the user says otherwise
_RESCUE_ENTRIES = 2**22  # the largest stalled operator that may be turned into a matrix: 32 MB


class FastEngine:
    """The fast path for one problem. Its solvers are built when first needed, and then kept."""

    def __init__(self, form: RealForm, max_iter: int | None) -> None:
        self.certifier, self._max_iter = Certifier(form), max_iter
        self.form = form = self.certifier.form
        self._separable = form.analysis is None and (form.terms.scalar or form.lower is None)
        self._stalled = False

    def run(self, search: Search) -> Iterator[None]:
        """Offer points to ``search``, yielding after each stage; the caller stops once proved."""
        total = Budget(self._max_iter or math.inf, search=search)
        for stage, most in self._plan(search):
            search.begin(stage.name)
            with progress("iterations") as advance:
                stage.run(search, budget := Budget(most, total, advance))
            if _log.isEnabledFor(logging.INFO):
                gap = search.certificate.gap
                _log.info("%s: %d iterations, to a gap of %.1e", stage.name, budget.spent, gap)
            yield
            if not total:
                return

    def _plan(self, search: Search) -> Iterator[tuple[Stage, float]]:
        """The stages in turn, each with the most iterations that it may spend."""
        form = self.form
        if self._separable and (form.explicit or self._stalled):
            yield self._lasso, math.inf
        patience = (300 if form.explicit else 2000) + 2 * min(form.size, MAX_UNKNOWNS)
        yield from ((stage, patience) for stage in self._first_order)
        small = sum(part.entries for part in form.maps) <= _RESCUE_ENTRIES
        if small and self._separable and not (form.explicit or self._stalled):
            self._stalled = True
            self._lasso.lasso.start_from(search.u)
            yield self._lasso, math.inf
        if small and self._newton is not None:
            yield self._newton, math.inf
        yield self._first_order[-1], self._max_iter or _MAX_ITER // (10 if form.size < 100 else 1)

    @cached_property
    def _matrices(self) -> RealForm:
        return self.form.materialised()

    @cached_property
    def _lasso(self) -> LassoForms:
        own = self.certifier if self.form.explicit else Certifier(self._matrices, balance=False)
        return LassoForms(own)

    @cached_property
    def _first_order(self) -> list[Stage]:
        if self.form.analysis is not None:
            parts = Splitting(self.form)
            return [ScheduledSteps(parts), PrimalDual(parts)]
        return [Fista(self.form) if self.form.radius is None else PrimalDual(Splitting(self.form))]

    @cached_property
    def _newton(self) -> AugmentedLagrangian | None:
        band = find_band(self.form)
        if band is None and self.form.size > MAX_UNKNOWNS:
            return None
        return AugmentedLagrangian(self._matrices, band)
