"""What the two polishes share: Newton's linear system, and when to stop stepping."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from .._core.checks import Array
from .._core.linear import dense
from .._core.realform import norm
from .recursive import RecursiveMatrix

Solve = Callable[[Array], Array]

# All of these are choices, in normalised units.
MAX_STEPS = 30
SETTLED = 1e-9  # below this residual, Newton's matrix changes too little to factorise again
_PROGRESS, _FREE_STEPS, _ROUNDING = 0.9, 3, 1e-13  # see `stalled`
_SMALL, _SMALL_IF_FULL = 400, 1200  # orders up to which a dense factorisation is quicker
_FULL = 0.05  # the share of non-zeros at which B counts as dense
_SOFT = 1e-6  # eliminating rows divides by their damping, so they get this; refinement mends it
_PIVOTED = 5000  # the order from which pivoting fills in too much
_STATE_DAMPING = 1e-12
LIGHT_PIVOTING = 1e-4  # SuperLU's threshold


def stalled(step: int, size: float, last: float) -> bool:
    """Whether a residual has stopped falling. Far from the answer it may rise for a few steps."""
    return not size > 0 or (size >= _PROGRESS * last and (step > _FREE_STEPS or size < _ROUNDING))


def saddle_solver(H: Any, B: Any, Z: Any, diagonal: Array) -> Solve:
    """Solve with [[H, −Bᵀ, Zᵀ], [−B, 0, 0], [Z, 0, 0]] + diag(diagonal). H and Z may be None."""
    (m, k), size = B.shape, len(diagonal)
    if isinstance(B, RecursiveMatrix):
        return sparse_solver(H, B, Z, diagonal, 0.0)
    full = isinstance(B, np.ndarray) or B.nnz > _FULL * m * max(m, k)
    if size <= _SMALL or (full and (size <= _SMALL_IF_FULL or Z is None)):
        return _dense(H, B, Z, diagonal)
    if not full:  # the matrix is quasi-definite, so it can do without pivoting
        return sparse_solver(H, B, Z, diagonal, LIGHT_PIVOTING if size < _PIVOTED else 0.0)
    stiffness = Z.T @ Z / _SOFT
    reduced = _dense(stiffness if H is None else H + stiffness, B, None, diagonal[: k + m])

    def solve(rhs: Array) -> Array:
        head, tail = rhs[: k + m].copy(), rhs[k + m :]
        head[:k] += Z.T @ tail / _SOFT
        move = reduced(head)
        return np.concatenate([move, (Z @ move[:k] - tail) / _SOFT])

    return solve


def _dense(H: Any, B: Any, Z: Any, diagonal: Array) -> Solve:
    (m, k), size = B.shape, len(diagonal)
    K = np.zeros((size, size))
    K[k : k + m, :k] = -dense(B)
    if Z is not None:
        K[k + m :, :k] = Z.toarray()
    K[:k, k:] = K[k:, :k].T
    if H is not None:
        K[:k, :k] = H.toarray()
    K.flat[:: size + 1] += diagonal
    factor, pivots, _ = linalg.lapack.dgetrf(K.T, overwrite_a=True)
    return lambda rhs: linalg.lapack.dgetrs(factor, pivots, rhs)[0]


def sparse_solver(H: Any, B: Any, Z: Any, diagonal: Array, pivoting: float) -> Solve:
    """As `saddle_solver`, by SuperLU with a given pivot threshold."""
    if isinstance(B, RecursiveMatrix):
        return _with_state(H, B, Z, diagonal, pivoting)
    C = sparse.vstack([-sparse.csr_array(B)] + ([] if Z is None else [Z]))
    K = sparse.block_array([[H, C.T], [C, None]]) + sparse.diags_array(diagonal)
    try:
        return splu(sparse.csc_array(K), "MMD_AT_PLUS_A", diag_pivot_thresh=pivoting).solve
    except RuntimeError:  # singular despite the damping
        return lambda rhs: np.full(len(rhs), np.nan)


def _with_state(H: Any, B: RecursiveMatrix, Z: Any, diagonal: Array, pivoting: float) -> Solve:
    """The sparse system that has the filter's state as unknowns, and Gc = Su as more rows of Z."""
    (m, k), n = B.shape, B.G.shape[0]
    rows = sparse.hstack([-B.S, B.G])
    if Z is not None:
        rows = sparse.vstack([sparse.hstack([Z, sparse.csr_array((Z.shape[0], n))]), rows])
    H = None if H is None else sparse.block_diag([H, sparse.csr_array((n, n))])
    fit = sparse.hstack([sparse.csr_array((m, k)), B.N])
    own = np.r_[:k, k + n : len(diagonal) + n]
    padded = np.repeat([_STATE_DAMPING, -_STATE_DAMPING], [k + n, len(diagonal) - k + n])
    padded[own] = diagonal
    solve = sparse_solver(H, fit, rows, padded, pivoting)
    return lambda rhs: solve(np.bincount(own, rhs, len(padded)))[own]


def for_ball(solve: Solve, size: int, start: int, nu: Array, mu: float) -> Solve:
    """Take the diagonal's −μ away along ν, at ``start``: a ball has no curvature there.

    That is a rank-one change, made by Sherman and Morrison's formula.
    """
    e = np.zeros(size)
    e[start : start + len(nu)] = nu / norm(nu)
    image = solve(e)
    scale = mu / ((1 + mu * float(e @ image)) or np.finfo(float).tiny)
    return lambda rhs: solve(rhs) - image * (scale * float(image @ rhs))
