"""The certificate of a weighted ℓ2 problem, whose penalty is ½ Σ tᵢ‖(Du)ᵢ‖².

For multipliers with Bᵀν = Dᵀp + s, no feasible point has an objective below

    νᵀb − ½‖ν‖² − Σ ‖pᵢ‖²/(2tᵢ) − σ(s)        (penalised)
    νᵀb − radius·‖ν‖ − Σ ‖pᵢ‖²/(2tᵢ) − σ(s)   (constrained)

where σ(s) is the largest sᵀu in the box. A free term needs pᵢ = 0, and a pinned one costs nothing.
"""

from collections.abc import Iterator

import numpy as np

from .._core.checks import Array
from .._core.realform import ROUNDING, RealForm, norm
from .._core.realmap import RealMap
from .analysis import rounding
from .certificate import Certifier, Search
from .dual import Dual, box_support, touching, toward_bounds
from .least_squares import LeastSquares
from .primal import Value, evaluate

_EPS = float(np.finfo(float).eps)
_REPAIRS = 4


def variances(t: Array) -> Array:
    """1/t: infinite for a free term, and zero for a pinned one."""
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / t


class RidgeCertifier(Certifier):
    """A `Certifier` for squared terms."""

    def evaluate(self, u: Array, t: Array) -> Value:
        """A point's objective, and how far it is from feasible."""
        form, pinned = self.form, t == np.inf
        # At u, the penalty equals that of the ℓ1 problem with these thresholds.
        with np.errstate(over="ignore"):
            slopes = np.where(pinned, 0.0, t) * form.magnitudes(u) / 2
            slopes = np.where(pinned, np.inf, np.minimum(slopes, np.finfo(float).max))
            return evaluate(form, u, slopes, self.residual(u))

    def lower_bounds(self, u: Array, t: Array, dual: Dual | None) -> Iterator[float]:
        """Yield true lower bounds, the cheapest first. ``u`` and ``dual`` are only hints."""
        form = self.form
        u = form.clip(u)
        nu, p = dual or Dual(self._guess(u, t))
        if form.analysis is None:
            return _synthesis_bounds(form, u, form.terms.spread(t), nu)
        return _analysis_bounds(form, form.analysis, u, form.terms.spread(t), nu, p)

    def _guess(self, u: Array, t: Array) -> Array:
        """The multiplier that would hold if ``u`` were optimal: a multiple of its residual."""
        residual = self.residual(u)
        if self.form.radius is None:
            return residual
        work, value = float(self.correlations(residual) @ u), self.evaluate(u, t).objective
        usable = self.form.radius > 0 and work > 0 and value < np.inf
        return residual * (2 * value / work if usable else 0.0)


def proves_nearest(search: Search) -> bool:
    """Offer the point of the box nearest zero if it meets the constraint, where ν would be zero."""
    form = search.form
    if form.radius is None:
        return False
    nearest = form.clip(np.zeros(form.size))
    misfit = form.b - form.fit.forward(nearest) if nearest.any() else form.b
    return norm(misfit) <= form.radius and search.offer(nearest, Dual(0 * misfit))


def _dual_value(form: RealForm, nu: Array, cost: float) -> float:
    """The bound, where ``cost`` is all that p, s and their rounding errors take from it."""
    size = norm(nu)
    fit = size * size / 2 if form.radius is None else form.radius * size
    value = float(nu @ form.b) - fit - cost - 2 * _EPS * (size * norm(form.b) + abs(cost))
    return value if 0 < value < np.inf else 0.0  # zero is always a bound; NaN never is


def _synthesis_bounds(form: RealForm, u: Array, t: Array, nu: Array) -> Iterator[float]:
    """Bound with ``nu`` as it is, then made orthogonal to the free columns that no bound holds."""
    spread, fixed = variances(t), np.zeros(len(u), bool)
    for _ in range(_REPAIRS):
        c = form.fit.adjoint(nu)
        # A correlation is known only to rounding error. Allow for that, and pay for it.
        slack = (ROUNDING * norm(nu)) * form.fit.column_norms
        sure = c - np.minimum(np.maximum(c, -slack), slack)
        with np.errstate(over="ignore", invalid="ignore"):
            best = form.clip(np.where(sure == 0, 0.0, sure * spread))  # maximises cv − tv²/2
            gain = float(best @ (sure - np.where(best == 0, 0.0, t * best) / 2))
            bound = _dual_value(form, nu, gain + float(slack @ np.maximum(abs(u), abs(best))))
        yield bound
        loose = (t == 0) & (sure != 0) & (toward_bounds(form, u, sure, touching(u)) == 0)
        if not loose.any():
            return
        fixed |= (t == 0) & (loose | (sure == 0))
        solver = LeastSquares([(form.fit, 1.0)], np.flatnonzero(fixed))
        nu = nu - solver.solve_transposed(c)[0]


def _analysis_bounds(
    form: RealForm, psi: RealMap, u: Array, t: Array, nu: Array, p: Array | None
) -> Iterator[float]:
    """Move ν and p by the least that makes Bᵀν = Dᵀp + s hold, and bound with them."""
    spread = variances(t)
    movable = spread < np.inf
    if p is None:
        p = np.where(t < np.inf, t, 0.0) * form.terms.spread(form.magnitudes(u) > 0)
        p = p * psi.forward(u)
    p, spread = p * movable, np.where(movable, spread, 0.0)
    ease = (norm(psi.column_norms) or 1.0) / (norm(form.fit.column_norms) or 1.0)
    # A multiplier is its weight times its coefficient.
    largest = np.where(t < np.inf, t, 0.0) * (np.abs(u).max() * psi.row_norms)
    largest[t == np.inf] = np.inf
    held = np.ones(len(u), bool)  # where a bound may still take up the difference
    for _ in range(1 + _REPAIRS):
        difference = form.fit.adjoint(nu) - psi.adjoint(p)
        s = toward_bounds(form, u, difference, touching(u)) * held
        error = np.abs(difference - s)
        slack = rounding(form, psi, nu, np.minimum(largest, norm(p)), error)
        if (error <= slack).all():
            with np.errstate(over="ignore"):
                cost = float(p @ (spread * p)) / 2 + box_support(form, s) + float(slack @ abs(u))
            yield _dual_value(form, nu, cost)
            return
        yield 0.0  # the caller may stop here, before the costly part
        held &= s != 0
        # Large variances make p costly to move, and leave more of the work to the other terms.
        usual = float(np.median(spread[spread > 0])) if spread.any() else 1.0
        room = movable * np.sqrt(usual / np.maximum(spread / 1e4, usual))
        solver = LeastSquares([(form.fit, ease), (psi, room)], np.flatnonzero(~held))
        to_nu, to_p = solver.solve_transposed(difference, float(np.median(slack)))
        nu, p = nu - ease * to_nu, p + room * to_p
