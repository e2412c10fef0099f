"""The claim that x solves a weighted problem, tested on the plain optimality conditions.

These tests cost a product or two. They suggest and refute; only the certificates prove.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._core.canonical import canonical
from ..._core.checks import Array
from ..._core.realform import RealForm, norm, unblocked
from ..._core.realmap import pack
from ...certificates.dual import touching
from ...problem import Problem

_POWER_STEPS = 40  # for ‖A‖² of a large A, to a few per cent


def term_steps(
    form: RealForm, u: Array, t: Array, pull: Array, price: float = 1.0
) -> tuple[Array, Array]:
    """Where a proximal step on each term alone would take it, and what the objective would gain.

    Unlike the subgradient condition itself, this does not blame an entry of 1e-12 for not being
    zero. ``price`` is the factor of ½‖b − Bu‖², and ``pull`` is minus the gradient of that term.
    """
    terms = form.terms
    curvature = price * terms.sums(form.fit.column_norms**2) / terms.width
    curvature = np.where(curvature > 0, curvature, 1e-30 * (curvature.max() or 1.0))
    moved = form.prox(u + pull / terms.spread(curvature), t / curvature)
    step = moved - u
    gains = terms.sums(pull * step) - curvature / 2 * terms.sums(step * step)
    return moved, gains + np.where(t < np.inf, t, 0.0) * (terms.norms(u) - terms.norms(moved))


@dataclass(frozen=True, eq=False)
class Claim:
    """That ``x`` is optimal for these weights, of ℓ1 terms or of ``squared`` ones.

    With a ``faulty_pull`` in place of Aᴴ(y − Ax), the claim is only that x is a fixed point.
    """

    problem: Problem
    weights: Array
    x: Array
    squared: bool = False
    faulty_pull: Array | None = None

    def with_problem(self, **changes: Any) -> "Claim":
        """The same claim of a problem with other fields."""
        return replace(self, problem=replace(self.problem, **changes))

    @property
    def form(self) -> RealForm:
        """The problem in the real coordinates of x."""
        return canonical(self.problem).centred

    @cached_property
    def u(self) -> Array:
        """x in those coordinates."""
        return pack(self.x, canonical(self.problem).is_complex)

    @cached_property
    def sizes(self) -> Array:
        """The norm of each term."""
        return self.form.magnitudes(self.u)

    @cached_property
    def nonzero(self) -> Array:
        """Which terms are more than the dust that an iteration leaves in place of a zero."""
        return self.sizes > 1e-9 * self.sizes.max()

    @property
    def support(self) -> Array:
        """Which of those are penalised."""
        return self.nonzero & (self.weights > 0)

    @cached_property
    def residual(self) -> Array:
        """y − Ax."""
        return self.form.b - self.form.fit.forward(self.u)

    @cached_property
    def pull(self) -> Array:
        """Aᴴ(y − Ax), which the thresholds must balance."""
        if self.faulty_pull is not None:
            return self.faulty_pull
        return self.form.fit.adjoint(self.residual)

    @property
    def is_lasso(self) -> bool:
        """Whether the conditions are those of a threshold: lam, ℓ1 terms, and no Ψ."""
        return self.problem.lam is not None and self.problem.analysis is None and not self.squared

    @cached_property
    def violations(self) -> Array:
        """For a Lasso, how far each term is from its condition, in the units of y."""
        form, t = self.form, canonical(self.problem).thresholds(self.weights)[: len(self.weights)]
        moved = term_steps(form, self.u, t, self.pull)[0]
        return form.terms.norms((moved - self.u) * form.fit.column_norms)

    def refuted(self, tol: float) -> bool:
        """Whether one term shows that the gap is above ``tol``. False proves nothing."""
        form, u, pinned = self.form, self.u, self.weights == np.inf
        outside = max(np.abs(u - form.clip(u)).max(), self.sizes[pinned].max(initial=0.0))
        if outside > tol * np.abs(u).max():
            return True
        if self.squared or form.analysis is not None or form.radius == 0:
            return False
        penalty = float(self.weights[~pinned] @ self.sizes[~pinned])
        if (lam := self.problem.lam) is not None:
            allowed = tol * (lam * penalty + norm(self.residual) ** 2 / 2)
        elif (lam := self.fitted_lam) > 0:  # the answer to a ball also solves a Lasso
            allowed = 10 * tol * lam * penalty
        else:
            return False
        gains = term_steps(form, u, lam * self.weights, self.pull)[1]
        return bool(gains[~pinned].max(initial=0.0) > allowed)

    @cached_property
    def fitted_lam(self) -> float:
        """The lam at which scaling x gains nothing, or NaN; for zero, the least that fits."""
        form, u, terms = self.form, self.u, self.form.terms
        w = np.where(self.weights < np.inf, self.weights, 0.0)
        if self.squared:  # at x, these ℓ1 weights give the same slopes
            w = w * self.sizes
        inside = np.ones(len(u), bool)
        if form.lower is not None:
            inside = np.minimum(u - form.lower, form.upper - u) > touching(u)
        if form.analysis is not None:
            penalty = float(w @ self.sizes)
            return float(self.pull @ u) / penalty if penalty and not u[~inside].any() else np.nan
        if not self.support.any():
            pulls = terms.norms(unblocked(self.pull, form.lower, form.upper))
            return float((pulls[w > 0] / w[w > 0]).max(initial=0.0))
        moving = u * (inside & terms.spread(w > 0))
        penalty = float(terms.gradient(u, w) @ moving)
        return float(self.pull @ moving) / penalty if penalty else np.nan

    @property
    def column_norms(self) -> Array:
        """The norm of each column of A."""
        return self.form.fit.column_norms[:: len(self.u) // len(self.x)]

    @cached_property
    def lipschitz(self) -> float:
        """‖A‖², the inverse of a gradient method's step size."""
        A, fit = self.problem.A, self.form.fit
        if isinstance(A, np.ndarray) and A.size <= 10_000:
            return float(np.linalg.norm(A, 2)) ** 2
        v = np.random.default_rng(0).standard_normal(len(self.u))
        for _ in range(_POWER_STEPS):
            v = fit.adjoint(fit.forward(v / (norm(v) or 1.0)))
        return norm(v)
