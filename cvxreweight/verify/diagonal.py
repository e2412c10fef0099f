"""The diagonal-bound SDP as a problem to hand to a solver, and the judge of its answer."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import Array, as_array, read_only
from ..certificates.msc.diagonal import (
    back_off,
    is_bound,
    lowest_pair,
    rayleigh_bound,
    resolution,
    unit_diagonal,
    upper_bound,
)
from ..certificates.msc.gram import WholeGram
from ..certificates.msc.rounding import Interval, add_down, add_to_diagonal, dot
from ..methods.convex_design.diagonal import (
    Bracket,
    Sdp,
    as_gram,
    floor_interval,
    objective_weights,
)
from ..results.check import Hint, Offender, Verdict
from .answer.evidence import aim
from .answer.hints import closeness
from .answer.offenders import worst
from .answer.verdict import Assessment

_QUICK_ORDER = 20  # up to here the exact path answers at once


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
        return objective_weights(weights, self.order, self.floor).copy()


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
        vars(self).update(G=read_only(as_gram(self.G, sdp)), floor=sdp.floor)

    @property
    def lower(self) -> float | None:
        """The bound floor·αmin on every entry of r, or None if there is no floor."""
        return None if self.floor is None else self.floor * WholeGram.given(self.G).alpha_min.low

    @property
    def _canonical(self) -> _Canonical:
        return _Canonical(len(self.G), self.floor)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(DiagonalProblem, self.G, self.floor), ()

    def __repr__(self) -> str:
        return f"DiagonalProblem(order={len(self.G)}, floor={self.floor})"


def brackets(
    problem: DiagonalProblem, weights: Array, tol: float, deadline: float = math.inf
) -> Iterator[Bracket]:
    """Yield the results of reference solves."""
    for solver in ["clarabel"] * (len(problem.G) <= _QUICK_ORDER) + ["fast"]:
        sdp = replace(Sdp.checked(problem.floor, solver, aim(tol)), deadline=deadline)
        yield sdp.bracket(WholeGram.given(problem.G), weights)


def planted_bracket(problem: DiagonalProblem, weights: Array, r: Array, X: Array) -> Bracket:
    """What a claimed optimum and its dual matrix prove, for a G whose floor is a bound."""
    floors = _floors(problem)
    r = back_off(problem.G, r, floors and floors.high)
    return Bracket(
        r, dot(weights, r).low, upper_bound(problem.G, X, weights, floors and floors.low)
    )


def _floors(problem: DiagonalProblem) -> Interval | None:
    if problem.floor is None:
        return None
    return floor_interval(problem.floor, WholeGram.given(problem.G).alpha_min)


def judge_diagonal(
    problem: DiagonalProblem,
    weights: Array,
    r: Array,
    tol: float,
    known: Iterable[Bracket] = (),
    deadline: float = math.inf,
) -> Verdict:
    """Judge checked arguments, and explain a verdict against them."""
    judge = _DiagonalJudge(problem, weights, r, deadline)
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
    hints = _hints(problem, weights, r, closeness(assessment), deadline)
    return replace(verdict, offenders=blamed, hints=tuple(hints))


class _DiagonalJudge:
    """Violations are relative to the diagonal of G, so a small column counts like a large one.

    ``infeasibility`` is a violation that is proved, and ``_possible`` one that is not exceeded.
    """

    def __init__(self, problem: DiagonalProblem, weights: Array, r: Array, deadline: float) -> None:
        self._deadline = deadline
        G, floors = problem.G, _floors(problem) or Interval(-np.inf, -np.inf)
        reach = 1e100 * (np.abs(G).max() or 1.0)  # beyond this, only overflow would change
        self.problem, self.weights, self.r = problem, weights, r.clip(-reach, reach)
        scaled, units = unit_diagonal(G, self.r)
        value, self._direction = lowest_pair(scaled)
        slack, v = add_to_diagonal(G, -self.r, upward=True), self._direction / np.sqrt(units)
        self._indefinite = max(-rayleigh_bound(slack, v, units), 0.0)
        self._quotient = -self._indefinite / float(np.vdot(v, v).real)  # in G's own units
        self._below = (floors.low - self.r).clip(0) / units
        self.infeasibility = max(self._indefinite, float(self._below.max()))
        share = max(8 * resolution(scaled) - value, 0.0)
        proved = is_bound(G, add_down(self.r, -share * units))
        self._possible = max(share if proved else np.inf, ((floors.high - self.r) / units).max())

    def run(self, tol: float, known: Iterable[Bracket] = ()) -> tuple[Assessment, Array]:
        """Return the assessment at the first bracket that decides, and the best feasible r."""
        best, upper = None, np.inf
        for found in chain(known, brackets(self.problem, self.weights, tol, self._deadline)):
            best = found if best is None or found.lower > best.lower else best
            upper = min(upper, found.upper)
            assessment = self._assessment(best._replace(upper=upper))
            if assessment.decide(tol) != "undecided":
                break
        assert best is not None
        return assessment, best.r.copy()

    def _assessment(self, known: Bracket) -> Assessment:
        value, objective = dot(self.weights, self.r), float(self.weights @ self.r)
        # A reference r that may be under the floor is no feasible point, and convicts nobody.
        rival = known.lower if known.lower >= dot(self.weights, known.r).low else -np.inf
        lower, upper = max(known.lower, value.low if self._possible == 0 else -np.inf), known.upper
        size = max(abs(objective), abs(lower))
        if lower == upper == 0:  # nothing is small relative to a proved zero, so G sets the scale
            size = max(size, float(self.weights @ np.abs(self.problem.G.diagonal())))
        size = size or abs(upper) or 1.0
        gap = (max(upper, value.high) - min(lower, value.low)) / size
        excess, bought = max(rival - value.high, 0) / size, max(value.low - upper, 0) / size
        obstacle = "G is nearly singular, or the optimum is near zero: loosen tol"
        if time.monotonic() >= self._deadline:
            obstacle = "the time ran out"
        most = max(self._possible, self.infeasibility)
        return Assessment(
            objective, lower, upper, most, gap, excess, bought, self.infeasibility, obstacle
        )

    def broken(self) -> str:
        """Name the constraint that is violated most."""
        if not self.infeasibility:
            return ""
        if self._indefinite == self.infeasibility:
            lowest = min(lowest_pair(self.problem.G - np.diag(self.r))[0], self._quotient)
            what = f"G − diag(r) has the eigenvalue {lowest:.3g}"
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


def _hints(
    problem: DiagonalProblem, weights: Array, r: Array, tol: float, deadline: float
) -> Iterator[Hint]:
    variants: list[tuple[str, str, float | None, Array]] = []
    if problem.floor is not None and r.min() < (problem.lower or 0.0):
        if problem.floor:
            variants.append(("floor", "r ≥ 0 in place of the floor", 0.0, weights))
        if weights.all() and r.min() < 0:
            variants.append(("floor", "the floor ignored", None, weights))
    if np.ptp(weights):
        variants.append(("weights", "the weights ignored", problem.floor, np.ones(len(r))))
    for changed, words, floor, other in variants:
        judge = _DiagonalJudge(replace(problem, floor=floor), other, r, deadline)
        if (
            judge.infeasibility <= tol
            and (assessment := judge.run(tol)[0]).decide(tol) == "optimal"
        ):
            yield Hint((changed,), None, assessment.gap, f"r solves the problem with {words}")
            return
