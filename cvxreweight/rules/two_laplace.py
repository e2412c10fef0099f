"""The mixture of two Laplace densities, as a model for coefficients."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import Array, as_array, as_count, as_number
from ..errors import warn

_EPS = float(np.finfo(float).eps)


def log_odds(sizes: Array, p: float, alpha: float, beta: float) -> Array:
    """The log of the odds that a magnitude is from the wide component, capped for `exp`."""
    at_zero = math.log(p / (1 - p)) + math.log(alpha / beta)
    return np.minimum(sizes * (1 / alpha - 1 / beta) + at_zero, 600.0)


def posterior(odds: Array) -> tuple[Array, Array]:
    """The probabilities of the wide and the narrow component, each accurate when it is tiny."""
    ratio = np.exp(odds)
    narrow = 1 / (1 + ratio)
    return ratio * narrow, narrow


@dataclass(frozen=True)
class TwoLaplace:
    """The density (1 − p)/(2α)·exp(−|x|/α) + p/(2β)·exp(−|x|/β) of Ravazzi and Magli (2018).

    Parameters
    ----------
    p : float
        The probability of the wide component, between 0 and 1.
    alpha, beta : float
        The mean magnitudes of the narrow and the wide component. Equal ones give one Laplace.

    Examples
    --------
    >>> import cvxreweight as cr
    >>> cr.TwoLaplace(p=0.05, alpha=0.1, beta=10).compressibility([0, 0.05, 1]).round(4)
    array([1.    , 0.0018, 0.    ])
    """

    p: float
    alpha: float
    beta: float

    def __post_init__(self) -> None:
        vars(self).update(
            p=as_number("p", self.p, above=0, below=1),
            alpha=as_number("alpha", self.alpha, above=0),
            beta=as_number("beta", self.beta, above=0),
        )
        if self.alpha > self.beta:
            raise ValueError(f"alpha must be at most beta, got {self.alpha:g} and {self.beta:g}")

    @classmethod
    def fit(
        cls, x: ArrayLike, *, floor: float = 0.0, max_iter: int = 10_000, tol: float = 1e-9
    ) -> TwoLaplace:
        """Fit p, α and β to coefficients by expectation maximisation.

        Parameters
        ----------
        x : array_like
            Coefficients of any shape. Only their magnitudes count.
        floor : float
            The least α. Many exact zeros draw α down to it, or to rounding error of the mean
            magnitude; for quantised data, give a fraction of the quantum.
        max_iter : int
            The largest number of steps. Reaching it gives an `AccuracyWarning`.
        tol : float
            Stop when a step raises the mean log-likelihood by no more than this.
        """
        sizes = np.abs(as_array("x", x)).ravel()
        floor, tol = as_number("floor", floor, at_least=0), as_number("tol", tol, at_least=0)
        max_iter, unit = as_count("max_iter", max_iter), float(sizes.max())
        if unit == 0:
            raise ValueError("x is all zero, so no density fits it")
        sizes /= unit
        floor = max(floor / unit, _EPS * float(sizes.mean()))
        wide = 1.0 * (sizes > sizes.mean())
        narrow, last = 1 - wide, -np.inf
        for _ in range(max_iter):
            model = cls._maximised(sizes, wide, narrow, floor)
            likelihood = float(model._log_density(sizes).mean())
            if likelihood - last <= tol:
                break
            wide, narrow = posterior(log_odds(sizes, model.p, model.alpha, model.beta))
            last = likelihood
        else:
            warn(f"the fit had not settled to tol={tol:g} after max_iter={max_iter} steps")
        return cls(model.p, model.alpha * unit, model.beta * unit)

    @classmethod
    def _maximised(cls, sizes: Array, wide: Array, narrow: Array, floor: float) -> TwoLaplace:
        few, many = float(wide.sum()), float(narrow.sum())
        if min(few, many) <= _EPS * len(sizes):  # one component explains everything
            mean = max(float(sizes.mean()), floor)
            return cls(0.5, mean, mean)
        alpha = max(float(narrow @ sizes) / many, floor)
        return cls(few / (few + many), alpha, max(float(wide @ sizes) / few, alpha))

    def _log_density(self, sizes: Array) -> Array:
        narrow = math.log((1 - self.p) / (2 * self.alpha)) - sizes / self.alpha
        return np.logaddexp(narrow, math.log(self.p / (2 * self.beta)) - sizes / self.beta)

    def log_density(self, x: ArrayLike) -> Array:
        """Return the log of the density at each entry of x."""
        return self._log_density(np.abs(as_array("x", x)))

    def probabilities(self, x: ArrayLike) -> Array:
        """Return the probability that each entry of x is from the wide component."""
        return posterior(log_odds(np.abs(as_array("x", x)), self.p, self.alpha, self.beta))[0]

    def compressibility(self, fraction: ArrayLike) -> Array:
        """Return the share of a long sample's energy that lies outside its largest entries.

        This is Proposition 1 of the paper: the limit of ‖x − best k-term approximation‖²/‖x‖².

        Parameters
        ----------
        fraction : array_like
            κ = k/n, from 0 to 1.
        """
        from scipy.special import gammainc

        kept = as_array("fraction", fraction, real=True)
        if kept.min() < 0 or kept.max() > 1:
            raise ValueError(f"fraction must be from 0 to 1, got {kept.min():g} to {kept.max():g}")
        p, ratio = self.p, self.alpha / self.beta
        # The cut t, in units of β, lies between those of the two components alone.
        high = -np.log(np.maximum(kept, np.finfo(float).tiny))
        low = high * ratio
        for _ in range(64):
            t = np.sqrt(low) * np.sqrt(high)
            short = (1 - p) * np.exp(-t / ratio) + p * np.exp(-t) > kept
            low, high = np.where(short, t, low), np.where(short, high, t)
        narrow = (1 - p) * ratio**2
        return (narrow * gammainc(3, t / ratio) + p * gammainc(3, t)) / (narrow + p)
