"""Least squares on the support of an estimate."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import Array, as_number
from .._realform import norm
from ..certificates.least_squares import LeastSquares
from ..certificates.primal import noise
from ..problem import Problem, require_problem
from .solve import solve
from .solvers import SolverLike, as_solver


def debias(
    problem: Problem, x: Any, *, threshold: float = 0.0, solver: SolverLike = "clarabel"
) -> Array:
    """Refit the non-zero terms of an estimate by least squares, which undoes their shrinkage.

    Minimises ‖y − Ax‖ within the problem's bounds, with every term that is zero held there
    (Selesnick and Bayram 2014, Section III-F). With an analysis operator those are terms of Ψx.

    Parameters
    ----------
    problem : Problem
    x : array_like, or any result with an ``x``
    threshold : float
        A term no larger than this, in its own units, counts as zero. Set it for an estimate that
        has no exact zeros, such as that of `irls`.
    solver
        As for `solve`. Only bounds, an analysis operator or a very ill-conditioned A need one.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> import cvxreweight as cr
    >>> p = cr.Problem([[1, 0], [0, 1]], [3, 0.5], lam=1)
    >>> cr.debias(p, cr.solve(p)).round(9)
    array([3., 0.])
    """
    require_problem(problem)
    solver, form = as_solver(solver), problem._form
    u = problem._pack(getattr(x, "x", x))
    kept = form.magnitudes(u) > as_number("threshold", threshold, at_least=0)
    if form.analysis is None:
        movable = form.terms.spread(kept)
        u, fit = u * movable, LeastSquares([(form.fit, 1.0)], np.flatnonzero(movable))
        u += fit.solve(form.b - form.fit.forward(u))
        residual = form.b - form.fit.forward(u)
        slack = (1e-10 * norm(residual) + noise(form, u)) * form.fit.column_norms
        solved = (np.abs(form.fit.adjoint(residual)) <= slack)[movable].all()
        if solved and (form.clip(u) == u).all():
            return problem._unpack(u)
    return solve(replace(problem, lam=1.0, radius=None), np.where(kept, 0.0, np.inf), solver).x
