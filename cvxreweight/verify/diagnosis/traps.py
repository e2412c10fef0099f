"""A solver that is right in general, but fails on what a few cases have in common."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .observation import Finding, Observation

_CONTRAST = 300  # how much worse than every ordinary case a trapped one must be
_RIGHT = 1e-4  # the median error on the ordinary cases of a solver that is right in general
_GROSS = 1e-3  # a smaller error may be slow convergence, unless the answer has settled
_MOST_SMALL_TRAPS = 3  # nearly every case has some trap, so more would explain anything


@dataclass(frozen=True)
class Trap:
    """What some cases have in common. At least this ``share`` of them must fail."""

    cause: str
    holds: Callable[[Observation], object]
    words: str
    share: float = 0.5
    least_error: float = _GROSS

    def caught(self, one: Observation, usual: float) -> bool:
        """Whether a case failed far worse than is ``usual``, and not just for being slow."""
        if not one.failed or one.error < _CONTRAST * usual:
            return False
        if one.has_settled or one.diverged or not one.answered:
            return True
        return not one.is_slow and one.error >= self.least_error


def _named(*words: str) -> Callable[[Observation], bool]:
    return lambda one: one.named(*words)


def _part(cause: str, holds: Callable[[Observation], object], words: str) -> Trap:
    """A part of the problem that the solver may not know at all."""
    return Trap(cause, holds, f"{words} (skip such cases if it is not meant for them)", 0.75)


TRAPS = (
    _part("constrained form", lambda o: o.claim.problem.lam is None, "with a radius and no lam"),
    _part("analysis operator", lambda o: o.claim.problem.analysis is not None, "with Ψ"),
    _part("groups", lambda o: o.claim.problem.groups is not None, "with groups"),
    _part("complex data", lambda o: np.iscomplexobj(o.optimum), "with complex data"),
    _part("several vectors", lambda o: o.optimum.ndim == 2, "when y has several columns"),
    _part("upper bounds", lambda o: o.claim.problem.upper is not None, "with upper bounds"),
    _part("lower bounds", lambda o: o.claim.problem.lower is not None, "with lower bounds"),
    _part("sparse matrices", lambda o: sparse.issparse(o.claim.problem.A), "when A is sparse"),
    Trap(
        "units",
        _named("small-units", "large-units"),
        "in both small and large units. Look for a constant that should scale with the data: a "
        "fixed step size, ADMM's ρ, or an absolute tolerance",
        share=1.0,
    ),
    Trap(
        "absolute tolerance",
        _named("small-units"),
        "in small units, where x is about 1e-6. The usual cause is an absolute tolerance: "
        "compare with the size of x or y, not with a fixed number",
        least_error=0.0,
    ),
    Trap("large units", _named("large-units"), "in large units, where x is about 1e6"),
    Trap(
        "zero weights",
        lambda one: not one.claim.weights.all(),
        "with zero weights, which must leave their terms free. Look for a division by a weight, "
        "or a floor under it",
    ),
    Trap(
        "huge weights",
        lambda one: one.claim.weights.max() > 1e5,
        "with huge and infinite weights. Look for a cap on them",
        share=1.0,
    ),
    Trap(
        "infinite weights",
        lambda one: one.claim.weights.max() == np.inf,
        "with infinite weights, which must keep their terms at zero. Look for 0·∞, which is NaN",
    ),
    Trap(
        "zero columns",
        lambda one: not one.claim.column_norms.all(),
        "when A has zero columns. Look for a division by the norm of a column",
    ),
    Trap(
        "ties",
        _named("-ties", "duplicate-columns"),
        "on ties: entries that reach their thresholds together, as duplicate columns do. Look for "
        "a strict comparison, or a singular system on the support",
    ),
    Trap("repeated rows", _named("repeated-rows"), "when A has repeated rows, so AAᴴ is singular"),
    Trap("tall matrices", _named("tall"), "when A has more rows than columns"),
    Trap("one row or column", _named("one-row", "one-column"), "when A has one row or one column"),
    Trap(
        "zero answer",
        lambda one: one.is_trivial,
        "when the answer is x = 0. Look for a division by ‖x‖ or ‖y‖, or an empty support",
        share=0.25,
    ),
)


def traps(seen: Sequence[Observation]) -> Iterator[Finding]:
    """The traps that stand out against all the ordinary cases that they leave."""
    usual = 0.0
    while findings := list(_sprung(seen, usual)):
        covered = {one for finding in findings for one in (*finding.shown, *finding.suspected)}
        rest = [o.error for o in seen if not (o in covered or o.is_slow or o.is_trivial)]
        if len(rest) < 2 or np.median(rest) > _RIGHT or max(rest) == np.inf:
            return
        if max(rest) <= usual:
            if sum(len(finding.shown) < 3 for finding in findings) <= _MOST_SMALL_TRAPS:
                yield from findings
            return
        usual = max(rest)


def _sprung(seen: Sequence[Observation], usual: float) -> Iterator[Finding]:
    opening = "The solver is right in general, but fails"
    for trap in TRAPS:
        members = [one for one in seen if trap.holds(one)]
        shown = [one for one in members if trap.caught(one, usual)]
        failures = [one for one in members if one.failed]
        counted = [one for one in members if one in shown or not one.is_slow]
        if shown and len(shown) >= trap.share * len(counted):
            yield Finding(trap.cause, f"{opening} {trap.words}.", shown, failures)
            opening, seen = "It also fails", [one for one in seen if one not in failures]
