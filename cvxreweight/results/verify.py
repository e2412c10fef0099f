"""What `check`, `crosscheck` and `audit` report. ``print`` gives the full account of each."""

from dataclasses import dataclass
from typing import Literal

from .._checks import Array

Ruling = Literal["optimal", "suboptimal", "infeasible", "undecided"]
Fault = Literal["weights", "solve", "weights or solve", "reference", "undecided"]


@dataclass(frozen=True)
class Offender:
    """A coefficient that breaks an optimality condition or a constraint.

    Attributes
    ----------
    index : int
        The term, counted from zero as the weights are. For a broken bound, the row of x.
    severity : float
        What it costs, as a fraction of the objective; for a constraint, the violation.
    message : str
    """

    index: int
    severity: float
    message: str


@dataclass(frozen=True)
class Hint:
    """Another problem that x is proved to solve.

    Attributes
    ----------
    changed : tuple of str
        What differs: "lam" or "radius" has another value; "weights", "lower", "upper", "groups",
        "analysis" or "floor" was ignored.
    factor : float or None
        The other lam or radius over the given one.
    gap : float
        The proved gap of x in that problem.
    message : str
    """

    changed: tuple[str, ...]
    factor: float | None
    gap: float
    message: str


@dataclass(frozen=True, eq=False, repr=False)
class Verdict:
    """The judgement of one answer. It is true only if the answer is optimal.

    Attributes
    ----------
    verdict : {"optimal", "suboptimal", "infeasible", "undecided"}
    reason : str
        The evidence, in one sentence.
    objective : float
        The objective of the answer.
    lower_bound, upper_bound : float
        A proved interval around the optimal objective.
    gap : float
        The most by which ``objective`` can differ from the optimum, as a fraction.
    excess : float
        The fraction by which it is proved worse than the optimum.
    infeasibility : float
        The largest relative violation of a constraint.
    better : ndarray or None
        The feasible point that proves "suboptimal"; for "infeasible", the best one found.
    offenders : tuple of Offender
        The coefficients that are most at fault, the worst first.
    hints : tuple of Hint
        Nearby problems that the answer does solve.
    """

    verdict: Ruling
    reason: str
    objective: float
    lower_bound: float
    upper_bound: float
    gap: float
    excess: float
    infeasibility: float
    better: Array | None = None
    offenders: tuple[Offender, ...] = ()
    hints: tuple[Hint, ...] = ()

    @property
    def ok(self) -> bool:
        """Whether the answer is proved optimal."""
        return self.verdict == "optimal"

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        figure = {"suboptimal": "excess", "infeasible": "infeasibility"}.get(self.verdict, "gap")
        hint = f", hint={self.hints[0].message!r}" if self.hints else ""
        return (
            f"Verdict({self.verdict}, objective={self.objective:.6g}, "
            f"{figure}={getattr(self, figure):.1e}{hint})"
        )

    def __str__(self) -> str:
        lines = [f"{self.verdict}: {self.reason}"]
        lines += [f"  hint: {hint.message}" for hint in self.hints]
        lines += [f"  index {worst.index}: {worst.message}" for worst in self.offenders]
        return "\n".join(lines)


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

    @property
    def ok(self) -> bool:
        """Whether the weights are right and the solve is proved optimal."""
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
    """A reweighting, judged step by step. It is true only if every step is right.

    Attributes
    ----------
    steps : tuple of CheckedStep
    """

    steps: tuple[CheckedStep, ...]

    @property
    def ok(self) -> bool:
        """Whether every step is proved right."""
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
        end = "every step is right" if first is None else self.steps[first].message
        return "\n".join([*lines, end if first is None else f"step {first}: {end}"])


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
    """

    name: str
    kind: str
    status: Literal["passed", "failed", "skipped"]
    message: str
    x: Array | None = None
    verdict: Verdict | None = None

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
    """

    outcomes: tuple[Outcome, ...]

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
        return "\n".join([*map(str, self.failures), self._summary()])
