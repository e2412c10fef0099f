"""The generalised minimax-concave (GMC) penalty, whose cost is convex for any A."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from ..._core.canonical import canonical
from ..._core.checks import Array, as_number
from ...certificates.msc.gmc import GmcCost, Saddle
from ...errors import warn
from ...exact.limit import require_small
from ...problem import Problem
from ...results.gmc import GMCResult
from ..inner.feasibility import require_pins_within_bounds
from ..inner.session import tolerance
from ..solve import solve
from ..solvers import Exact, Fast, SolverLike, as_solver, engine_for, solver_name
from .minimise import require_penalised

_log = logging.getLogger("cvxreweight")

#: The γ of the examples in Selesnick (2017).
DEFAULT_GAMMA = 0.8


def gmc(
    problem: Problem,
    gamma: float = DEFAULT_GAMMA,
    solver: SolverLike = "clarabel",
    tol: float | None = None,
    *,
    weights: ArrayLike | None = None,
) -> GMCResult:
    """Minimise a convex cost whose penalty shrinks less than ℓ1, even if A is wide or singular.

    The cost is that of Selesnick (2017), with ‖x‖₁ standing for Σ wᵢ‖xᵢ‖::

        F(x) = ½‖y − Ax‖² + lam·‖x‖₁ − min over v of { lam·‖v‖₁ + (γ/2)·‖A(x − v)‖² }

    Parameters
    ----------
    problem : Problem
        With ``lam`` and no ``analysis``. It may be complex, bounded or grouped, and have an
        intercept or several columns of data. Bounds hold x, and not v.
    gamma : float
        From 0, which is the Lasso, up to but not including 1, the edge of convexity.
    solver : {"clarabel", "scs", "fast"}, Exact or Fast
        The fast path needs only products with A and its adjoint.
    tol : float, optional
        The relative gap to prove for F: 1e-8 by default.
    weights : array_like, optional
        The wᵢ, from 0 (free) to infinity (pinned to zero).

    Returns
    -------
    GMCResult
        If ``tol`` is missed, the status is "inaccurate", with an `AccuracyWarning`.

    Examples
    --------
    >>> import cvxreweight as cr
    >>> p = cr.Problem([[1, 0, 0.6], [0, 1, 0.8]], [3, 4], lam=1)
    >>> cr.solve(p).x.round(6), cr.gmc(p).x.round(6)
    (array([0., 0., 4.]), array([0., 0., 5.]))
    """
    require_penalised(problem, "GMC")
    gamma, chosen, view = as_gamma(gamma), as_solver(solver), canonical(problem)
    if not isinstance(chosen, Exact | Fast):
        raise TypeError('solver must be "clarabel", "scs" or "fast" here, not a function')
    tol, name = tolerance(problem, chosen, tol), solver_name(chosen)
    if gamma == 0:
        l1 = solve(problem, weights, chosen, tol)
        proof = l1.objective, l1.lower_bound, l1.gap, l1.status
        return GMCResult(l1.x, np.zeros_like(l1.x), *proof, gamma, name, intercept=l1.intercept)
    best = saddle_point(problem, view.weights(weights), gamma, chosen, tol)
    found = best.certificate
    if not found.proves(tol):
        warn(
            f"solver {name!r} missed the tolerance {tol:g}: the proved gap is {found.gap:.1e}; the "
            "best iterate is returned as 'inaccurate'. It helps to lower gamma, to scale the "
            "columns of A or to loosen tol"
        )
    return GMCResult(
        view.unpack(best.u),
        view.unpack(best.v),
        found.objective,
        found.lower_bound,
        found.gap,
        "optimal" if found.proves(tol) else "inaccurate",
        gamma,
        name,
        intercept=view.intercept(best.u),
    )


def as_gamma(gamma: object) -> float:
    """Check γ."""
    return as_number("gamma", gamma, at_least=0, below=1)


def saddle_point(
    problem: Problem,
    weights: Array,
    gamma: float,
    solver: Exact | Fast,
    tol: float,
    deadline: float = math.inf,
) -> Saddle:
    """The best pair that the solver finds, with the tightest lower bound of any."""
    require_pins_within_bounds(problem, weights)
    view = canonical(problem)
    cost, best, lower = GmcCost(view.form, view.thresholds(weights), gamma), None, 0.0
    for x, v in _candidates(problem, cost.t[: view.n_terms], gamma, solver, tol, deadline):
        found = cost.judge(cost.nearest(view.completed(x)), view.completed(v), tol)
        lower = max(lower, found.lower)
        best = (found if best is None or found.value.high < best.value.high else best)._replace(
            lower=lower
        )
        _log.info("GMC by %s: gap %.1e", solver_name(solver), best.certificate.gap)
        if best.certificate.proves(tol):
            break
    assert best is not None
    return best


def _candidates(
    problem: Problem, t: Array, gamma: float, solver: Exact | Fast, tol: float, deadline: float
) -> Iterator[tuple[Array, Array]]:
    """The solver's pairs for x alone, with any intercept taken out; then zero, as a last resort."""
    form = canonical(problem).centred
    if isinstance(solver, Exact):
        require_small(form, solver.max_size)
    yield from engine_for(solver, "gmc")(form, t, gamma, tol, deadline)
    yield np.zeros(form.size), np.zeros(form.size)
