"""All three forms of the problem, as short sequences of warm-started Lasso solves."""

import numpy as np

from ..._core.checks import Array
from ..._core.realform import norm
from ...certificates.certificate import Certifier
from ...certificates.dual import Dual
from ...certificates.primal.restore import residual_floor
from ...certificates.search import Search
from ..budget import Budget
from ..finishing import finish
from ..stage import ROUGH_GAP
from .term_set import MARGIN
from .working_set import WorkingSetLasso

# All are choices, which the `lasso` and `pursuit` benchmarks check.
_REFINEMENTS = 4  # solves of the penalised form, each from a fresh residual
_SECANT_STEPS, _MULTIPLIER_STEPS = 80, 40  # caps on the Lasso solves for a ball and an equality
_LAM_RANGE = 1e-18, 1e30  # of lam over its unit; outside it the search has failed
_STRIDE = 20.0  # the most by which one secant step changes lam
_FLAT = 1e-6  # a miss above this, where the residual does not respond to lam, calls for a stride
_BLOW_UP = 10.0  # a residual that grows by this as lam falls shows a breakdown
_FIRST_LAM, _WARM_LAM = 1e-2, 1e-3  # for an equality, over the unit of lam
_LAM_FALL = 10.0  # from one update of its multiplier to the next
_NEARLY_MET = 1e5  # times the rounding error: a misfit that finishing can remove
_PROOFS = 6  # failed proofs of an equality before giving up


class LassoForms:
    """The solver for explicit matrices without an analysis operator."""

    name = "working set"

    def __init__(self, certifier: Certifier) -> None:
        self.form, self.lasso = certifier.form, WorkingSetLasso(certifier)
        self._certifier = certifier
        self._lam: float | None = None  # the last multiplier of a constraint
        self._pull: Array | None = None  # the norms of Bᵀb

    def run(self, search: Search, budget: Budget) -> None:
        """Offer points to ``search`` until one is proved or progress ends."""
        if self.form.radius is None:
            self._penalised(search, budget)
        elif self.form.radius > 0:
            self._ball(search, self.form.radius, budget)
        else:
            self._equality(search, budget)

    def _penalised(self, search: Search, budget: Budget) -> None:
        accuracy = min(search.tol, ROUGH_GAP) / MARGIN
        for attempt in range(_REFINEMENTS):
            residual = self.lasso.solve(self.form.b, search.t, accuracy, budget)
            if not budget:
                search.offer(self.lasso.u, Dual(residual), repairs=0)
                return
            if search.offer(self.lasso.u, Dual(residual)):
                return
            accuracy /= MARGIN ** (attempt + 1)

    def _unit(self, t: Array) -> float:
        """The lam at which a term of middling weight would start to enter."""
        form = self.form
        if self._pull is None:
            start = form.b - form.fit.forward(form.clip(np.zeros(form.size)))
            self._pull = form.terms.norms(form.fit.adjoint(start))
        usual = t[(t > 0) & (t < np.inf)]
        middle = np.partition(usual, len(usual) // 2)[len(usual) // 2] if len(usual) else 1.0
        return float(self._pull.max() / middle) or 1.0

    def _ball(self, search: Search, radius: float, budget: Budget) -> None:
        """Find the lam whose residual has norm ``radius``.

        On a fixed support ‖r‖² is linear in lam², so the secant method in those ends exactly.
        """
        form, t, unit = self.form, search.t, self._unit(search.t)
        lam = self._lam or unit * min(radius / (norm(form.b) or radius), 0.5)
        low, high, last, miss = 0.0, np.inf, None, 1.0
        for _ in range(_SECANT_STEPS):
            accuracy = _accuracy(miss**2, search.tol)
            before = self.lasso.u
            with np.errstate(all="ignore"):
                residual = self.lasso.solve(form.b, lam * t, accuracy, budget)
                u, size = self.lasso.u, norm(residual)
            if last is not None and not size <= _BLOW_UP * (last[1] + norm(form.b)):
                # So small a lam has lost the Gram matrix all its digits.
                self.lasso.start_from(before)
                search.offer(before)
                return
            miss, close = abs(size / radius - 1), abs(size - radius) <= residual_floor(form, u) / 4
            inside = size <= radius and not (form.terms.norms(u)[t > 0]).any()
            if close or inside or miss <= search.tol or not budget:
                self._lam = lam
                if search.offer(finish(search, u), Dual(residual / lam)) or not budget:
                    return
            if last is not None and (last[0] == lam or (close and last[1] == size)):
                break
            if accuracy < miss / MARGIN:  # only then is the side of the root known
                low, high = (lam, high) if size < radius else (low, lam)
            lam, last = _secant(lam, size, last, radius, low, high), (lam, size)
            if not _LAM_RANGE[0] < lam / unit < _LAM_RANGE[1]:
                break
        search.offer(u, Dual(residual / last[0] if last else residual))

    def _equality(self, search: Search, budget: Budget) -> None:
        """The method of multipliers, with a falling lam. For scalar terms it ends exactly."""
        form, t = self.form, search.t
        lam = self._unit(t) * (_FIRST_LAM if self._lam is None else _WARM_LAM)
        nu, scale, misfit = np.zeros(len(form.b)), norm(form.b), 1.0
        self._lam, tries = lam, 0
        for _ in range(_MULTIPLIER_STEPS):
            accuracy = _accuracy(misfit, search.tol)
            residual = self.lasso.solve(form.b + lam * nu, lam * t, accuracy, budget)
            u, size = self.lasso.u, norm(residual - lam * nu)
            nu, misfit, floor = residual / lam, size / (scale or 1.0), residual_floor(form, u)
            if size <= _NEARLY_MET * floor:
                tries += 1
                if search.offer(finish(search, u, size), Dual(nu)) or tries == _PROOFS:
                    return
            if not budget:
                break
            # With the constraint met, a smaller lam would only cost the multiplier its digits.
            lam *= 1 / _LAM_FALL if size > floor else _LAM_FALL
        search.offer(u, Dual(nu))


def _accuracy(miss: float, tol: float) -> float:
    """How finely to solve a Lasso while its constraint is missed by this fraction."""
    return max(min(ROUGH_GAP, miss), min(tol, ROUGH_GAP) / MARGIN**2)


def _secant(
    lam: float,
    size: float,
    last: tuple[float, float] | None,
    radius: float,
    low: float,
    high: float,
) -> float:
    """The next lam, kept inside the bracket and within a factor of the last."""
    guess = lam * radius / size if size else np.inf
    if last is not None:
        rise = (size - last[1]) * (size + last[1])
        run = (1 - last[0] / lam) * (1 + last[0] / lam)  # in units of lam², which may overflow
        if rise * run > 0:
            guess = lam * np.sqrt(max(1 + (radius - size) * (radius + size) * run / rise, 0.0))
        elif abs(size / radius - 1) > _FLAT:  # flat here, so stride on
            guess = 0.0 if size > radius else np.inf
    guess = min(max(guess, lam / _STRIDE), lam * _STRIDE)
    if low <= guess <= high:
        return float(guess)
    return low**0.5 * high**0.5 if low > 0 and high < np.inf else lam
