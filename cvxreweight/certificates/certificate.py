"""The certificate of a weighted problem."""

import math
from collections.abc import Iterator
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from .._core.checks import Array
from .._core.realform import RealForm, norm
from .arithmetic.enclosure import Arithmetic, Enclosure
from .arithmetic.rounding import term_norms
from .dual import Dual, largest_factor
from .lower.analysis import analysis_bounds
from .lower.synthesis import synthesis_bounds
from .primal.representative import representatives
from .primal.value import Penalty, Value, value_of

SHARE = 1 / 8  # a choice: rounding error may take this much of a tolerance before we work harder
_LIGHT = 1e-12  # a choice: thresholds this far below those in use are also tried as zero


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
        if rough.value.high - rough.value.low <= SHARE * tol * point.value.objective:
            return point
        return self.represented(point, penalty, tol, fixed=True)

    def represented(self, point: Point, penalty: Penalty, tol: float, *, fixed: bool) -> Point:
        """The best of a point and its `representatives`."""
        best = point
        for at in representatives(self.arithmetic, point.at, penalty, SHARE * tol, fixed=fixed):
            found = self.valued(at, penalty)
            fits = found.value.infeasibility <= max(best.value.infeasibility, SHARE * tol)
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
