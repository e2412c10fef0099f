"""The certificate of the GMC cost of Selesnick (2017), from those of two Lasso problems.

F(x) is the largest over v of a function that is convex in x and concave in v:

    L(x, v) = ½‖y − Ax‖² + Σ tᵢ‖xᵢ‖ − (γ/2)·‖A(x − v)‖² − Σ tᵢ‖vᵢ‖

Its largest value over v is a Lasso, whose lower bound limits F(x) from above. Its least value over
x is another, whose lower bound is one on the optimum.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._core.checks import Array
from ..._core.compensated import EPS, TINY, Rounded
from ..._core.realform import RealForm, norm
from ..arithmetic.rounding import Products, term_norms
from ..certificate import Certificate, Certifier
from ..search import Search
from .cost import half_square, rounded_residual
from .rounding import Interval, dot, relative_error

# A choice: each Lasso is asked for this share of the gap that the whole may have.
_SHARE = 0.1


class Saddle(NamedTuple):
    """A feasible point ``u`` and its partner ``v``, with an interval for F(u) and a lower bound."""

    u: Array
    v: Array
    value: Interval
    lower: float

    @property
    def certificate(self) -> Certificate:
        """The optimum, and F(u) too, lie between the lower bound and the top of ``value``."""
        return Certificate(self.value.high, 0.0, self.lower, self.value.high)


@dataclass(frozen=True, eq=False)
class GmcCost:
    """F for the thresholds ``t`` and 0 < γ < 1. Bounds hold x, and not v."""

    form: RealForm
    t: Array
    gamma: float

    @cached_property
    def _fit(self) -> Products:
        return Products(self.form.fit)

    def nearest(self, u: Array) -> Array:
        """The feasible point nearest to ``u``."""
        return self.form.clip(u) * self.form.terms.spread(self.t < np.inf)

    def judge(self, u: Array, v: Array, tol: float) -> Saddle:
        """Prove what a pair can, with no more effort than a gap of ``tol`` needs."""
        value = self.value(u, v, tol)
        return Saddle(u, v, value, self._lower_bound(u, v, tol * value.high))

    @np.errstate(all="ignore")
    def value(self, u: Array, v: Array, tol: float) -> Interval:
        """An interval for F(u), which is narrow if v is its partner."""
        gamma, image, other = self.gamma, self._image(u), self._image(v)
        terms = [half_square(rounded_residual(self._fit, self.form.b, u)), self._penalty(u)]
        change = image.value - other.value
        apart = half_square(Rounded(change, image.error + other.error + EPS * np.abs(change)))
        reached = _combined([1, 1, -gamma, -1], [*terms, apart, self._penalty(v)])
        inner = replace(self.form, lower=None, upper=None)
        least = self._lasso(inner, image, gamma, v, tol * reached.low)
        high = _combined([1, 1, -1], [*terms, Interval(least, least)]).high
        return Interval(max(reached.low, 0.0), high)

    @np.errstate(all="ignore")
    def _lower_bound(self, u: Array, v: Array, slack: float) -> float:
        """With ρ = y − Av: L = ((1 − γ)/2)·‖y + kρ − Ax‖² + Σ t‖x‖ − k·½‖ρ‖² − Σ t‖v‖."""
        k, residual = self.gamma / (1 - self.gamma), rounded_residual(self._fit, self.form.b, v)
        moved = k * residual.value
        error = 2 * k * residual.error + relative_error(3) * (np.abs(self.form.b) + np.abs(moved))
        least = self._lasso(
            self.form, Rounded(self.form.b + moved, error), 1 - self.gamma, u, slack
        )
        parts = [Interval(least, least), half_square(residual), self._penalty(v)]
        return float(np.fmax(_combined([1, -k, -1], parts).low, 0.0))

    def _lasso(self, form: RealForm, data: Rounded, factor: float, u: Array, slack: float) -> float:
        """Bound min (factor/2)·‖data − Bz‖² + Σ t‖z‖ from below, starting from ``u``.

        The root of twice a Lasso's optimum moves no more than its data do.
        """
        form, t = replace(form, b=data.value), self.t / factor * (1 - relative_error(3))
        size = factor * np.square(norm(form.b - form.fit.forward(u))) / 2 + self._penalty(u).high
        certifier = Certifier(form)
        certifier.arithmetic.fit = self._fit  # it keeps any columns that it has had to form
        search = Search(certifier, t, max(_SHARE * slack / size, EPS) if size else 1.0)
        search.offer(u)
        lower = search.lower
        lost = norm(data.error) * np.sqrt(2 * lower) * (1 + relative_error(len(form.b)))
        return max(factor * (lower * (1 - relative_error(4)) - lost), 0.0)

    def _image(self, u: Array) -> Rounded:
        return rounded_residual(self._fit, np.zeros(len(self.form.b)), -u)

    def _penalty(self, u: Array) -> Interval:
        terms = self.form.terms
        total = dot(np.where(self.t < np.inf, self.t, 0.0), term_norms(terms, u))
        error = relative_error(int(terms.sums(np.ones(len(u))).max()) + 2) * total.high
        return Interval(total.low - error, total.high + error + TINY * bool(u.any()))


def _combined(factors: list[float], parts: list[Interval]) -> Interval:
    """A linear combination of intervals. Its error allows for two roundings in each factor."""
    signs, (low, high) = np.array(factors), np.array(parts).T
    return Interval(
        dot(signs, np.where(signs > 0, low, high)).low,
        dot(signs, np.where(signs > 0, high, low)).high,
    )
