"""What single-loop thresholding shows after each step, and returns at the end."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from .._core.checks import Array
from .core import Solution, show_nonzeros


@dataclass(frozen=True, eq=False, repr=False)
class ShrinkStep:
    """What the callback of `shrink` is given. Its arrays are the callback's to keep.

    Attributes
    ----------
    iterations : int
        The number of steps taken so far, from 1.
    x : ndarray
        The new point.
    weights, lam, cost, parameters, intercept
        As in `Shrunk`, for this point.
    """

    iterations: int
    x: Array
    weights: Array
    lam: float
    cost: float
    parameters: dict[str, Any]
    intercept: Any = 0.0

    def __repr__(self) -> str:
        return f"ShrinkStep(iterations={self.iterations}, cost={self.cost:.6g})"


@dataclass(frozen=True, eq=False, repr=False)
class Shrunk(Solution):
    """The end of a run of `shrink`: a `Solution` for the weights that the rule gives to ``x``.

    So "optimal" means that ``x`` is a fixed point. A non-convex cost may have better ones.

    Attributes
    ----------
    lam : float
        The lam of the certificate: the problem's, or for AMP the one that ``x`` implies.
    cost : float
        ½‖y − Ax‖² + lam·g(x), with the rule's penalty g; NaN for a rule that states none.
    iterations : int
        The number of steps taken.
    converged : bool
        Whether x stopped moving, at a point that was proved optimal.
    step : float
        The size of the last step.
    parameters : dict
        What the rule chose or learned, such as ``"scale"``; for AMP also ``"chi"``.
    """

    lam: float
    cost: float
    iterations: int
    converged: bool
    step: float
    parameters: dict[str, Any]

    def __repr__(self) -> str:
        return (
            f"Shrunk({self.status}, method={self.solver!r}, iterations={self.iterations}, "
            f"converged={self.converged}, lam={self.lam:.6g}, gap={self.gap:.1e}, "
            f"{show_nonzeros(self.x)})"
        )
