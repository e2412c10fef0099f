"""The linear system of a polishing step, by the factorisation that suits its density."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from .._core.checks import Array
from .._core.linear import dense

_Solve = Callable[[Array], Array]

# Eliminating rows divides by their damping, so they get more, and refinement makes up for it.
_SOFT = 1e-6


def saddle_solver(H: Any, B: Any, Z: Any, diagonal: Array) -> _Solve:
    """Solve with [[H, −Bᵀ, Zᵀ], [−B, 0, 0], [Z, 0, 0]] + diag(diagonal). H and Z may be None."""
    (m, k), size = B.shape, len(diagonal)
    full = not sparse.issparse(B) or B.nnz > 0.05 * m * k
    if size <= 400 or (full and (size <= 1200 or Z is None)):
        return _dense(H, B, Z, diagonal)
    if not full:
        return _sparse(H, B, Z, diagonal)
    stiffness = Z.T @ Z / _SOFT
    reduced = _dense(stiffness if H is None else H + stiffness, B, None, diagonal[: k + m])

    def solve(rhs: Array) -> Array:
        head, tail = rhs[: k + m].copy(), rhs[k + m :]
        head[:k] += Z.T @ tail / _SOFT
        move = reduced(head)
        return np.concatenate([move, (Z @ move[:k] - tail) / _SOFT])

    return solve


def _dense(H: Any, B: Any, Z: Any, diagonal: Array) -> _Solve:
    (m, k), size = B.shape, len(diagonal)
    K = np.zeros((size, size))
    K[k : k + m, :k] = -dense(B)
    if Z is not None:
        K[k + m :, :k] = Z.toarray()
    K[:k, k:] = K[k:, :k].T
    if H is not None:
        K[:k, :k] = H.toarray()
    K.flat[:: size + 1] += diagonal
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", linalg.LinAlgWarning)
        factors = linalg.lu_factor(K.T, overwrite_a=True, check_finite=False)
    return lambda rhs: linalg.lu_solve(factors, rhs, check_finite=False)


def _sparse(H: Any, B: Any, Z: Any, diagonal: Array) -> _Solve:
    C = sparse.vstack([-sparse.csr_array(B)] + ([] if Z is None else [Z]))
    K = sparse.block_array([[H, C.T], [C, None]]) + sparse.diags_array(diagonal)
    # The matrix is quasi-definite, so it can do without pivoting, which would fill a large one in.
    threshold = 1e-4 if len(diagonal) < 5000 else 0.0
    try:
        return splu(sparse.csc_array(K), "MMD_AT_PLUS_A", diag_pivot_thresh=threshold).solve
    except RuntimeError:  # singular despite the damping
        return lambda rhs: np.full(len(rhs), np.nan)
