"""The diagonal bound as a CVXPY problem: maximize cᵀd subject to M − diag(d) ⪰ 0."""

import warnings
from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import linalg

from .._core.checks import Array
from ..certificates.msc.diagonal import back_off

# Another round gains more than more digits in this one, and Clarabel can break down on those.
_ROUNDS = {"clarabel": 5, "scs": 16}
_OPTIONS: dict[str, dict[str, Any]] = {
    "clarabel": {
        "tol_gap_abs": 1e-10,
        "tol_gap_rel": 1e-10,
        "tol_feas": 1e-10,
        "accept_unknown": 1,
    },
    "scs": {"eps_abs": 1e-5, "eps_rel": 1e-5, "max_iters": 500},
}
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
    _run(model, backend)
    X = size * W.T @ cone.dual_value @ W
    if copies == 2:
        top, bottom = X[:order], X[order:]
        X = top[:, :order] + bottom[:, order:] + 1j * (bottom[:, :order] - top[:, order:])
    return origin + d.value * units, X


def _run(model: cp.Problem, backend: str) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*(Solution|The problem)", UserWarning)
        try:
            model.solve(solver=backend.upper(), **_OPTIONS[backend])
        except BaseException as error:
            if type(error).__name__ == "PanicException":  # Clarabel's, which cannot be imported
                raise cp.SolverError from error
            raise
    if model.status not in cp.settings.SOLUTION_PRESENT:
        raise cp.SolverError
