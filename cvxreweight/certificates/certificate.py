"""The certificate of a weighted ℓ1 problem, and the search that solvers report to."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from .._core.checks import Array
from .._core.realform import RealForm, norm
from .analysis import analysis_bounds
from .dual import Dual, largest_factor
from .primal import Value, evaluate, restore
from .synthesis import synthesis_bounds

_log = logging.getLogger("cvxreweight")


class Certificate(NamedTuple):
    """A point's objective and infeasibility, and an interval that holds the optimum.

    ``upper_bound`` is the objective of a feasible point: this one, or another.
    """

    objective: float
    infeasibility: float
    lower_bound: float
    upper_bound: float

    @property
    def gap(self) -> float:
        """The most by which the objective can differ from the optimum, as a fraction."""
        # Bounds that cross, through rounding error, are as uncertain as bounds that are apart.
        values = self.objective, self.lower_bound, self.upper_bound
        width = max(values) - min(values)
        size = max(self.objective, self.lower_bound)
        if not (math.isfinite(width) and size > 0):
            return 0.0 if width == 0 else np.inf
        return width / size

    def proves(self, tol: float) -> bool:
        """Whether the point is optimal to within ``tol``."""
        return self.gap <= tol and self.infeasibility <= tol


class _Remembered:
    """A product that is not repeated when its argument is."""

    def __init__(self, product: Callable[[Array], Array]) -> None:
        self._product = product
        self._last: tuple[bytes, Array] | None = None

    def __call__(self, vector: Array) -> Array:
        key = vector.tobytes()
        if self._last is None or self._last[0] != key:
            self._last = key, self._product(vector)
            self._last[1].flags.writeable = False
        return self._last[1]


class Certifier:
    """The products that certificates of one problem need.

    Solvers call `residual` and `correlations` too, so that proving a point they have just
    examined costs no further pass over A.
    """

    def __init__(self, form: RealForm, *, balance: bool = True) -> None:
        self.form = form = form.balanced if balance else form
        self.residual = _Remembered(lambda u: form.b - form.fit.forward(u))
        self.correlations = _Remembered(form.fit.adjoint)

    def evaluate(self, u: Array, t: Array) -> Value:
        """The objective and the infeasibility of a point."""
        return evaluate(self.form, u, t, self.residual(u))

    def lower_bounds(self, u: Array, t: Array, dual: Dual | None) -> Iterator[float]:
        """Yield true lower bounds, the cheapest first. ``u`` and ``dual`` are only hints."""
        form = self.form
        u = form.clip(u)
        nu, p = dual or Dual(self._guess(u, t))
        if form.analysis is not None:
            return analysis_bounds(form, form.analysis, u, t, nu, p)
        return synthesis_bounds(form, u, t, nu, self.correlations(nu))

    def _guess(self, u: Array, t: Array) -> Array:
        """The multiplier that would hold if ``u`` were optimal: a multiple of its residual."""
        form, residual = self.form, self.residual(u)
        if form.radius is None:
            return residual
        if form.radius == 0 or not residual.any():
            return np.zeros(len(residual))
        c = self.correlations(residual)
        penalty = float(np.where(t < np.inf, t, 0.0) @ form.magnitudes(u))
        if float(c @ u) > 0 and penalty > 0:
            return residual * (penalty / float(c @ u))
        factor = largest_factor(form.terms.norms(c), t) if form.analysis is None else np.inf
        return residual * (factor if factor < np.inf else 1 / norm(residual))


class Search:
    """The best point offered for one set of thresholds, and the tightest bounds seen so far.

    Solvers offer candidates and stop when one is proved; nothing they say is taken on trust.
    """

    def __init__(
        self, certifier: Certifier, t: Array, tol: float, deadline: float = math.inf
    ) -> None:
        self.certifier, self.form, self.t, self.tol = certifier, certifier.form, t, tol
        #: The name of the stage that offered ``u``.
        self.algorithm = self._stage = "zero"
        self._deadline = deadline
        self.u = np.zeros(self.form.size)
        #: The multipliers offered with ``u``, for a warm start.
        self.dual: Dual | None = None
        self._value = Value(np.inf, np.inf, False)
        self._lower, self._upper = 0.0, np.inf

    @property
    def certificate(self) -> Certificate:
        """The certificate of the best point."""
        return self._certificate(self._value)

    @property
    def proved(self) -> bool:
        """Whether the best point is within the tolerance."""
        return self.certificate.proves(self.tol)

    @property
    def seconds_left(self) -> float:
        """The time until the deadline, which is on the clock of `time.monotonic`."""
        return self._deadline - time.monotonic()

    def begin(self, stage: str) -> None:
        """Credit the points offered from now on to ``stage``."""
        self._stage = stage
        if _log.isEnabledFor(logging.INFO):
            _log.info("%s: starts at a gap of %.1e", stage, self.certificate.gap)

    @contextmanager
    def aiming(self, tol: float) -> Iterator[None]:
        """Work to another tolerance for a while."""
        usual, self.tol = self.tol, tol
        try:
            yield
        finally:
            self.tol = usual

    def judge(self, u: Array) -> Certificate:
        """The certificate that the bounds so far give to any point."""
        return self._certificate(self._evaluate(u))

    def offer(
        self, u: Array, dual: Dual | None = None, *, repairs: int = 20, tol: float | None = None
    ) -> bool:
        """Consider a point, tighten the bounds with it, and return `proved`.

        Up to ``repairs`` costlier bounds are tried while the gap stays above the tolerance.
        A solver that aims higher than it was asked to gives its own ``tol``.
        """
        tol = self.tol if tol is None else tol
        if not math.isfinite(norm(u)):
            return self.certificate.proves(tol)
        if dual is not None and not all(v is None or math.isfinite(norm(v)) for v in dual):
            dual = None
        value = self._evaluate(u)
        if value.feasible:
            self._bound_above(value, dual)
        elif repairs and value.infeasibility <= tol:
            neighbour = restore(self.form, u, self.t)
            if neighbour is not None:
                self._bound_above(self._evaluate(neighbour), dual)
        bounds = self.certifier.lower_bounds(u, self.t, dual)
        for _, bound in zip(range(1 + repairs), bounds, strict=False):
            self._lower = max(self._lower, bound)
            if value.objective - self._lower <= tol * value.objective:
                break
        proved = self._certificate(value).proves(tol)
        # Of two proved points the later is kept, since it is the more finished.
        if proved or (_rank(value) <= _rank(self._value) and not self.certificate.proves(tol)):
            self.u, self.dual, self._value = u.copy(), dual, value
            self.algorithm = self._stage
        return proved or self.certificate.proves(tol)

    def _bound_above(self, value: Value, dual: Dual | None) -> None:
        """A point feasible only to rounding error pays for the rest, at the multiplier's price."""
        owing = value.infeasibility and value.objective  # zero has no relative error to speak of
        price = norm(dual.nu) * norm(self.form.b) if dual and owing else 0.0
        self._upper = min(self._upper, value.objective + price * value.infeasibility)

    def _evaluate(self, u: Array) -> Value:
        return self.certifier.evaluate(u, self.t)

    def _certificate(self, value: Value) -> Certificate:
        return Certificate(value.objective, value.infeasibility, self._lower, self._upper)


def _rank(value: Value) -> tuple[float, float]:
    """Smaller is better."""
    return (0.0 if value.feasible else value.infeasibility), value.objective
