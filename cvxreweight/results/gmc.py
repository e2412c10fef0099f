"""The answer of GMC."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from .._core.checks import Array
from .core import Status, show_nonzeros


@dataclass(frozen=True, eq=False, repr=False)
class GMCResult:
    """The minimiser of the GMC cost, with the proof of how good it is.

    Attributes
    ----------
    x : ndarray
        The point.
    v : ndarray
        The minimiser inside the penalty at ``x``. It is zero if ``gamma`` is.
    objective, lower_bound, gap, status
        As in `Solution`, for the whole cost.
    gamma : float
        The γ of the cost.
    solver : str
        The name of the solver.
    intercept : float, complex or ndarray
        As in `Solution`.
    """

    x: Array
    v: Array
    objective: float
    lower_bound: float
    gap: float
    status: Status
    gamma: float
    solver: str
    intercept: Any = field(default=0.0, kw_only=True)

    def __repr__(self) -> str:
        return (
            f"GMCResult({self.status}, gamma={self.gamma:g}, objective={self.objective:.6g}, "
            f"gap={self.gap:.1e}, {show_nonzeros(self.x)}, solver={self.solver!r})"
        )
