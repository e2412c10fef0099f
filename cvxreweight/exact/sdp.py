"""The diagonal bound as a CVXPY problem: maximize cᵀd subject to M − diag(d) ⪰ 0."""

import time
from collections.abc import Iterator

import cvxpy as cp
import numpy as np
from scipy import linalg

from .._core.checks import Array
from ..certificates.msc.diagonal import back_off
from .backends import solve

# Tuned on the SDP's tests: another round gains more than more digits in this one would, and
# Clarabel can break down on those.
_ROUNDS = {"clarabel": 5, "scs": 16}
_TOLERANCES = {"clarabel": 1e-10, "scs": 1e-5}
_ITERATIONS = {"clarabel": None, "scs": 500}
# Choices. Entries this small are left out of the first round, if fewer than this share remain.
_NEGLIGIBLE, _SPARSE_SHARE = 1e-13, 0.7
# A choice: each round moves the interior point this share of the way to its answer.
_ADVANCE = 0.9


def candidates(
    M: Array, c: Array, floored: bool, tol: float, deadline: float, backend: str
) -> Iterator[tuple[Array, Array]]:
    """Yield pairs of d and a dual matrix, each from a model better scaled than the last.

    M has a unit diagonal, and is definite if ``floored``, which adds d ≥ 0. The feasible set is
    thin, so the constraint is posed as W(M − diag(d))Wᵀ ⪰ 0, with W chosen to make that the
    identity at an interior point. The point moves toward the answer in each round. Every round
    has its own accuracy, whatever ``tol`` is.
    """
    interior = np.zeros(len(M)) if floored else -np.sqrt(c.max() / c)
    pattern = np.abs(M) > _NEGLIGIBLE
    for attempt in range(_ROUNDS[backend]):
        if time.monotonic() >= deadline:
            return
        # W would fill in a sparse M, which Clarabel otherwise splits into small cones.
        plain = attempt == 0 and pattern.mean() < _SPARSE_SHARE
        try:
            d, X = _solve(M * pattern if plain else M, c, floored, backend, interior, plain)
        except (cp.SolverError, np.linalg.LinAlgError):
            if plain:
                continue
            return
        yield d, X
        interior += _ADVANCE * (back_off(M, d, 0.0 if floored else None) - interior)


def _solve(
    M: Array, c: Array, floored: bool, backend: str, interior: Array, plain: bool
) -> tuple[Array, Array]:
    order, real = len(M), M
    if M.dtype.kind == "c":  # CVXPY loses small real parts of complex constants
        real = np.block([[M.real, -M.imag], [M.imag, M.real]])
    copies = len(real) // order
    d = cp.Variable(order)  # the move from ``origin``, in ``units``
    if plain:
        W, units, origin = np.eye(len(real)), np.ones(order), np.zeros(order)
        slack = real - cp.diag(cp.hstack([d] * copies))
    else:
        W = np.linalg.inv(np.linalg.cholesky(real - np.diag(np.tile(interior, copies))))
        outer = linalg.khatri_rao(W, W).reshape(-1, copies, order).sum(axis=1)
        units, origin = 1 / np.sum(W[:, :order] ** 2, axis=0), interior
        slack = np.eye(len(W)) - cp.reshape((outer * units) @ d, real.shape, order="C")
    size = float((c * units).max())
    cone = slack >> 0
    floor = [d >= -origin / units] if floored else []
    model = cp.Problem(cp.Maximize((c * units / size) @ d), [cone, *floor])
    if not solve(model, backend, _TOLERANCES[backend], _ITERATIONS[backend]).has_point:
        raise cp.SolverError
    X = size * W.T @ cone.dual_value @ W
    if copies == 2:
        top, bottom = X[:order], X[order:]
        X = top[:, :order] + bottom[:, order:] + 1j * (bottom[:, :order] - top[:, order:])
    return origin + d.value * units, X
