"""The data term in a basis where it has no more rows than unknowns, and few non-zeros."""

from dataclasses import replace

import numpy as np
from scipy import linalg, sparse

from ..._core.checks import Array
from ..._core.linear import dense
from ..._core.realform import norm
from ..recursive import RecursiveMatrix
from ..scaled import Scaled

# All of these are choices, in normalised units.
_NOISE = 2e-13  # in the data: about a thousand roundings
_ZERO_PIVOT = 1e-15  # times the root of the order: what rounding leaves of a dependent column
_DOUBTFUL_PIVOT = 1e-12  # what centring may leave of one
_SPARSE_SHARE, _SMALL = 0.1, 10**4  # a B this empty is not made dense, unless it is this small


class Reduction:
    """An equivalent problem with fewer rows: triangular, and for an equality of the form [I N].

    The solvers' time goes into the dense part, which this halves, or shrinks to the N that lies
    beside a basis. ``outside`` is the part of the data that these columns cannot fit.
    """

    def __init__(self, problem: Scaled) -> None:
        (m, n), self.problem, self._radius = problem.B.shape, problem, problem.radius
        self.outside, self._U = np.zeros(m), None
        costly = sparse.issparse(problem.B) and m * n > max(problem.B.nnz / _SPARSE_SHARE, _SMALL)
        if costly or isinstance(problem.B, RecursiveMatrix) or not (n < m or problem.radius == 0):
            return
        U, R, order = linalg.qr(dense(problem.B), mode="economic", pivoting=True)
        pivots = np.abs(R.diagonal())
        rank = max(int((pivots > _ZERO_PIVOT * np.sqrt(len(pivots)) * pivots[0]).sum()), 1)
        # Centring leaves a row of rounding error, which must not be blown up into a constraint.
        firm = max(int((pivots > _DOUBTFUL_PIVOT * pivots[0]).sum()), 1)
        if problem.radius == 0 and norm(problem.b @ U[:, firm:rank]) <= _NOISE / 2:
            rank = min(rank, firm)
        U, R = U[:, :rank], R[:rank]
        b, radius = problem.b @ U, problem.radius
        self._U, self._basis = U, None
        if rank < m:
            self.outside = problem.b - U @ b
            self.outside -= U @ (self.outside @ U)
        if radius:
            radius = np.sqrt(max(radius**2 - norm(self.outside) ** 2, 0.0))
        elif radius == 0 and pivots[0] > 0:
            self._basis = R[:, :rank]
            rest = linalg.solve_triangular(self._basis, np.column_stack([R[:, rank:], b]))
            R, b = np.hstack([np.eye(rank), rest[:, :-1]]), rest[:, -1]
        self.problem = replace(problem, B=R[:, np.argsort(order)], b=b, radius=radius)

    @property
    def feasible(self) -> bool:
        """Whether these columns can come close enough to the data."""
        return self._radius is None or norm(self.outside) <= self._radius + _NOISE

    def multiplier(self, nu: Array, hint: Array | None) -> Array:
        """The data's multiplier in the original rows. ``hint`` fills in what an equality leaves."""
        if self._U is None:
            return nu
        if self._basis is not None:
            nu = linalg.solve_triangular(self._basis, nu, trans="T", check_finite=False)
        inside = self._U @ nu
        if self._radius is None:
            return inside + self.outside
        if self.problem.radius:
            return inside + self.outside * (norm(nu) / self.problem.radius)
        return inside if hint is None else inside + hint - self._U @ (hint @ self._U)
