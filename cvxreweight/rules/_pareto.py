"""Maximum likelihood for the generalised Pareto prior of Co-IRW-L1.

A term z of C real coordinates has the density (λ − 1)…(λ − C)·ε^−C·(1 + ϵ + ‖z‖/ε)^−λ, up to a
constant: (57) of Ahmad and Schniter (2015) for C = 1, and (83) for C = 2.
"""

import numpy as np

from .._core.checks import Array

# At this multiple of its largest term a band's prior is Laplace's, and a larger ε changes nothing.
_WIDEST = 1e3


class ParetoBand:
    """The magnitudes of one band, and the likelihood of its parameters. ``offset`` is ϵ."""

    def __init__(self, sizes: Array, widths: Array, offset: float) -> None:
        self._sizes, self._offset = sizes, offset
        # The share of the terms that have the factor λ − j, for j from the largest C down to 1.
        self._shares = np.cumsum(np.bincount(widths)[:0:-1]) / len(sizes)
        self._gaps = np.arange(len(self._shares))

    def fit(self, epsilon: float) -> tuple[float, float]:
        """Return the best λ for this ε, and minus the mean log-likelihood there."""
        q = float(np.log1p(self._sizes / epsilon + self._offset).mean())
        if q == 0:
            return np.inf, -np.inf
        # Solve Σ share/(λ − j) = q for t = q·(λ − C). Newton's steps rise to the root from here.
        shares, gaps, t = self._shares, q * self._gaps, float(self._shares[0])
        for _ in range(100):
            step = float((shares @ (1 / (t + gaps)) - 1) / (shares @ (t + gaps) ** -2))
            t += step
            if step <= 1e-15 * t:
                break
        shape = len(shares) + t / q
        return shape, shape * q - float(shares @ np.log((t + gaps) / (q * epsilon)))

    def best_epsilon(self, least: float, last: float | None) -> float:
        """Return the most likely ε from ``least`` up; it is never less likely than ``last``."""
        from scipy.optimize import minimize_scalar

        def cost(exponent: float) -> float:
            return self.fit(least * np.exp(exponent))[1]

        if not self._sizes.any():
            return least
        # The likelihood can peak twice when many terms are zero, so look at all of it first.
        span = np.log(_WIDEST * max(self._sizes.max() / least, 1.0))
        grid = np.arange(0.0, span + 1)
        k = int(np.argmin([cost(exponent) for exponent in grid]))
        if k == 0 and cost(1e-4) >= cost(0.0):
            found = least
        else:
            around = grid[max(k - 1, 0)], grid[min(k + 1, len(grid) - 1)]
            found = least * np.exp(minimize_scalar(cost, bounds=around, method="bounded").x)
        return min(found, last or found, key=lambda epsilon: self.fit(epsilon)[1])
