"""The judgement of one answer."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable
from dataclasses import replace

from numpy.typing import ArrayLike

from ..._core.canonical import canonical
from ..._core.checks import as_number, as_tolerance
from ...methods.convex_design.gmc import DEFAULT_GAMMA, as_gamma
from ...methods.convex_design.minimise import require_penalised
from ...methods.reweighting.kinds import choose_loop
from ...model import Model
from ...problem import Problem
from ...results.check import Verdict
from ...results.msc import Design, MSCResult
from ..diagonal import DiagonalProblem, judge_diagonal
from .design import DesignedProblem, judge_design
from .evidence import Evidence, Subproblem
from .gmc import judge_gmc
from .hints import hints
from .judge import Judge
from .model import judge_model
from .offenders import offenders

_TOL = 1e-6


def check(
    problem: Problem | Model | DiagonalProblem,
    x: ArrayLike,
    weights: ArrayLike | None = None,
    tol: float | None = None,
    *,
    method: str | None = None,
    design: Design | MSCResult | ArrayLike | None = None,
    penalty: str | None = None,
    gamma: float | None = None,
    max_seconds: float | None = None,
) -> Verdict:
    """Judge an answer from any solver, and say what is wrong with it.

    Objectives are judged, not points, so any of several optima is accepted. The certificate of
    x is tried first. If that proves too little, bounds come from a reference solve: on the exact
    path if the problem is small, and on the fast path at any size.

    Parameters
    ----------
    problem : Problem, Model or DiagonalProblem
    x : array_like
        The answer: for a `DiagonalProblem`, the diagonal r.
    weights : array_like, optional
        As for `solve` or `diagonal_bound`. Ones by default.
    tol : float, optional
        The relative gap and violation to allow: 1e-6, or 1e-3 for an operator in single precision.
    method : {"reweight", "irls", "gmc"}, optional
        Whose problem x answers: the weighted ℓ1 problem by default, the ℓ2 one of `irls`, or the
        cost of `gmc`.
    design : Design, MSCResult or array_like, optional
        Judge x against the MSC cost of a `design`, of a result's last stage, or of your own a, one
        for each term. A ValueError says so if the cost cannot be proved convex.
    penalty : {"atan", "log", "firm"}, optional
        The penalty of that cost: "atan" by default.
    gamma : float, optional
        Judge x against the cost of `gmc` with this γ. With ``method="gmc"`` it is 0.8 by default.
    max_seconds : float, optional
        Return "undecided" once this much time has passed. The clock is read between steps, so one
        factorisation, or the first compilation of the fast path, can run past it.

    Returns
    -------
    Verdict
        "optimal" needs a proved gap, "suboptimal" a better feasible point, and "infeasible" a
        measured violation; anything else is "undecided". Print it for the coefficients at fault,
        and for any similar problem that x does solve.

    Examples
    --------
    >>> import cvxreweight as cr
    >>> p = cr.Problem([[1, 0], [0, 1]], [3, 0.5], lam=1)
    >>> cr.check(p, [2, 0]).verdict
    'optimal'
    >>> v = cr.check(p, [2.5, 0])
    >>> v.verdict, v.hints[0].changed, v.hints[0].factor
    ('suboptimal', ('lam',), 0.5)
    """
    if not isinstance(problem, Problem | Model | DiagonalProblem):
        raise TypeError(
            "problem must be a Problem or a Model, or DiagonalProblem(G) to check a diagonal "
            f"bound, got {type(problem).__name__}"
        )
    if method == "gmc":
        method, gamma = None, DEFAULT_GAMMA if gamma is None else gamma
    loop, deadline = choose_loop(None, method), math.inf
    if max_seconds is not None:
        deadline = time.monotonic() + as_number("max_seconds", max_seconds, above=0)
    options = {"method": method, "design": design, "gamma": gamma}
    costs = [name for name, value in options.items() if value is not None]
    if costs and isinstance(problem, DiagonalProblem):
        raise ValueError(f"{costs[0]} has no meaning for a DiagonalProblem")
    if len(costs) > 1:
        raise ValueError(f"{costs[0]} and {costs[1]} name different costs: give one of them")
    if penalty is not None and design is None:
        raise ValueError("penalty needs a design, which gives its a")
    view = canonical(problem)
    if tol is None:
        tol = view.default_tolerance(_TOL) if isinstance(problem, Problem) else _TOL
    tol, u, w = as_tolerance(tol), view.pack(x), view.weights(weights)
    if isinstance(problem, DiagonalProblem):
        return judge_diagonal(problem, w, u, tol, deadline=deadline)
    if isinstance(problem, Model):
        if design is not None or gamma is not None:
            raise ValueError(f"{costs[0]} needs a Problem: a Model has its own cost")
        return judge_model(problem, w, u, tol, loop.squared, deadline)
    if design is not None:
        stated = DesignedProblem.checked(problem, weights, design, penalty, deadline)
        return judge_design(stated, u, tol)
    if gamma is not None:
        require_penalised(problem, "GMC")
        if (gamma := as_gamma(gamma)) > 0:
            return judge_gmc(problem, w, u, tol, gamma, deadline)
    return explained(Judge(Subproblem(problem, w, loop, deadline), u, tol))


def explained(judge: Judge, known: Iterable[Evidence] = ()) -> Verdict:
    """Reach a verdict, and explain it if it goes against the point."""
    judge.run(known)
    verdict = judge.verdict()
    if verdict.verdict in ("optimal", "undecided"):
        return verdict
    return replace(verdict, offenders=offenders(judge), hints=hints(judge))
