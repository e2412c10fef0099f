"""The convex cost of one design, and its minimiser."""

import logging
import math
import time

import numpy as np

from ..._core.canonical import canonical
from ..._core.checks import Array
from ...certificates.arithmetic.rounding import Products
from ...certificates.msc.cost import Cost, Judgement
from ...problem import Problem, require_problem
from ...rules.parametric import Parametric
from ..inner.session import Session
from ..solvers import Fast
from .diagonal import MAX_ORDER
from .gram import Curvature, whole_gram
from .newton import Newton

_log = logging.getLogger("cvxreweight")

_PROXIMAL_ROUNDS = 12  # tuned on Table I and on the study of point sources


def require_penalised(problem: Problem, method: str) -> None:
    """Refuse a problem that has no non-convex penalty of this kind."""
    require_problem(problem)
    if problem.lam is None:
        raise ValueError(f"{method} needs a problem with lam: a radius has no curvature to spend")
    if problem.analysis is not None:
        raise ValueError(f"{method} needs a penalty on x itself: the problem has analysis")


def designed_cost(problem: Problem, penalty: Parametric, support: Array) -> Cost:
    """The cost on the terms ``support``, and on those of an intercept."""
    form = canonical(problem).form
    terms, every = form.terms, np.arange(form.terms.count)
    kept = np.isin(every, support) | (every >= problem.n_terms)
    loose = terms.spread(kept & (penalty.lam == 0) & (penalty.r == 0)) & (form.fit.column_norms > 0)
    index = np.flatnonzero(loose[:: terms.width])
    margin = whole_gram(problem, index).margin(0.0) if 0 < len(index) <= MAX_ORDER["fast"] else 0.0
    return Cost(form, Products(form.fit), penalty, kept, margin, problem.lam or 1.0)


def tangent_weights(problem: Problem, cost: Cost, u: Array) -> Array:
    """The weights of the ℓ1 problem that lies above the cost and touches it at ``u``."""
    slopes = cost.penalty.lam / problem.lam * cost.penalty.weights(cost.form.terms.norms(u))
    return np.where(cost.kept, np.nan_to_num(slopes), np.inf)[: problem.n_terms]


def minimise(
    session: Session,
    cost: Cost,
    curvature: Curvature | None,
    u: Array,
    max_iter: int,
    deadline: float = math.inf,
) -> tuple[Array, Judgement, int]:
    """Take weighted ℓ1 steps from a feasible ``u``, each finished by Newton's method.

    Return the best point, its proof, and the number of ℓ1 problems solved.
    """
    problem, tol, penalty = session.problem, session.tol, cost.penalty
    assert isinstance(penalty, Parametric)
    best, steps = cost.judge(u), 0
    if curvature is None:
        return u, best, steps
    newton = Newton(problem, penalty, curvature)

    def by_l1(u: Array) -> Array:
        nonlocal steps
        steps += 1
        x = session.solve(tangent_weights(problem, cost, u)).x
        return cost.nearest(canonical(problem).flat(x))

    # On the fast path a single proximal step usually does the work of a whole ℓ1 solve.
    cheap = _PROXIMAL_ROUNDS if isinstance(session.solver, Fast) else 0
    for advance, rounds in (newton.proximal_step, cheap), (by_l1, max_iter):
        for _ in range(rounds):
            if time.monotonic() >= deadline:
                break
            trial = newton.finish(advance(u))
            found = cost.judge(trial)
            _log.info("MSC: gap %.1e, residual %.1e", found.certificate.gap, found.residual)
            if not _improves(found, best):
                break
            u, best = trial, found
            # The gap may be quadratic in the error of x, so (34) is the stricter test.
            if best.certificate.proves(tol) and best.residual <= tol:
                return u, best, steps
        if best.certificate.proves(tol) and best.residual <= tol:
            break
    return u, best, steps


def _improves(found: Judgement, best: Judgement) -> bool:
    """Where rounding error hides which cost is lower, the optimality conditions decide."""
    if found.value.high < best.value.low:
        return True
    return found.value.low <= best.value.high and found.residual < best.residual
