"""The answer to one weighted problem, and to a sequence of them."""

from dataclasses import dataclass
from typing import Any, Literal

from .._checks import Array

Status = Literal["optimal", "inaccurate"]


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A point for one set of weights, with the proof of how good it is.

    Attributes
    ----------
    x : ndarray
        The point.
    weights : ndarray
        One weight for each term, without lam.
    objective : float
        The weighted objective at ``x``.
    lower_bound : float
        A proved lower bound on the optimal objective.
    gap : float
        A proved bound on the distance from ``objective`` to the optimum, relative to the former.
    infeasibility : float
        The largest relative violation of a constraint.
    status : {"optimal", "inaccurate"}
        "optimal" when ``gap`` and ``infeasibility`` are both within the tolerance.
    solver : str
        The name of the solver.
    """

    x: Array
    weights: Array
    objective: float
    lower_bound: float
    gap: float
    infeasibility: float
    status: Status
    solver: str

    def __repr__(self) -> str:
        return (
            f"Solution({self.status}, objective={self.objective:.6g}, gap={self.gap:.1e}, "
            f"nonzeros={int((self.x != 0).sum())}/{self.x.size}, solver={self.solver!r})"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Reweighted:
    """The course of a reweighting.

    Attributes
    ----------
    steps : tuple of Solution
        The answer to each inner problem, in order.
    objectives : ndarray
        The cost that the rule lowers, after each step: ½‖y − Ax‖² + lam·g(x), or g(x) in a
        constrained form. NaN for a rule that states no penalty g.
    converged : bool
        Whether the iterates stopped moving, on a step that was proved optimal.
    parameters : dict
        What the rule had chosen or learned after the last step, such as ``"scale"``.
    """

    steps: tuple[Solution, ...]
    objectives: Array
    converged: bool
    parameters: dict[str, Any]

    @property
    def x(self) -> Array:
        """The last iterate."""
        return self.steps[-1].x

    @property
    def weights(self) -> Array:
        """The weights of the last step."""
        return self.steps[-1].weights

    @property
    def gap(self) -> float:
        """The largest proved gap of any step."""
        return max(step.gap for step in self.steps)

    @property
    def status(self) -> Status:
        """Whether every inner problem was solved. A non-convex cost may have better minima."""
        return "optimal" if all(s.status == "optimal" for s in self.steps) else "inaccurate"

    def __repr__(self) -> str:
        return (
            f"Reweighted(steps={len(self.steps)}, converged={self.converged}, "
            f"objective={self.objectives[-1]:.6g}, gap={self.gap:.1e}, "
            f"nonzeros={int((self.x != 0).sum())}/{self.x.size})"
        )
