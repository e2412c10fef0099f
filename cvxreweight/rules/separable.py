"""Separable concave penalties. Each has slope 1 at zero, so the first step is plain ℓ1."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import Array, as_array, as_number
from ..problem import Problem
from ._penalised import ignoring_free
from ._start import first_weights
from .base import Iterate, Rule, Update

#: The default scale, as a fraction of the first iterate's largest magnitude.
_DEFAULT_SCALE = 0.1


class Penalty(Rule):
    """A penalty g(|x|) = scale · φ(|x|/scale), with φ concave, φ(0) = 0 and φ′(0) = 1.

    The weights are g′(|x|), which makes each step a majorisation of the cost (Candès, Wakin and
    Boyd 2008; Fosson 2018, Algorithm 1). To define a penalty, subclass this as a frozen
    dataclass with a field ``scale``, and write `unit_value` (φ) and `unit_slope` (φ′).

    A scale of None is set to a tenth of the first iterate's largest magnitude, and then held.
    Terms of fixed weight zero, and the intercept, do not count.

    Examples
    --------
    >>> import dataclasses, numpy as np, cvxreweight as cr
    >>> @dataclasses.dataclass(frozen=True)
    ... class Exponential(cr.Penalty):
    ...     scale: float | None = None
    ...     def unit_value(self, t):
    ...         return -np.expm1(-t)
    ...     def unit_slope(self, t):
    ...         return np.exp(-t)
    >>> Exponential(scale=2.0).derivative([0.0, 2.0]).round(3)
    array([1.   , 0.368])
    """

    scale: float | None = None

    def __post_init__(self) -> None:
        if self.scale is not None:
            vars(self).update(scale=as_number("scale", self.scale, above=0))

    @abstractmethod
    def unit_value(self, t: Array) -> Array:
        """Return φ(t) for t ≥ 0."""

    @abstractmethod
    def unit_slope(self, t: Array) -> Array:
        """Return φ′(t) for t ≥ 0."""

    def _unit_curvature(self, t: Array) -> Array:
        """Return φ″(t); by differences, unless a subclass knows better."""
        step = 1e-6 * (1 + t)
        low = np.maximum(t - step, 0)
        return (self.unit_slope(t + step) - self.unit_slope(low)) / (t + step - low)

    def value(self, x: ArrayLike) -> Array:
        """Return g(|x|), entry by entry."""
        return self._scale * self.unit_value(self._relative(x))

    def derivative(self, x: ArrayLike) -> Array:
        """Return g′(|x|), the weight of each entry."""
        return self.unit_slope(self._relative(x))

    def second_derivative(self, x: ArrayLike) -> Array:
        """Return g″(|x|), entry by entry."""
        return self._unit_curvature(self._relative(x)) / self._scale

    @property
    def _scale(self) -> float:
        if self.scale is None:
            raise ValueError(
                f"{type(self).__name__} needs a scale here: give one, for instance a result's "
                'parameters["scale"]'
            )
        return self.scale

    def _relative(self, x: ArrayLike) -> Array:
        return np.abs(as_array("x", x)) / self._scale

    def _held_scale(self, iterate: Iterate) -> float | None:
        """The scale of this run, or None while every iterate has been zero."""
        held = self.scale or iterate.state.get("scale")
        return held or _DEFAULT_SCALE * float(iterate.magnitudes.max()) or None

    @ignoring_free
    def update(self, iterate: Iterate) -> Update:
        scale = self._held_scale(iterate)
        t = iterate.magnitudes / (scale or 1.0)
        return Update(self.unit_slope(t), (scale or 1.0) * self.unit_value(t), {"scale": scale})

    def initial_squared_weights(self, problem: Problem) -> Array:
        return first_weights(problem, power=-1)

    def update_squared(self, iterate: Iterate) -> Update:
        """The quadratic bound g′(|x|)/|x|: (15) of Wipf and Nagarajan (2010) for any penalty."""
        bound, size = self.update(iterate), iterate.magnitudes
        with np.errstate(over="ignore"):
            weights = np.divide(bound.weights, size, out=np.full(len(size), np.inf), where=size > 0)
        return replace(bound, weights=weights)

    def _conjugate(self, weights: Array) -> Array:
        """Return h(w) = sup g(s) − w·s over s ≥ 0, so that g(s) = min w·s + h(w) over w."""
        low, high = np.full(weights.shape, -200.0), np.full(weights.shape, 200.0)
        for _ in range(64):  # φ′ falls, so bisect on log t for φ′(t) = w
            middle = (low + high) / 2
            short = self.unit_slope(np.exp(middle)) > weights
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        t = np.exp(high)
        unbounded = (high == 200) & (self.unit_value(2 * t) > self.unit_value(t) + 1e-9)
        value = np.maximum(self.unit_value(t) - np.minimum(weights, 1) * t, 0)
        return np.where(unbounded, np.inf, self._scale * value)


@dataclass(frozen=True)
class LogSum(Penalty):
    """The log-sum penalty φ(t) = log(1 + t), with weights 1/(1 + t) at t = |x|/scale.

    Parameters
    ----------
    scale : float, optional
        The ε of Candès, Wakin and Boyd (2008), and 1/a in (12) of Selesnick and Bayram (2014).
        By default a tenth of the first iterate's largest magnitude.
    """

    scale: float | None = None

    def unit_value(self, t: Array) -> Array:
        return np.log1p(t)

    def unit_slope(self, t: Array) -> Array:
        return 1 / (1 + t)

    def _unit_curvature(self, t: Array) -> Array:
        return -(self.unit_slope(t) ** 2)


@dataclass(frozen=True)
class Lq(Penalty):
    """The smoothed ℓq penalty φ(t) = ((1 + t)^q − 1)/q, with weights (1 + t)^(q−1).

    Parameters
    ----------
    q : float
        The exponent, above 0 and at most 1.
    scale : float, optional
        The ε of example b) in Fosson (2018); t = |x|/scale. By default a tenth of the first
        iterate's largest magnitude.
    """

    q: float = 0.5
    scale: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(q=as_number("q", self.q, above=0, at_most=1))

    def unit_value(self, t: Array) -> Array:
        return np.expm1(self.q * np.log1p(t)) / self.q

    def unit_slope(self, t: Array) -> Array:
        return (1 + t) ** (self.q - 1)

    def _unit_curvature(self, t: Array) -> Array:
        return (self.q - 1) * (1 + t) ** (self.q - 2)


@dataclass(frozen=True)
class Atan(Penalty):
    """The arctangent penalty, with weights 1/(1 + t + t²) at t = |x|/scale.

    φ(t) = (2/√3)·(atan((1 + 2t)/√3) − π/6), from (23) of Selesnick and Bayram (2014).

    Parameters
    ----------
    scale : float, optional
        The paper's 1/a. By default a tenth of the first iterate's largest magnitude.
    """

    scale: float | None = None

    def unit_value(self, t: Array) -> Array:
        # The difference of two arctangents as one, which does not cancel at small t.
        return 2 / np.sqrt(3) * np.arctan(np.sqrt(3) * t / (2 + t))

    def unit_slope(self, t: Array) -> Array:
        inverse = 1 / (1 + t)  # 1 + t + t² without overflow
        return inverse / (inverse + t)

    def _unit_curvature(self, t: Array) -> Array:
        return -(1 + 2 * t) * self.unit_slope(t) ** 2


@dataclass(frozen=True)
class MCP(Penalty):
    """The minimax concave penalty, with weights max(1 − t, 0) at t = |x|/scale.

    φ(t) = t − t²/2 up to t = 1, and ½ beyond (Zhang 2010; example c) in Fosson 2018).

    Parameters
    ----------
    scale : float, optional
        The magnitude from which a coefficient is free: γλ in the usual notation. By default a
        tenth of the first iterate's largest magnitude.
    """

    scale: float | None = None

    def unit_value(self, t: Array) -> Array:
        t = np.minimum(t, 1)
        return t * (1 - t / 2)

    def unit_slope(self, t: Array) -> Array:
        return np.maximum(1 - t, 0)

    def _unit_curvature(self, t: Array) -> Array:
        return -1.0 * (t < 1)


@dataclass(frozen=True)
class SCAD(Penalty):
    """The smoothly clipped absolute deviation of Fan and Li (2001).

    With t = |x|/scale, the weight is 1 up to t = 1, and falls linearly to 0 at t = a.

    Parameters
    ----------
    scale : float, optional
        The first knot: λ in the usual notation. By default a tenth of the first iterate's
        largest magnitude.
    a : float
        The second knot as a multiple of the first; above 1.
    """

    scale: float | None = None
    _: KW_ONLY
    a: float = 3.7

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(a=as_number("a", self.a, above=1))

    def unit_value(self, t: Array) -> Array:
        t = np.minimum(t, self.a)
        return t - np.maximum(t - 1, 0) ** 2 / (2 * (self.a - 1))

    def unit_slope(self, t: Array) -> Array:
        return np.clip((self.a - t) / (self.a - 1), 0, 1)

    def _unit_curvature(self, t: Array) -> Array:
        return -1.0 * ((t > 1) & (t < self.a)) / (self.a - 1)
