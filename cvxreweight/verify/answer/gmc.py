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
from .design_cost import Answer, Reference, reference_solvers, weigh
from .evidence import Subproblem, aim
from .hints import closeness
from .judge import Judge
from .offenders import offenders
from .verdict import Assessment

_HINT_ITERATIONS = 2000  # a hint is not worth a long solve
_LARGEST_DATA = 1e70  # just within what `Problem` takes


def judge_gmc(problem: Problem, weights: Array, u: Array, tol: float, gamma: float) -> Verdict:
    """Judge checked arguments for 0 < γ < 1, and explain a verdict against them."""
    assessment, verdict, v = _weighed(problem, weights, u, tol, gamma)
    if verdict.verdict in ("optimal", "undecided") or v is None:
        return verdict
    # At u the cost has the slopes of a Lasso whose data are moved by γA(x − v).
    moved = replace(problem, y=problem.y + gamma * _image(problem, u - v))
    tangent = Judge(
        Subproblem(moved, weights), canonical(moved).flat(canonical(problem).unpack(u)), tol
    )
    tangent.run(max_iter=_HINT_ITERATIONS)
    hints = _hints(problem, weights, u, closeness(assessment), gamma)
    return replace(verdict, offenders=offenders(tangent), hints=tuple(hints))


def _image(problem: Problem, u: Array) -> Array:
    """Ax, in the shape of y."""
    image = canonical(problem).form.fit.forward(u)
    return unpack(image, problem.y.shape, len(image) > problem.y.size)


@np.errstate(all="ignore")
def _weighed(
    problem: Problem, weights: Array, u: Array, tol: float, gamma: float
) -> tuple[Assessment, Verdict, Array | None]:
    """Even the cost of a point needs a solve, for the v inside its penalty."""
    view, solvers = canonical(problem), reference_solvers(problem)
    cost, image = GmcCost(view.form, view.thresholds(weights), gamma), _image(problem, u)
    v = None
    if (size := float(np.abs(image).max())) < _LARGEST_DATA:
        # The inner problem is solved in the units of Ax, which may be far from those of y.
        size, lam = size or 1.0, (problem.lam or 0.0) / gamma
        inner = replace(problem, y=image / size, lam=1.0, lower=None, upper=None)
        scaled = np.where(weights > 0, weights * (lam / size), 0.0)
        v = view.flat(size * Session(inner, solvers[0], aim(aim(tol))).solve(scaled).x)
    value = cost.value(u, 0 * u if v is None else v, aim(tol))

    def references() -> Iterator[Reference]:
        for solver in solvers:
            best = saddle_point(problem, weights, gamma, solver, aim(tol))
            yield Reference(best.lower, best.value.high, best.u)

    return *weigh(problem, Answer(u, cost.nearest(u), value.high, value), references(), tol), v


def _hints(problem: Problem, weights: Array, u: Array, tol: float, gamma: float) -> Iterator[Hint]:
    lasso = Judge(Subproblem(problem, weights), u, tol).run(max_iter=_HINT_ITERATIONS)
    if lasso.decide(tol) == "optimal":
        yield Hint(("gamma",), 0.0, lasso.gap, "x solves the problem with gamma = 0, the Lasso")
        return
    slips = [
        ("lam", 0.5, "lam off by a factor of 0.5 (does the data term lack its ½?)"),
        ("gamma", gamma, "gamma squared (is ‖γA(x − v)‖² used for γ‖A(x − v)‖²?)"),
        ("gamma", 1 / gamma - 1, "1 − gamma in place of gamma"),
    ]
    for name, factor, words in slips:
        varied = (weights * factor, gamma) if name == "lam" else (weights, gamma * factor)
        found = _weighed(problem, varied[0], u, tol, varied[1])[0]
        if found.decide(tol) == "optimal":
            yield Hint((name,), factor, found.gap, f"x solves the problem with {words}")
            return
