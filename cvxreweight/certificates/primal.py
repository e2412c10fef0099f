"""The primal side: a point's objective, how far it is from feasible, and a feasible neighbour."""

from typing import NamedTuple

import numpy as np

from .._core.checks import Array
from .._core.realform import ROUNDING, RealForm, norm
from .._core.realmap import RealMap
from .least_squares import LeastSquares, Part


class Value(NamedTuple):
    """A point's objective and its largest relative violation of a constraint.

    ``feasible`` means that every constraint holds to rounding error.
    """

    objective: float
    infeasibility: float
    feasible: bool


def evaluate(form: RealForm, u: Array, t: Array, residual: Array) -> Value:
    """Evaluate ``u`` for thresholds ``t``. A pinned term counts as a constraint, not as a cost."""
    sizes, misfit = form.magnitudes(u), norm(residual)
    broken = 0.0
    pinned = t == np.inf
    if np.count_nonzero(pinned):
        reach = np.ones(form.size) if form.analysis is None else form.analysis.row_norms
        hit = pinned & (sizes > 0)
        broken = (sizes[hit] / form.terms.norms(reach)[hit]).max(initial=0.0)
        if form.analysis is not None and broken <= ROUNDING * np.abs(u).max():
            broken = 0.0  # no solver can meet these equations more closely
        t = np.where(pinned, 0.0, t)
    if form.lower is not None:
        broken = max(broken, np.abs(u - form.clip(u)).max())
    if broken:
        broken = float(broken / max(np.abs(u).max(), broken))
    penalty = float(t.dot(sizes))
    if form.radius is None:
        exact_fit = penalty == 0 and misfit <= min(noise(form, u), 1e-12 * _data_size(form, u))
        return Value(0.0 if exact_fit else misfit**2 / 2 + penalty, broken, not broken)
    excess = misfit - form.radius
    if excess <= 0:
        return Value(penalty, broken, not broken)
    worst = max(broken, excess / _data_size(form, u))
    return Value(penalty, worst, not broken and excess <= noise(form, u))


def noise(form: RealForm, u: Array) -> float:
    """The rounding error of the residual's norm."""
    return ROUNDING * (norm(form.b) + norm(form.fit.column_norms * u))


def _data_size(form: RealForm, u: Array) -> float:
    return norm(form.b) or norm(form.fit.column_norms * u)


def restore(form: RealForm, u: Array, t: Array, *, sparse: bool = False) -> Array | None:
    """Return a point near ``u`` that is feasible to rounding error, or None.

    A tiny violation can hide a large error when A is ill-conditioned, so only a feasible point
    bounds the optimum from above. The support is kept if it can be; with ``sparse``, always.
    """
    u = form.clip(u)
    pinned = form.terms.spread(t == np.inf)
    if form.analysis is not None:
        return _restore_on(form, u, t, np.ones(form.size, bool), pinned)
    u = np.where(pinned, 0.0, u)
    support = form.terms.spread((form.terms.norms(u) > 0) | (t == 0))
    found = _restore_on(form, u, t, support, None)
    return found if sparse or found is not None else _restore_on(form, u, t, ~pinned, None)


def _restore_on(
    form: RealForm, u: Array, t: Array, movable: Array, pinned: Array | None
) -> Array | None:
    last = np.inf
    for _ in range(12):
        residual = form.b - form.fit.forward(u)
        value = evaluate(form, u, t, residual)
        if value.feasible:
            return u
        if form.lower is not None:
            movable = movable & (u > form.lower) & (u < form.upper)
        parts, wanted = _equations(form, u, residual, pinned)
        if not parts or value.infeasibility >= last:
            break
        last = value.infeasibility
        solver = LeastSquares(parts, np.flatnonzero(movable))
        u = form.clip(u + solver.solve(np.concatenate(wanted), 1e-3 * noise(form, u)))
    return None


def _equations(
    form: RealForm, u: Array, residual: Array, pinned: Array | None
) -> tuple[list[Part], list[Array]]:
    """The linear equations that a correction must meet."""
    parts: list[Part] = []
    wanted: list[Array] = []
    misfit = norm(residual)
    if form.radius is not None and misfit > form.radius:
        if misfit < 1.1 * form.radius:  # near the sphere, its tangent plane is enough
            normal = form.fit.adjoint(residual / misfit)
            parts.append((RealMap(normal[None], (), False, False), 1.0))
            wanted.append(np.array([misfit - form.radius]))
        else:
            parts.append((form.fit, 1.0))
            wanted.append(residual * (1 - form.radius / misfit))
    if form.analysis is not None and pinned is not None and pinned.any():
        ratio = (norm(form.fit.column_norms) or 1.0) / (norm(form.analysis.column_norms) or 1.0)
        parts.append((form.analysis, ratio * pinned))
        wanted.append(-ratio * pinned * form.analysis.forward(u))
    return parts, wanted
