"""Certificates of a penalised problem with far more rows than columns, from its Gram matrix alone.

Let r = b − Bu and c = Bᵀr. Take any p with ‖pᵢ‖ ≤ tᵢ, and any s that points at bounds which u
meets. Then a feasible point u + d has an objective of at least

    ½‖r‖² + pᵀu − (c − p − s)ᵀd + ½‖Bd‖²  ≥  ½‖r‖² + pᵀu − ‖W(c − p − s)‖²/2σ²

where W is diagonal and σ is the least singular value of BW. With S = ‖b‖ + Σ ‖Bⱼ‖·|uⱼ|, the Gram
matrix of [B b] gives ‖r‖² to within γS², and cⱼ to within γS‖Bⱼ‖ (Higham 2002, section 3.1).
"""

import numpy as np

from .._core.checks import Array
from .._core.compensated import EPS, gamma
from .._core.realform import RealForm
from .arithmetic.conditioning import from_gram
from .arithmetic.rounding import term_norms
from .certificate import Certificate
from .dual import toward_bounds

_BLOCK = 2048  # a choice: rows are added up in blocks, which bounds the rounding error of the sum
_RANGE = 1e60  # derived: with norms between this and its inverse, γS dwarfs whatever underflows


class Gram:
    """The Gram matrix of a real dense B beside one column of data."""

    def __init__(self, form: RealForm) -> None:
        B, b, (m, n) = form.fit.matrix, form.b, form.fit.shape
        self._form, self.matrix = form, np.zeros((n + 1, n + 1))
        for start in range(0, m, _BLOCK):
            rows, data = B[start : start + _BLOCK], b[start : start + _BLOCK]
            self.matrix[:n, :n] += rows.T @ rows
            self.matrix[n] += np.append(data @ rows, data @ data)
        self.matrix[:, n] = self.matrix[n]
        self.sizes, depth = np.sqrt(self.matrix.diagonal()), min(m, _BLOCK) + m // _BLOCK
        self._gamma = gamma(depth + 2 * n + 8)
        #: W/σ; None if the columns are nearly dependent, and then there is no certificate.
        self.scale: Array | None = None
        if self.sizes.min() > 1 / _RANGE and self.sizes.max() < _RANGE:
            # Powers of two scale without rounding, and leave each column a norm of at most 1.
            scale = np.ldexp(1.0, -np.frexp(self.sizes[:n])[1])
            if sigma := from_gram(self.matrix[:n, :n] * scale * scale[:, None], depth):
                self.scale = scale / sigma

    def reach(self, u: Array) -> float:
        """S."""
        return float(self.sizes[-1] + self.sizes[:-1] @ np.abs(u))

    @np.errstate(all="ignore")
    def products(self, u: Array) -> tuple[Array, float]:
        """c and ‖r‖²."""
        both = self.matrix[-1] - u @ self.matrix[:-1]
        return both[:-1], max(float(both[-1] - both[:-1] @ u), 0.0)

    @np.errstate(all="ignore")
    def certificate(self, u: Array, t: Array, c: Array, squares: float) -> Certificate:
        """The certificate of a point, given its `products`."""
        form, terms, sizes = self._form, self._form.terms, term_norms(self._form.terms, u)
        price, free = np.where(sizes > 0, t, 0.0), c
        if form.lower is not None:
            if (form.clip(u) != u).any():
                return Certificate(np.inf, np.inf, 0.0, np.inf)
            free = c - toward_bounds(form, u, c - terms.gradient(u, price), 0.0)
        # Every rounding below is within γ of |free| + |c|, or of the penalty.
        p = terms.project(free, t)
        reach = self.reach(u)
        doubt = self._gamma * (reach * self.sizes[:-1] + np.abs(free) + np.abs(c))
        miss = (np.abs(free - p) + doubt) * self.scale
        penalty = float(price @ sizes)
        objective, error = squares / 2 + penalty, self._gamma * (reach * reach / 2 + 2 * penalty)
        lower = squares / 2 + float(p @ u) - error - 0.51 * float(miss @ miss)
        high = (objective + error) * (1 + EPS)
        return Certificate(objective, 0.0, lower if lower > 0 else 0.0, high, error)
