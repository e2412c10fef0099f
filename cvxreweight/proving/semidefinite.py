"""Whether G − diag(r) is semidefinite, for the numbers that the floats denote."""

from typing import Any

import numpy as np
from flint import fmpq, fmpz_mat
from scipy import sparse

from .._core.canonical import canonical
from .._core.checks import Array, as_array
from .._core.linear import dense
from ..problem import Problem, without_data
from ..results.msc import Design, DiagonalBound
from ..results.proof import Proof
from .arithmetic import (
    as_entries,
    as_flint,
    floats,
    independent_columns,
    pivots,
    rational,
    whole_numbers,
)
from .reading import MAX_ENTRIES, exact_matrix, real_matrix, require_small

#: The largest real order of G.
MAX_ORDER = 1_000
# Each round resolves eigenvalues about 1e15 times smaller than the last, so this is ample.
_ROUNDS = 60


def prove_bound(bound: DiagonalBound, G: Any) -> Proof:
    """See `prove`."""
    G = exact_matrix("G", G) if hasattr(G, "matvec") else G
    G = G if sparse.issparse(G) or isinstance(G, np.ndarray) else as_array("G", G)
    r, is_complex = as_array("r", bound.r, real=True), G.dtype.kind == "c"
    if G.shape != (len(r), len(r)):
        raise ValueError(f"G has shape {G.shape}, but the bound is of order {len(r)}")
    require_small("real rows in G", len(r) * (1 + is_complex), MAX_ORDER)
    whole, scale = whole_numbers(real_matrix(as_array("G", dense(G)), *[is_complex] * 2).toarray())
    # A quadratic form sees only the Hermitian part.
    diagonal = np.repeat(rational(r), 1 + is_complex)
    return _report(_is_below(whole + whole.T, scale / 2, diagonal), "G − diag(r)", "")


def prove_design(design: Design, A: Any) -> Proof:
    """See `prove`. With an intercept, its column is one that is given no curvature."""
    problem = A if isinstance(A, Problem) else without_data(A)
    matrix, labels = exact_matrix("A", problem.A), problem.groups
    if problem.analysis is not None or design.support.max(initial=0) >= problem.n_terms:
        raise ValueError(
            f"the design has terms up to {design.support.max()}, which are not A's columns"
        )
    labels = np.arange(matrix.shape[1]) if labels is None else np.unique_inverse(labels)[1]
    lam, a, r = (
        rational(as_array(name, getattr(design, name), real=True))
        if len(design.support)
        else np.zeros(0, object)
        for name in ("lam", "a", "r")
    )
    curvature = dict(zip(design.support, np.maximum(r, lam * a), strict=True))
    columns = np.flatnonzero(np.isin(labels, design.support))
    target = matrix.dtype.kind == "c"
    source = target and canonical(problem).is_complex
    diagonal = [curvature[label] for label in labels[columns] for _ in range(1 + source)]
    below: bool | None = True
    if any(value > 0 for value in diagonal):
        require_small("real columns in its support", len(diagonal), MAX_ORDER)
        require_small(
            "real entries in A", matrix.shape[0] * (1 + target) * len(diagonal), MAX_ENTRIES
        )
        B = real_matrix(sparse.csc_array(matrix)[:, columns], source, target).toarray()
        if problem.intercept:
            B = np.c_[B, np.tile(np.eye(1 + target), (matrix.shape[0], 1))]
            diagonal += [fmpq(0)] * (1 + target)
        integers, scale = whole_numbers(B)
        fit = as_flint(fmpz_mat, integers)
        below = _is_below(as_entries(fit.transpose() * fit), scale**2, np.array(diagonal, object))
    return _report(below, "AᴴA − diag(max(r, lam·a))", ", so the cost is convex for every y")


def _report(semidefinite: bool | None, name: str, consequence: str) -> Proof:
    if semidefinite is None:
        return Proof("undecided", f"the smallest eigenvalue of {name} is too near zero to tell")
    if semidefinite:
        return Proof("semidefinite", f"{name} has no negative eigenvalue{consequence}")
    return Proof("indefinite", f"{name} has a negative eigenvalue")


def _is_below(integers: Array, scale: Any, diagonal: Array) -> bool | None:
    """Whether scale·integers − diag(diagonal) is semidefinite. All denominators are powers of 2."""
    diagonal = diagonal / scale
    common = max(value.q for value in diagonal)
    M = integers * common - np.diag(np.array([(v * common).p for v in diagonal], object))
    if len(independent_columns(M)) < len(M):
        # A symmetric matrix is congruent to its part on a basis of its columns, and zeros.
        echelon, _, rank = as_flint(fmpz_mat, M).rref()
        M = M[np.ix_(*[pivots(echelon, rank)] * 2)]
    return _is_definite(M)


def _is_definite(M: Array) -> bool | None:
    """Turn a regular integer matrix by its computed eigenvectors, exactly, until that shows.

    If VᵀMV is diagonally dominant, V is regular and M definite. A negative entry on its diagonal,
    or a zero in a row that is not zero, shows a negative eigenvalue.
    """
    for _ in range(_ROUNDS):
        if any(row[k] < 0 or (row[k] == 0 and (row != 0).any()) for k, row in enumerate(M)):
            return False
        # Powers of two bring the diagonal to about one size.
        halves = np.array([int(value).bit_length() // 2 for value in M.diagonal()], int)
        factors = np.array([1 << int(shift) for shift in halves.max(initial=0) - halves], object)
        M = M * factors * factors[:, None]
        if (2 * M.diagonal() > abs(M).sum(axis=1)).all():
            return True
        vectors = np.linalg.eigh(floats(M * fmpq(1, abs(M).max())))[1]
        V = as_flint(fmpz_mat, np.rint(np.ldexp(vectors, 60)).astype(np.int64))
        M = as_entries(V.transpose() * as_flint(fmpz_mat, M) * V)
    return None
