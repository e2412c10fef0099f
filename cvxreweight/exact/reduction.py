"""The data term in the basis of B's singular vectors, where it has no more rows than unknowns."""

from dataclasses import replace

import numpy as np
from scipy import linalg, sparse

from .._checks import Array
from .._linear import dense
from .._realform import norm
from .scaled import Scaled


class Reduction:
    """An equivalent problem with fewer rows and, for an equality, orthonormal ones.

    ``outside`` is the part of the data that these columns cannot fit.
    """

    def __init__(self, problem: Scaled) -> None:
        (m, n), self.problem, self._radius = problem.B.shape, problem, problem.radius
        self.outside, self._U = np.zeros(m), None
        costly = sparse.issparse(problem.B) and m * n > max(10 * problem.B.nnz, 10**4)
        if costly or not (n < m or problem.radius == 0):
            return
        U, s, Vt = linalg.svd(dense(problem.B), full_matrices=False, check_finite=False)
        rank = max(int((s > 1e-15 * np.sqrt(len(s)) * s[0]).sum()), 1)
        U, s, Vt = U[:, :rank], s[:rank], Vt[:rank]
        b, radius = problem.b @ U, problem.radius
        self._U, self._gain = U, np.where(s > 0, s, 1.0) if radius == 0 else np.ones(rank)
        if rank < m:
            self.outside = problem.b - U @ b
            self.outside -= U @ (self.outside @ U)
        if radius:
            radius = np.sqrt(max(radius**2 - norm(self.outside) ** 2, 0.0))
        B = Vt * (s / self._gain)[:, None]
        self.problem = replace(problem, B=B, b=b / self._gain, radius=radius)

    @property
    def feasible(self) -> bool:
        """Whether these columns can come close enough to the data."""
        return self._radius is None or norm(self.outside) <= self._radius + 1e-14

    def multiplier(self, nu: Array, hint: Array) -> Array:
        """The data's multiplier in the original rows. ``hint`` fills in what an equality leaves."""
        if self._U is None:
            return nu
        inside = self._U @ (nu / self._gain)
        if self._radius is None:
            return inside + self.outside
        if self.problem.radius:
            return inside + self.outside * (norm(nu) / self.problem.radius)
        return inside + hint - self._U @ (hint @ self._U)
