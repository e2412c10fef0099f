"""Which other problem a wrong answer solves. Each suggestion is proved like any verdict."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._core.canonical import canonical
from ..._core.checks import Array
from ..._core.realform import norm, unblocked
from ...certificates.dual import touching
from ...errors import InfeasibleError
from ...problem import Problem
from ...results.check import Hint
from .evidence import Subproblem
from .judge import Judge
from .verdict import Assessment

_MAX_ITER = 2000  # a hint is not worth a long solve


class _Variant(NamedTuple):
    problem: Problem
    weights: Array
    changed: tuple[str, ...] = ()
    words: tuple[str, ...] = ()
    factor: float | None = None


def closeness(assessment: Assessment) -> float:
    """The gap within which a wrong answer is said to solve another problem: far below its error."""
    error = max(assessment.excess, assessment.infeasibility, assessment.bought)
    return max(min(error / 100, 1e-4), 1e-13)


@np.errstate(all="ignore")
def hints(judge: Judge) -> tuple[Hint, ...]:
    """Every single slip that explains the point; failing that, one together with another lam."""
    assessment = judge.assessment
    if not np.isfinite(assessment.objective) or np.abs(judge.u).max() > 1e70:
        return ()
    tol = closeness(assessment)
    omissions = list(_omissions(judge.problem, judge.subproblem.weights))
    given = _Variant(judge.problem, judge.subproblem.weights)
    found = [_first_solved(judge, iter([omission]), tol) for omission in omissions]
    found.append(_first_solved(judge, _rescaled(given, judge), tol))
    if not any(found):
        found = [_first_solved(judge, _rescaled(omission, judge), tol) for omission in omissions]
    proved = [hint for hint in found if hint]
    # Ignoring both bounds explains nothing more if ignoring one does.
    return tuple(h for h in proved if not any({*o.changed} < {*h.changed} for o in proved))


def _omissions(problem: Problem, weights: Array) -> Iterator[_Variant]:
    """The problem with one of its parts left out."""
    if (weights != 1).any():
        yield _Variant(problem, np.ones(len(weights)), ("weights",), ("the weights ignored",))
    sides = [side for side in ("lower", "upper") if getattr(problem, side) is not None]
    for side in sides:
        without = replace(problem, **{side: None})  # type: ignore[arg-type]
        yield _Variant(without, weights, (side,), (f"the {side} bound ignored",))
    if len(sides) == 2:
        without = replace(problem, lower=None, upper=None)
        yield _Variant(without, weights, ("lower", "upper"), ("both bounds ignored",))
    labels = canonical(problem).centred.terms.groups
    if labels is not None and len(labels) > len(weights):
        without = replace(problem, groups=None)
        yield _Variant(without, weights[labels], ("groups",), ("the groups ignored",))
    if problem.analysis is not None and (weights == 1).all():
        without = replace(problem, analysis=None, groups=None)
        words = ("the analysis operator ignored",)
        yield _Variant(without, np.ones(without.n_terms), ("analysis",), words)


def _rescaled(variant: _Variant, judge: Judge) -> Iterator[_Variant]:
    """The variant with the values of lam, or of the radius, that the point suggests."""
    problem = variant.problem
    name = "radius" if problem.lam is None else "lam"
    given = getattr(problem, name)
    for value, words in _radii(problem, judge.u) if problem.lam is None else _lams(variant, judge):
        if 1e-150 < value < 1e150 and abs(value - given) > 1e-3 * given:
            yield _Variant(
                replace(problem, **{name: value}),  # type: ignore[arg-type]
                variant.weights,
                (*variant.changed, name),
                (*variant.words, words),
                value / given if given else None,
            )


def _radii(problem: Problem, u: Array) -> Iterator[tuple[float, str]]:
    form, radius = canonical(problem).form, problem.radius or 0.0
    misfit = norm(form.b - form.fit.forward(u))
    if not u.any():
        return
    if radius == 0:
        yield misfit, f"a radius of {misfit:.6g} in place of an exact fit"
        return
    usual = {"its square": radius**2, "its square root": radius**0.5}
    named = [f" ({name})" for name, value in usual.items() if abs(misfit / value - 1) < 1e-3]
    yield misfit, f"the radius off by a factor of {misfit / radius:.4g}{''.join(named[:1])}"


def _lams(variant: _Variant, judge: Judge) -> Iterator[tuple[float, str]]:
    problem, m = variant.problem, len(variant.problem.y)
    lam, u, weights = problem.lam or 0.0, judge.u, variant.weights
    if judge.subproblem.squared:  # at u, these ℓ1 weights give the same slopes
        weights = np.where(weights < np.inf, weights, 0.0) * canonical(problem).magnitudes(u)
    usual = {
        2 * m: f"2m = {2 * m}",
        1 / (2 * m): f"1/(2m) = 1/{2 * m}",
        m: f"m = {m} (is the data term divided by m?)",
        1 / m: f"1/m = 1/{m} (is lam divided by m?)",
        2: "2 (is the data term halved twice, or the threshold doubled?)",
        0.5: "0.5 (does the data term lack its ½?)",
    }
    fitted = _fitted_lam(problem, weights, u) / lam
    if not u.any():
        words = f"lam off by a factor of {fitted:.4g} or more, which makes x zero"
        suspects = [f"{name} would" for name, f in (("2", 2), (f"m = {m}", m)) if f >= fitted]
        yield lam * fitted, words + "".join(f" ({suspect})" for suspect in suspects[:1])
        return
    for factor, words in usual.items():
        if abs(fitted / factor - 1) < 0.01 or np.isnan(fitted):
            yield lam * factor, f"lam off by a factor of {words}"
    yield lam * fitted, f"lam off by a factor of {fitted:.4g}"


def _fitted_lam(problem: Problem, weights: Array, u: Array) -> float:
    """The lam at which scaling the point gains nothing, or NaN; for zero, the least that fits."""
    form, terms = canonical(problem).form, canonical(problem).form.terms
    weights = np.pad(weights, (0, terms.count - len(weights)))  # an intercept is free
    c, w = form.fit.adjoint(form.b - form.fit.forward(u)), np.where(weights < np.inf, weights, 0.0)
    inside = np.ones(len(u), bool)
    if form.lower is not None:
        inside = np.minimum(u - form.lower, form.upper - u) > touching(u)
    if form.analysis is not None:
        along, penalty = float(c @ u), float(w @ form.magnitudes(u))
        return along / penalty if penalty and not u[~inside].any() else np.nan
    if not u.any():
        c = unblocked(c, form.lower, form.upper)
        return float((terms.norms(c)[w > 0] / w[w > 0]).max(initial=0.0))
    moving = u * (inside & terms.spread(w > 0))
    penalty = float(terms.gradient(u, w) @ moving)
    return float(c @ moving) / penalty if penalty else np.nan


def _first_solved(judge: Judge, variants: Iterator[_Variant], tol: float) -> Hint | None:
    for variant in variants:
        other = Judge(
            Subproblem(variant.problem, variant.weights, judge.subproblem.squared), judge.u, tol
        )
        if other.value.infeasibility > tol or _beaten(other, judge.evidence.u):
            continue
        try:
            assessment = other.run(max_iter=_MAX_ITER)
        except InfeasibleError:
            continue
        if assessment.decide(tol) == "optimal":
            message = f"x solves the problem with {' and '.join(variant.words)}"
            return Hint(variant.changed, variant.factor, assessment.gap, message)
    return None


def _beaten(judge: Judge, toward: Array | None) -> bool:
    """Whether a step toward the true optimum refutes the point, which saves a solve."""
    if toward is None:
        return False
    values = (judge.evaluate(judge.u + s * (toward - judge.u)) for s in (1, 0.3, 0.05))
    return any(v.feasible and v.objective < (1 - judge.tol) * judge.value.objective for v in values)
