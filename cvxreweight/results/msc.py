"""Diagonal bounds, the penalties designed from them, and the answers of MSC and IMSC."""

from dataclasses import dataclass

from .._checks import Array
from .core import Status


@dataclass(frozen=True, eq=False, repr=False)
class DiagonalBound:
    """A diagonal lower bound on a matrix G, with the proof of how good it is.

    Attributes
    ----------
    r : ndarray
        The diagonal. G − diag(r) is semidefinite whatever the status.
    objective : float
        Σ wₙrₙ.
    upper : float
        A proved bound on the best objective.
    gap : float
        ``upper − objective`` relative to the larger of the two in size (with no floor, to at
        least 1% of Σ wₙGₙₙ); zero if it is within the rounding error of G's diagonal.
    alpha_min : float
        The smallest eigenvalue of G; zero if G is singular to rounding error.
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
