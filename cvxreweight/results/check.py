"""What `check` reports. ``print`` gives the full account."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from .._core.checks import Array

VerdictName = Literal["optimal", "suboptimal", "infeasible", "undecided"]

_NOT_JUDGED = "the choice of problem and weights; the distance from the answer to an optimal point"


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
    """A slip that explains x: most often, another problem that x is proved to solve.

    Attributes
    ----------
    changed : tuple of str
        What differs: "lam" or "radius" has another value; "weights", "lower", "upper", "groups",
        "analysis", "intercept" or "floor" was ignored. The guide lists the other slips,
        and those of the MSC and GMC costs.
    factor : float or None
        The other lam or radius over the given one.
    gap : float
        The proved gap of x in that problem. Where x is said to meet faulty optimality conditions,
        their violation as a fraction of that of the true ones.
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
        The slips that would explain the answer.
    """

    verdict: VerdictName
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
        return f"{findings(self)}\nNot judged: {_NOT_JUDGED}."


def findings(verdict: Verdict) -> str:
    """A verdict with its hints and offenders, as a part of a longer report."""
    lines = [f"{verdict.verdict}: {verdict.reason}"]
    lines += [f"  hint: {hint.message}" for hint in verdict.hints]
    lines += [f"  index {worst.index}: {worst.message}" for worst in verdict.offenders]
    return "\n".join(lines)
