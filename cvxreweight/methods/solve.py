"""One weighted problem."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.canonical import canonical
from .._core.realform import unblocked
from ..certificates.arithmetic.least_squares import LeastSquares
from ..model import Model, require_problem_or_model
from ..problem import Problem
from ..results.core import Solution
from .inner.session import warn_once
from .reweighting.kinds import L1
from .solvers import SolverLike


def solve(
    problem: Problem | Model,
    weights: ArrayLike | None = None,
    solver: SolverLike = "clarabel",
    tol: float | None = None,
) -> Solution:
    """Solve a `Problem` or a `Model` for one set of weights, and prove how good the answer is.

    Parameters
    ----------
    problem : Problem or Model
    weights : array_like, optional
        One weight for each term, from 0 (free) to infinity (pinned to zero). Ones by default.
    solver : {"clarabel", "scs", "fast"}, Exact, Fast or callable
        A function of your own is called as ``solver(problem, weights)`` and returns x.
        The fast path takes no `Model`.
    tol : float, optional
        The relative gap to prove: 1e-8, or 1e-4 on the fast path with an analysis operator.

    Returns
    -------
    Solution
        If ``tol`` is missed, the best iterate with status "inaccurate", and an `AccuracyWarning`.

    Raises
    ------
    InfeasibleError
        If the constraints cannot be met.
    TooLargeError
        If the problem is past the exact path's limit.

    Examples
    --------
    >>> import cvxreweight as cr
    >>> s = cr.solve(cr.Problem([[1, 0], [0, 1]], [3, 0.5], lam=1))
    >>> s.x.round(9), s.status
    (array([2., 0.]), 'optimal')
    """
    require_problem_or_model(problem)
    session = L1.open(problem, solver, tol)
    solution = session.solve(canonical(problem).weights(weights))
    warn_once([solution], session.tol)
    return solution


def lambda_max(
    A: Any,
    y: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    real: bool = False,
    intercept: bool = False,
) -> float:
    """Return the smallest lam at which every penalised term is zero: max ‖(Aᴴy)ᵢ‖/wᵢ.

    Terms of weight zero and the intercept are first fitted, and y is replaced by the residual.

    Parameters
    ----------
    A, y, groups, lower, upper, real, intercept
        As for `Problem`. The bounds must allow zero, and leave terms of weight zero unbounded.
    weights : array_like, optional
        As for `solve`.

    Examples
    --------
    >>> import cvxreweight as cr
    >>> cr.lambda_max([[1, 0], [0, 2]], [3, -2])
    4.0
    """
    problem = Problem(
        A, y, lam=1, groups=groups, lower=lower, upper=upper, real=real, intercept=intercept
    )
    view = canonical(problem)
    form, w = view.form, view.thresholds(view.weights(weights))
    free, residual = form.terms.spread(w == 0), form.b
    if free.any():
        fitted = LeastSquares([(form.fit, 1.0)], np.flatnonzero(free)).solve(residual)
        residual = residual - form.fit.forward(fitted)
    c = unblocked(form.fit.adjoint(residual), form.lower, form.upper)
    if form.lower is not None and form.upper is not None:
        if form.clip(np.zeros(form.size)).any():
            raise ValueError("lambda_max needs bounds (lower, upper) that allow x = 0")
        if (np.isfinite(form.lower) | np.isfinite(form.upper))[free].any():
            raise ValueError("lambda_max needs terms of weight zero to have no bounds")
    return float((form.terms.norms(c)[w > 0] / w[w > 0]).max(initial=0.0))
