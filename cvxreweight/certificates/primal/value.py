"""A point's objective and its violation of the constraints, as intervals."""

from typing import NamedTuple

import numpy as np

from ..._core.checks import Array
from ..._core.compensated import TINY, dot, dot_error, residual
from ..._core.realform import RealForm, norm
from ..arithmetic.enclosure import Arithmetic, Enclosure
from ..arithmetic.rounding import term_norms


class Penalty:
    """Σ tᵢ·sᵢ for the sizes s of the terms, or ½ Σ tᵢ·sᵢ² if ``squared``.

    A pinned term counts as a constraint, and so has a ``price`` of zero.
    """

    def __init__(self, t: Array, squared: bool = False) -> None:
        self.t, self.squared, pinned = t, squared, t == np.inf
        self.pinned = pinned if np.count_nonzero(pinned) else None
        self.price = t if self.pinned is None else np.where(pinned, 0.0, t)

    def slopes(self, sizes: Array) -> Array:
        """The derivative of each term's cost."""
        return self.price * sizes if self.squared else self.price

    def __call__(self, sizes: Array) -> float:
        return dot(self.slopes(sizes), sizes) / (1 + self.squared)

    def paid(self, sizes: Array) -> Array:
        """The mask of the terms that cost anything, however little."""
        return (self.price > 0) & (sizes > 0)


class Value(NamedTuple):
    """A point's objective, the interval that holds it, and a bound on its relative violation."""

    objective: float
    low: float
    high: float
    infeasibility: float

    @property
    def feasible(self) -> bool:
        """Whether every constraint is proved to hold exactly."""
        return self.infeasibility == 0


def term_sizes(form: RealForm, at: Enclosure) -> tuple[Array, Array, Array]:
    """The norm of each term: as computed, at least, and at most."""
    sizes = term_norms(form.terms, at.z)
    if at.z_error is None:
        return sizes, sizes, sizes
    doubt = term_norms(form.terms, at.z_error)
    return sizes, np.fmax(sizes - doubt, 0.0), sizes + doubt


def misfit_range(at: Enclosure) -> tuple[float, float]:
    """The least and the most that ‖b − Bu‖ can be."""
    error = at.r_error + dot_error(len(at.r)) * at.misfit
    return (at.misfit - error if at.misfit > error else 0.0), at.misfit + error


def value_of(arithmetic: Arithmetic, at: Enclosure, penalty: Penalty) -> Value:
    """Evaluate an enclosed point. Overflow gives an interval that reaches infinity."""
    form = arithmetic.form
    sizes, least, most = term_sizes(form, at)
    objective = low = high = penalty(sizes)
    if at.z_error is not None:
        low, high = penalty(least), penalty(most)
    error = dot_error(len(sizes)) + 2 * arithmetic.term_error
    underflow = TINY * len(sizes) if high or penalty.paid(most).any() else 0.0
    if form.radius is None:
        small, large = misfit_range(at)
        objective += at.misfit * at.misfit / 2
        low, high = low * (1 - error) + small * small / 2, high * (1 + error) + large * large / 2
        underflow += TINY * (large > 0)
    else:
        low, high = low * (1 - error), high * (1 + error)
    worst = max(violations(arithmetic, at, penalty, most))
    low = low - underflow if low > underflow else 0.0
    return Value(_number(objective), low, _number(high + underflow), worst)


class Violations(NamedTuple):
    """How far each kind of constraint is broken, in relative terms."""

    data: float
    bounds: float
    pins: float


def violations(
    arithmetic: Arithmetic, at: Enclosure, penalty: Penalty, sizes: Array, *, least: bool = False
) -> Violations:
    """The most, or the ``least``, that they can be; ``sizes`` is that end of `term_sizes`.

    The data constraint is measured against ‖b‖. A bound or a pin is measured against the largest
    entry of the point or, if that is more, the size that one entry needs to explain the data.
    """
    form, data, outside, pinned = arithmetic.form, 0.0, 0.0, 0.0
    if form.radius is not None:
        small, large = misfit_range(at)
        excess = (small if least else large) - form.radius
        if not excess <= 0 and not (small <= form.radius and _inside(at, form.radius)):
            scale = arithmetic.data_size or norm(form.fit.column_norms * at.u) or excess
            data = _number(excess / scale) or TINY
            if form.row_factors is not None and arithmetic.given_size:  # neither may hide a row
                given = norm(at.r / form.row_factors) + (-at.r_error if least else at.r_error)
                data = max(data, _number(given / arithmetic.given_size))
    if form.lower is not None:
        beyond = np.maximum(form.lower - at.u, at.u - form.upper)
        if at.u_error is not None:
            beyond += -at.u_error if least else at.u_error
        outside = max(float(beyond.max()), 0.0)
    if penalty.pinned is not None and (hit := penalty.pinned & ~(sizes <= 0)).any():
        psi = form.analysis
        reach = np.ones(form.size) if psi is None else psi.row_norms
        pinned = float((sizes[hit] / np.maximum(form.terms.norms(reach)[hit], TINY)).max())
    if not (outside or pinned):
        return Violations(data, 0.0, 0.0)
    scale = max(float(np.abs(at.u).max()), arithmetic.coefficient_size, outside, pinned)
    return Violations(data, *(v and (_number(v / scale) or TINY) for v in (outside, pinned)))


def _inside(at: Enclosure, radius: float) -> bool:
    """Whether an exact residual, such as that of zero, is proved to be within the radius."""
    if at.r_error:
        return False
    room = residual(np.r_[at.r, radius][None], np.r_[at.r, -radius])
    return bool(room.value[0] >= room.error[0])


def _number(value: float) -> float:
    """NaN comes only from overflow."""
    return np.inf if value != value else float(value)
