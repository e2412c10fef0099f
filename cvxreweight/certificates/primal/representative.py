"""The exact point that speaks for a floating-point one.

A stored x cannot make Ψx or y − Ax exactly zero, and under a large weight or a large offset what is
left can outweigh the tolerance. So a point within `ULPS` units in the last place of each entry may
be evaluated in its stead. It is found here, and its value is as rigorous as any other.
"""

from collections.abc import Iterator

import numpy as np

from ..._core.checks import Array
from ..._core.compensated import EPS
from ..._core.realform import ROUNDING, ULPS
from ..arithmetic.enclosure import Arithmetic, Enclosure
from ..arithmetic.rounding import term_norms
from .equations import Equations
from .restore import residual_floor
from .value import Penalty, misfit_range, term_sizes


def allowance(u: Array) -> Array:
    """How far each entry may move."""
    return np.where(u == 0, 0.0, ULPS * np.spacing(np.abs(u)))


def speaks_for(at: Enclosure, u: Array) -> bool:
    """Whether an enclosed point is within the allowance of ``u``."""
    return bool(
        (np.abs(at.u - u) + (0 if at.u_error is None else at.u_error) <= allowance(u)).all()
    )


def representatives(
    arithmetic: Arithmetic, at: Enclosure, penalty: Penalty, tol: float, *, fixed: bool
) -> Iterator[Enclosure]:
    """Yield neighbours on which what was nearly zero is exactly so, or much nearer to it.

    A ``fixed`` point is someone's answer, so they speak for it. A solver's own point may move
    further, and they then speak for their own nearest floating-point vector.
    """
    form = arithmetic.form
    inside = True if form.lower is None else (at.u > form.lower) & (at.u < form.upper)
    for equations, movable in _guesses(arithmetic, at, penalty, tol, fixed):
        movable = movable & inside & ((at.u != 0) | (not fixed))
        if equations.miss(at) and movable.any():
            found = equations.refined(at, movable, relative=fixed)
            if _left_over(equations, found, penalty) > tol:
                found = _exact(equations, found, movable)
            if speaks_for(found, at.u if fixed else found.u):
                yield found


def _guesses(
    arithmetic: Arithmetic, at: Enclosure, penalty: Penalty, tol: float, fixed: bool
) -> Iterator[tuple[Equations, Array]]:
    """Equations that the point may have been meant to meet, and the entries that can serve."""
    form, psi = arithmetic.form, arithmetic.psi
    terms, sizes = form.terms, term_sizes(form, at)[0]
    flats: list[Array] = []
    movables = [np.ones(form.size, bool)]
    if psi is None:
        free = terms.spread(penalty.t == 0)
        used = free | terms.spread((sizes > 0) & (penalty.price > 0))
        movables = [free, used] if (used != free).any() else [free]
    else:
        levels = [psi.reach(allowance(at.u))]
        if not fixed:  # a solver spreads its error evenly over large and small entries
            levels.insert(0, ROUNDING * np.abs(at.u).max() * psi.source.row_norms)
        masks = [(sizes <= term_norms(terms, level)) | (penalty.t == np.inf) for level in levels]
        masks = [terms.spread(mask & (penalty.t > 0)) for mask in masks]
        flats = [m for k, m in enumerate(masks) if m.any() and (k == 0 or (m != masks[0]).any())]
        yield from ((Equations(arithmetic, False, rows), movables[0]) for rows in flats)
    if form.radius is None:
        rows = flats[0] if flats else None
        rest = penalty(sizes if rows is None else sizes * (terms.sums(1.0 * rows) == 0))
        floor = residual_floor(form, at.u)
        vanishing = rest == 0 and at.misfit <= EPS**0.5 * arithmetic.data_size
        if vanishing or floor * floor > tol * (rest + at.misfit * at.misfit):
            yield from ((Equations(arithmetic, True, rows), movable) for movable in movables)


def _left_over(equations: Equations, at: Enclosure, penalty: Penalty) -> float:
    """The share of the objective that the residual of the equations still costs."""
    form = equations.arithmetic.form
    sizes, fit = term_sizes(form, at)[2], misfit_range(at)[1] ** 2 / 2 * (form.radius is None)
    flat = False if equations.rows is None else form.terms.sums(1.0 * equations.rows) > 0
    total = penalty(sizes) + fit
    return (penalty(sizes * flat) + fit * equations.fit) / total if total else 1.0


def _exact(equations: Equations, at: Enclosure, movable: Array) -> Enclosure:
    """The exact solution beside a refined point if one is proved to be there, else that point."""
    arithmetic, rows = equations.arithmetic, equations.rows
    if not equations.miss(at):
        return at
    movable = movable & (at.u != 0)
    found = equations.distance(at, movable) if movable.any() else None
    if found is None or not (found.moves <= EPS * np.abs(at.u)).all():
        return at
    if not equations.are_solvable(at, movable, found) or (equations.fit and not found.independent):
        return at
    at = arithmetic.widened(at, found.moves)
    if rows is not None and at.z_error is not None:
        at = at._replace(z=at.z * ~rows, z_error=at.z_error * ~rows)
    return at._replace(r=0 * at.r, misfit=0.0, r_error=0.0) if equations.fit else at
