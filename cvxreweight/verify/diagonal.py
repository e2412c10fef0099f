"""The diagonal-bound SDP as a problem to hand to a solver, and the judge of its answer."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import Array, as_array, read_only
from ..certificates.msc.diagonal import convexity_margin, lowest_pair, rounding, unit_diagonal
from ..methods.convex_design.diagonal import Sdp, _as_gram, _objective_weights
from ..results.check import Hint, Offender, Verdict
from .answer.evidence import aim
from .answer.hints import closeness
from .answer.offenders import worst
from .answer.verdict import Assessment

_QUICK_ORDER = 20  # up to here the exact path answers at once

#: A feasible r, and an upper bound on the optimum.
Bracket = tuple[Array, float]


@dataclass(frozen=True)
class _Canonical:
    """The checks of an answer and of weights."""

    order: int
    floor: float | None

    def pack(self, r: ArrayLike, name: str = "r") -> Array:
        """Check an answer, and return a flat copy."""
        values = as_array(name, r)
        if values.size != self.order or np.squeeze(values).ndim > 1:
            raise ValueError(
                f"{name} has shape {values.shape}, but the problem needs ({self.order},)"
            )
        if values.imag.any():
            raise ValueError(f"{name} is complex, but a diagonal bound is real")
        return values.real.flatten()

    def weights(self, weights: ArrayLike | None) -> Array:
        if weights is not None:  # a row or a column, as files hold them
            weights = np.atleast_1d(as_array("weights", weights, real=True).squeeze())
        return _objective_weights(weights, self.order, self.floor).copy()


@dataclass(frozen=True, eq=False, repr=False)
class DiagonalProblem:
    """The SDP (33) of Selesnick and Bayram (2014), for `check` and `audit`.

    With weights w, and αmin the smallest eigenvalue of G::

        maximize  Σ wₙrₙ   subject to  G − diag(r) ⪰ 0,  r ≥ floor·αmin

    Parameters
    ----------
    G, floor
        As for `diagonal_bound`.

    Examples
    --------
    >>> import cvxreweight as cr
    >>> p = cr.DiagonalProblem([[2, 1], [1, 5]], floor=0)
    >>> cr.check(p, [1, 4]).verdict, cr.check(p, [2, 5]).verdict
    ('optimal', 'infeasible')
    """

    G: Any
    floor: float | None = 0.99

    def __post_init__(self) -> None:
        sdp = Sdp.checked(self.floor, "fast", None)
        vars(self).update(G=read_only(_as_gram(self.G, sdp)), floor=sdp.floor)

    @property
    def lower(self) -> float | None:
        """The bound floor·αmin on every entry of r, or None if there is no floor."""
        return None if self.floor is None else self.floor * max(convexity_margin(self.G), 0.0)

    @property
    def _canonical(self) -> _Canonical:
        return _Canonical(len(self.G), self.floor)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(DiagonalProblem, self.G, self.floor), ()

    def __repr__(self) -> str:
        return f"DiagonalProblem(order={len(self.G)}, floor={self.floor})"


def brackets(problem: DiagonalProblem, weights: Array, tol: float) -> Iterator[Bracket]:
    """Yield the results of reference solves."""
    for solver in ["clarabel"] * (len(problem.G) <= _QUICK_ORDER) + ["fast"]:
        bound = Sdp.checked(problem.floor, solver, aim(tol)).solve(problem.G, weights)
        yield bound.r, bound.upper


def judge_diagonal(
    problem: DiagonalProblem, weights: Array, r: Array, tol: float, known: Iterable[Bracket] = ()
) -> Verdict:
    """Judge checked arguments, and explain a verdict against them."""
    judge = _Trial(problem, weights, r)
    assessment, best = judge.run(tol, known)
    verdict = assessment.verdict(tol, best, assessment.lower, judge.broken())
    if verdict.verdict == "infeasible":
        blamed = judge.violators()
    elif verdict.verdict == "suboptimal":
        blamed = worst(
            weights * (best - r) / (abs(assessment.upper) or 1.0),
            lambda i: f"is {r[i]:.6g}, where the better bound has {best[i]:.6g}",
            0.0,
        )
    else:
        return verdict
    hints = _hints(problem, weights, r, closeness(assessment))
    return replace(verdict, offenders=blamed, hints=tuple(hints))


class _Trial:
    """Violations are relative to the diagonal of G, so a small column counts like a large one."""

    def __init__(self, problem: DiagonalProblem, weights: Array, r: Array) -> None:
        G, lowest = problem.G, problem.lower
        reach = 1e100 * (np.abs(G).max() or 1.0)  # beyond this, only overflow would change
        self.problem, self.weights, self.r = problem, weights, r.clip(-reach, reach)
        scaled, units = unit_diagonal(G, self.r)
        value, self._direction = lowest_pair(scaled)
        self._indefinite = -value if -value > 4 * rounding(unit_diagonal(G)[0]) else 0.0
        self._below = np.zeros(len(r)) if lowest is None else (lowest - self.r).clip(0) / units
        self.infeasibility = max(self._indefinite, float(self._below.max()))

    def run(self, tol: float, known: Iterable[Bracket] = ()) -> tuple[Assessment, Array]:
        """Return the assessment at the first bracket that decides, and the best feasible r."""
        points, upper = [], np.inf
        for point, bound in chain(known, brackets(self.problem, self.weights, tol)):
            points.append(point)
            best, upper = max(points, key=self.weights.dot), min(upper, bound)
            assessment = self._assessment(float(self.weights @ best), upper)
            if assessment.decide(tol) != "undecided":
                break
        return assessment, best.copy()

    def _assessment(self, lower: float, upper: float) -> Assessment:
        objective = float(self.weights @ self.r)
        trace = float(self.weights @ np.abs(self.problem.G.diagonal()))
        size = max(abs(objective), abs(lower))
        if self.problem.floor is None:  # entries of either sign can add up to nothing
            size = max(size, 0.01 * trace)
        elif upper <= 1e-14 * trace:  # nothing is small relative to an optimum of zero
            size = max(size, trace)
        size = size or 1.0
        if not self.infeasibility:
            lower = max(lower, objective)
        gap = (max(upper, objective) - min(lower, objective)) / size
        excess, bought = max(lower - objective, 0) / size, max(objective - upper, 0) / size
        return Assessment(objective, lower, upper, self.infeasibility, gap, excess, bought)

    def broken(self) -> str:
        """Name the constraint that is violated most."""
        if not self.infeasibility:
            return ""
        if self._indefinite == self.infeasibility:
            what = f"G − diag(r) has the eigenvalue {convexity_margin(self.problem.G, self.r):.3g}"
        else:
            what = f"r falls to {self.r.min():.6g}, below floor·αmin = {self.problem.lower:.6g}"
        return f"{what} (a relative violation of {self.infeasibility:.1e})"

    def violators(self) -> tuple[Offender, ...]:
        """The entries behind that violation."""
        if self._indefinite < self.infeasibility:
            return worst(self._below, lambda i: f"{self.r[i]:.6g} is below the floor", 0.0)
        shares = np.abs(self._direction) ** 2
        return worst(
            shares * self._indefinite,
            lambda i: f"is {self.r[i]:.6g}, and carries {shares[i]:.0%} of that eigenvector",
            0.0,
        )


def _hints(problem: DiagonalProblem, weights: Array, r: Array, tol: float) -> Iterator[Hint]:
    variants: list[tuple[str, str, float | None, Array]] = []
    if problem.floor is not None and r.min() < (problem.lower or 0.0):
        if problem.floor:
            variants.append(("floor", "r ≥ 0 in place of the floor", 0.0, weights))
        if weights.all() and r.min() < 0:
            variants.append(("floor", "the floor ignored", None, weights))
    if np.ptp(weights):
        variants.append(("weights", "the weights ignored", problem.floor, np.ones(len(r))))
    for changed, words, floor, other in variants:
        judge = _Trial(replace(problem, floor=floor), other, r)
        if (
            judge.infeasibility <= tol
            and (assessment := judge.run(tol)[0]).decide(tol) == "optimal"
        ):
            yield Hint((changed,), None, assessment.gap, f"r solves the problem with {words}")
            return
