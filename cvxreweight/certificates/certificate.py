"""The certificate of a weighted problem, and the search that solvers report to."""

import logging
import math
import time
from collections.abc import Iterator
from itertools import islice, zip_longest
from typing import NamedTuple

import numpy as np

from .._core.checks import Array
from .._core.compensated import two_sum
from .._core.realform import ROUNDING, RealForm, norm
from .analysis import analysis_bounds
from .dual import Dual, largest_factor
from .enclosure import Arithmetic, Enclosure
from .representative import representatives
from .rounding import term_norms
from .synthesis import synthesis_bounds
from .upper import Upper, upper_bound
from .value import Penalty, Value, value_of

_log = logging.getLogger("cvxreweight")

_SHARE = 1 / 8  # a choice: rounding error may take this much of a tolerance before we work harder
_NOISY = 32  # a choice: a solver leaves up to so many times the rounding error of one product
_LIGHT = 1e-12  # a choice: thresholds this far below those in use are also tried as zero
_NEARLY = 2**7 * ROUNDING  # a choice: violations below this do not rank points


class Certificate(NamedTuple):
    """A point's objective and infeasibility, and an interval that holds the optimum.

    ``upper_bound`` comes from a feasible point: this one, or another. The point's exact objective
    is within ``error`` of ``objective``.
    """

    objective: float
    infeasibility: float
    lower_bound: float
    upper_bound: float
    error: float = 0.0

    @property
    def gap(self) -> float:
        """The most by which the objective can differ from the optimum, as a fraction."""
        # Bounds that cross are as uncertain as bounds that are apart.
        values = self.objective, self.lower_bound, self.upper_bound
        width = max(*values, self.objective + self.error) - min(
            *values, self.objective - self.error
        )
        size = max(self.objective, self.lower_bound)
        if not (math.isfinite(width) and size > 0):
            return 0.0 if width == 0 else np.inf
        return width / size

    def proves(self, tol: float) -> bool:
        """Whether the point is optimal to within ``tol``."""
        return self.gap <= tol and self.infeasibility <= tol


def certificate_of(value: Value, lower: float, upper: float) -> Certificate:
    """The certificate that bounds on the optimum give to a point of this value."""
    error = max(value.high - value.objective, value.objective - value.low)
    return Certificate(value.objective, value.infeasibility, lower, upper, error)


class Point(NamedTuple):
    """An enclosed point with its value."""

    at: Enclosure
    value: Value


class Certifier:
    """Evaluates the points of one problem, and bounds its optimum from below.

    Solvers call `residual` and `correlations` too, so that proving a point they have just
    examined costs no further pass over A.
    """

    squared = False

    def __init__(self, form: RealForm, *, balance: bool = True) -> None:
        self.form = form = form.balanced if balance else form
        self.arithmetic = Arithmetic(form)
        self.residual, self.correlations = self.arithmetic.residual, self.arithmetic.correlations

    def penalty(self, t: Array) -> Penalty:
        """The penalty with these thresholds."""
        return Penalty(t, self.squared)

    def valued(self, at: Enclosure, penalty: Penalty) -> Point:
        """Give an enclosed point its value."""
        return Point(at, value_of(self.arithmetic, at, penalty))

    @np.errstate(all="ignore")
    def evaluate(self, u: Array, t: Array) -> Value:
        """The value of a point, in working precision."""
        return self.valued(self.arithmetic.plain(u), self.penalty(t)).value

    def sharpened(self, rough: Point, penalty: Penalty, tol: float) -> Point:
        """Evaluate someone's answer in twice the precision, and let a neighbour speak for it."""
        point = self.valued(self.arithmetic.precise(rough.at.u), penalty)
        if rough.value.high - rough.value.low <= _SHARE * tol * point.value.objective:
            return point
        return self.represented(point, penalty, tol, fixed=True)

    def represented(self, point: Point, penalty: Penalty, tol: float, *, fixed: bool) -> Point:
        """The best of a point and its `representatives`."""
        best = point
        for at in representatives(self.arithmetic, point.at, penalty, _SHARE * tol, fixed=fixed):
            found = self.valued(at, penalty)
            fits = found.value.infeasibility <= max(best.value.infeasibility, _SHARE * tol)
            if fits and found.value.high < best.value.high:
                best = found
            if best.value.high == 0:
                break
        return best

    def lower_bounds(self, at: Enclosure, t: Array, dual: Dual) -> Iterator[float]:
        """Yield true lower bounds, the cheapest first. The point and ``dual`` are only hints."""
        bounds = self._bounds(at, t, dual)
        if self.form.analysis is None and self.form.terms.scalar:  # its repair covers light terms
            return bounds
        # A threshold below the multipliers' rounding error has no room for it. Lowering a threshold
        # keeps a bound true, and a free term needs no room.
        used = term_norms(self.form.terms, at.z) > 0
        light = (t > 0) & (t < _LIGHT * t.max(where=used & (t < np.inf), initial=0.0))
        if not light.any():
            return bounds
        p = None if dual.p is None else dual.p * self.form.terms.spread(~light)
        freed = self._bounds(at, np.where(light, 0.0, t), Dual(dual.nu, p))
        return map(max, zip_longest(bounds, freed, fillvalue=0.0))

    def _bounds(self, at: Enclosure, t: Array, dual: Dual) -> Iterator[float]:
        if self.form.analysis is not None:
            return analysis_bounds(self.arithmetic, at, t, *dual)
        c = self.correlations.bounded(dual.nu, at.z, t)
        return synthesis_bounds(self.arithmetic, at, t, dual.nu, c)

    def guess(self, at: Enclosure, t: Array) -> Dual:
        """The multiplier that would hold if the point were optimal: a multiple of its residual."""
        form, residual = self.form, at.r
        if form.radius is None:
            return Dual(residual)
        if form.radius == 0 or not residual.any():
            return Dual(np.zeros(len(residual)))
        c = self.correlations(residual)
        penalty = self.penalty(t)(term_norms(form.terms, at.z))
        if float(c @ at.u) > 0 and penalty > 0:
            return Dual(residual * (penalty / float(c @ at.u)))
        factor = largest_factor(form.terms.norms(c), t) if form.analysis is None else np.inf
        return Dual(residual * (factor if factor < np.inf else 1 / norm(residual)))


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

    @property
    def certificate(self) -> Certificate:
        """The certificate of the best point."""
        return certificate_of(self._value, self.lower, self.upper.rounded)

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
            point = certifier.valued(certifier.arithmetic.precise(point.at.u), self.penalty)
            hint = dual or certifier.guess(point.at, self.t)
        # What the point's own last digits may cost is left until it is all that is in the way.
        blur = _NOISY * blur if blur > _SHARE * usual * point.value.objective else 0.0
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
            upper = upper_bound(certifier.arithmetic, at, value, self.penalty, tol, False)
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

    @np.errstate(all="ignore")
    def judge(self, u: Array) -> Certificate:
        """The certificate that the bounds so far give to any point."""
        certifier = self.certifier
        point = certifier.valued(certifier.arithmetic.plain(u), self.penalty)
        if self._is_blurred(point, self.dual or Dual(u[:0]), self.tol):
            point = certifier.sharpened(point, self.penalty, self.tol)
        return certificate_of(point.value, self.lower, self.upper.rounded)

    def _is_blurred(self, point: Point, dual: Dual, tol: float) -> bool:
        """Whether the rounding error of working precision takes too much of the tolerance."""
        (at, value), arithmetic = point, self.certifier.arithmetic
        error = max(value.high - value.low, norm(dual.nu) * at.r_error)
        violation = 0.0 if self.form.radius is None else at.r_error
        return (
            error > _SHARE * tol * value.objective
            or violation > _SHARE * tol * arithmetic.data_size
        )

    def _consider(self, point: Point, upper: Upper, dual: Dual | None, tol: float) -> bool:
        """Keep a point if it is the best so far, and return whether it is proved."""
        value = point.value
        proved = certificate_of(value, self.lower, self.upper.rounded).proves(tol)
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
