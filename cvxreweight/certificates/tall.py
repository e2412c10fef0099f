"""A penalised problem with far more rows than columns, as one with a row for each column.

The Cholesky factor of [B b]ᵀ[B b] is a square problem with the same objective f, but for rounding:
with S(u) = ‖b‖ + Σ ‖Bⱼ‖·|uⱼ|, the two differ by at most γ·S(u)²/2 (Higham 2002, theorem 10.3).
If f̃ is the square problem's objective, ũ its minimiser and R its matrix, then any u = ũ + d has
f̃(u) ≥ f̃(ũ) + ‖Rd‖²/2 and S(u) ≤ S(ũ) + κ‖Rd‖, where κ² is n over the least squared singular value
of R with unit columns. So if γκ² ≤ ½, no u has f(u) below f̃(ũ) − γ·S(ũ)².
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._core.checks import Array
from .._core.compensated import EPS, gamma
from .._core.realform import RealForm
from .arithmetic.conditioning import least_singular_value
from .certificate import Certificate

_BLOCK = 2048  # a choice: rows are added up in blocks, which bounds the rounding error of the sum
_SMALLEST = 1e-140  # derived: products of larger columns lose nothing that matters to underflow


class Square(NamedTuple):
    """The square problem, with the γ, the κ and the norms of [B b]'s columns named above."""

    form: RealForm
    gamma: float
    kappa: float
    sizes: Array

    def certificate(self, found: Certificate, u: Array) -> Certificate:
        """The certificate of ``u`` for the tall problem, given that for the square one."""
        if found.infeasibility or not found.gap < np.inf:
            return found._replace(lower_bound=0.0, upper_bound=np.inf)
        high = found.objective + found.error
        own = float(self.sizes[-1] + self.sizes[:-1] @ np.abs(u))
        optimal = own + self.kappa * (2 * max(high - found.lower_bound, 0.0)) ** 0.5
        error = found.error + self.gamma * own**2 / 2
        lower = max(found.lower_bound * (1 - EPS) - self.gamma * optimal**2, 0.0)
        return Certificate(
            found.objective, 0.0, lower, (found.objective + error) * (1 + EPS), error
        )


def square(form: RealForm) -> Square | None:
    """For a real dense B and one column of data; None if B's columns are nearly dependent."""
    B, b, (m, n) = form.fit.matrix, form.b, form.fit.shape
    gram = np.zeros((n + 1, n + 1))
    for start in range(0, m, _BLOCK):
        rows, data = B[start : start + _BLOCK], b[start : start + _BLOCK]
        gram[:n, :n] += rows.T @ rows
        gram[:, n] += np.append(data @ rows, data @ data)
    sizes = np.sqrt(gram.diagonal())
    R, failed = lapack.dpotrf(gram)
    if failed or sizes.min() < _SMALLEST or not np.isfinite(R).all():
        return None
    # Powers of two scale without rounding, and leave each column a norm of at most 1.
    found = least_singular_value(R[:n, :n] * 2.0 ** -np.floor(np.log2(sizes[:n])) / 2)
    error = 1.01 * gamma(min(m, _BLOCK) + m // _BLOCK + n + 3)
    if found is None or found.rank < n or not found.sigma**2 >= 2 * error * n:
        return None
    reduced = replace(form, fit=form.fit.with_matrix(R[:, :n]), b=R[:, n].copy())
    return Square(reduced, error, n**0.5 / found.sigma, sizes)
