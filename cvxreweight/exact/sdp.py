"""The diagonal bound as a CVXPY problem: maximize cᵀd subject to M − diag(d) ⪰ 0."""

from collections.abc import Iterator

import cvxpy as cp
import numpy as np
from scipy import linalg

from .._checks import Array
from ..certificates.diagonal import back_off
from .backends import run

_ROUNDS = {"clarabel": 4, "scs": 8}
_NEGLIGIBLE = 1e-13


def candidates(M: Array, c: Array, floored: bool, backend: str) -> Iterator[tuple[Array, Array]]:
    """Yield pairs of d and a dual matrix, each from a model better scaled than the last.

    M has a unit diagonal, and is definite if ``floored``, which adds d ≥ 0. The feasible set is
    thin, so the constraint is posed as W(M − diag(d))Wᵀ ⪰ 0, with W chosen to make that the
    identity at an interior point. The point moves toward the answer in each round.
    """
    interior = np.zeros(len(M)) if floored else -np.sqrt(c.max() / c)
    pattern = np.abs(M) > _NEGLIGIBLE
    for attempt in range(_ROUNDS[backend]):
        # W would fill in a sparse M, which Clarabel otherwise splits into small cones.
        plain = attempt == 0 and pattern.mean() < 0.7
        try:
            d, X = _solve(M * pattern if plain else M, c, floored, backend, interior, plain)
        except (cp.SolverError, np.linalg.LinAlgError):
            if plain:
                continue
            return
        yield d, X
        interior += 0.9 * (back_off(M, d, 0.0 if floored else None) - interior)


def _solve(
    M: Array, c: Array, floored: bool, backend: str, interior: Array, plain: bool
) -> tuple[Array, Array]:
    order, real = len(M), M
    if M.dtype.kind == "c":  # CVXPY loses small real parts of complex constants
        real = np.block([[M.real, -M.imag], [M.imag, M.real]])
    copies = len(real) // order
    d = cp.Variable(order, nonneg=floored)
    if plain:
        W, units = np.eye(len(real)), np.ones(order)
        slack = real - cp.diag(cp.hstack([d] * copies))
    else:
        W = np.linalg.inv(np.linalg.cholesky(real - np.diag(np.tile(interior, copies))))
        outer = linalg.khatri_rao(W, W).reshape(-1, copies, order).sum(axis=1)
        units = 1 / np.sum(W[:, :order] ** 2, axis=0)
        slack = W @ real @ W.T - cp.reshape((outer * units) @ d, real.shape, order="C")
    size = float((c * units).max())
    cone = slack >> 0
    model = cp.Problem(cp.Maximize((c * units / size) @ d), [cone])
    # SCS gains more from another round than from more iterations.
    if not run(model, backend, effort=backend == "clarabel") or cone.dual_value is None:
        raise cp.SolverError
    X = size * W.T @ cone.dual_value @ W
    if copies == 2:
        top, bottom = X[:order], X[order:]
        X = top[:, :order] + bottom[:, order:] + 1j * (bottom[:, :order] - top[:, order:])
    return d.value * units, X
