"""Weighted ℓ2 problems without an analysis operator, through the system (δI + BΓBᵀ)ν = b.

Γ holds the variances 1/t, and u = ΓBᵀν. Variances span any range and δ may be zero, so what is
factorised or iterated on is a nearby system, with δ raised and the largest variances cut. Iterative
refinement on the true equations then removes the difference.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._core.checks import Array
from ..._core.realform import RealForm, norm
from ..._core.terms import Terms
from ...certificates.dual import Dual
from ...certificates.ridge import variances
from ..budget import Budget
from .inverses import Factorised, Inverses

# All of these are choices.
REFINEMENTS = 30
PROGRESS = 0.8  # refinement ends when the error falls by less than this factor
ROUNDED = 4 * float(np.finfo(float).eps)  # or when it is this small
_NEWTON_STEPS = 200
_LEAST_LOG_STEP, _BISECTIONS = -100.0, 17  # 100/2¹⁷ in the logarithm is three digits
_FREE = 1e5  # a free term's variance in the nearby system, over the largest of the others


class Window(NamedTuple):
    """Which variances a nearby system keeps, as fractions of the largest."""

    top: float
    bottom: float


class DualSystem:
    """Minimises ‖b − Bu‖²/(2δ) + ½ Σ tᵢuᵢ² over the box, for one t and any δ ≥ 0."""

    def __init__(self, form: RealForm, t: Array, inverses: Inverses, window: Window) -> None:
        self._form, self._t, self._inverses, self._window = form, t, inverses, window
        self._spread, self._norms = variances(t), form.fit.column_norms
        self._norms = np.where(self._norms > 0, self._norms, self._norms.max() or 1.0)
        with np.errstate(over="ignore"):
            reach = self._spread * self._norms**2
        finite = reach < np.inf
        #: The size of BΓBᵀ, and so the δ at which the fit and the penalty weigh alike.
        self.scale = float(reach.max(where=finite, initial=0.0))
        self._margin = 1.0 if finite.all() else _FREE

    def solve(self, delta: float, start: tuple[Array, Dual] | None) -> tuple[Array, Dual]:
        """Return u and ν = (b − Bu)/δ. ``start`` is an earlier answer."""
        form = self._form
        top = (max(self.scale, delta) or 1.0) * self._margin
        floor = max(delta, top * self._window.bottom)
        cut = np.minimum(self._spread, max(top * self._window.top, floor) / self._norms**2)
        nu = np.zeros(len(form.b)) if start is None else start[1].nu
        if form.lower is None:
            nu = nu if self._inverses.iterative else 0 * nu
            loose = np.flatnonzero(cut < self._spread)
            u, nu = self._refined(np.zeros(form.size), nu, cut, (delta, floor), loose)
            return u, Dual(nu)
        # A cut variance is a proximal term, whose centre follows the answer until it rests.
        pull = 1 - np.divide(cut, self._spread, out=np.ones(form.size), where=cut < self._spread)
        centre = np.zeros(form.size) if start is None else pull * start[0]
        for _ in range(REFINEMENTS):
            u, nu = self._bounded(centre, nu, cut, (delta, floor))
            if self._same(pull * u, centre) or not self._inverses.budget:
                break
            centre = pull * u
        return u, Dual(nu)

    def _same(self, u: Array, v: Array) -> bool:
        return norm(self._norms * (u - v)) <= ROUNDED * norm(self._norms * u)

    def _refined(
        self, u: Array, nu: Array, cut: Array, deltas: tuple[float, float], loose: Array
    ) -> tuple[Array, Array]:
        """Add cut·Bᵀν to ``u`` so that Bu + δν = b. On ``loose``, go on until Bᵀν = tu.

        ``deltas`` are the true δ and that of the nearby system.
        """
        fit, b, (delta, floor) = self._form.fit, self._form.b, deltas
        inverse, size = self._inverses.of(cut, floor), norm(b) or norm(self._norms * u)
        force, last = np.zeros(len(u)), (np.inf, np.inf)
        if nu.any():
            u = u + cut * fit.adjoint(nu)
        for step in range(REFINEMENTS):
            misfit = b - delta * nu - fit.forward(u)
            if len(loose):
                force[loose] = fit.adjoint(nu)[loose] - self._t[loose] * u[loose]
            errors = norm(misfit), norm(force / self._norms) if len(loose) else 0.0
            # A warm start always takes a step, or the outer loop would think it had converged.
            if step:
                checks = zip(errors, (size, norm(nu)), last, strict=True)
                if not any(
                    ROUNDED * unit < now < PROGRESS * before for now, unit, before in checks
                ):
                    break
                last = errors
            move = inverse(misfit - fit.forward(cut * force) if len(loose) else misfit)
            u, nu = u + cut * (force + fit.adjoint(move)), nu + move
        return u, nu

    def _bounded(
        self, centre: Array, nu: Array, cut: Array, deltas: tuple[float, float]
    ) -> tuple[Array, Array]:
        """Newton's method on the dual, whose pieces are the sets of bounds that are met."""
        form, delta = self._form, deltas[0]
        for _ in range(_NEWTON_STEPS):
            v = centre + cut * form.fit.adjoint(nu)  # u is its projection on the box
            inside = form.clip(v) == v
            base = np.where(inside, centre, form.clip(v))
            u, target = self._refined(base, nu, cut * inside, deltas, np.zeros(0, int))
            move = target - nu
            turn = form.fit.adjoint(move)
            if self._same(u, form.clip(np.where(inside, u, v + cut * turn))):
                break
            rise, bend = float(move @ (form.b - delta * nu)), delta * float(move @ move)
            step = crossing_step(lambda s: rise - s * bend - turn @ form.clip(v + s * cut * turn))  # noqa: B023
            if step == 0 or not self._inverses.budget:
                break
            nu = nu + step * move
        return form.clip(u), target


class UnpinnedSystem(DualSystem):
    """A `DualSystem` that factorises only the columns of a matrix whose terms are not pinned."""

    def __init__(
        self, form: RealForm, t: Array, window: Window, budget: Budget, *, careful: bool
    ) -> None:
        matrix = form.fit.matrix
        columns = t.reshape(matrix.shape[1], -1).min(axis=1) < np.inf
        self._kept = kept = np.repeat(columns, len(t) // len(columns))
        fit = form.fit.with_matrix(matrix[:, columns])
        lower, upper = (None if side is None else side[kept] for side in (form.lower, form.upper))
        inverses = Factorised(fit)
        inverses.budget, inverses.careful = budget, careful
        part = replace(form, fit=fit, terms=Terms(fit.shape[1]), lower=lower, upper=upper)
        super().__init__(part, t[kept], inverses, window)

    def solve(self, delta: float, start: tuple[Array, Dual] | None) -> tuple[Array, Dual]:
        u = np.zeros(len(self._kept))
        u[self._kept], dual = super().solve(delta, start and (start[0][self._kept], start[1]))
        return u, dual


def crossing_step(slope: Callable[[float], Any]) -> float:
    """Where in [0, 1] a falling function crosses zero, to three digits however near zero it is."""
    if slope(1.0) >= 0:
        return 1.0
    low, high = _LEAST_LOG_STEP, 0.0
    if not slope(np.exp(low)) > 0:
        return 0.0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if slope(np.exp(middle)) > 0 else (low, middle)
    return float(np.exp(high))  # just past the root, so that a kink there is crossed
