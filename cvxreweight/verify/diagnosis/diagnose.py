"""From all the outcomes of an audit to a few sentences, and a cause for each failure."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from ...results.audit import Outcome
from ...results.check import Hint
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
    found, observed = findings(seen), {one.outcome for one in seen}
    causes = {one.outcome: f"perhaps {f.cause}" for f in found[::-1] for one in f.suspected}
    causes |= {one.outcome: f.cause for f in found[::-1] for one in f.shown}
    lines = [f"{finding.sentence} ({_evidence(finding)})" for finding in found]
    failures = [one for one in outcomes if one.status == "failed"]
    if hinted := _same_hint([one for one in failures if one not in observed]):
        hint, shown = hinted
        lines.append(f"In {_cases(len(shown))}, {hint.message}.")
        causes |= dict.fromkeys(shown, f"wrong {' and '.join(hint.changed)}")
    rest = Counter(one.cause or UNKNOWN for one in failures if one not in causes)
    for cause, count in rest.most_common():
        lines.append(ADVICE[cause].format(cases=_cases(count, "other " * bool(lines))))
    caused = {one: replace(one, cause=one.cause or causes.get(one, UNKNOWN)) for one in failures}
    return tuple(caused.get(one, one) for one in outcomes), "\n".join(lines)


def _same_hint(failures: Sequence[Outcome]) -> tuple[Hint, list[Outcome]] | None:
    """A hint that most answers have, for problems that no pattern knows, such as the SDP."""
    hints = {one: one.verdict.hints for one in failures if one.verdict is not None}
    for hint in chain.from_iterable(hints.values()):
        shown = [one for one in hints if any(h.message == hint.message for h in hints[one])]
        if len(shown) > len(hints) / 2:
            return hint, shown
    return None


def _evidence(finding: Finding) -> str:
    others = len({*finding.suspected} - {*finding.shown})
    more = f"; it may explain {others} more" if others else ""
    return f"Seen in {_cases(len(finding.shown))}{more}."


def _cases(count: int, adjective: str = "") -> str:
    return f"{count} {adjective}case{'s' * (count != 1)}"
