"""The judgement of an answer to an MSC cost, whether `design` chose its a or the user did."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._core.canonical import canonical
from ..._core.checks import Array, as_array, as_choice
from ...certificates.msc.cost import Cost
from ...certificates.msc.gram import Gram
from ...methods.convex_design.design import WHOLE_UP_TO, as_support, columns_of
from ...methods.convex_design.gram import Curvature, curvature
from ...methods.convex_design.minimise import (
    designed_cost,
    minimise,
    require_penalised,
    tangent_weights,
)
from ...methods.inner.feasibility import require_pins_within_bounds
from ...methods.inner.session import Session
from ...methods.solvers import Exact, Fast
from ...problem import Problem
from ...results.check import Hint, Verdict
from ...results.msc import Design, MSCResult
from ...rules.parametric import FAMILIES, Parametric
from .design_cost import HINT_ITERATIONS, NO_HALF, Answer, Reference, reference_solvers, weigh
from .evidence import Subproblem, aim
from .hints import closeness
from .judge import Judge
from .offenders import offenders

# Choices. The edge of convexity cannot be proved, so λa is lowered by each of these shares in turn
# until it can; the certificate pays for the share. The last covers an a in single precision.
_EDGE_SHARES = (0.0, *10.0 ** np.arange(-14, -5))
_AGREEMENT = 1e-6  # λ from a design and from the problem are the same if they agree this well
_MAX_STEPS = 50  # as in `msc`


@dataclass(frozen=True, eq=False)
class DesignedProblem:
    """A problem with an MSC penalty on the terms ``support``, which has been proved convex."""

    problem: Problem
    penalty: Parametric
    support: Array
    curvature: Curvature | None
    deadline: float = math.inf

    @classmethod
    def checked(
        cls,
        problem: Problem,
        weights: Any,
        design: Any,
        penalty: str | None,
        deadline: float = math.inf,
    ) -> "DesignedProblem":
        """Check a user's arguments. Nothing that a `Design` says of itself is trusted."""
        require_penalised(problem, "design")
        if isinstance(design, MSCResult):
            design, penalty = design.stages[-1], penalty or design.penalty
        name = as_choice("penalty", "atan" if penalty is None else penalty, FAMILIES)
        support, lam, a = _parameters(problem, weights, design)
        full = np.zeros((3, canonical(problem).form.terms.count))
        full[:2, support] = lam, a * (lam > 0)
        found = None
        if full[1].any():
            canonical(problem).require_complex_linear("design")
            index, term = columns_of(problem, support)
            found = curvature(problem, index, lam[term] == 0, WHOLE_UP_TO)
            needed = (lam * a)[
                term[np.searchsorted(index, found.index[: len(found.core.diagonal)])]
            ]
            full[2] = full[0] * full[1] * _convex_share(found.prover, found.padded(needed))
        stated = cls(problem, Parametric(name, *full), support, found, deadline)
        require_pins_within_bounds(problem, np.where(stated.cost.kept, 0.0, np.inf))
        return stated

    @cached_property
    def cost(self) -> Cost:
        """What evaluates points, and bounds the optimum."""
        return designed_cost(self.problem, self.penalty, self.support)

    def reference(self, solver: Exact | Fast, tol: float) -> Reference:
        """Minimise the cost."""
        cost, session = self.cost, Session(self.problem, solver, tol, self.deadline)
        zero = cost.nearest(np.zeros(cost.form.size))
        if self.curvature is None:  # the cost is a Lasso's
            solved = session.solve(tangent_weights(self.problem, cost, zero))
            u = cost.nearest(canonical(self.problem).flat(solved.x))
            return Reference(solved.lower_bound, cost.judge(u).value.high, u)
        u, found, _ = minimise(session, cost, self.curvature, zero, _MAX_STEPS, self.deadline)
        return Reference(found.certificate.lower_bound, found.value.high, u)

    @np.errstate(all="ignore")
    def tangent(self, penalty: Parametric, u: Array) -> Subproblem:
        """The weighted ℓ1 problem whose optimality conditions at ``u`` are those of a penalty."""
        weights = tangent_weights(self.problem, self.cost._replace(penalty=penalty), u)
        return Subproblem(self.problem, weights, deadline=self.deadline)


def judge_design(stated: DesignedProblem, u: Array, tol: float) -> Verdict:
    """Judge checked arguments, and explain a verdict against them."""
    cost = stated.cost
    own, nearest = cost.judge(u), cost.nearest(u)

    def references() -> Iterator[Reference]:
        found = own if np.array_equal(u, nearest) else cost.judge(nearest)
        if found.certificate.proves(tol / 2):
            yield Reference(found.certificate.lower_bound, found.value.high, nearest)
        for solver in reference_solvers(stated.problem):
            yield stated.reference(solver, aim(tol))

    answer = Answer(u, nearest, own.certificate.objective, own.value)
    verdict = weigh(stated.problem, answer, references(), tol, stated.deadline)[1]
    if verdict.verdict in ("optimal", "undecided"):
        return verdict
    tangent = Judge(stated.tangent(stated.penalty, u), u, tol)
    # A slip must explain the point far better than the given cost does.
    close = closeness(tangent.run(max_iter=HINT_ITERATIONS))
    hints = tuple(_hints(stated, u, close)) if verdict.verdict == "suboptimal" else ()
    return replace(verdict, offenders=offenders(tangent), hints=hints)


def _parameters(problem: Problem, weights: Any, design: Any) -> tuple[Array, Array, Array]:
    """The support, and λ and a on it."""
    view, count = canonical(problem), problem.n_terms
    given = view.thresholds(view.weights(weights))[:count]
    if not isinstance(design, Design):
        if isinstance(design, str):
            raise TypeError("design must be a Design or the numbers a; read a file with io.load")
        support, a = np.flatnonzero(given < np.inf), _values("a", design, count)
        return support, given[support], a[support]
    support = as_support(design.support, count, "the design's support")
    if not len(support):
        return support, np.zeros(0), np.zeros(0)
    order = np.argsort(np.ravel(design.support))
    lam, a = (_values(name, getattr(design, name), len(support))[order] for name in ("lam", "a"))
    differs = ~np.isclose(lam, given[support], rtol=_AGREEMENT, atol=0)
    # Unequal λ are the design's way to hold weights, which then need not be given again.
    if differs.any() and (weights is not None or (len(lam) == count and not np.ptp(lam))):
        k = int(np.argmax(differs))
        raise ValueError(
            f"the design is for λ = {lam[k]:.9g} at index {support[k]}, but the problem has lam·w "
            f"= {given[support[k]]:.9g} there: design it for this problem's lam and weights"
        )
    return support, lam, a


def _values(name: str, value: Any, count: int) -> Array:
    values = as_array(f"the design's {name}", value, real=True)
    if values.ndim and not values.size == max(values.shape) == count:
        raise ValueError(f"the design's {name} has shape {values.shape}, but needs {count} entries")
    if values.min() < 0:
        raise ValueError(f"the design's {name} must be non-negative, got {values.min():g}")
    return values.ravel() * np.ones(count)


def _convex_share(G: Gram, needed: Array) -> float:
    """The share of the curvature ``needed`` that G is proved to lend. It must be nearly all."""
    finite = bool(np.isfinite(needed).all())
    if finite and G.proves(needed * (1 - _EDGE_SHARES[-1])):
        return next(1 - share for share in _EDGE_SHARES if G.proves(needed * (1 - share)))
    most = G.largest_multiple(needed) if finite else 0.0
    advice = (
        f"It is convex with {most:.3g} times this a (is a inverted, or not divided by λ?)"
        if most > 0
        else "The columns are dependent or nearly so, which allows only a = 0: design on a support"
    )
    raise ValueError(
        "a is too large: AᴴA − diag(λa) is not positive semidefinite as far as can be proved, so "
        f"the cost may not be convex and no answer can be judged. {advice}"
    )


def _hints(stated: DesignedProblem, u: Array, tol: float) -> Iterator[Hint]:
    """Some slips make the cost non-convex, so only its optimality conditions are tested."""
    for changed, factor, words, penalty in _slips(stated):
        if (tangent := stated.tangent(penalty, u)).overdue:
            return
        assessment = Judge(tangent, u, tol).run(max_iter=HINT_ITERATIONS)
        if assessment.decide(tol) == "optimal":
            message = f"x meets the optimality conditions of the cost with {words}"
            yield Hint(changed, factor, assessment.gap, message)
            return


def _slips(
    stated: DesignedProblem,
) -> Iterator[tuple[tuple[str, ...], float | None, str, Parametric]]:
    given, lam = stated.penalty, stated.problem.lam or 0.0
    yield ("a",), None, "a = 0, which is plain ℓ1", replace(given, a=0 * given.a)
    yield ("lam",), 0.5, NO_HALF, replace(given, lam=given.lam / 2)
    words = "lam off by a factor of 2 (is the threshold doubled?)"
    yield ("lam",), 2.0, words, replace(given, lam=given.lam * 2)
    for name in FAMILIES:
        if name != given.name:
            words = f"the {name} penalty in place of the {given.name} one"
            yield ("penalty",), None, words, replace(given, name=name)
    inverse = np.divide(1, given.a, out=np.zeros(len(given.a)), where=given.a > 0)
    yield ("a",), None, "a inverted (a rule's scale is 1/a)", replace(given, a=inverse)
    yield ("a",), None, "a not divided by λ", replace(given, a=given.a * given.lam)
    unweighted = lam * (np.arange(len(given.lam)) < stated.problem.n_terms)
    yield ("weights",), None, "the weights ignored", replace(given, lam=unweighted)
