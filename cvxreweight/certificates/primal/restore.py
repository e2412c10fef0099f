"""A neighbour of a point that meets the constraints as well as working precision can tell.

This only proposes points. `upper` proves what they are worth.
"""

import numpy as np

from ..._core.checks import Array
from ..._core.compensated import EPS
from ..._core.realform import ROUNDING, RealForm, norm
from ..._core.realmap import RealMap
from ..arithmetic.least_squares import LeastSquares, Part

_STEPS = 12  # a choice: each one may bring more entries to their bounds
_TANGENT = 1.1  # a choice: within this many radii, the sphere's tangent plane is enough


def residual_floor(form: RealForm, u: Array) -> float:
    """The norm of residual below which a solver in working precision makes no progress."""
    return ROUNDING * (form.fit.eps / EPS) * (norm(form.b) + norm(form.fit.column_norms * u))


def restore(form: RealForm, u: Array, t: Array, *, sparse: bool = False) -> Array | None:
    """Return a point near ``u`` that is feasible to rounding error, or None.

    The support is kept if it can be; with ``sparse``, always.
    """
    u = form.clip(u)
    pinned = form.terms.spread(t == np.inf)
    if form.analysis is not None:
        return _restore_on(form, u, np.ones(form.size, bool), pinned if pinned.any() else None)
    u = np.where(pinned, 0.0, u)
    support = form.terms.spread((form.terms.norms(u) > 0) | (t == 0))
    found = _restore_on(form, u, support, None)
    return found if sparse or found is not None else _restore_on(form, u, ~pinned, None)


def _restore_on(form: RealForm, u: Array, movable: Array, pinned: Array | None) -> Array | None:
    last = np.inf
    for _ in range(_STEPS):
        parts, wanted, miss = _equations(form, u, pinned)
        if miss <= 1:
            return u
        if not miss < last:
            break
        if form.lower is not None:
            movable = movable & (u > form.lower) & (u < form.upper)
        index, last = np.flatnonzero(movable), miss
        # By its own sizes, a tangent plane would move most the entries that help least.
        sizes = form.fit.column_norms[index]
        tangent = parts[0][0].shape[0] == 1 and sizes.all()
        solver = LeastSquares(parts, index, 1 / sizes if tangent else None)
        u = form.clip(u + solver.solve(np.concatenate(wanted), residual_floor(form, u) / 1000))
    return None


def _equations(
    form: RealForm, u: Array, pinned: Array | None
) -> tuple[list[Part], list[Array], float]:
    """The linear equations for a correction, and the violation in units of rounding error."""
    parts: list[Part] = []
    wanted: list[Array] = []
    miss = 0.0
    if form.radius is not None:
        residual = form.b - form.fit.forward(u)
        misfit = norm(residual)
        if misfit > form.radius:
            miss = (misfit - form.radius) / residual_floor(form, u)
            if miss > 1 or pinned is not None:
                parts, wanted = _toward_ball(form, residual, misfit, form.radius)
    if (psi := form.analysis) is not None and pinned is not None:
        z = pinned * psi.forward(u)
        if z.any():
            broken = np.abs(z[z != 0]) / psi.row_norms[z != 0]
            miss = max(miss, float(broken.max() / (ROUNDING * psi.eps / EPS * np.abs(u).max())))
        ratio = (norm(form.fit.column_norms) or 1.0) / (norm(psi.column_norms) or 1.0)
        parts.append((psi, ratio * pinned))
        wanted.append(-ratio * z)
    return parts, wanted, miss


def _toward_ball(
    form: RealForm, residual: Array, misfit: float, radius: float
) -> tuple[list[Part], list[Array]]:
    if misfit >= _TANGENT * radius:
        return [(form.fit, 1.0)], [residual * (1 - radius / misfit)]
    normal = form.fit.adjoint(residual / misfit)
    return [(RealMap(normal[None], (), False, False), 1.0)], [np.array([misfit - radius])]
