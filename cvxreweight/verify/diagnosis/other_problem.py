"""Patterns of a solver that converges to the answer of another problem, drawn from the hints."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .claim import Claim
from .factors import LAM_FACTORS, RADIUS_FACTORS, STEP_SIZE, Factor
from .observation import Finding, Observation
from .slips import SLIPS, Slip

_CLOSE = 1e-4  # an answer with a smaller error is evidence that a slip is absent
_EXACT = 1e-7  # the gap of a hint that fits to the accuracy of a converged solver
_SAME = 0.03  # how far, in the logarithm, a measured factor may be from the predicted one
_ROUGHLY = 1.0  # the same for a step size that was found by backtracking


def other_problem(seen: Sequence[Observation]) -> Iterator[Finding]:
    """A wrong factor and a slip may be there together, so each is sought in all the cases."""
    yield from _wrong_factor(seen, "lam", LAM_FACTORS)
    yield from _wrong_factor(seen, "radius", RADIUS_FACTORS)
    while finding := _common_slip(seen):
        yield finding
        seen = [one for one in seen if one not in (*finding.shown, *finding.suspected)]


def _common_slip(seen: Sequence[Observation]) -> Finding | None:
    """The slip that explains the most answers, unless the right answers contradict it."""

    def explained(slip: Slip, gap: float = np.inf) -> list[Observation]:
        names = (slip.changed, (*slip.changed, "lam"))
        return [
            one
            for one in seen
            if one.claim.support.any()
            and any(h.changed in names and h.gap < gap for h in one.hints)
        ]

    for slip, shown in sorted(((s, explained(s)) for s in SLIPS), key=lambda pair: -len(pair[1])):
        if not shown:
            break
        altered = {one: claim for one in seen if (claim := slip.alter(one.claim))}
        kinds = {one.outcome.kind for one in shown}
        alike = [one for one in altered if one.outcome.kind in kinds]
        against = sum(_contradicts(one, altered[one]) for one in alike)
        wrong = [one for one in alike if one.failed and one.answered and not one.diverged]
        # A true slip fits exactly, or else best on the easy cases, where a solver converges first.
        easy = [one for one in wrong if one.is_easy and one.claim.support.sum() > 1]
        firm = not easy or set(easy) & set(shown) or len(explained(slip, _EXACT)) > 1
        only_chance = len(altered) == 1 and (slip.is_omission or len(seen) == 1)
        needed = max(2 - only_chance, 2 * against + 1, len(wrong) / 8)
        if len(shown) >= needed and firm:
            reached = [o for o in seen if o.failed and (o in altered or slip.alter(o.right))]
            return Finding(slip.cause, slip.sentence, shown, reached)
    return None


def _contradicts(one: Observation, altered: Claim) -> bool:
    return not one.failed and one.error < _CLOSE and altered.refuted(100 * _CLOSE)


class _Measured(NamedTuple):
    """The factor of lam or the radius for which a case is solved; with no support, the least."""

    case: Observation
    factor: float

    @property
    def is_bound(self) -> bool:
        return not self.case.claim.support.any()


def _measured(seen: Sequence[Observation], name: str) -> list[_Measured]:
    found = []
    for one in seen:
        factors = [h.factor for h in one.hints if h.changed[-1:] == (name,) and h.factor]
        if not one.failed and one.error < _CLOSE and one.claim.support.any():
            factors = [1.0] if getattr(one.claim.problem, name) else []
        found += [_Measured(one, factor) for factor in factors[:1]]
    return found


def _wrong_factor(
    seen: Sequence[Observation], name: str, usual: Sequence[Factor]
) -> Iterator[Finding]:
    """One formula for the factor by which lam, or the radius, is off in every case."""
    measured = _measured(seen, name)
    suspected = [one for one in seen if one.failed and getattr(one.claim.problem, name)]
    points = [m for m in measured if m.case.failed and not m.is_bound]
    # A single non-zero entry is right for some lam, whatever the bug.
    telling = [m for m in points if m.case.claim.support.sum() > 1]
    if not telling:
        return
    constant = _constant(name, float(np.median([m.factor for m in points])))
    fits = [(factor, *_fit(factor, measured, points, _SAME)) for factor in (*usual, constant)]
    fits.sort(key=lambda fit: fit[2])
    if STEP_SIZE in usual and (rough := _fit(STEP_SIZE, measured, points, _ROUGHLY))[1] <= 1:
        steps = [m.case.claim.lipschitz for m in rough[0] if not m.is_bound]
        if np.ptp(np.log(steps or [1])) > 2.5 * _ROUGHLY:  # or a constant would fit as well
            fits.append((STEP_SIZE, *rough))
    for factor, shown, against in fits:
        needed = 3 if factor is constant else min(2 + factor.is_estimated, len(seen))
        enough = sum(m in shown for m in points) >= max(needed, 4 * against)
        if enough and len(shown) >= len(suspected) / 4:
            yield Finding(factor.cause, factor.sentence, [m.case for m in shown], suspected)
            return
    if name == "lam" and len(telling) >= max(3, len(suspected) / 2):
        low, high = min(m.factor for m in points), max(m.factor for m in points)
        sentence = (
            f"The answers are right for another lam, by a factor from {low:.3g} to {high:.3g} that "
            "follows no known pattern. Is lam scaled by something that depends on the data?"
        )
        yield Finding("another lam", sentence, [m.case for m in points], suspected)


def _fit(
    factor: Factor, measured: list[_Measured], points: list[_Measured], spread: float
) -> tuple[list[_Measured], int]:
    """The failures that a factor predicts, and the number of cases that contradict it."""
    scale = 1.0
    if factor.is_estimated:
        ratios = [m.factor / factor.value(m.case.claim) for m in points]
        scale = float(np.median(ratios)) if len(ratios) > 1 else 1.0

    def agrees(m: _Measured) -> bool:
        predicted = np.log(scale * factor.value(m.case.claim))
        excess = np.log(m.factor) - predicted
        allowed = spread if factor.is_estimated else min(spread, 0.1 * abs(predicted))
        return bool((excess if m.is_bound else abs(excess)) <= allowed)

    agreeing = list(filter(agrees, measured))
    return [m for m in agreeing if m.case.failed], len(measured) - len(agreeing)


def _constant(name: str, value: float) -> Factor:
    sentence = f"In every case, {name} is off by the same factor of {value:.4g}."
    if name == "lam":
        sentence += (
            " Is that a constant of the solver? A threshold that lacks a fixed step size does "
            "this, such as lam·w in place of lam·w/ρ in ADMM."
        )
    return Factor(lambda claim: value, "", f"{name} off by a constant", sentence)


def path_cut_short(seen: Sequence[Observation]) -> Iterator[Finding]:
    """Answers for a larger lam, each at a point of the path where an entry joins or leaves."""
    larger = [m for m in _measured(seen, "lam") if m.factor > 1 and m.case.claim.is_lasso]
    shown = [m.case for m in larger if not m.is_bound and _is_at_a_kink(m.case.claim)]
    if len(shown) >= max(2, 0.75 * len(larger)):
        yield Finding(
            "stopped early",
            "The solver looks right, but stopped early: its answers are exact for a larger lam, "
            "at which an entry joins or leaves. Allow the path more iterations, and end it with "
            "a partial step to lam.",
            shown,
            [m.case for m in larger],
        )


def _is_at_a_kink(claim: Claim) -> bool:
    zero = ~claim.support & (claim.weights > 0)
    ratios = claim.form.terms.norms(claim.pull)[zero] / (claim.fitted_lam * claim.weights[zero])
    return bool(np.abs(ratios - 1).min(initial=1.0) < 1e-6)
