"""All three forms of the problem, as short sequences of warm-started Lasso solves."""

import numpy as np

from ..._core.checks import Array
from ..._core.realform import norm
from ...certificates.certificate import Certifier, Search
from ...certificates.dual import Dual
from ...certificates.primal import noise, restore
from ..budget import Budget
from ..finishing import finish
from .working_set import WorkingSetLasso


class LassoForms:
    """The solver for explicit matrices without an analysis operator."""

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
        accuracy = min(search.tol, 1e-3) / 10
        for attempt in range(4):  # each starts from a fresh residual, which refines the last
            residual = self.lasso.solve(self.form.b, search.t, accuracy, budget)
            if search.offer(self.lasso.u, Dual(residual)) or not budget:
                return
            accuracy /= 10 ** (attempt + 1)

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
        form, t = self.form, search.t
        lam = self._lam or self._unit(t) * min(radius / (norm(form.b) or radius), 0.5)
        low, high, last, miss = 0.0, np.inf, None, 1.0
        for _ in range(80):
            accuracy = max(min(1e-3, miss**2), min(search.tol, 1e-3) / 100)
            before = self.lasso.u
            with np.errstate(all="ignore"):
                residual = self.lasso.solve(form.b, lam * t, accuracy, budget)
                u, size = self.lasso.u, norm(residual)
            if last is not None and not size <= 10 * last[1] + 10 * norm(form.b):
                # So small a lam has lost the Gram matrix all its digits.
                self.lasso.start_from(before)
                search.offer(before)
                return
            miss, close = abs(size / radius - 1), abs(size - radius) <= noise(form, u) / 4
            inside = size <= radius and not (form.terms.norms(u)[t > 0]).any()
            if close or inside or miss <= search.tol or not budget:
                self._lam = lam
                point = u if size <= radius or close else restore(form, u, t, sparse=True)
                if search.offer(u if point is None else point, Dual(residual / lam)) or not budget:
                    return
            if last is not None and (last[0] == lam or (close and last[1] == size)):
                break
            if accuracy < miss / 10:  # only then is the side of the root known
                low, high = (lam, high) if size < radius else (low, lam)
            lam, last = _secant(lam, size, last, radius, low, high), (lam, size)
            if not 1e-18 < lam / self._unit(t) < 1e30:
                break
        search.offer(u, Dual(residual / last[0] if last else residual))

    def _equality(self, search: Search, budget: Budget) -> None:
        """The method of multipliers, with a falling lam. For scalar terms it ends exactly."""
        form, t = self.form, search.t
        lam = self._unit(t) * (1e-2 if self._lam is None else 1e-3)
        nu, scale, misfit = np.zeros(len(form.b)), norm(form.b), 1.0
        self._lam, tries = lam, 0
        for _ in range(40):
            accuracy = max(min(1e-3, misfit), min(search.tol, 1e-3) / 100)
            residual = self.lasso.solve(form.b + lam * nu, lam * t, accuracy, budget)
            u, size = self.lasso.u, norm(residual - lam * nu)
            nu, misfit = residual / lam, size / (scale or 1.0)
            if size <= 1e5 * noise(form, u):
                tries += 1
                if search.offer(finish(form, u, t, size), Dual(nu)) or tries == 6:
                    return
            if not budget:
                break
            # With the constraint met, a smaller lam would only cost the multiplier its digits.
            lam *= 0.1 if size > noise(form, u) else 10
        search.offer(u, Dual(nu))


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
        run = (lam - last[0]) * (lam + last[0])
        if rise * run > 0:
            guess = np.sqrt(max(lam**2 + (radius - size) * (radius + size) * run / rise, 0.0))
        elif abs(size / radius - 1) > 1e-6:  # flat here, so stride on
            guess = 0.0 if size > radius else np.inf
    guess = min(max(guess, lam / 20), lam * 20)
    if low <= guess <= high:
        return float(guess)
    return float(np.sqrt(low * high)) if low > 0 and high < np.inf else lam
