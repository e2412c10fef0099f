"""What all lower bounds share.

Take multipliers with Bᵀν = Dᵀp + s and ‖pᵢ‖ ≤ tᵢ, and any point u, with r = b − Bu and z = Du. Then
no feasible point has an objective below

    νᵀr − ½‖ν‖² + pᵀz − σ(s)        (penalised)
    νᵀr − radius·‖ν‖ + pᵀz − σ(s)   (constrained)

where σ(s) is the largest sᵀ(v − u) for v in the box. All three multipliers may be scaled together.
The value does not depend on u, but with u near a minimiser no large terms cancel in it.

Computed multipliers meet the equation only to rounding error. Where neither p nor s has room for
that error, exact ones exist within it over a least singular value, and the bound allows for any
such change. Nothing is assumed about the size of a minimiser.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._core.checks import Array
from .._core.compensated import EPS, TINY, dot, dot_error
from .._core.realform import RealForm, norm
from .arithmetic.enclosure import Enclosure
from .arithmetic.rounding import length

_TOUCHING = 1e-7  # a choice, in a guess only: interior-point solvers end this near to a bound
_ROUNDS = 3  # a choice: the times that more columns may join those that are corrected


class Dual(NamedTuple):
    """A guess at the multipliers of the data (ν) and, in analysis form, of the terms (p)."""

    nu: Array
    p: Array | None = None


def dual_value(
    form: RealForm, at: Enclosure, nu: Array, nu_error: float, rest: float, most: float
) -> float:
    """The best bound over scalings up to ``most``, for some ν within ``nu_error`` of ``nu``.

    ``rest`` is a lower bound on pᵀz − σ(s).
    """
    size, error = length(nu), 2 * dot_error(len(nu))
    r_error = at.r_error + error * at.misfit
    linear = dot(nu, at.r) + rest - size * r_error - 2 * EPS * abs(rest)
    if not linear > 0:
        return 0.0
    size *= 1 + error
    if form.radius is None:
        factor = min(most, linear / size / size) if size else min(most, 2.0)
        value = linear - factor * size * size / 2
        curvature, plain = factor, np.inf
    else:
        factor, value = min(most, 2.0), linear - form.radius * size
        curvature = form.radius / size if size else 0.0
        plain = nu_error * (at.misfit + r_error + form.radius)
    if nu_error:  # near the optimum the dual function is flat, so a change of ν costs little
        slope = norm(at.r - curvature * nu) + 2 * r_error
        curved = nu_error * (slope + curvature * nu_error / 2) if size or not form.radius else plain
        value -= 1.01 * min(curved, plain)
    value = factor * (value - 2 * EPS * linear) - TINY * (len(nu) + form.size) * max(factor, 1.0)
    return value if 0 < value < np.inf else 0.0  # zero is always a bound; NaN never is


def inner_product(p: Array, p_error: Array | None, at: Enclosure) -> float:
    """A lower bound on pᵀz, for any p within ``p_error`` of this one."""
    sizes, z = np.abs(p), np.abs(at.z)
    doubt = dot_error(len(p)) * float(sizes.dot(z))
    if at.z_error is not None:
        doubt, z = doubt + float(sizes.dot(at.z_error)), z + at.z_error
    if p_error is not None:
        doubt += float(p_error.dot(z))
    return dot(p, at.z) - 1.01 * doubt


def largest_factor(sizes: Array, t: Array) -> float:
    """The largest factor that keeps every size within its threshold."""
    with np.errstate(all="ignore"):  # `fmin` skips the NaN of 0/0
        return float(np.fmin.reduce(t / sizes, initial=np.inf))


def box_costs(form: RealForm, at: Enclosure, s: Array, error: Array | float) -> Array:
    """Each entry's share of σ, for any s within ``error`` of this one; it may be infinite."""
    costs, off = np.zeros(len(s)), 0.0 if at.u_error is None else at.u_error
    assert form.lower is not None
    for push, room in (s + error, form.upper - at.u), (error - s, at.u - form.lower):
        reached = ~(push <= 0)
        costs[reached] = np.fmax(costs, push * (room + off))[reached]
    return costs * (1 + dot_error(len(s)))


class Absorbed(NamedTuple):
    """Where the error in the equation went, after a correction of norm ``distance``.

    ``error`` is that of each entry, ``boxed`` masks those that s takes, and ``cost`` is σ(s).
    """

    distance: float
    error: Array
    boxed: Array
    cost: float


def absorb(
    form: RealForm,
    at: Enclosure,
    s: Array,
    error: Array,
    rigid: Array,
    reach: Array,
    correction: Callable[[Array], float],
) -> Absorbed | None:
    """Give the error of each entry to s where the box allows, and else correct it where ``rigid``.

    ``correction`` bounds the move that clears the entries in a mask. A move of unit norm changes
    each other entry by at most ``reach``.
    """
    corrected, distance, total = np.zeros(len(s), bool), 0.0, error
    for _ in range(1 + _ROUNDS):
        boxed, cost = (s != 0) & ~corrected, 0.0
        if boxed.any():
            costs = box_costs(form, at, s, total)
            boxed &= costs < np.inf
            cost = dot(costs[boxed], np.ones(np.count_nonzero(boxed)))
        if not (rigid & ~boxed & ~corrected).any():
            return Absorbed(distance, total, boxed, cost)
        corrected = rigid & ~boxed
        distance = correction(corrected)
        if not distance < np.inf:
            break
        total = error + 1.01 * distance * reach
    return None


def toward_bounds(form: RealForm, u: Array, s: Array, within: float) -> Array:
    """Keep the entries of ``s`` that point at a bound no farther from ``u`` than ``within``."""
    if form.lower is None or form.upper is None:
        return np.zeros(len(s))
    return np.where(np.where(s > 0, form.upper - u, u - form.lower) <= within, s, 0.0)


def touching(u: Array) -> float:
    """The distance within which a point is guessed to lie on a bound."""
    return _TOUCHING * float(np.abs(u).max())
