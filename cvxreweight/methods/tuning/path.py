"""One problem at one lam after another, each started from the work of the last."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..._core.canonical import canonical
from ..._core.parallel import progress
from ..._core.realform import norm
from ...problem import Problem
from ...results.path import LamPath
from ...rules.base import Rule
from ..inner.session import warn_once
from ..solvers import SolverLike
from .sweep import Recipe, Sweep


def path(
    problem: Problem,
    rule: Rule | None = None,
    solver: SolverLike = "fast",
    max_iter: int | None = None,
    tol: float | None = None,
    *,
    lams: int | ArrayLike = 30,
    weights: ArrayLike | None = None,
    xtol: float | None = None,
    method: str | None = None,
) -> LamPath:
    """Solve a problem, or reweight it, at each of several values of lam.

    The values are taken from the largest down, and the solver keeps its iterate, working set and
    factors between them (Friedman, Hastie and Tibshirani 2010). The rule starts afresh at each,
    so that each result is the one `reweight` gives at that lam, whatever the other values are.

    Parameters
    ----------
    problem : Problem
        In the penalised form. Its own lam is not used.
    rule : Rule, optional
        Without one, each lam gets one plain ℓ1 solve.
    solver, max_iter, tol, weights, xtol
        As for `reweight` or `irls`, with that function's defaults.
    lams : int or array_like
        The values, in any order; or their number, spaced evenly in the logarithm from a lam at
        which the first step leaves every penalised term at zero, down to a thousandth of it. For
        "irls" they go from a lam of that size down to a millionth.
    method : {"reweight", "irls"}, optional
        The loop to run at each lam: "reweight" by default, unless the rule has only an ℓ2 form.

    Returns
    -------
    LamPath

    Examples
    --------
    >>> import cvxreweight as cr
    >>> p = cr.Problem([[1, 0], [0, 1]], [3, 1], lam=1)
    >>> cr.path(p, lams=[4, 2, 0.5]).x.round(9)
    array([[0. , 0. ],
           [1. , 0. ],
           [2.5, 0.5]])
    """
    sweep = Sweep(problem, Recipe(rule, solver, max_iter, tol, weights, xtol, method))
    values = sweep.grid(lams)
    found, misfits, falling = {}, {}, np.unique(values)[::-1]
    with progress("path", len(falling)) as advance:
        for lam, result in zip(falling, sweep.along(falling), strict=True):
            found[lam] = result
            misfits[lam] = norm(sweep.residual(result))  # free while it is the latest
            advance()
    results = tuple(found[lam] for lam in values)
    warn_once(sweep.record, sweep.tol)
    residuals = [misfits[lam] for lam in values]
    nonzeros = [
        np.count_nonzero(canonical(problem).support(canonical(problem).flat(result.x)))
        for result in results
    ]
    return LamPath(values, results, np.array(residuals), np.array(nonzeros))
