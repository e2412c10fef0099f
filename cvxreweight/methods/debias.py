"""Least squares on the support of an estimate."""

from __future__ import annotations

from dataclasses import is_dataclass, replace
from typing import Any

import numpy as np

from .._core.canonical import canonical
from .._core.checks import Array, as_number
from ..certificates.arithmetic.least_squares import LeastSquares
from ..errors import warn
from ..problem import Problem, require_problem
from ..results.core import Solution
from .inner.session import Session, warn_once
from .solvers import SolverLike, as_solver


def debias(
    problem: Problem, x: Any, *, threshold: float = 0.0, solver: SolverLike = "clarabel"
) -> Solution:
    """Refit the non-zero terms of an estimate by least squares, which undoes their shrinkage.

    Minimises ‖y − Ax‖ within the problem's bounds, with every term that is zero held there
    (Selesnick and Bayram 2014, Section III-F). With an analysis operator those are terms of Ψx.
    An intercept is refitted too.

    Parameters
    ----------
    problem : Problem
    x : array_like, or any result with an ``x``
    threshold : float
        A term no larger than this, in its own units, counts as zero. Set it for an estimate that
        has no exact zeros, such as that of `irls`, or of the fast path with an analysis operator.
    solver
        As for `solve`. Only bounds, an analysis operator or a very ill-conditioned A need one.

    Returns
    -------
    Solution
        Its objective is ½‖y − Ax‖², and its weights are 0 on the support and infinite off it.

    Examples
    --------
    >>> import cvxreweight as cr
    >>> p = cr.Problem([[1, 0], [0, 1]], [3, 0.5], lam=1)
    >>> cr.debias(p, cr.solve(p)).x.round(9)
    array([3., 0.])
    """
    require_problem(problem)
    solver, form = as_solver(solver), canonical(problem).form
    u = canonical(problem).pack(x.x if is_dataclass(x) and hasattr(x, "x") else x)
    threshold = as_number("threshold", threshold, at_least=0)
    kept = canonical(problem).support(u) & (canonical(problem).magnitudes(u) > threshold)
    if not threshold and kept.all() and (form.analysis is not None or form.size > len(form.b)):
        warn(
            "no term of x is zero, so this is least squares on everything. Give a threshold: irls "
            "leaves no true zeros, nor does the fast path with an analysis operator",
            UserWarning,
        )
    refit, weights = replace(problem, lam=1.0, radius=None), np.where(kept, 0.0, np.inf)
    found = _by_least_squares(refit, u, weights)
    if found is None or found.status != "optimal":
        session = Session(refit, solver)
        solved = session.solve(weights)
        found = solved if found is None or solved.gap < found.gap else found
        warn_once([found], session.tol)
    return found


def _by_least_squares(refit: Problem, u: Array, weights: Array) -> Solution | None:
    """The fit nearest to ``u``, unless an analysis operator or a bound stands in its way."""
    form = canonical(refit).form
    if form.analysis is not None:
        return None
    movable = form.terms.spread(canonical(refit).thresholds(weights) == 0)
    u, fit = u * movable, LeastSquares([(form.fit, 1.0)], np.flatnonzero(movable))
    u += fit.solve(form.b - form.fit.forward(u))
    if (form.clip(u) != u).any():
        return None
    x = canonical(refit).unpack(u)
    proved = Session(refit, lambda *_: x).certify(x, weights, assisted=False)
    return replace(proved, solver="least squares")
