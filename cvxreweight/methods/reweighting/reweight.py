"""The reweighting loop, for every rule and every solver."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..._core.canonical import canonical
from ..._core.checks import Array, as_count, as_number
from ..._core.parallel import progress
from ..._core.realform import norm
from ...model import Model, require_problem_or_model
from ...problem import Problem, require_problem
from ...results.core import Reweighted, Solution
from ...rules.base import Rule
from ...rules.separable import LogSum, Penalty
from ..inner.session import Session, warn_once
from ..solvers import SolverLike
from .kinds import L1, Loop
from .reweighter import Reweighter


def reweight(
    problem: Problem | Model,
    rule: Rule | None = None,
    solver: SolverLike = "clarabel",
    max_iter: int = 20,
    tol: float | None = None,
    *,
    weights: ArrayLike | None = None,
    xtol: float = 1e-6,
) -> Reweighted:
    """Solve a sequence of weighted ℓ1 problems, each with weights from the last answer.

    With a separable penalty g the weights are g′(|x|), and the cost ½‖y − Ax‖² + lam·Σ g(|xᵢ|)
    never rises. That is the method of Candès, Wakin and Boyd (2008) in the constrained forms,
    and Algorithm 1 of Fosson (2018) in the penalised one.

    Parameters
    ----------
    problem : Problem or Model
    rule : Rule, optional
        ``LogSum()`` by default.
    solver, tol
        As for `solve`; they apply to every step.
    max_iter : int
        The largest number of inner problems, the first included.
    weights : array_like, optional
        Fixed weights that multiply the rule's: zero leaves a term free.
    xtol : float
        Stop when x moves by no more than this fraction of its norm.

    Returns
    -------
    Reweighted

    Examples
    --------
    >>> import cvxreweight as cr
    >>> p = cr.Problem([[1, 0], [0, 1]], [3, 0.5], lam=1)
    >>> r = cr.reweight(p, cr.MCP(scale=1.5))
    >>> r.steps[0].x.round(9), r.x.round(9)
    (array([2., 0.]), array([3., 0.]))
    """
    rule = LogSum() if rule is None else rule
    return run_loop(L1, problem, rule, solver, max_iter, tol, weights, xtol)


def run_loop(
    loop: Loop,
    problem: Problem | Model,
    rule: Rule,
    solver: SolverLike,
    max_iter: int,
    tol: float | None,
    weights: ArrayLike | None,
    xtol: float,
) -> Reweighted:
    """`reweight` or `irls`, from their arguments."""
    require_problem_or_model(problem)
    base, session = canonical(problem).weights(weights), loop.open(problem, solver, tol)
    run = Reweighter(problem, rule, base, loop)
    residual = session.residual if isinstance(session, Session) else None
    result = iterate(problem, run, session.solve, max_iter, xtol, residual)
    warn_once(result.steps, session.tol)
    return result


def iterate(
    problem: Problem | Model,
    run: Reweighter,
    solve: Callable[[Array], Solution],
    max_iter: int,
    xtol: float,
    residual: Callable[[Array], Array] | None = None,
) -> Reweighted:
    """Alternate between ``solve`` and a rule until the iterates or the weights stand still."""
    max_iter, xtol = as_count("max_iter", max_iter), as_number("xtol", xtol, at_least=0)
    steps: list[Solution] = []
    objectives, last, converged = [], None, False
    with progress("reweighting", max_iter) as advance:
        while len(steps) < max_iter:
            step = solve(run.weights)
            u = canonical(problem).flat(step.x)
            run.observe(step.x, canonical(problem).magnitudes(u))
            steps.append(step)
            objectives.append(cost(problem, u, run.penalty, residual))
            advance()
            now = run.penalised(step.x)
            still = last is not None and norm(now - last) <= xtol * norm(now)
            if run.settled and (still or not np.count_nonzero(run.weights != step.weights)):
                converged = step.status == "optimal"
                break
            last = now
    return Reweighted(tuple(steps), np.array(objectives), converged, run.parameters)


def cost(
    problem: Problem | Model,
    u: Array,
    penalty: float,
    residual: Callable[[Array], Array] | None = None,
) -> float:
    """½‖y − Ax‖² + lam·penalty, or the penalty alone in a constrained form.

    A model has its own cost in place of the misfit.
    """
    if isinstance(problem, Model):
        return canonical(problem).cost(u) + problem.lam * penalty
    if problem.lam is None:
        return penalty
    form = canonical(problem).form
    misfit = residual(u) if residual else form.b - form.fit.forward(u)
    return norm(misfit) ** 2 / 2 + problem.lam * penalty


def biconvex(problem: Problem, rule: Penalty, x: ArrayLike, weights: ArrayLike) -> float:
    """Evaluate the biconvex functional (5) of Fosson (2018).

    F(x, w) = ½‖y − Ax‖² + lam·Σ (wᵢ|xᵢ| + h(wᵢ)), where h′ = −(g′)⁻¹ and h(1) = 0. `reweight`
    minimises it over x and over w in turn, and its minimum over w is the cost in
    ``Reweighted.objectives``. In a constrained form, F is the sum alone.

    Parameters
    ----------
    problem : Problem
    rule : Penalty
        A separable penalty g, with its scale given.
    x, weights : array_like
        The two arguments of F.

    Examples
    --------
    >>> import cvxreweight as cr
    >>> round(cr.biconvex(cr.Problem([[1]], [3], lam=1), cr.MCP(scale=2), [1], [0.5]), 9)
    2.75
    """
    require_problem(problem)
    if not isinstance(rule, Penalty):
        raise TypeError(f"rule must be a separable penalty such as LogSum, got {rule!r}")
    u, w = canonical(problem).pack(x), canonical(problem).weights(weights)
    sizes = canonical(problem).magnitudes(u)
    linear = float(w[sizes > 0] @ sizes[sizes > 0])
    return cost(problem, u, linear + float(rule._conjugate(w).sum()))
