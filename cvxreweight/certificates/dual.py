"""What the dual bounds of the synthesis and the analysis forms share.

For multipliers with Bᵀν = Dᵀp + s and ‖pᵢ‖ ≤ tᵢ, no feasible point has an objective below

    νᵀb − ½‖ν‖² − σ(s)        (penalised)
    νᵀb − radius·‖ν‖ − σ(s)   (constrained)

where σ(s) is the largest sᵀu in the box. All three multipliers may be scaled together.
"""

from typing import NamedTuple

import numpy as np

from .._core.checks import Array
from .._core.realform import RealForm, norm

_EPS = float(np.finfo(float).eps)


class Dual(NamedTuple):
    """A guess at the multipliers of the data (ν) and, in analysis form, of the terms (p)."""

    nu: Array
    p: Array | None = None


def dual_value(form: RealForm, nu: Array, cost: float, most: float) -> float:
    """The best bound over scalings up to ``most``. ``cost`` is σ(s) plus any rounding charge."""
    size = norm(nu)
    linear = float(nu.dot(form.b)) - cost - 2 * _EPS * (size * norm(form.b) + abs(cost))
    if form.radius is not None:
        value = min(most, 2.0) * (linear - form.radius * size)
    elif linear > 0:
        factor = min(most, linear / size**2) if size else min(most, 2.0)
        value = factor * (linear - factor * size**2 / 2)
    else:
        value = 0.0
    return value if 0 < value < np.inf else 0.0  # zero is always a bound; NaN never is


def largest_factor(sizes: Array, t: Array) -> float:
    """The largest factor that keeps every size within its threshold."""
    with np.errstate(all="ignore"):  # `fmin` skips the NaN of 0/0
        return float(np.fmin.reduce(t / np.maximum(sizes, 0.0), initial=np.inf))


def box_support(form: RealForm, s: Array) -> float:
    """σ(s), for an ``s`` that points only at finite bounds."""
    if form.lower is None or form.upper is None:
        return 0.0
    used = np.flatnonzero(s)
    return float(s[used] @ np.where(s[used] > 0, form.upper[used], form.lower[used]))


def toward_bounds(form: RealForm, u: Array, s: Array, within: float) -> Array:
    """Keep the entries of ``s`` that point at a bound no farther from ``u`` than ``within``."""
    if form.lower is None or form.upper is None:
        return np.zeros(len(s))
    return np.where(np.where(s > 0, form.upper - u, u - form.lower) <= within, s, 0.0)


def touching(u: Array) -> float:
    """The distance within which a point is taken to lie on a bound."""
    return 1e-7 * float(np.abs(u).max())
