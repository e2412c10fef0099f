"""The coefficients that are most to blame for a verdict."""

from collections.abc import Callable

import numpy as np

from ..._core.canonical import canonical
from ..._core.checks import Array
from ..._core.realform import norm
from ...results.check import Offender
from ..diagnosis.claim import term_steps
from .judge import Judge

_SHOWN = 5


def worst(severity: Array, describe: Callable[[int], str], least: float) -> tuple[Offender, ...]:
    """The few largest entries above ``least``, without those that the largest dwarfs."""
    severity = np.nan_to_num(severity)
    order = np.argsort(-severity, kind="stable")[:_SHOWN]
    least = max(least, 1e-4 * severity[order[0]])
    return tuple(
        Offender(int(i), float(severity[i]), describe(i)) for i in order if severity[i] > least
    )


def offenders(judge: Judge) -> tuple[Offender, ...]:
    """Broken constraints on single terms if there are any; otherwise broken optimality."""
    with np.errstate(all="ignore"):
        found = _outside_bounds(judge) + _not_pinned(judge)
        if found and judge.assessment.decide(judge.tol) == "infeasible":
            return tuple(sorted(found, key=lambda one: -one.severity)[:_SHOWN])
        form, dual = judge.form, judge.evidence.dual
        if judge.subproblem.loop.squared:
            return _by_distance(judge)
        if form.analysis is None and form.radius is None:
            return _by_own_residual(judge, 1.0)
        if dual is None:
            return ()
        if form.analysis is None and form.radius and dual.nu.any():
            return _by_own_residual(judge, norm(dual.nu) / form.radius)
        slopes = form.fit.adjoint(dual.nu) if form.analysis is None else dual.p
        return () if slopes is None else _by_multipliers(judge, slopes)


def _outside_bounds(judge: Judge) -> tuple[Offender, ...]:
    if judge.form.lower is None:
        return ()
    rows, unpack = judge.problem.x_shape[0], canonical(judge.problem).unpack
    u, allowed = (unpack(point).reshape(rows, -1) for point in (judge.u, judge.form.clip(judge.u)))

    def describe(i: int) -> str:
        j = np.abs(u[i] - allowed[i]).argmax()
        side = "below its lower" if u[i, j] < allowed[i, j] else "above its upper"
        return f"{u[i, j]:.6g} is {side} bound {allowed[i, j]:.6g}"

    return worst(np.abs(u - allowed).max(axis=1), describe, judge.tol * np.abs(u).max())


def _not_pinned(judge: Judge) -> tuple[Offender, ...]:
    sizes = judge.form.magnitudes(judge.u)
    return worst(
        np.where(judge.t == np.inf, sizes, 0.0),
        lambda i: f"has size {sizes[i]:.6g}, but its weight is infinite",
        judge.tol * sizes.max(),
    )


def _by_own_residual(judge: Judge, price: float) -> tuple[Offender, ...]:
    """Rank terms by what a proximal step on each alone would gain.

    ``price`` is the multiplier of ½‖y − Ax‖², which turns the ball form into a Lasso.
    """
    form, u, terms = judge.form, judge.u, judge.form.terms
    moved, gains = term_steps(form, u, judge.t, price * form.fit.adjoint(judge.residual(u)), price)

    def describe(i: int) -> str:
        if terms.scalar:
            return f"is {u[i] + 0:.6g}, but given the other entries it should be {moved[i] + 0:.6g}"
        size, distance = terms.norms(u)[i], terms.norms(moved - u)[i]
        return f"has size {size:.6g}, and given the other terms it is off by about {distance:.3g}"

    return worst(gains / (judge.value.objective or 1.0), describe, 1e-4 * judge.tol)


def _by_distance(judge: Judge) -> tuple[Offender, ...]:
    """Rank squared terms by the curvature that lies between them and the optimum."""
    form, best = judge.form, judge.evidence.u
    if best is None:
        return ()
    moves, sizes = form.magnitudes(judge.u - best), form.magnitudes(judge.u)
    costs = np.where(judge.t < np.inf, judge.t, 0.0) * moves**2
    if form.analysis is None and form.radius is None:
        costs += form.terms.sums((form.fit.column_norms * (judge.u - best)) ** 2)
    return worst(
        costs[: judge.problem.n_terms] / 2 / (judge.value.objective or 1.0),
        lambda i: f"has size {sizes[i]:.6g}, and is {moves[i]:.6g} away from the better point",
        1e-2 * judge.tol,
    )


def _by_multipliers(judge: Judge, slopes: Array) -> tuple[Offender, ...]:
    """Rank terms by their share of the duality gap, which is zero for each at any optimum."""
    form, best = judge.form, judge.evidence.u
    if best is None:
        return ()
    terms, t = form.terms, np.where(judge.t < np.inf, judge.t, 0.0)
    z, optimal = form.coefficients(judge.u), form.coefficients(best)
    sizes, wanted = form.magnitudes(judge.u), form.magnitudes(best)
    shares = t * (sizes - wanted) - terms.sums(slopes * (z - optimal))

    def describe(i: int) -> str:
        if wanted[i] > 1e-6 * sizes[i]:
            return f"has size {sizes[i]:.6g}, but not the sign or direction of the optimum"
        return f"has size {sizes[i]:.6g}, but the optimum has it at zero"

    return worst(shares / (judge.value.objective or 1.0), describe, 1e-2 * judge.tol)
