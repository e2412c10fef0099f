"""Lower bounds when the penalty acts on x itself."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._core.checks import Array
from ..._core.compensated import EPS, residual
from ..._core.realform import RealForm, norm
from ..arithmetic.enclosure import Arithmetic, Enclosure
from ..arithmetic.least_squares import LeastSquares
from ..arithmetic.rounding import term_norms
from ..dual import absorb, dual_value, inner_product, largest_factor, touching, toward_bounds

_ROUNDS = 12  # a choice: the times that more terms may join a repair
_FAR = 100  # a choice: a bound this many times beyond the point's size is no use to a multiplier
_INSIDE = 0.99  # a choice: where an equality leaves room, a violator is put at this share of t


class Multipliers(NamedTuple):
    """Exact multipliers with Bᵀν = p + s lie within these errors of the guess at ν, and of p."""

    nu_error: float
    p: Array
    p_error: Array
    box_cost: float


def exact_multipliers(
    arithmetic: Arithmetic,
    at: Enclosure,
    nu: Array,
    c: Array,
    s: Array | None,
    rigid: Array,
    target: Array | None = None,
) -> Multipliers | None:
    """Share out c, the computed Bᵀν, so that p is ``target`` (zero by default) where ``rigid``.

    ``s`` is a guess at the part of the box.
    """
    form, error = arithmetic.form, arithmetic.fit.adjoint_error(nu, c)
    if s is None and not np.count_nonzero(rigid):
        return Multipliers(0.0, c, error, 0.0)
    s = np.zeros(len(c)) if s is None else s
    p = np.where(rigid, 0.0 if target is None else target, c - s)

    def correction(columns: Array) -> float:
        inverse = arithmetic.inverse(True, None, columns, of_rows=False)
        wanted = p[columns]
        if not inverse.trusted or (inverse.rank < len(wanted) and wanted.any()):
            return np.inf
        miss = np.abs(c[columns] - wanted) + error[columns]
        precise = at.precise and not arithmetic.fit.coarse
        if precise and (block := arithmetic.fit.columns(np.flatnonzero(columns))) is not None:
            left = residual(block.T, nu, wanted)
            miss = np.fmin(miss, np.abs(left.value) + left.error)
        return 1.01 * norm(inverse.scale * miss) / inverse.sigma

    s = np.where(s != 0, c - p, 0.0)
    reach = arithmetic.fit.column_bounds if rigid.any() else error
    found = absorb(form, at, s, error + EPS * np.abs(s), rigid, reach, correction)
    if found is None:
        return None
    chosen = rigid | found.boxed
    return Multipliers(found.distance, np.where(chosen, p, c), found.error * ~chosen, found.cost)


def synthesis_bounds(
    arithmetic: Arithmetic, at: Enclosure, t: Array, nu: Array, c: Array
) -> Iterator[float]:
    """Yield lower bounds from ``nu``, whose correlations are ``c``: as it is, then repaired.

    The first costs no product with A. The repairs move ν until the optimality conditions hold on
    the support of the point, which gives the dual optimum if that support is right, and failing
    that until they hold on the free terms, without which no scaling gives a bound.
    """
    yield _bound(arithmetic, at, t, nu, c)
    form, u = arithmetic.form, arithmetic.form.clip(at.u)
    terms, sizes = form.terms, term_norms(form.terms, u)
    inside = np.ones(len(u), bool)
    if form.lower is not None:
        inside = np.minimum(u - form.lower, form.upper - u) > touching(u)
    free = terms.spread(t == 0) & inside
    support = terms.spread((sizes > 0) & (t < np.inf)) & inside
    slopes = u / terms.spread(np.where(sizes > 0, sizes, np.inf)) * terms.spread(_finite(t))
    yield from _repaired(arithmetic, at, t, nu, c, free | support, slopes)
    if (t == 0).any() and (support & ~free).any():
        yield from _repaired(arithmetic, at, t, nu, c, free, np.zeros(len(u)))
    if form.lower is not None:  # the bounds alone may force the whole objective
        yield _bound(arithmetic, at, t, 0 * nu, 0 * c)


def _finite(t: Array) -> Array:
    return np.where(t < np.inf, t, 0.0)


def _bound(
    arithmetic: Arithmetic,
    at: Enclosure,
    t: Array,
    nu: Array,
    c: Array,
    fixed: Array | None = None,
    target: Array | None = None,
) -> float:
    """The bound with p exactly ``target`` where ``fixed``, and exactly zero on the free terms."""
    form = arithmetic.form
    s = None if form.lower is None else _box_multiplier(form, form.clip(at.u), t, c)
    rigid = form.terms.spread(t == 0)
    if fixed is not None and target is not None:
        rigid, target = rigid | fixed, target * fixed
    found = exact_multipliers(arithmetic, at, nu, c, s, rigid, target)
    if found is None:
        return 0.0
    sizes = np.abs(found.p) + found.p_error
    sizes = sizes if form.terms.scalar else term_norms(form.terms, sizes)
    most = largest_factor(sizes, t) * (1 - 3 * EPS - arithmetic.term_error)
    rest = inner_product(found.p, found.p_error, at) - found.box_cost
    return dual_value(form, at, nu, found.nu_error, rest, most)


def _box_multiplier(form: RealForm, u: Array, t: Array, c: Array) -> Array:
    """The part of the correlations that the bounds can carry."""
    terms, near = form.terms, touching(u)
    snapped = np.where(np.abs(u) <= near, 0.0, u)
    s = toward_bounds(form, u, c - terms.gradient(snapped, _finite(t)), near)
    # What still exceeds a threshold may go to a bound that is not active, if it is not far.
    rest = toward_bounds(form, u, terms.shrink(c - s, t), _FAR * float(np.abs(u).max()))
    return np.where(s != 0, s, rest)


def _repaired(
    arithmetic: Arithmetic,
    at: Enclosure,
    t: Array,
    nu: Array,
    c: Array,
    fixed: Array,
    target: Array,
) -> Iterator[float]:
    """Make c equal ``target`` on ``fixed``; add the terms that then break their thresholds."""
    form, u = arithmetic.form, arithmetic.form.clip(at.u)
    terms, limits = form.terms, t * (_INSIDE if form.radius == 0 else 1.0)
    for _ in range(_ROUNDS):
        solver = LeastSquares([(arithmetic.fit.formed, 1.0)], np.flatnonzero(fixed))
        for _ in range(2):  # the second pass removes the rounding error of a large first move
            nu = nu + solver.solve_transposed(target - c)[0]
            c = form.fit.adjoint(nu)
        yield _bound(arithmetic, at, t, nu, c)
        s, error = toward_bounds(form, u, c, touching(u)), arithmetic.fit.adjoint_error(nu, c)
        sizes = term_norms(terms, c - s)
        new = terms.spread(sizes + term_norms(terms, error) > t) & (s == 0) & ~fixed
        if not new.any():
            # Scaling costs the error over the threshold, which is much for a light term.
            if np.count_nonzero(fixed) <= len(nu):
                yield _bound(arithmetic, at._replace(precise=True), t, nu, c, fixed, target)
            return
        shares = np.divide(limits, sizes, out=np.ones(len(t)), where=sizes > limits)
        fixed, target = fixed | new, np.where(new, (c - s) * terms.spread(shares), target)
        if (fixed & terms.spread(t > 0)).sum() > len(nu):
            return
