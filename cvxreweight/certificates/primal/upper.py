"""Upper bounds on the optimum: the objective of a point that is proved feasible.

With an ill-conditioned matrix a tiny violation can hide a large error, so a small residual proves
nothing. A floating-point vector seldom meets an equation exactly, but an exact solution lies within
its residual over the least singular value, and the bound pays for that distance.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._core.checks import Array
from ..._core.compensated import EPS
from ..._core.realform import ULPS, norm
from ..arithmetic.enclosure import Arithmetic, Enclosure
from ..arithmetic.rounding import term_norms
from .equations import Distance, Equations
from .restore import residual_floor, restore
from .value import Penalty, Value, misfit_range, term_sizes, value_of, violations

_SPARE = 1.125  # so many Gaussian columns for each row leave a least singular value above 0.05
_WELL_CONDITIONED = 1e-3  # a choice: a subset of the columns that is worse gives way to them all
_DATA_ROUNDING = 32 * EPS  # a choice: of |A||x| + |y| in a row; centring leaves up to 10 EPS
_DEPTH = 64  # a choice: a push off the bounds may itself add to the residual
_MARGINS = (2, 1e3, 1e6)  # how far inside the ball to aim, in units of the residual's error


class Upper(NamedTuple):
    """``proved`` bounds the optimum, by a feasible point at or next to ``at``.

    Data made as y = Ax are rounded, and to meet that rounding exactly may take terms of enormous
    weight, or be impossible for redundant rows or active bounds. ``rounded`` overlooks that, and
    so serves only to accept a point that meets the data to rounding error, never to reject one.
    """

    proved: float = np.inf
    rounded: float = np.inf
    at: Enclosure | None = None

    def __or__(self, other: "Upper") -> "Upper":
        best = other if other[:2] < self[:2] else self
        return Upper(best.proved, min(self.rounded, other.rounded), best.at)


def upper_bound(
    arithmetic: Arithmetic, at: Enclosure, value: Value, penalty: Penalty, tol: float, strict: bool
) -> Upper:
    """The best bounds from a point or its neighbours.

    They are sought until the rounded one, or if ``strict`` the proved one, is within ``tol``.
    """
    if value.feasible:
        return Upper(value.high, value.high, at)
    form = arithmetic.form
    goal = value.high * (1 + tol / 2)
    best = _by_scaling(arithmetic, at, penalty) if form.radius else Upper()
    if best.proved <= goal:
        return best
    if _needs_restoring(arithmetic, at, penalty):
        u = restore(form, at.u, penalty.t)
        if u is None:
            return best
        if (u != at.u).any():
            at = arithmetic.precise(u) if at.precise else arithmetic.plain(u)
            value = value_of(arithmetic, at, penalty)
    goal = value.high * (1 + tol / 2)
    for found in _Neighbours(arithmetic, at, penalty, tol, strict).bounds(value):
        best |= found
        if (best.proved if strict else best.rounded) <= goal:
            break
    return best


def bound_for(arithmetic: Arithmetic, at: Enclosure | None, proved: float, rounded: float) -> float:
    """The upper bound that a point is measured against: the rounded one only if it has to be."""
    if rounded < proved < np.inf and not (at and _meets_data_to_rounding(arithmetic, at)):
        return proved
    return rounded


def _meets_data_to_rounding(arithmetic: Arithmetic, at: Enclosure) -> bool:
    """Whether each row's residual is no more than computing y = Ax, or a radius, would leave."""
    fit, form = arithmetic.fit, arithmetic.form
    if form.radius is None:
        return True
    if (form.clip(at.u) != at.u).any():
        return False
    if form.radius:
        return at.misfit <= form.radius * (1 + ULPS * EPS)
    if fit.source.from_products:
        return at.misfit <= residual_floor(form, at.u)
    sizes = fit.summands(at.u)
    return bool((np.abs(at.r) <= _DATA_ROUNDING * (sizes + np.abs(form.b)) + form.b_error).all())


def _by_scaling(arithmetic: Arithmetic, at: Enclosure, penalty: Penalty) -> Upper:
    """A slightly larger multiple of the point is often inside the ball, and keeps all its zeros."""
    form, most = arithmetic.form, misfit_range(at)[1]
    slope = float(at.r.dot(form.b)) - at.misfit * at.misfit
    excess = most + (most - at.misfit) - (form.radius or 0.0)
    if not (slope > 0 and excess > 0):
        return Upper()
    at = arithmetic.plain(at.u * (1 + excess * at.misfit / slope))
    value = value_of(arithmetic, at, penalty)
    return Upper(value.high, value.high, at) if value.feasible else Upper()


def _needs_restoring(arithmetic: Arithmetic, at: Enclosure, penalty: Penalty) -> bool:
    """Whether working precision can bring the point nearer to feasible."""
    form = arithmetic.form
    if at.misfit - (np.inf if form.radius is None else form.radius) > residual_floor(form, at.u):
        return True
    if form.lower is None and penalty.pinned is None:
        return False
    return any(violations(arithmetic, at, penalty, term_sizes(form, at)[2])[1:])


class _Neighbours:
    """Proofs about one point that is within its bounds, and feasible to about rounding error."""

    def __init__(
        self, arithmetic: Arithmetic, at: Enclosure, penalty: Penalty, tol: float, strict: bool
    ) -> None:
        self._arithmetic, self._form, self._at = arithmetic, arithmetic.form, at
        self._penalty, self._tol, self._strict = penalty, tol, strict
        form = self._form
        self._inside = self._open = np.ones(form.size, bool)
        if form.lower is not None:
            self._inside = (at.u > form.lower) & (at.u < form.upper)
            self._open = form.lower < form.upper
        # A ball no larger than the residual's rounding error is best entered at its centre.
        self._fit = form.radius is not None and form.radius <= residual_floor(form, at.u)

    def bounds(self, value: Value) -> Iterator[Upper]:
        """Yield bounds, the cheapest first."""
        arithmetic, at, penalty = self._arithmetic, self._at, self._penalty
        if not at.precise:
            yield self._bound(at, penalty, value=value)
            if self._form.radius and not self._fit:
                yield from self._refined_bounds(at, penalty)
            at = arithmetic.precise(at.u)
        yield self._bound(at, penalty)
        yield from self._refined_bounds(at, penalty)
        # Terms dearer than any that the point uses had better take no part in its last digits.
        used = penalty.paid(term_sizes(self._form, at)[2])
        dear = penalty.price > penalty.price[used].max(initial=0.0)
        if dear.any() and self._strict:
            pinned = Penalty(np.where(dear, np.inf, penalty.t), penalty.squared)
            yield from (
                bound._replace(rounded=bound.proved) for bound in self._refined_bounds(at, pinned)
            )

    def _equations(self, penalty: Penalty) -> tuple[Equations, Array]:
        """The equations to meet, and the mask of the entries that may move."""
        rows = None if penalty.pinned is None else self._form.terms.spread(penalty.pinned)
        if self._form.analysis is not None:
            return Equations(self._arithmetic, self._fit, rows), self._open
        allowed = self._open if rows is None else self._open & ~rows
        return Equations(self._arithmetic, self._fit), allowed

    def _refined_bounds(self, at: Enclosure, penalty: Penalty) -> Iterator[Upper]:
        form, (equations, allowed) = self._form, self._equations(penalty)
        used = self._inside & allowed
        if form.analysis is None:
            used &= form.terms.spread((term_sizes(form, at)[0] > 0) | (penalty.t == 0))
        elif at.z_error is not None:  # terms that are zero stay so, since they may be dear
            flat = form.terms.spread((term_sizes(form, at)[2] == 0) & (penalty.t > 0))
            if at.precise and flat.any():
                rows = flat if equations.rows is None else flat | equations.rows
                equations = Equations(self._arithmetic, self._fit, rows)
        if not form.radius or self._fit:
            yield self._bound(equations.refined(at, used), penalty)
            return
        pull, on_sphere = form.fit.adjoint(at.r), _meets_data_to_rounding(self._arithmetic, at)
        own = value_of(self._arithmetic, at, penalty).high if on_sphere and at.precise else np.inf
        wider = allowed & (self._inside | (form.clip(at.u + np.sign(pull)) != at.u))
        for movable in [used] + [wider] * bool((wider != used).any()):
            for margin in _MARGINS:
                radius = form.radius - margin * (misfit_range(at)[1] - at.misfit)
                moved = equations.refined(at, movable, radius=radius)
                found = self._bound(moved, penalty)
                if found.proved < np.inf:
                    yield found._replace(rounded=min(found.rounded, own))
                    break

    def _bound(
        self, at: Enclosure, penalty: Penalty, push: bool = True, value: Value | None = None
    ) -> Upper:
        """The objective at an exact solution of the equations beside ``at``, if it is feasible.

        If that may lie beyond a bound, a strict search will ``push`` the point off its bounds.
        """
        arithmetic, form = self._arithmetic, self._form
        value = value or value_of(arithmetic, at, penalty)
        if value.feasible:
            return Upper(value.high, value.high, at)
        equations, allowed = self._equations(penalty)
        if not self._fit or form.lower is not None or penalty.pinned is not None:
            broken = violations(arithmetic, at, penalty, term_sizes(form, at)[2])
            stuck = broken.bounds or (broken.pins and form.analysis is None)
            if stuck or (broken.data and not self._fit):
                return Upper()
        found = self._distance(equations, at, allowed, penalty)
        if found is None:
            return Upper()
        moves, inverse = found.moves, found.inverse
        if form.radius and not self._fit:
            reached = misfit_range(at)[1] + 1.01 * norm(form.fit.column_norms * moves)
            if reached > form.radius:
                return Upper()
        high, within = value.high + self._charge(at, moves, penalty), self._within_bounds(at, moves)
        best = Upper(high, high, at) if found.independent and within else Upper()
        if not (at.precise and _meets_data_to_rounding(arithmetic, at)):
            return best
        wide = equations.rows is None and np.count_nonzero(allowed) > len(at.r)
        if inverse.trusted or wide:
            near = norm(arithmetic.column_sizes * moves) <= self._tol * arithmetic.data_size
            waived = near and form.radius == 0 and high > value.high * (1 + self._tol / 2)
            best |= Upper(np.inf, value.high if waived else high, at)
        if found.independent or self._strict:
            if not equations.are_solvable(at, allowed, found):
                return best
            if within or (self._strict and equations.matrix(allowed) is None):  # then assumed
                return best | Upper(high, high, at)
        if self._strict and push:
            # Every entry must clear its bound by as much as any one may move, in units of the data.
            sizes = arithmetic.column_sizes
            inner = equations.inward(at, allowed, _DEPTH * (moves * sizes).max() / sizes)
            best |= Upper() if inner is None else self._bound(inner, penalty, push=False)
        return best

    def _distance(
        self, equations: Equations, at: Enclosure, allowed: Array, penalty: Penalty
    ) -> Distance | None:
        """Try a few cheap columns before all, and those off their bounds before the others."""
        arithmetic, inside = self._arithmetic, allowed & self._inside
        count, available = int(_SPARE * len(at.r)) + 4, np.count_nonzero(inside)
        subsets = [inside] * bool(len(at.r) * self._fit <= available < np.count_nonzero(allowed))
        if self._form.analysis is None and self._form.fit.explicit and count < available:
            if arithmetic.spanning is None or (arithmetic.spanning & ~inside).any():
                costs = self._form.terms.spread(penalty.price) / arithmetic.column_sizes
                order = np.random.default_rng(0).permutation(np.flatnonzero(inside))
                chosen = order[np.argsort(costs[order], kind="stable")[:count]]
                arithmetic.spanning = np.bincount(chosen, minlength=len(inside)) > 0
            subsets.insert(0, arithmetic.spanning)
        for subset in subsets:
            found = equations.distance(at, subset)
            if found and found.independent and found.inverse.sigma >= _WELL_CONDITIONED:
                return found
        return equations.distance(at, allowed) if allowed.any() else None

    def _within_bounds(self, at: Enclosure, moves: Array) -> bool:
        form = self._form
        if form.lower is None:
            return True
        room = np.minimum(at.u - form.lower, form.upper - at.u)
        return bool((room >= moves + (0.0 if at.u_error is None else at.u_error)).all())

    def _charge(self, at: Enclosure, moves: Array, penalty: Penalty) -> float:
        """The most that the objective can rise from v to v + ``moves``·w, for ‖w‖ ≤ 1."""
        form, psi, slopes = self._form, self._arithmetic.psi, penalty.price
        if penalty.squared:
            growth = term_norms(form.terms, moves if psi is None else psi.reach(moves))
            slopes = penalty.slopes(term_sizes(form, at)[2] + growth)
        slopes = form.terms.spread(slopes)
        slopes = slopes if psi is None else psi.reach(slopes, transposed=True)
        charge = 1.01 * norm(slopes * moves)
        if form.radius is None:
            shift = 1.01 * norm(form.fit.column_norms * moves)
            charge += shift * (misfit_range(at)[1] + shift / 2)
        return charge if charge == charge else np.inf
