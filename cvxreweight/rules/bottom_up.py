"""The bottom-up non-separable ℓ1 weights."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

import numpy as np

from .._core.checks import Array
from ._covariance import Columns, CovarianceRule, Span


@dataclass(frozen=True)
class BottomUp(CovarianceRule):
    """The ℓ1 weights wᵢ = aᵢᴴ(αI + A|X|²Aᴴ)⁻¹aᵢ, (33) of Wipf and Nagarajan (2010).

    They stay modest while the support spans the data space, and lock in a support that does not.
    The penalty reported is their g_BU (34), the integral of the weights along the ray from 0 to x.
    The weights are its gradient only if the columns are orthogonal, so unlike the cost of other
    rules it can rise from one step to the next.

    Parameters
    ----------
    alpha : float, optional
        α ≥ 0, in the units of y². At zero, the weight of a column outside the span of the support
        is infinite. In a constrained form the default is radius²/y.size, but at least a hundredth
        of the mean of |y|². Otherwise it is (lam·‖a‖)^⅔, for the root mean square ‖a‖ of the column
        norms. When y is multiplied by s, the matching lam is s³·lam.
    start : float, optional
        The first weights. By default they come from the data; the paper takes 1.

    Examples
    --------
    >>> import cvxreweight as cr
    >>> p = cr.Problem([[1, 0, 0], [0, 1, 1]], [2, 0], radius=0)
    >>> cr.reweight(p, cr.BottomUp(alpha=0)).weights
    array([0.25,  inf,  inf])
    """

    alpha: float | None = None
    _: KW_ONLY
    start: float | None = None

    def _noise(self, lam: float, columns: Columns) -> float:
        return float((lam * columns.norm) ** (2 / 3))

    def _bound(
        self, span: Span, sizes: Array, alpha: float, weights: Array | None
    ) -> tuple[Array, float]:
        columns = span.columns
        roots = np.sqrt(columns.counts)
        amplitudes = sizes / (roots * np.sqrt(columns.vectors))
        forms = span.forms(span.factor(amplitudes, alpha), alpha)
        integrals = _ray_integrals(span, amplitudes, max(alpha, columns.smallest_alpha))
        return forms / roots, float(integrals @ (sizes / roots))


def _ray_integrals(span: Span, amplitudes: Array, alpha: float) -> Array:
    """∫₀¹ aᵢᴴ(αI + ν²AX²Aᴴ)⁻¹aᵢ dν on the support: an arctangent along each singular vector."""
    U, s, _ = np.linalg.svd(span.scaled(amplitudes), full_matrices=False)
    ratios = np.maximum(s / np.sqrt(alpha), 1e-10)
    shares = np.abs(U.conj().T @ span.coordinates) ** 2
    return span.sums((np.arctan(ratios) / ratios / alpha) @ shares)
