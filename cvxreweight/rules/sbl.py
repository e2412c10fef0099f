"""Sparse Bayesian learning as a rule, in its ℓ1 and its ℓ2 form."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

import numpy as np

from .._core.canonical import canonical
from .._core.checks import Array, as_count, as_flag, as_number
from ..certificates.ridge import variances
from ..problem import Problem
from ._covariance import Columns, CovarianceRule, Span, require_entries
from ._penalised import Penalised
from .base import Iterate, Update

_PASSES = 60  # each at least halves the error in log w
_SETTLED = 1e-10
_PRUNE = 1e-8  # a choice: at 1e-4 the benchmark `sbl` ends at a higher cost
_FLOOR = 1e-16  # of the largest γ‖a‖²: an exact fit would take the rest below what can be proved


@dataclass(frozen=True)
class SBL(CovarianceRule):
    """The non-separable weights of sparse Bayesian learning (Wipf and Nagarajan 2010).

    The penalty is half of their g_SBL (19), less a constant that makes it zero at x = 0::

        g(x) = ½ min over γ ≥ 0 of  Σ |xᵢ|²/γᵢ + log |I + AΓAᴴ/α|

    With Σ = αI + AΓAᴴ, `reweight` takes its slopes, the fixed point of wᵢ = (aᵢᴴΣ⁻¹aᵢ)^½ and
    γᵢ = |xᵢ|/wᵢ (32). `irls` takes wᵢ = 1/γᵢ after γᵢ ← |xᵢ|² + γᵢ − γᵢ²·aᵢᴴΣ⁻¹aᵢ (29), and reports
    the bound on g at the current γ. With lam = α, both seek a minimum of the negative log marginal
    likelihood (16) at noise variance α. A group, or a row of x, shares one γ.

    Parameters
    ----------
    alpha : float, optional
        α ≥ 0, in the units of y². At zero, the ℓ1 weight of a column outside the span of the
        support is infinite. The default is lam, or else radius²/y.size; `reweight` raises the
        latter to at least a hundredth of the mean of |y|². When y is multiplied by s, the matching
        lam is s²·lam.
    passes : int, optional
        A cap on the passes of (32) in each ℓ1 update. By default they run to convergence.
    start : float, optional
        The first weights. By default they come from the data; the paper takes 1.
    fixed_point : bool
        In `irls`, take γᵢ ← |xᵢ|²/(γᵢ·aᵢᴴΣ⁻¹aᵢ) (MacKay 1992) in place of (29). It has the same
        fixed points, and takes an unused variance to zero geometrically rather than as 1/steps.
        Unlike (29), it is not proved to lower the cost at every step.
    prune : float, optional
        In `irls`, a falling γᵢ is set to zero for good once γᵢ·aᵢᴴΣ⁻¹aᵢ is below this. That
        number, from 0 to 1, says how far the data rather than the prior determine xᵢ. The default
        is 1e-8 with ``fixed_point``, and otherwise 0, which prunes nothing.

    Examples
    --------
    >>> import cvxreweight as cr
    >>> p = cr.Problem([[1, 0], [0, 1]], [2, 0.5], lam=1)
    >>> cr.reweight(p, cr.SBL()).x.round(5)  # y − lam/y where y² > lam
    array([1.5, 0. ])
    """

    alpha: float | None = None
    _: KW_ONLY
    passes: int | None = None
    start: float | None = None
    fixed_point: bool = False
    prune: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.passes is not None:
            vars(self).update(passes=as_count("passes", self.passes))
        vars(self).update(fixed_point=as_flag("fixed_point", self.fixed_point))
        if self.prune is not None:
            vars(self).update(prune=as_number("prune", self.prune, at_least=0, below=1))

    def _noise(self, lam: float, columns: Columns) -> float:
        return lam

    def _bound(
        self, span: Span, sizes: Array, alpha: float, weights: Array | None
    ) -> tuple[Array, float]:
        columns, spread = span.columns, np.zeros(len(sizes))
        reach = columns.terms.sums(columns.squares)
        used = (sizes > 0) & (reach > 0)
        sizes, reach = sizes[used], reach[used]
        # The minimiser for orthogonal columns; at α = 0, for any independent ones.
        half = sizes / (2 * columns.vectors * columns.counts[used])
        floor = max(alpha, columns.smallest_alpha) / (columns.vectors * reach)
        slopes = 1 / (half + np.sqrt(half**2 + floor))
        if self.passes and weights is not None:
            slopes = np.where(weights[used] < np.inf, weights[used], slopes)
        for _ in range(_PASSES if weights is None else self.passes or _PASSES):
            spread[used] = sizes / slopes
            T = span.factor(np.sqrt(spread), alpha)
            last, slopes = slopes, np.sqrt(columns.vectors * span.own_forms(T)[used])
            if np.abs(slopes / last - 1).max(initial=0.0) <= _SETTLED:
                break
        penalty = (float(sizes @ last) + columns.vectors * span.log_determinant(T, alpha)) / 2
        return np.sqrt(columns.vectors) * np.sqrt(span.forms(T, alpha)), penalty

    def initial_squared_weights(self, problem: Problem) -> Array:
        self._require_columns(problem)
        form = canonical(problem).centred
        if not isinstance(form.fit.matrix, np.ndarray):
            entries = int(np.prod(form.fit.matrix.shape))
            require_entries(self, entries, "A as a dense matrix for its ℓ2 form")
        if self.start:
            return np.full(problem.n_terms, self.start)
        # A prior broad enough for the largest coefficient that one term alone would take.
        columns = Columns(problem)
        sizes = form.terms.norms(form.fit.adjoint(Penalised(problem).b) / columns.norm**2)
        spread = (sizes**2 / (columns.vectors * columns.counts)).max()
        return np.full(problem.n_terms, 1 / (spread or 1.0))

    def update_squared(self, iterate: Iterate) -> Update:
        columns = iterate.state.get("_columns") or Columns(iterate.problem)
        alpha, span = self._alpha(iterate.problem, columns, 0.0), columns.whole
        spread, squares = variances(iterate.weights), iterate.magnitudes**2
        if not spread.all():
            span = span.within(spread > 0)
        T = span.factor(np.sqrt(spread), alpha)
        determined = spread * span.own_forms(T)
        if self.fixed_point:
            new = squares / (columns.vectors * np.where(determined > 0, determined, np.inf))
        else:
            posterior = spread * np.maximum(columns.counts - determined, 0.0)
            new = (squares / columns.vectors + posterior) / columns.counts
        prune = _PRUNE * self.fixed_point if self.prune is None else self.prune
        pruned = (determined < prune * columns.counts) & (new < spread) | (spread == 0)
        if self.fixed_point:
            reach = columns.terms.sums(columns.squares)
            new = np.maximum(new, _FLOOR * (new * reach).max() / np.where(reach > 0, reach, np.inf))
        new[pruned] = 0.0
        quadratic = float(squares @ np.where(spread > 0, iterate.weights, 0.0))
        return Update(
            variances(new),
            (quadratic + columns.vectors * span.log_determinant(T, alpha)) / 2,
            {"alpha": alpha, "_columns": columns},
        )
