"""What `crosscheck` reports. ``print`` gives the full account."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

from .._core.checks import Array
from .check import Verdict

Fault = Literal["weights", "solve", "weights or solve", "reference", "undecided"]


@dataclass(frozen=True, eq=False, repr=False)
class CheckedStep:
    """One step of a `Crosscheck`.

    Attributes
    ----------
    fault : {None, "weights", "solve", "weights or solve", "reference", "undecided"}
        What went wrong first. It is "weights or solve" when no weights were recorded.
    message : str
    weights, x, reference_x : ndarray or None
        The weights that both solvers had, and their answers. None if they were not usable.
    verdict : Verdict or None
        The judgement of ``x`` for these weights.
    reference_objective, reference_gap : float
        The objective of ``reference_x``, and its proved gap.
    weight_error : float
        The largest relative difference of recorded weights from the rule's; otherwise zero.
    distance : float
        ‖x − reference_x‖ over the larger norm. It is not judged: optima need not be unique.
    drift : float
        The same distance when each solver follows its own weights. It is not judged either.
    seconds, reference_seconds : float
        The wall time of the two solves; NaN for a recorded one.
    intercept : float, complex or ndarray
        The constant that goes with ``x``. 0 for a problem without one.
    """

    fault: Fault | None
    message: str
    weights: Array | None = None
    x: Array | None = None
    reference_x: Array | None = None
    verdict: Verdict | None = None
    reference_objective: float = float("nan")
    reference_gap: float = float("nan")
    weight_error: float = 0.0
    distance: float = float("nan")
    drift: float = float("nan")
    seconds: float = float("nan")
    reference_seconds: float = float("nan")
    intercept: Any = 0.0

    @property
    def ok(self) -> bool:
        """Whether the solve is proved optimal, and the weights are right if they were judged."""
        return self.fault is None

    @property
    def objective(self) -> float:
        """The objective of ``x``."""
        return float("nan") if self.verdict is None else self.verdict.objective

    @property
    def gap(self) -> float:
        """The proved gap of ``x``."""
        return float("nan") if self.verdict is None else self.verdict.gap

    def __repr__(self) -> str:
        state = "ok" if self.ok else f"fault={self.fault!r}"
        return f"CheckedStep({state}, gap={self.gap:.1e}, distance={self.distance:.1e})"


@dataclass(frozen=True, eq=False, repr=False)
class Crosscheck:
    """A reweighting, judged step by step. It is true only if no step has a fault.

    Attributes
    ----------
    steps : tuple of CheckedStep
    not_judged : tuple of str
        What this cross-check says nothing about, such as weights that had no rule to follow.
    note : str
        Why two optimal answers to one step are far apart, if any are; otherwise empty.
    """

    steps: tuple[CheckedStep, ...]
    not_judged: tuple[str, ...] = ()
    note: str = ""

    @property
    def ok(self) -> bool:
        """Whether all that was judged is proved right."""
        return self.first_failure is None

    @property
    def first_failure(self) -> int | None:
        """The index in ``steps`` of the first step that is not, or None."""
        return next((k for k, step in enumerate(self.steps) if not step.ok), None)

    @property
    def fault(self) -> Fault | None:
        """What went wrong in that step."""
        return next((step.fault for step in self.steps if not step.ok), None)

    @property
    def drift(self) -> float:
        """How far apart the two free-running paths end, relative to the larger iterate."""
        return self.steps[-1].drift

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        state = "ok" if self.ok else f"first_failure={self.first_failure}, fault={self.fault!r}"
        return f"Crosscheck({state}, steps={len(self.steps)}, drift={self.drift:.1e})"

    def __str__(self) -> str:
        lines = [f"step {'objective':>15} {'reference':>15}      gap distance    drift  fault"]
        lines += [
            f"{k:4} {s.objective:15.9g} {s.reference_objective:15.9g} {s.gap:8.1e} "
            f"{s.distance:8.1e} {s.drift:8.1e}  {s.fault or '-'}"
            for k, s in enumerate(self.steps)
        ]
        first = self.first_failure
        if first is not None:
            lines.append(f"step {first}: {self.steps[first].message}")
        elif self.not_judged:
            lines.append("every x is optimal for its weights")
        else:
            lines.append("every step is right")
        lines += [self.note] * bool(self.note)
        unjudged = (*self.not_judged, "distance and drift, since optima need not be unique")
        return "\n".join([*lines, f"Not judged: {'; '.join(unjudged)}."])
