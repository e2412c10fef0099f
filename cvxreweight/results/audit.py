"""What `audit` reports. ``print`` gives the full account."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass
from typing import Any, Literal

from .._core.checks import Array
from .check import Verdict

_FEW = 5  # up to this many failures are printed with their reasons


@dataclass(frozen=True, eq=False, repr=False)
class Outcome:
    """How a solver did on one case of the bank.

    Attributes
    ----------
    name, kind : str
        Those of the case.
    status : {"passed", "failed", "skipped"}
    message : str
        Why, in one line.
    x : ndarray or None
        The answer, if it could be judged.
    verdict : Verdict or None
        Its judgement.
    cause : str
        For a failure, the few words under which the report groups it.
    intercept : float, complex or ndarray
        The constant that goes with ``x``. 0 for a problem without one, as all of the bank's are.
    """

    name: str
    kind: str
    status: Literal["passed", "failed", "skipped"]
    message: str
    x: Array | None = None
    verdict: Verdict | None = None
    cause: str = ""
    intercept: Any = 0.0

    def __bool__(self) -> bool:
        return self.status == "passed"

    def __repr__(self) -> str:
        return f"Outcome({self.name!r}, {self.status})"

    def __str__(self) -> str:
        return f"{self.name} {self.status}: {self.message}"


@dataclass(frozen=True, eq=False, repr=False)
class Audit:
    """How a solver did on the bank. It is true only if `ok`.

    Attributes
    ----------
    outcomes : tuple of Outcome
        One for each case, in the order of the bank.
    diagnosis : str
        A few sentences on the likeliest bug, drawn from all the cases. Empty if none failed.
    not_judged : tuple of str
        What this audit says nothing about.
    """

    outcomes: tuple[Outcome, ...]
    diagnosis: str = ""
    not_judged: tuple[str, ...] = ()

    @property
    def ok(self) -> bool:
        """Whether some case passed and none failed."""
        return bool(self.passed) and not self.failures

    @property
    def passed(self) -> tuple[Outcome, ...]:
        """The cases whose answer is proved optimal."""
        return self._with("passed")

    @property
    def failures(self) -> tuple[Outcome, ...]:
        """The cases with a wrong answer, an unusable one, or an exception."""
        return self._with("failed")

    @property
    def skipped(self) -> tuple[Outcome, ...]:
        """The cases that the solver declined."""
        return self._with("skipped")

    def _with(self, status: str) -> tuple[Outcome, ...]:
        return tuple(outcome for outcome in self.outcomes if outcome.status == status)

    def _summary(self) -> str:
        state = "ok" if self.ok else "not ok" if self.failures else "not ok, nothing was run"
        counts = len(self.passed), len(self.failures), len(self.skipped)
        return "{}: {} passed, {} failed, {} skipped".format(state, *counts)

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        return f"Audit({self._summary()})"

    def __str__(self) -> str:
        unjudged = f"Not judged: {'; '.join(self.not_judged)}." if self.not_judged else ""
        blocks = [
            "\n".join(map(_wrapped, self.diagnosis.splitlines())),
            self._grouped(),
            f"{_wrapped(unjudged)}\n{self._summary()}".lstrip(),
        ]
        return "\n\n".join(filter(None, blocks))

    def _grouped(self) -> str:
        groups: dict[str, list[Outcome]] = {}
        for failure in self.failures:
            groups.setdefault(failure.cause or "other", []).append(failure)
        lines = []
        for cause, group in sorted(groups.items(), key=lambda item: -len(item[1])):
            lines.append(f"{len(group)} failed, {cause}:")
            if len(self.failures) <= _FEW:
                lines += [f"  {failure}" for failure in group]
                continue
            lines.append(_wrapped(", ".join(failure.name for failure in group), "  "))
            if group[0].verdict is None:  # there is nothing else to go on
                lines.append(f"  {group[0]}")
        return "\n".join(lines)


def _wrapped(text: str, indent: str = "") -> str:
    return textwrap.indent(textwrap.fill(text, 96, break_on_hyphens=False), indent)
