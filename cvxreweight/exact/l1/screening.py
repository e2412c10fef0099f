"""A guess at which terms are not zero, so that the conic model can be small.

The guess only saves time: optimality is then checked on every column, and the model grows until
it holds. It is made here, in plain NumPy, so that the exact path owes nothing to the fast one.
"""

import numpy as np

from ..._core.checks import Array
from ..._core.linear import dense
from ..._core.realform import norm
from ..scaled import Point, Scaled

_ROUND, _MAX_ROUNDS = 20, 40


class Screening:
    """A few rounds of ADMM on one eigendecomposition, warm-started from the last guess."""

    def __init__(self, problem: Scaled) -> None:
        self._problem, B = problem, dense(problem.B)
        wide = B.shape[0] < B.shape[1]
        values, vectors = np.linalg.eigh(B @ B.T if wide else B.T @ B)
        kept = values > 1e-13 * values[-1]
        self._s, vectors = np.sqrt(values[kept]), vectors[:, kept]
        self._U = vectors if wide else B @ vectors / self._s
        self._Vt = (vectors.T @ B) / self._s[:, None] if wide else vectors.T
        self._b = problem.b @ self._U
        self._outside = problem.b - self._U @ self._b
        self._z, self._c = np.zeros(B.shape[1]), np.zeros(B.shape[1])

    def guess(self, t: Array) -> Point:
        """A rough solution, whose third part holds the correlations."""
        problem, s, z = self._problem, self._s, self._z
        usual = t[(t > 0) & (t < np.inf)]
        rho = 30 * float(np.median(usual)) if len(usual) else 1.0
        room = np.sqrt(max((problem.radius or 0.0) ** 2 - norm(self._outside) ** 2, 0.0))
        mu = 1.0 if problem.radius is None else room / rho
        p, support = problem.terms.project(self._c, t), None
        for _ in range(_MAX_ROUNDS):
            for _ in range(_ROUND):
                v = z - p / rho
                nu = (self._b - s * (self._Vt @ v)) / (mu + s**2 / rho)
                c = (s * nu) @ self._Vt
                w = z + 1.7 * (v + c / rho - z) + p / rho
                z = problem.prox(w, t / rho)
                p = rho * (w - z)
                if room:  # steer the residual, μν, toward the sphere
                    mu = min(np.sqrt(mu * room / (norm(nu) or 1.0)), 1e30)
            changes = np.inf if support is None else np.count_nonzero(support != (z != 0))
            support = z != 0
            if changes <= support.sum() // 100 and norm(c - p) <= 0.01 * norm(p):
                break
            if z.any() and p.any():
                rho = float(np.sqrt(rho * min(max(norm(p) / norm(z), rho / 100), rho * 100)))
        self._z, self._c = z, p
        return Point(z, self._U @ nu + (self._outside / mu if mu else 0.0), c)
