"""The search that solvers report to."""

import logging
import math
import time
from itertools import islice

import numpy as np

from .._core.checks import Array
from .._core.compensated import two_sum
from .._core.realform import ROUNDING, norm
from .arithmetic.enclosure import Enclosure
from .certificate import SHARE, Certificate, Certifier, Point, certificate_of
from .dual import Dual
from .primal.upper import Upper, bound_for, upper_bound
from .primal.value import Value

_log = logging.getLogger("cvxreweight")

_NOISY = 32  # a choice: a solver leaves up to so many times the rounding error of one product
_NEARLY = 2**7 * ROUNDING  # a choice: violations below this do not rank points


class Search:
    """The best point offered for one set of thresholds, and the tightest bounds seen so far.

    Solvers offer candidates and stop when one is proved; nothing they say is taken on trust.
    """

    def __init__(
        self, certifier: Certifier, t: Array, tol: float, deadline: float = math.inf
    ) -> None:
        self.certifier, self.form, self.t, self.tol = certifier, certifier.form, t, tol
        self.penalty = certifier.penalty(t)
        self.u = np.zeros(self.form.size)
        #: The multipliers offered with ``u``, for a warm start.
        self.dual: Dual | None = None
        #: The name of the stage that offered ``u``.
        self.algorithm = self._stage = "zero"
        #: What speaks for ``u``; None until a point has been offered.
        self.at: Enclosure | None = None
        self.lower, self.upper = 0.0, Upper()
        self._value, self._rank = Value(np.inf, np.inf, np.inf, np.inf), (np.inf, np.inf)
        self._deadline = deadline
        self._chosen: tuple[Enclosure | None, Upper, float] = None, self.upper, np.inf

    @property
    def certificate(self) -> Certificate:
        """The certificate of the best point."""
        return self._certify(self.at, self._value)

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

    @np.errstate(all="ignore")
    def offer(
        self,
        u: Array,
        dual: Dual | None = None,
        *,
        repairs: int = 20,
        tol: float | None = None,
        fixed: bool = False,
    ) -> bool:
        """Consider a point, tighten the bounds with it, and return whether the best is proved.

        Up to ``repairs`` costlier bounds are tried while the gap stays above the tolerance. A
        solver that aims higher than it was asked to gives its own ``tol``. The last digits of the
        point may be mended; if it is ``fixed``, only within the allowance for its rounding.
        """
        certifier, tol = self.certifier, self.tol if tol is None else tol
        if not math.isfinite(norm(u)):
            return self.certificate.proves(tol)
        if dual is not None and not all(v is None or math.isfinite(norm(v)) for v in dual):
            dual = None
        point = certifier.valued(certifier.arithmetic.plain(u.copy()), self.penalty)
        blur, usual = point.value.high - point.value.low, max(tol, self.tol)
        hint = dual or certifier.guess(point.at, self.t)
        if self._is_blurred(point, hint, tol) and point.value.low <= self.upper.rounded * (1 + tol):
            if blur < tol * point.value.objective and self._weigh(
                point, hint, dual, 0, tol, 0, True
            ):
                return True
            point = certifier.valued(certifier.arithmetic.precise(point.at.u), self.penalty)
            hint = dual or certifier.guess(point.at, self.t)
        # What the point's own last digits may cost is left until it is all that is in the way.
        blur = _NOISY * blur if blur > SHARE * usual * point.value.objective else 0.0
        if self._weigh(point, hint, dual, repairs, tol, blur, fixed):
            return True
        in_the_way = point.value.high - self.lower <= blur + usual * point.value.objective
        if blur and (in_the_way or not self.lower) and not self.certificate.proves(usual):
            better = certifier.represented(point, self.penalty, usual, fixed=fixed)
            if (
                not self._weigh(better, hint, dual, repairs, tol, 0.0, fixed)
                and better.at.misfit < point.at.misfit / 2
            ):
                self._weigh(
                    better, certifier.guess(better.at, self.t), dual, repairs, tol, 0.0, fixed
                )
        return self.certificate.proves(tol)

    def _weigh(
        self,
        point: Point,
        hint: Dual,
        dual: Dual | None,
        repairs: int,
        tol: float,
        spare: float,
        fixed: bool,
    ) -> bool:
        """Tighten both bounds until they are within ``tol`` and ``spare``; keep the best point."""
        certifier, (at, value), upper = self.certifier, point, Upper()
        wanted = value.infeasibility <= max(tol * bool(repairs), _NEARLY)
        if wanted and (value.feasible or value.low <= self.upper.rounded):
            upper = self._upper_bound(point, tol)
            self.upper |= upper
        # Zero is always a bound, so an objective of zero needs no other.
        for bound in islice(
            certifier.lower_bounds(at, self.t, hint), (1 + repairs) * (value.high > 0)
        ):
            self.lower = max(self.lower, bound)
            if value.high - self.lower <= tol * value.objective + spare or self.seconds_left <= 0:
                break
        proved, mended = self._consider(point, upper, dual, tol), upper.at
        if proved or fixed or mended is None or mended is at or mended.u[at.u == 0].any():
            return proved
        return self._consider(certifier.valued(mended, self.penalty), upper, dual, tol)

    def _upper_bound(self, point: Point, tol: float) -> Upper:
        return upper_bound(self.certifier.arithmetic, *point, self.penalty, tol, False)

    @np.errstate(all="ignore")
    def judge(self, u: Array) -> Certificate:
        """The certificate that the bounds so far give to any point."""
        certifier = self.certifier
        point = certifier.valued(certifier.arithmetic.plain(u), self.penalty)
        if self._is_blurred(point, self.dual or Dual(u[:0]), self.tol):
            point = certifier.sharpened(point, self.penalty, self.tol)
        return self._certify(*point)

    def _certify(self, at: Enclosure | None, value: Value) -> Certificate:
        if self._chosen[0] is not at or self._chosen[1] is not self.upper:  # it may cost a product
            self._chosen = at, self.upper, bound_for(self.certifier.arithmetic, at, *self.upper[:2])
        return certificate_of(value, self.lower, self._chosen[2])

    def _is_blurred(self, point: Point, dual: Dual, tol: float) -> bool:
        """Whether the rounding error of working precision takes too much of the tolerance."""
        (at, value), arithmetic = point, self.certifier.arithmetic
        error = max(value.high - value.low, norm(dual.nu) * at.r_error)
        violation = 0.0 if self.form.radius is None else at.r_error
        return (
            error > SHARE * tol * value.objective or violation > SHARE * tol * arithmetic.given_size
        )

    def _consider(self, point: Point, upper: Upper, dual: Dual | None, tol: float) -> bool:
        """Keep a point if it is the best so far, and return whether it is proved."""
        value = point.value
        proved = self._certify(*point).proves(tol)
        rank = (0.0, max(value.objective, upper.rounded))
        if upper.rounded == np.inf:
            rank = (max(value.infeasibility, _NEARLY), value.objective)
        # Of two proved points the later is kept, since it is the more finished.
        if proved or (rank <= self._rank and not self.certificate.proves(tol)):
            self.u, self.dual, self.at, self.algorithm = (
                point.at.u.copy(),
                dual,
                point.at,
                self._stage,
            )
            self._value, self._rank = value, rank
        return proved

    @np.errstate(all="ignore")
    def proved_upper(self) -> Upper:
        """The upper bounds, after a search for one that overlooks nothing."""
        upper, certifier = self.upper, self.certifier
        if upper.at is None or upper.proved <= upper.rounded * (1 + self.tol):
            return upper
        point = certifier.valued(upper.at, self.penalty)
        return upper | upper_bound(certifier.arithmetic, *point, self.penalty, self.tol, True)

    def located(self, at: Enclosure | None = None) -> tuple[Array, Array | None]:
        """A point, by default the best, with any origin put back; and what its digits leave out."""
        u, low = (self.u, self.at and self.at.low) if at is None else (at.u, at.low)
        if self.form.origin is None:
            return u, low
        u, lost = two_sum(self.form.origin, u)
        return two_sum(u, lost if low is None else lost + low)


class Unproved(Search):
    """A search whose answer is only a step of another solver, and is never shown to a user.

    It takes a point that is feasible to rounding error for a feasible one, which saves that proof.
    """

    def _upper_bound(self, point: Point, tol: float) -> Upper:
        if point.value.infeasibility > _NEARLY:
            return super()._upper_bound(point, tol)
        return Upper(point.value.high, point.value.high, point.at)
