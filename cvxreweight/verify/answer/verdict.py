"""From measurements to one of four verdicts, for every kind of problem."""

from dataclasses import dataclass

from ..._core.checks import Array
from ...results.check import Verdict, VerdictName


@dataclass(frozen=True)
class Assessment:
    """An answer against a proved interval around the optimum. The rest are fractions.

    ``infeasibility`` is the most that the constraints can be violated, and ``violation`` the
    least, where the two differ. ``excess`` is how much worse the answer is than a feasible point
    in hand, and ``bought`` how much of the objective its violation is worth. ``obstacle`` says
    what stands in the way of a decision.
    """

    objective: float
    lower: float
    upper: float
    infeasibility: float
    gap: float
    excess: float
    bought: float
    violation: float | None = None
    obstacle: str = ""

    def decide(self, tol: float) -> VerdictName:
        """Each comparison is written so that NaN proves nothing."""
        violation = self.infeasibility if self.violation is None else self.violation
        # With an ill-conditioned matrix, a violation below tol can still change the answer.
        if violation > tol or (violation > 0 and self.bought > tol):
            return "infeasible"
        if self.gap <= tol and self.infeasibility <= tol:
            return "optimal"
        return "suboptimal" if self.excess > tol else "undecided"

    def verdict(
        self, tol: float, better: Array | None, better_value: float, broken: str
    ) -> Verdict:
        """Put the decision into words. ``broken`` describes the worst violation."""
        name = self.decide(tol)
        if self.infeasibility <= tol:
            broken += f", which looks slight but is worth {self.bought:.1e} of the objective"
        at_zero = self.upper == 0 < self.objective
        cause = self.obstacle and f". The likely cause is that {self.obstacle}"
        reasons = {
            "optimal": f"the objective {self.objective:.9g} is proved within {self.gap:.1e} of "
            + ("zero, the optimum, in units of the data" if at_zero else "the optimum"),
            "suboptimal": f"the objective is {self.objective:.9g}, but a feasible point reaches "
            f"{better_value:.9g} (better by {self.excess:.1e})",
            "infeasible": broken,
            "undecided": f"the proved gap is {self.gap:.1e} and the violation at most "
            f"{self.infeasibility:.1e}, against tol = {tol:g}, but no feasible point was proved "
            f"better by more than tol{cause}",
        }
        return Verdict(
            name,
            reasons[name],
            self.objective,
            self.lower,
            self.upper,
            self.gap,
            self.excess,
            self.infeasibility,
            better if name in ("suboptimal", "infeasible") else None,
        )
