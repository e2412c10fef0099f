"""The certificate of a weighted ℓ2 problem, whose penalty is ½ Σ tᵢ‖(Du)ᵢ‖².

Its lower bound is that of `dual`, with any p, less Σ ‖pᵢ‖²/(2tᵢ). A free term needs pᵢ = 0, and a
pinned one costs nothing.
"""

from collections.abc import Iterator

import numpy as np

from .._core.checks import Array
from .._core.compensated import EPS, TINY, dot, dot_error
from .._core.realform import norm
from .arithmetic.enclosure import Arithmetic, Enclosure
from .arithmetic.least_squares import LeastSquares
from .certificate import Certifier
from .dual import Dual, dual_value, inner_product, touching
from .lower.analysis import Measurer, correction, repaired
from .lower.synthesis import exact_multipliers
from .search import Search

_REPAIRS = 4  # a choice
_STIFF = 1e4  # a choice: a variance this far above the median makes its multiplier costly to move


def variances(t: Array) -> Array:
    """1/t: infinite for a free term, and zero for a pinned one."""
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / t


class RidgeCertifier(Certifier):
    """A `Certifier` for squared terms."""

    squared = True

    def lower_bounds(self, at: Enclosure, t: Array, dual: Dual) -> Iterator[float]:
        """Yield true lower bounds, the cheapest first. The point and ``dual`` are only hints."""
        if self.form.analysis is None:
            return _synthesis_bounds(self.arithmetic, at, self.form.terms.spread(t), dual.nu)
        return _analysis_bounds(self.arithmetic, at, t, *dual)

    def guess(self, at: Enclosure, t: Array) -> Dual:
        """The multiplier that would hold if the point were optimal: a multiple of its residual."""
        if self.form.radius is None:
            return Dual(at.r)
        work = float(self.correlations(at.r) @ at.u)
        value = self.penalty(t)(self.form.terms.norms(at.z))
        usable = self.form.radius > 0 and work > 0 and value < np.inf
        return Dual(at.r * (2 * value / work if usable else 0.0))


def proves_nearest(search: Search) -> bool:
    """Offer the point of the box nearest zero if it meets the constraint, where ν would be zero."""
    form = search.form
    if form.radius is None:
        return False
    nearest = form.clip(np.zeros(form.size))
    misfit = form.b - form.fit.forward(nearest) if nearest.any() else form.b
    return norm(misfit) <= form.radius and search.offer(nearest, Dual(0 * misfit))


def _conjugate(sizes: Array, t: Array) -> float:
    """An upper bound on Σ pᵢ²/(2tᵢ), for entries of p up to ``sizes``."""
    ratios = np.divide(sizes, t, out=np.zeros(len(t)), where=sizes != 0)
    return dot(ratios, sizes) / 2 * (1 + 2 * dot_error(len(t))) + TINY * len(t)


def _synthesis_bounds(
    arithmetic: Arithmetic, at: Enclosure, t: Array, nu: Array
) -> Iterator[float]:
    """Bound with ``nu`` as it is, then moved until it suits the free and the very light terms."""
    form, u = arithmetic.form, arithmetic.form.clip(at.u)
    slopes = np.where(t < np.inf, t, 0.0) * u
    scale, fixed = float(slopes @ u) + abs(float(nu @ at.r)), np.zeros(len(u), bool)
    for _ in range(_REPAIRS):
        c = form.fit.adjoint(nu)
        error = arithmetic.fit.adjoint_error(nu, c)
        # For these terms the rounding error of c alone would cost more than the last digits.
        light = ~(error / t * error < 2**10 * EPS * scale) & (t < np.inf) & (error > 0) | (t == 0)
        s = None
        if form.lower is not None:
            unbounded = np.where(c == 0, 0.0, c / t)  # maximises cv − tv²/2
            best = form.clip(unbounded)
            s = np.where((best != unbounded) & (t < np.inf), c - np.where(t > 0, t * best, 0.0), 0)
        choices = [t == 0] + [light] * bool((light & (t > 0)).any())
        for rigid in choices:
            found = exact_multipliers(arithmetic, at, nu, c, s, rigid, slopes)
            if found is None:
                yield 0.0
                continue
            rest = inner_product(found.p, found.p_error, at) - found.box_cost
            rest -= _conjugate(np.abs(found.p) + found.p_error, t) + 2 * EPS * abs(rest)
            yield dual_value(form, at, nu, found.nu_error, rest, 1.0)
        if form.lower is not None:
            pushed = np.where(c > slopes, form.upper - u, u - form.lower) <= touching(u)
            light &= ~pushed | (np.abs(c - slopes) <= error)
        if not (light & (np.abs(c - slopes) > error)).any():
            return
        fixed |= light
        solver = LeastSquares([(arithmetic.fit.formed, 1.0)], np.flatnonzero(fixed))
        nu = nu + solver.solve_transposed(slopes - c)[0]


def _analysis_bounds(
    arithmetic: Arithmetic, at: Enclosure, weights: Array, nu: Array, p: Array | None
) -> Iterator[float]:
    """Move ν and p by the least that makes Bᵀν = Dᵀp + s hold, and bound with them."""
    form, u = arithmetic.form, arithmetic.form.clip(at.u)
    t = form.terms.spread(weights)
    movable = variances(t) < np.inf
    spread = np.where(movable, variances(t), 0.0)
    if p is None:
        p = np.where(t < np.inf, t, 0.0) * form.terms.spread(form.magnitudes(u) > 0) * at.z
    p, held = p * movable, np.ones(len(u), bool)  # where a bound may still take up the difference
    equation = Measurer(arithmetic, u, touching(u))
    for _ in range(1 + _REPAIRS):
        found = equation(nu, p, held)
        # A multiplier of this size would cost about the whole objective.
        scale = abs(float(p @ at.z)) + abs(float(nu @ at.r))
        room = np.where(variances(weights) < np.inf, np.sqrt(weights) * (scale**0.5 or 1.0), 0.0)
        exact = correction(arithmetic, at, nu, p, found, room)
        if exact is None:
            yield 0.0
        else:
            z = np.abs(at.z) + (0.0 if at.z_error is None else at.z_error)
            rest = inner_product(p, None, at) - 1.01 * norm(exact.p_error * z) - exact.box_cost
            rest -= _conjugate(np.abs(p) + exact.p_error, t) + 2 * EPS * abs(rest)
            yield dual_value(form, at, nu, exact.nu_error, rest, 1.0)
        if found.settled:
            return
        held &= found.s != 0
        # Large variances make p costly to move, and leave more of the work to the other terms.
        usual = float(np.median(spread[spread > 0])) if spread.any() else 1.0
        room = movable * np.sqrt(usual / np.maximum(spread / _STIFF, usual))
        accuracy = float(np.median(found.slack))
        nu, p = repaired(arithmetic, nu, p, room, found.difference, ~held, accuracy)
