"""Proofs about the eigenvalues of a sparse symmetric matrix, from the signs of its pivots."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..._core.checks import Array
from ..._core.compensated import EPS, gamma

# Above this share of non-zeros, minimum degree takes longer than the factorisation, and sorting
# by degree fills as little. Tuned on `python -m validation models`.
_DENSE = 0.005


def factor(matrix: Any) -> tuple[Any, Array]:
    """LU of a CSC array with its rows and columns in some order, and that order.

    Pivots are taken from the diagonal. The LU is None if one is zero.
    """
    order, dense = np.arange(matrix.shape[0]), matrix.nnz > _DENSE * matrix.shape[0] ** 2
    if dense:
        order = np.argsort(np.diff(matrix.indptr), kind="stable")
        matrix = matrix[order][:, order]
    try:
        method = "NATURAL" if dense else "MMD_AT_PLUS_A"
        return splu(matrix, method, diag_pivot_thresh=0, options={"SymmetricMode": True}), order
    except RuntimeError:
        return None, order


def bordered(matrix: Any, first: float, second: float) -> Any:
    """[[first·I, Mᵀ], [M, second·I]]."""
    (m, n), entries = matrix.shape, matrix.tocoo()
    rows, columns, every = entries.row + n, entries.col, np.arange(m + n)
    values = np.concatenate([np.full(n, first), np.full(m, second), entries.data, entries.data])
    places = np.concatenate([every, rows, columns]), np.concatenate([every, columns, rows])
    return sparse.csc_array((values, places), shape=(m + n, m + n))


def inertia(matrix: Any) -> tuple[int, float]:
    """The number of negative eigenvalues of some symmetric neighbour, and its distance in norm.

    The neighbour is LDLᵀ, with D the diagonal of U, so by Sylvester's law the pivots count them.
    It differs from the matrix by the error of LU (Higham 2002, Theorem 9.3) and L(U − DLᵀ).
    """
    lu, _ = factor(matrix)
    if lu is None or (lu.perm_r != lu.perm_c).any():
        return 0, np.inf
    L, U = lu.L.tocsr(), lu.U.tocsr()
    pivots, ones = U.diagonal(), np.ones(L.shape[0])
    asymmetry = abs(U - sparse.diags_array(pivots) @ L.T)
    right = (gamma(int(np.diff(L.indptr).max()) + 2) + EPS) * abs(U) + asymmetry
    # The difference is symmetric, so its largest row sum bounds its norm.
    distance = float((abs(L) @ (right @ ones)).max()) * (1 + gamma(2 * len(ones) + 8))
    return int((pivots < 0).sum()), distance if distance >= 0 else np.inf


def singular_value_bound(matrix: Any, guess: float) -> float:
    """A lower bound, half of ``guess``, on all min(m, n) singular values; or else zero.

    The eigenvalues of [[gI, Mᵀ], [M, gI]] are g ± σ and g, so each σ above g gives a negative one.
    """
    negative, distance = inertia(bordered(matrix, guess, guess))
    return guess / 2 if negative == min(matrix.shape) and distance <= guess / 2 else 0.0
