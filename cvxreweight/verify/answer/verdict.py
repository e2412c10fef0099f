"""From measurements to one of four verdicts, for every kind of problem."""

from dataclasses import dataclass

from ..._core.checks import Array
from ...results.check import Ruling, Verdict


@dataclass(frozen=True)
class Assessment:
    """An answer against a proved interval around the optimum. The last four are fractions.

    ``excess`` is how much worse it is than a feasible point in hand, and ``bought`` how much
    of the objective its violation is worth.
    """

    objective: float
    lower: float
    upper: float
    infeasibility: float
    gap: float
    excess: float
    bought: float

    def decide(self, tol: float) -> Ruling:
        """Each comparison is written so that NaN proves nothing."""
        # With an ill-conditioned matrix, a violation below tol can still change the answer.
        if self.infeasibility > tol or (self.infeasibility > 0 and self.bought > tol):
            return "infeasible"
        if self.gap <= tol and self.infeasibility <= tol:
            return "optimal"
        return "suboptimal" if self.excess > tol else "undecided"

    def verdict(
        self, tol: float, better: Array | None, better_value: float, broken: str
    ) -> Verdict:
        """Put the ruling into words. ``broken`` describes the worst violation."""
        ruling = self.decide(tol)
        if self.infeasibility <= tol:
            broken += f", which looks slight but is worth {self.bought:.1e} of the objective"
        reasons = {
            "optimal": f"the objective {self.objective:.9g} is proved within {self.gap:.1e} of "
            "the optimum",
            "suboptimal": f"the objective is {self.objective:.9g}, but a feasible point reaches "
            f"{better_value:.9g} (better by {self.excess:.1e})",
            "infeasible": broken,
            "undecided": f"the proved gap is {self.gap:.1e}, above tol = {tol:g}, but no feasible "
            "point was found that is better by more than tol",
        }
        return Verdict(
            ruling,
            reasons[ruling],
            self.objective,
            self.lower,
            self.upper,
            self.gap,
            self.excess,
            self.infeasibility,
            better if ruling in ("suboptimal", "infeasible") else None,
        )
