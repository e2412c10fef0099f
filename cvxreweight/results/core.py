"""The answer to one weighted problem, and to a sequence of them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal

from .._core.checks import Array

Status = Literal["optimal", "inaccurate"]


def show_nonzeros(x: Array) -> str:
    """How a repr shows a point."""
    return f"nonzeros={int((x != 0).sum())}/{x.size}"


def overall_status(parts: Iterable[Any]) -> Status:
    """The status of a whole, which is optimal only if all its parts are."""
    return "optimal" if all(part.status == "optimal" for part in parts) else "inaccurate"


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
    algorithm : str
        The stage of that solver which gave ``x``. Empty in results stored without it.
    reason : str
        For "inaccurate", the likely cause and what would help.
    intercept : float, complex or ndarray
        The constant that goes with ``x``, one for each column of y. 0 for a problem without one.
    """

    x: Array
    weights: Array
    objective: float
    lower_bound: float
    gap: float
    infeasibility: float
    status: Status
    solver: str
    algorithm: str = field(default="", kw_only=True)
    reason: str = field(default="", kw_only=True)
    intercept: Any = field(default=0.0, kw_only=True)

    def __repr__(self) -> str:
        return (
            f"Solution({self.status}, objective={self.objective:.6g}, gap={self.gap:.1e}, "
            f"{show_nonzeros(self.x)}, solver={self.solver!r})"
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
    def intercept(self) -> Any:
        """The constant that goes with ``x``."""
        return self.steps[-1].intercept

    @property
    def weights(self) -> Array:
        """The weights of the last step."""
        return self.steps[-1].weights

    @property
    def objective(self) -> float:
        """The cost at ``x``: the last of ``objectives``."""
        return float(self.objectives[-1])

    @property
    def gap(self) -> float:
        """The largest proved gap of any step."""
        return max(step.gap for step in self.steps)

    @property
    def status(self) -> Status:
        """Whether every inner problem was solved. A non-convex cost may have better minima."""
        return overall_status(self.steps)

    def __repr__(self) -> str:
        return (
            f"Reweighted({self.status}, steps={len(self.steps)}, converged={self.converged}, "
            f"objective={self.objective:.6g}, gap={self.gap:.1e}, "
            f"{show_nonzeros(self.x)})"
        )
