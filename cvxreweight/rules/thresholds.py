"""Threshold functions: θ(y) = argmin ½|y − x|² + lam·φ(x; a), entry by entry.

Each is zero up to |y| = lam. All arguments broadcast, and a complex y keeps its phase. The
penalties φ are those of the rules, with ``scale = 1/a``. The cost is convex, and θ continuous,
for 0 ≤ a ≤ 1/lam; a = 0 is the soft threshold (Selesnick and Bayram 2014, Section II).

Examples
--------
>>> import cvxreweight as cr
>>> a = cr.thresholds.a_from_slope(lam=2, slope=2)
>>> cr.thresholds.atan([1, 3, -10], 2, a).round(3)
array([ 0.   ,  1.784, -9.788])
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import Array, as_array
from .separable import Atan

__all__ = ["a_from_slope", "atan", "firm", "hard", "log", "soft"]

_EPS = float(np.finfo(float).eps)


def soft(y: ArrayLike, lam: ArrayLike) -> Array:
    """The soft threshold max(|y| − lam, 0)·sign(y), for φ = |x|."""
    return _threshold(lambda size, lam, a: size - lam, y, lam, 0.0)


def hard(y: ArrayLike, lam: ArrayLike) -> Array:
    """The hard threshold: y where |y| > lam, and zero elsewhere."""
    return _threshold(lambda size, lam, a: size, y, lam, 0.0)


def firm(y: ArrayLike, lam: ArrayLike, a: ArrayLike) -> Array:
    """The firm threshold of Gao and Bruce (1997), for `MCP`.

    It rises in a line from zero at |y| = lam to meet the identity at |y| = 1/a. At a = 1/lam it
    is the hard threshold.
    """
    return _threshold(_firm, y, lam, a)


def log(y: ArrayLike, lam: ArrayLike, a: ArrayLike) -> Array:
    """The threshold for `LogSum`, φ = log(1 + a|x|)/a: (16) of Selesnick and Bayram (2014)."""
    return _threshold(_log, y, lam, a)


def atan(y: ArrayLike, lam: ArrayLike, a: ArrayLike) -> Array:
    """The threshold for `Atan`, φ′ = 1/(1 + a|x| + a²x²): (21) of Selesnick and Bayram (2014)."""
    return _threshold(_atan, y, lam, a)


def a_from_slope(lam: ArrayLike, slope: ArrayLike) -> Array:
    """Return the a at which `log`, `atan` and `firm` leave zero with the given slope.

    a = (1 − 1/slope)/lam, which is (15) of Selesnick and Bayram (2014). The slope runs from 1,
    the soft threshold, to infinity.
    """
    lam, slope = as_array("lam", lam, real=True), as_array("slope", slope, finite=False, real=True)
    if lam.min() <= 0:
        raise ValueError(f"lam must be positive, got {lam.min():g}")
    if not slope.min() >= 1:
        raise ValueError(f"slope must be from 1 to infinity, got {slope.min():g}")
    return (1 - 1 / slope) / lam


def _threshold(
    shrink: Callable[[Array, Array, Array], Array], y: ArrayLike, lam: ArrayLike, a: ArrayLike
) -> Array:
    """Check the arguments, and apply ``shrink`` to the magnitudes above lam."""
    y, lam, a = as_array("y", y), as_array("lam", lam, real=True), as_array("a", a, real=True)
    for name, value in ("lam", lam), ("a", a):
        if value.min() < 0:
            raise ValueError(f"{name} must be non-negative, got {value.min():g}")
    try:
        y, lam, a = np.broadcast_arrays(y, lam, a)
    except ValueError as error:
        shapes = f"{y.shape}, {lam.shape} and {a.shape}"
        raise ValueError(f"y, lam and a have shapes {shapes}, which do not broadcast") from error
    if (a * lam).max() > 1 + 8 * _EPS:
        raise ValueError(
            f"a must be at most 1/lam, or the cost is not convex: a·lam is {(a * lam).max():.12g}"
        )
    size = np.abs(y)
    above, x = size > lam, np.zeros(y.shape, y.dtype)
    size = size[above]
    x[above] = y[above] / size * shrink(size, lam[above], a[above])
    return x[()]


def _firm(size: Array, lam: Array, a: Array) -> Array:
    return np.divide(size - lam, 1 - a * lam, out=size.copy(), where=a * size < 1)


def _log(size: Array, lam: Array, a: Array) -> Array:
    """The positive root of a·x² + p·x − excess, in whichever form does not cancel."""
    excess = size - lam
    p = np.maximum(1 - a * lam, 0) - a * excess
    half = (np.hypot(p, 2 * np.sqrt(a * excess)) + np.abs(p)) / 2
    return np.where(p > 0, excess, half) / np.where(p > 0, half, a)


def _atan(size: Array, lam: Array, a: Array) -> Array:
    """Newton's method on x + lam·φ′(x) = size. That is convex, so from above it only falls.

    With t = a·x and k = a·lam it reads x·(1 − k + k·t²φ′) = size − lam, in which nothing cancels.
    The closed form of the cubic loses all its digits as a → 0.
    """
    excess, k = size - lam, np.minimum(a * lam, 1)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        t = np.cbrt(3 * excess / lam)  # a bound on t if it is at most 1
        x = np.minimum(excess / (1 - k), np.where(t <= 1, np.fmin(t / a, size), size))
    for _ in range(20):
        t = a * x
        slope = Atan().unit_slope(t)
        bend = k * t * (t * slope)
        step = (x * (1 - k + bend) - excess) / (1 - k + bend * (1 + (2 + t) * slope))
        x = x - step
        if (np.abs(step) <= 1e-9 * x).all():  # the next step would be its square
            break
    return x
