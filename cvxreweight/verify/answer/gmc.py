"""The judgement of an answer to the GMC cost."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._core.canonical import canonical
from ..._core.checks import Array
from ..._core.realmap import unpack
from ...certificates.msc.gmc import GmcCost
from ...methods.convex_design.gmc import saddle_point
from ...methods.inner.session import Session
from ...problem import Problem
from ...results.check import Hint, Verdict
from .design_cost import HINT_ITERATIONS, NO_HALF, Answer, Reference, reference_solvers, weigh
from .evidence import Subproblem, aim
from .hints import closeness
from .judge import Judge
from .offenders import offenders
from .verdict import Assessment


def judge_gmc(
    problem: Problem, weights: Array, u: Array, tol: float, gamma: float, deadline: float = np.inf
) -> Verdict:
    """Judge checked arguments for 0 < γ < 1, and explain a verdict against them."""
    lasso = Subproblem(problem, weights, deadline=deadline)
    assessment, verdict, v = _weighed(lasso, u, tol, gamma)
    if verdict.verdict in ("optimal", "undecided"):
        return verdict
    verdict = replace(verdict, hints=tuple(_hints(lasso, u, closeness(assessment), gamma)))
    try:  # at u the cost has the slopes of a Lasso whose data are moved by γA(x − v)
        moved = replace(problem, y=problem.y + gamma * _image(problem, u - v))
    except ValueError:  # x is too large to be data
        return verdict
    tangent = Judge(
        replace(lasso, problem=moved), canonical(moved).flat(canonical(problem).unpack(u)), tol
    )
    tangent.run(max_iter=HINT_ITERATIONS)
    return replace(verdict, offenders=offenders(tangent))


def _image(problem: Problem, u: Array) -> Array:
    """Ax, in the shape of y."""
    image = canonical(problem).form.fit.forward(u)
    return unpack(image, problem.y.shape, len(image) > problem.y.size)


@np.errstate(all="ignore")
def _weighed(
    lasso: Subproblem, u: Array, tol: float, gamma: float
) -> tuple[Assessment, Verdict, Array]:
    """Even the cost of a point needs a solve, for the v inside its penalty."""
    problem, weights, deadline = lasso.problem, lasso.weights, lasso.deadline
    view, solvers = canonical(problem), reference_solvers(problem)
    cost, image, v = GmcCost(view.form, lasso.t, gamma), _image(problem, u), np.zeros(len(u))
    if 0 < (size := float(np.abs(image).max())) < np.inf:
        # The inner problem is solved in the units of Ax, which may be far from those of y.
        inner = replace(problem, y=image / size, lam=1.0, lower=None, upper=None)
        scaled = lasso.t[: len(weights)] / gamma / size
        v = view.flat(size * Session(inner, solvers[0], aim(aim(tol)), deadline).solve(scaled).x)
    value = cost.value(u, v, aim(tol))

    def references() -> Iterator[Reference]:
        for solver in solvers:
            best = saddle_point(problem, weights, gamma, solver, aim(tol), deadline)
            yield Reference(best.lower, best.value.high, best.u)

    answer = Answer(u, cost.nearest(u), value.high, value)
    return *weigh(problem, answer, references(), tol, deadline), v


def _hints(lasso: Subproblem, u: Array, tol: float, gamma: float) -> Iterator[Hint]:
    found = Judge(lasso, u, tol).run(max_iter=HINT_ITERATIONS)
    if found.decide(tol) == "optimal":
        yield Hint(("gamma",), 0.0, found.gap, "x solves the problem with gamma = 0, the Lasso")
        return
    slips = [
        ("lam", 0.5, NO_HALF),
        ("gamma", gamma, "gamma squared (is ‖γA(x − v)‖² used for γ‖A(x − v)‖²?)"),
        ("gamma", 1 / gamma - 1, "1 − gamma in place of gamma"),
    ]
    for name, factor, words in slips:
        scale, other = (factor, gamma) if name == "lam" else (1.0, gamma * factor)
        if lasso.overdue or not 0 < other < 1:
            continue
        found = _weighed(replace(lasso, weights=scale * lasso.weights), u, tol, other)[0]
        if found.decide(tol) == "optimal":
            yield Hint((name,), factor, found.gap, f"x solves the problem with {words}")
            return
