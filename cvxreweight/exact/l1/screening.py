"""A guess at which terms are not zero, so that the conic model can be small.

The guess only saves time: optimality is then checked on every column, and the model grows until
it holds. It is made here, in plain NumPy, so that the exact path owes nothing to the fast one.
"""

import numpy as np

from ..._core.checks import Array
from ..._core.linear import dense
from ..._core.realform import norm
from ..scaled import Point, Scaled

# All of these are choices that affect only the time, as in the benchmark `exact`.
_ROUND, _MAX_ROUNDS = 20, 40  # steps between tests for the end, and the most tests
_FIRST_RHO = 30  # ADMM's penalty over a typical threshold, until the iterates give their own
_MAX_RHO_CHANGE = 100
_RELAXATION = 1.7  # within the usual range, 1.5 to 1.8
_SETTLED = 0.01  # the share of the support that may still change, and the multipliers' error
_NULL = 1e-13  # of the largest eigenvalue: rounding error in a Gram matrix
_RUNAWAY = 1e4  # iterates this large are diverging, as when the pins leave no solution
_MAX_MU = 1e30  # a ball that is never touched would drive μ to infinity


class Screening:
    """A few rounds of ADMM on one eigendecomposition, warm-started from the last guess."""

    def __init__(self, problem: Scaled) -> None:
        self._problem, B = problem, dense(problem.B)
        wide = B.shape[0] < B.shape[1]
        values, vectors = np.linalg.eigh(B @ B.T if wide else B.T @ B)
        kept = values > _NULL * values[-1]
        self._s, vectors = np.sqrt(values[kept]), vectors[:, kept]
        self._U = vectors if wide else B @ vectors / self._s
        Vt = (vectors.T @ B) / self._s[:, None] if wide else vectors.T
        self._Vt = Vt.astype(np.float32)  # its products take the time, and a guess needs few digits
        self._b = problem.b @ self._U
        self._outside = problem.b - self._U @ self._b
        self._z, self._c = np.zeros(B.shape[1]), np.zeros(B.shape[1])

    def guess(self, t: Array, typical: float) -> Point:
        """A rough solution, whose p holds the correlations. ``typical`` is a threshold."""
        problem, s, z = self._problem, self._s, self._z
        rho = _FIRST_RHO * typical
        room = np.sqrt(max((problem.radius or 0.0) ** 2 - norm(self._outside) ** 2, 0.0))
        mu = 1.0 if problem.radius is None else room / rho
        p, support = problem.terms.project(self._c, t), None
        guess = Point(np.zeros(len(z)), problem.b, problem.B.T @ problem.b)
        for _ in range(_MAX_ROUNDS):
            for _ in range(_ROUND):
                v = z - p / rho
                nu = (self._b - s * (self._Vt @ v.astype(np.float32))) / (mu + s**2 / rho)
                c = rho * ((s * nu / rho).astype(np.float32) @ self._Vt).astype(float)
                w = z + _RELAXATION * (v + c / rho - z) + p / rho
                z = problem.prox(w, t / rho)
                p = rho * (w - z)
                if room:  # steer the residual, μν, toward the sphere
                    mu = min(np.sqrt(mu * room / (norm(nu) or 1.0)), _MAX_MU)
            if not norm(z) < _RUNAWAY:
                break
            self._z, self._c = z, p
            guess = Point(z, self._U @ nu + (self._outside / mu if mu else 0.0), c)
            changes = np.inf if support is None else np.count_nonzero(support != (z != 0))
            support = z != 0
            if changes <= _SETTLED * support.sum() and norm(c - p) <= _SETTLED * norm(p):
                break
            if norm(z) > 0 and norm(p) > 0:
                change = norm(p) / norm(z) / rho
                rho *= min(max(change, 1 / _MAX_RHO_CHANGE), _MAX_RHO_CHANGE) ** 0.5
        return guess
