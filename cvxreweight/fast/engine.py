"""Which fast solver gets a problem, and which takes over when it stalls."""

import math
from collections.abc import Iterator
from functools import cached_property

from .._core.parallel import progress
from .._core.realform import RealForm
from ..certificates.certificate import Certifier, Search
from .budget import Budget
from .first_order.fista import Fista
from .first_order.primal_dual import PrimalDual
from .lasso.forms import LassoForms
from .newton.lagrangian import AugmentedLagrangian
from .newton.system import MAX_UNKNOWNS, find_band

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
        form, total = self.form, Budget(self._max_iter or math.inf)
        if self._separable and (form.explicit or self._stalled):
            self._lasso.run(search, Budget(parent=total))
            yield
        small = sum(part.entries for part in form.maps) <= _RESCUE_ENTRIES
        # By then, forming the matrices and factoring them costs less than was already spent.
        patience = (300 if form.explicit else 2000) + 2 * min(form.size, MAX_UNKNOWNS)
        self._iterate(search, patience, total)
        yield
        if small and total and self._separable and not (form.explicit or self._stalled):
            self._stalled = True
            self._lasso.lasso.start_from(search.u)
            self._lasso.run(search, Budget(parent=total))
            yield
        if small and total and self._newton is not None:
            self._newton.run(search, total)
            yield
        if total:
            longest = self._max_iter or (_MAX_ITER // 10 if form.size < 100 else _MAX_ITER)
            self._iterate(search, longest, total)
            yield

    def _iterate(self, search: Search, most: int, total: Budget) -> None:
        with progress("iterations") as advance:
            self._first_order.run(search, Budget(most, total, advance))

    @cached_property
    def _matrices(self) -> RealForm:
        return self.form.materialised()

    @cached_property
    def _lasso(self) -> LassoForms:
        own = self.certifier if self.form.explicit else Certifier(self._matrices, balance=False)
        return LassoForms(own)

    @cached_property
    def _first_order(self) -> Fista | PrimalDual:
        plain = self.form.radius is None and self.form.analysis is None
        return Fista(self.form) if plain else PrimalDual(self.form)

    @cached_property
    def _newton(self) -> AugmentedLagrangian | None:
        band = find_band(self.form)
        if band is None and self.form.size > MAX_UNKNOWNS:
            return None
        return AugmentedLagrangian(self._matrices, band)
