"""Which other problem a wrong answer solves. Each suggestion is proved like any verdict."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._core.checks import Array
from ..._core.realform import norm, unblocked
from ...certificates.dual import touching
from ...errors import InfeasibleError
from ...problem import Problem
from ...results.check import Hint
from .evidence import Inner
from .judge import Trial
from .verdict import Standing

_MAX_ITER = 2000  # a hint is not worth a long solve


class _Variant(NamedTuple):
    problem: Problem
    weights: Array
    changed: tuple[str, ...] = ()
    words: tuple[str, ...] = ()
    factor: float | None = None


def closeness(standing: Standing) -> float:
    """The gap within which a wrong answer is said to solve another problem: far below its error."""
    error = max(standing.excess, standing.infeasibility, standing.bought)
    return max(min(error / 100, 1e-4), 1e-13)


@np.errstate(all="ignore")
def hints(trial: Trial) -> tuple[Hint, ...]:
    """Every single slip that explains the point; failing that, one together with another lam."""
    standing = trial.standing
    if not np.isfinite(standing.objective) or np.abs(trial.u).max() > 1e70:
        return ()
    tol = closeness(standing)
    omissions = list(_omissions(trial.problem, trial.inner.weights))
    given = _Variant(trial.problem, trial.inner.weights)
    found = [_first_solved(trial, iter([omission]), tol) for omission in omissions]
    found.append(_first_solved(trial, _rescaled(given, trial), tol))
    if not any(found):
        found = [_first_solved(trial, _rescaled(omission, trial), tol) for omission in omissions]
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
    labels = problem._form.terms.groups
    if labels is not None and len(labels) > len(weights):
        without = replace(problem, groups=None)
        yield _Variant(without, weights[labels], ("groups",), ("the groups ignored",))
    if problem.analysis is not None and (weights == 1).all():
        without = replace(problem, analysis=None, groups=None)
        words = ("the analysis operator ignored",)
        yield _Variant(without, np.ones(without.n_terms), ("analysis",), words)


def _rescaled(variant: _Variant, trial: Trial) -> Iterator[_Variant]:
    """The variant with the values of lam, or of the radius, that the point suggests."""
    problem = variant.problem
    name = "radius" if problem.lam is None else "lam"
    given = getattr(problem, name)
    for value, words in _radii(problem, trial.u) if problem.lam is None else _lams(variant, trial):
        if 1e-150 < value < 1e150 and abs(value - given) > 1e-3 * given:
            yield _Variant(
                replace(problem, **{name: value}),  # type: ignore[arg-type]
                variant.weights,
                (*variant.changed, name),
                (*variant.words, words),
                value / given if given else None,
            )


def _radii(problem: Problem, u: Array) -> Iterator[tuple[float, str]]:
    form, radius = problem._form, problem.radius or 0.0
    misfit = norm(form.b - form.fit.forward(u))
    if not u.any():
        return
    if radius == 0:
        yield misfit, f"a radius of {misfit:.6g} in place of an exact fit"
        return
    usual = {"its square": radius**2, "its square root": radius**0.5}
    named = [f" ({name})" for name, value in usual.items() if abs(misfit / value - 1) < 1e-3]
    yield misfit, f"the radius off by a factor of {misfit / radius:.4g}{''.join(named[:1])}"


def _lams(variant: _Variant, trial: Trial) -> Iterator[tuple[float, str]]:
    problem, m = variant.problem, len(variant.problem.y)
    lam, u, weights = problem.lam or 0.0, trial.u, variant.weights
    if trial.inner.squared:  # at u, these ℓ1 weights give the same slopes
        weights = np.where(weights < np.inf, weights, 0.0) * problem._form.magnitudes(u)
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
    form, terms = problem._form, problem._form.terms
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


def _first_solved(trial: Trial, variants: Iterator[_Variant], tol: float) -> Hint | None:
    for variant in variants:
        other = Trial(Inner(variant.problem, variant.weights, trial.inner.squared), trial.u, tol)
        if other.value.infeasibility > tol or _beaten(other, trial.evidence.u):
            continue
        try:
            standing = other.run(max_iter=_MAX_ITER)
        except InfeasibleError:
            continue
        if standing.ruling(tol) == "optimal":
            message = f"x solves the problem with {' and '.join(variant.words)}"
            return Hint(variant.changed, variant.factor, standing.gap, message)
    return None


def _beaten(trial: Trial, toward: Array | None) -> bool:
    """Whether a step toward the true optimum refutes the point, which saves a solve."""
    if toward is None:
        return False
    values = (trial.evaluate(trial.u + s * (toward - trial.u)) for s in (1, 0.3, 0.05))
    return any(v.feasible and v.objective < (1 - trial.tol) * trial.value.objective for v in values)
