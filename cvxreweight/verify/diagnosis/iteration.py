"""Patterns in how the errors vary from case to case, when no other problem explains them."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..._core.realform import norm
from .observation import RESOLUTION, Finding, Observation
from .precision import is_single, rounding

_NEAR = 1e-4  # an error below this is nearly right
_SINGLE = 1e-5  # the most that single precision costs on an ordinary case
# On the slow cases, an error in a random direction has a visibility of about 0.4, and that of an
# unfinished iteration one of about 0.03.
_HIDDEN = 0.15


def few_digits(seen: Sequence[Observation]) -> Iterator[Finding]:
    """Answers that were rounded, and are right but for that."""
    if (found := rounding(_numbers(seen))) is None:
        return
    style, digits = found

    def is_rounded_optimum(one: Observation) -> bool:
        unit = 10.0**-digits * (1 if style == "f" else 10 * np.abs(one.optimum).max())
        return bool(np.abs(one.claim.x - one.optimum).max() <= unit)

    if shown := [one for one in _wrong(seen) if is_rounded_optimum(one)]:
        kept = "decimals" if style == "f" else "significant digits"
        sentence = f"The answers are rounded to {digits} {kept}. Write them in full, as by %.17g."
        yield Finding("few digits", sentence, shown)


def single_precision(seen: Sequence[Observation]) -> Iterator[Finding]:
    """Answers in single precision, with errors that are small or on ill-conditioned cases."""
    shown = [one for one in _wrong(seen) if one.error < _SINGLE or one.is_slow]
    ordinary = [one.error for one in seen if not one.is_slow]
    if shown and np.quantile(ordinary or [0.0], 0.75) < _SINGLE and is_single(_numbers(seen)):
        yield Finding(
            "single precision",
            "The answers are in single precision. Its 7 digits limit the accuracy, and can stall "
            "an iteration on an ill-conditioned case. Try double precision first.",
            shown,
        )


def missing_conjugate(seen: Sequence[Observation]) -> Iterator[Finding]:
    """Right for complex data with a real matrix, and far off whenever the matrix is complex."""
    complex_data = [one for one in seen if np.iscomplexobj(one.optimum)]
    shown = [one for one in complex_data if np.iscomplexobj(one.claim.problem.A)]
    real_matrix = [one.error for one in complex_data if one not in shown]
    far_off = all(one.diverged or (one.answered and one.error > 100 * _NEAR) for one in shown)
    if len(shown) >= 2 and far_off and max(real_matrix, default=np.inf) < _NEAR:
        yield Finding(
            "missing conjugate",
            "The solver is right for complex data with a real A, and wrong whenever A is complex. "
            "The usual cause is a transpose without the conjugate: Aᵀ in place of Aᴴ.",
            shown,
        )


def unit_coordinate_steps(seen: Sequence[Observation]) -> Iterator[Finding]:
    """A coordinate step of 1 diverges just where a column's squared norm is above 2."""
    shown = [one for one in seen if one.diverged]
    # A gradient step of 1 would diverge on these.
    stable = [one for one in seen if one.error < _NEAR and one.claim.lipschitz > 4]
    short = [one for one in seen if one.failed and one.claim.column_norms.min() < 0.3]
    long = [one for one in seen if one.failed and one.claim.column_norms.max() ** 2 > 2]
    mild = any(one.claim.column_norms.max() < 2 for one in shown)  # or any fixed step would fit
    if len(shown) >= 2 and len(stable) >= 3 and mild and set(shown) <= set(long):
        yield Finding(
            "unit norm",
            "The solver seems to assume that the columns of A have unit norm: it diverges only "
            "where a column is long. Divide the step of a coordinate by its column's squared norm.",
            shown,
            long + short,
        )


def divergence(seen: Sequence[Observation]) -> Iterator[Finding]:
    """Several answers that are not finite, or huge."""
    if len(shown := [one for one in seen if one.diverged]) >= min(2, len(seen)) and shown:
        yield Finding(
            "divergence",
            "The solver returns NaN or huge numbers. Either it diverges, as it does when its "
            "steps are too long, or it divides by zero.",
            shown,
            _wrong(seen),
        )


def wrong_support(seen: Sequence[Observation]) -> Iterator[Finding]:
    """Answers whose non-zero terms all balance their thresholds, in size if not in sign."""

    def is_balanced(one: Observation) -> bool:
        claim = one.claim
        if not claim.is_lasso or not claim.support.any():
            return False
        pulls = claim.form.terms.norms(claim.pull) - (claim.problem.lam or 0) * claim.weights
        scales = claim.form.terms.norms(claim.form.fit.column_norms)
        return norm(pulls[claim.support] / scales[claim.support]) < 1e-6 * claim.violations.max()

    shown = list(filter(is_balanced, _wrong(seen)))
    if len(shown) >= max(min(2, len(seen)), len(_wrong(seen)) / 4) and shown:
        yield Finding(
            "wrong support",
            "The solver converges, but on the wrong set of non-zero entries. Look at how entries "
            "join and leave: before it stops, every zero entry must be tested, and an entry that "
            "changes sign must be dropped.",
            shown,
            [one for one in _wrong(seen) if not one.is_slow],
        )


def stopped_early(seen: Sequence[Observation]) -> Iterator[Finding]:
    """Errors that grow with the difficulty of the case, and lie where an iteration is slowest.

    A wrong formula, in contrast, shows even where the terms do not interact.
    """
    shown = [one for one in _wrong(seen) if not one.has_settled and not one.diverged]
    usable = [one for one in seen if one.answered and not one.is_trivial]
    separable = [one.error for one in usable if one.named("diagonal", "one-column")]
    ordinary = [one.error for one in usable if not one.is_slow]
    slow = [one.error for one in usable if one.is_slow]
    if len(shown) < 0.75 * len(_wrong(seen)) or not any(o.is_slow for o in shown) or not ordinary:
        return
    first, second = (max(separable), ordinary) if separable else (np.median(ordinary), slow)
    grows = first <= max(np.median(second) / 100, 10 * RESOLUTION)
    keeps_growing = np.quantile(ordinary, 0.75) <= 3 * np.quantile(slow, 0.75)
    visible = [o.visibility for o in shown if o.is_slow and o.claim.problem.analysis is None]
    if grows and keeps_growing and np.median(visible or [0.0]) < _HIDDEN:
        yield Finding(
            "stopped early",
            "The solver looks right, but seems to have stopped early: its errors grow with the "
            "ill-conditioning of the case. Give it more iterations, or a tighter stopping rule.",
            shown,
        )


def one_sign(seen: Sequence[Observation]) -> Iterator[Finding]:
    """No answer has a negative entry, though many should."""
    real = [one for one in seen if one.answered and np.isrealobj(one.optimum)]
    shown = [one for one in _wrong(real) if one.optimum.min() < 0 < one.claim.x.max()]
    if len(shown) >= 5 and not any(one.claim.x.min() < 0 for one in real):
        yield Finding(
            "one-sided threshold",
            "No answer has a negative entry. The threshold is one-sided, or loses the sign, or "
            "the result is clipped at zero.",
            shown,
            _wrong(real),
        )


def _wrong(seen: Sequence[Observation]) -> list[Observation]:
    return [one for one in seen if one.failed and one.answered]


def _numbers(seen: Sequence[Observation]) -> np.ndarray:
    return np.concatenate([[], *(one.claim.u for one in seen if one.answered)])
