"""Lower bounds when the penalty acts on x itself."""

from collections.abc import Iterator

import numpy as np

from .._core.checks import Array
from .._core.realform import ROUNDING, RealForm, norm
from .dual import box_support, dual_value, largest_factor, touching, toward_bounds
from .least_squares import LeastSquares

_ROUNDS = 12


def synthesis_bounds(form: RealForm, u: Array, t: Array, nu: Array, c: Array) -> Iterator[float]:
    """Yield lower bounds from ``nu``, whose correlations are ``c``: as it is, then repaired.

    The first costs no product with A. The repairs move ν until the optimality conditions hold on
    the support of ``u``, which gives the dual optimum if that support is right, and failing that
    until they hold on the free terms, without which no scaling gives a bound.
    """
    yield _bound(form, u, t, nu, c)
    terms, sizes = form.terms, form.terms.norms(u)
    inside = np.ones(len(u), bool)
    if form.lower is not None:
        inside = np.minimum(u - form.lower, form.upper - u) > touching(u)
    free = terms.spread(t == 0) & inside
    finite = np.where(t < np.inf, t, 0.0)
    support = terms.spread((sizes > 0) & (t < np.inf)) & inside
    yield from _repaired(form, u, t, nu, c, free | support, terms.gradient(u, finite))
    if (t == 0).any() and (support & ~free).any():
        yield from _repaired(form, u, t, nu, c, free, np.zeros(len(u)))
    if form.lower is not None:  # the bounds alone may force the whole objective
        yield _bound(form, u, t, 0 * nu, 0 * c)


def _bound(form: RealForm, u: Array, t: Array, nu: Array, c: Array) -> float:
    cost = 0.0
    if form.lower is not None:
        s = _box_multiplier(form, u, t, c)
        c, cost = c - s, box_support(form, s)
    # A correlation is known only to rounding error. Allow for that, and pay for it.
    slack = (ROUNDING * norm(nu)) * form.fit.column_norms
    most = largest_factor(form.terms.norms(c) - form.terms.norms(slack), t)
    return dual_value(form, nu, cost + float(slack.dot(np.abs(u))), most)


def _box_multiplier(form: RealForm, u: Array, t: Array, c: Array) -> Array:
    """The part of the correlations that the bounds can carry."""
    terms, near = form.terms, touching(u)
    snapped = np.where(np.abs(u) <= near, 0.0, u)
    slope = terms.gradient(snapped, np.where(t < np.inf, t, 0.0))
    s = toward_bounds(form, u, c - slope, near)
    # What still exceeds a threshold may go to a bound that is not active, if it is not far.
    rest = toward_bounds(form, u, terms.shrink(c - s, t), 100 * float(np.abs(u).max()))
    return np.where(s != 0, s, rest)


def _repaired(
    form: RealForm, u: Array, t: Array, nu: Array, c: Array, fixed: Array, target: Array
) -> Iterator[float]:
    """Make c equal ``target`` on ``fixed``; add the terms that then break their thresholds."""
    terms = form.terms
    # An equality leaves room in ν, so a violator is pushed clearly inside; elsewhere that costs.
    limits = t * (0.99 if form.radius == 0 else 1.0)
    for _ in range(_ROUNDS):
        solver = LeastSquares([(form.fit, 1.0)], np.flatnonzero(fixed))
        for _ in range(2):  # the second pass removes the rounding error of a large first move
            nu = nu + solver.solve_transposed(target - c)[0]
            c = form.fit.adjoint(nu)
        yield _bound(form, u, t, nu, c)
        s = toward_bounds(form, u, c, touching(u))
        slack = terms.norms((ROUNDING * norm(nu)) * form.fit.column_norms)
        new = terms.spread(terms.norms(c - s) - slack > t) & (s == 0) & ~fixed
        fixed, target = fixed | new, np.where(new, terms.project(c - s, limits), target)
        if not new.any() or (fixed & terms.spread(t > 0)).sum() > len(nu):
            return
