"""From all the outcomes of an audit to a few sentences, and a cause for each failure."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...results.audit import Outcome
from . import iteration, other_problem
from .causes import ADVICE, UNKNOWN
from .observation import Finding, Observation
from .traps import traps

Pattern = Callable[[Sequence[Observation]], Iterator[Finding]]

#: From the firmest evidence to the weakest. None sees the failures that an earlier one would cause.
PATTERNS: tuple[Pattern, ...] = (
    other_problem.path_cut_short,
    other_problem.other_problem,
    iteration.one_sign,
    iteration.few_digits,
    iteration.missing_conjugate,
    iteration.unit_coordinate_steps,
    traps,
    iteration.divergence,
    iteration.wrong_support,
    iteration.single_precision,
    iteration.stopped_early,
)


def findings(seen: Sequence[Observation]) -> list[Finding]:
    """What the patterns find, in their order."""
    found: list[Finding] = []
    for pattern in PATTERNS:
        if any(one.failed for one in seen):
            with np.errstate(all="ignore"):
                found += pattern(seen)
            covered = {one for finding in found for one in (*finding.shown, *finding.suspected)}
            seen = [one for one in seen if one not in covered]
    return found


def diagnose(
    outcomes: Sequence[Outcome], seen: Sequence[Observation]
) -> tuple[tuple[Outcome, ...], str]:
    """Return the outcomes with their causes, and the diagnosis: one line for each finding."""
    found = findings(seen)
    causes = {one.outcome: f"perhaps {f.cause}" for f in found[::-1] for one in f.suspected}
    causes |= {one.outcome: f.cause for f in found[::-1] for one in f.shown}
    lines = [f"{f.sentence} (Seen in {_cases(len(f.shown))}.)" for f in found]
    rest = [one for one in outcomes if one.status == "failed" and one not in causes]
    # The patterns know nothing of the diagonal bound, say, but its answers have hints too.
    observed = {one.outcome for one in seen}
    for one in rest:
        if one not in observed and one.verdict is not None and one.verdict.hints:
            causes[one] = one.verdict.hints[0].message
    for cause, count in Counter(causes.get(o) or o.cause or UNKNOWN for o in rest).most_common():
        words = ADVICE.get(cause, f"In {{cases}}, {cause}.")
        lines.append(words.replace("{cases}", _cases(count, "other " * bool(lines))))
    return tuple(
        replace(one, cause=one.cause or causes.get(one, UNKNOWN)) if one.status == "failed" else one
        for one in outcomes
    ), "\n".join(lines)


def _cases(count: int, adjective: str = "") -> str:
    return f"{count} {adjective}case{'s' * (count != 1)}"
