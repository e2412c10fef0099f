"""Diagonal bounds, the penalties designed from them, and the answers of MSC and IMSC."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from .._core.checks import Array
from .core import Solution, Status, overall_status, show_nonzeros


@dataclass(frozen=True, eq=False, repr=False)
class DiagonalBound:
    """A diagonal lower bound on a matrix G, with the proof of how good it is.

    Attributes
    ----------
    r : ndarray
        The diagonal. Whatever the status, G − diag(r) is proved semidefinite, or r is zero.
    objective : float
        Σ wₙrₙ.
    upper : float
        A proved bound on the best objective.
    gap : float
        The most by which ``objective`` can differ from the optimum, relative to the larger of
        it and ``upper`` in size. Rounding error is included.
    alpha_min : float
        A proved lower bound on the smallest eigenvalue of G, within rounding error of it.
    status : {"optimal", "inaccurate"}
        "optimal" when ``gap`` is within the tolerance.
    solver : str
        The name of the solver.
    """

    r: Array
    objective: float
    upper: float
    gap: float
    alpha_min: float
    status: Status
    solver: str

    def __repr__(self) -> str:
        return (
            f"DiagonalBound({self.status}, order={len(self.r)}, objective={self.objective:.6g}, "
            f"gap={self.gap:.1e}, solver={self.solver!r})"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """Penalty parameters that keep ½‖y − Ax‖² + Σ λₙφ(xₙ; aₙ) convex.

    Attributes
    ----------
    support : ndarray
        The terms that may be non-zero. ``lam``, ``r`` and ``a`` have an entry for each.
    lam : ndarray
        The λₙ.
    r : ndarray
        A proved diagonal lower bound on G = AᴴA, for the columns of the support.
    a : ndarray
        beta·r/lam.
    margin : float
        A proved lower bound on the smallest eigenvalue of G − diag(lam·a), which is the least
        curvature of the cost. At beta = 1 it is about zero, since all of it has been spent.
    bound : {"sdp", "eig", "windows", "patches"}
        Where r comes from. The last two stand in for "sdp" on long signals and on images.
    plain : bool
        True if the design has gained nothing, so that the penalty is plain ℓ1 or nearly so: r is
        under 1% of G's diagonal on average.
    sdp : DiagonalBound or None
        The SDP's own proof of how near r is to the largest bound, if one SDP gave it.
    """

    support: Array
    lam: Array
    r: Array
    a: Array
    margin: float
    bound: str
    plain: bool
    sdp: DiagonalBound | None

    def _summary(self) -> str:
        a = f"{self.a.min():.3g} to {self.a.max():.3g}" if len(self.a) else "none"
        a += " (plain ℓ1, since r ≈ 0)" * bool(self.plain and len(self.a))
        return f"terms={len(self.support)}, a={a}, margin={self.margin:.2g}, bound={self.bound!r}"

    def __repr__(self) -> str:
        return f"Design({self._summary()})"


@dataclass(frozen=True, eq=False, repr=False)
class Stage(Design):
    """A `Design`, and the minimiser of its convex cost.

    Attributes
    ----------
    x : ndarray
        The minimiser, in full: zero outside the support.
    objective, lower_bound, gap, status
        As in `Solution`, for the cost of this stage.
    residual : float
        The largest violation of the optimality conditions, (34) in Selesnick and Bayram (2014),
        over the support and relative to λₙ.
    iterations : int
        The number of weighted ℓ1 problems solved.
    intercept : float, complex or ndarray
        As in `Solution`.
    """

    x: Array
    objective: float
    lower_bound: float
    gap: float
    residual: float
    iterations: int
    status: Status
    intercept: Any = field(default=0.0, kw_only=True)

    def __repr__(self) -> str:
        proof = f"gap={self.gap:.1e}, residual={self.residual:.1e}"
        return f"Stage({self.status}, {self._summary()}, {proof})"


@dataclass(frozen=True, eq=False, repr=False)
class MSCResult:
    """The course of `msc` or `imsc`.

    Attributes
    ----------
    l1 : Solution
        The ℓ1 solution that it started from.
    stages : tuple of Stage
        One for each convex cost, in order; at least one.
    penalty : {"atan", "log", "firm"}
    """

    l1: Solution
    stages: tuple[Stage, ...]
    penalty: str

    @property
    def x(self) -> Array:
        """The minimiser of the last stage."""
        return self.stages[-1].x

    @property
    def intercept(self) -> Any:
        """The constant that goes with ``x``; 0 unless the problem has an intercept."""
        return self.stages[-1].intercept

    @property
    def objective(self) -> float:
        """The cost of the last stage. Each stage has a different cost."""
        return self.stages[-1].objective

    @property
    def gap(self) -> float:
        """The largest proved gap of the ℓ1 solution and the stages."""
        return max(self.l1.gap, *(stage.gap for stage in self.stages))

    @property
    def status(self) -> Status:
        """Whether the ℓ1 problem and every stage were solved."""
        return overall_status((self.l1, *self.stages))

    def __repr__(self) -> str:
        return (
            f"MSCResult({self.status}, penalty={self.penalty!r}, "
            f"supports={[len(stage.support) for stage in self.stages]}, gap={self.gap:.1e}, "
            f"{show_nonzeros(self.x)})"
        )
