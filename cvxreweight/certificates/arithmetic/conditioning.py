"""Proved lower bounds on a least singular value.

Equations that hold to rounding error have an exact solution within their residual over that value.
This is what lets a computed point, or a computed multiplier, stand for an exact one.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, lsqr

from ..._core.checks import Array
from ..._core.compensated import EPS, gamma, residual
from ..._core.linear import dense
from .band import Band, sparse_gram

# Choices: each keeps one factorisation to about a second, and the first to 300 MB.
_DENSE_ENTRIES, _GRAM_FLOPS, _QR_FLOPS, _BAND_FLOPS = 3.6e7, 5e10, 4e9, 5e9
_SMALL = 10_000  # entries: up to here a sparse matrix is quicker as a dense one
#: The squares of the singular values that are tried in turn, for columns of about unit norm.
_LEVELS = (1e-3, 1e-5, 1e-7, 1e-9, 1e-11)
_CLEAR_GAP = 1e-4  # a choice: a numerical rank counts only if the rest is this well conditioned
_DENOMINATOR = 720720.0  # a multiple of 1 to 16, so that simple fractions become whole numbers
_COEFFICIENT_BITS = 32  # a computed dependency is rounded to so many bits, then tested exactly
_PROBE_RESIDUAL = 1e-2  # a probe misses a singular vector with about this probability
_PROBE_STEPS = 3000


class Singular(NamedTuple):
    """A lower bound on the least singular value that is not zero; ``sigma`` is 0 if none is known.

    ``rank`` is proved if ``exact``. Otherwise values at the level of rounding error are left out.
    """

    sigma: float
    rank: int
    exact: bool = True


UNKNOWN = Singular(0.0, 0, False)


def least_singular_value(matrix: Any, eps: float = EPS) -> Singular | None:
    """For a real matrix with columns of about unit norm; None if it is too large to factorise.

    ``eps`` is the precision of its entries, which sets the level of rounding error.
    """
    matrix = sparse.csr_array(matrix) if sparse.issparse(matrix) else matrix
    used = (matrix != 0).sum if sparse.issparse(matrix) else (matrix != 0).any
    rows, columns = (np.flatnonzero(used(axis=axis)) for axis in (1, 0))
    if (len(rows), len(columns)) != matrix.shape:
        matrix = matrix[rows][:, columns]
    tall = matrix if len(rows) >= len(columns) else matrix.T
    m, n = tall.shape
    if n == 0:
        return Singular(np.inf, 0)
    sigma = _by_band(tall) if sparse.issparse(tall) and m * n > _SMALL else None
    if sigma is None and m * n <= _DENSE_ENTRIES and m * n * n <= _GRAM_FLOPS:
        sigma = _by_gram(dense(tall))
    if sigma:
        return Singular(sigma, n)
    return _by_qr(dense(tall), eps) if m * n * n <= _QR_FLOPS and m * n <= _DENSE_ENTRIES else None


def _first_level(definite: Callable[[float], bool], operations: int, trace: float) -> float:
    """If Cholesky's method ends on G − sI, G has no eigenvalue below s − γ·trace (Rump 2006)."""
    error = gamma(operations + 3) * trace
    return next((s**0.5 for s in _LEVELS if s > error and definite(s + error)), 0.0)


def _by_gram(tall: Array) -> float:
    return from_gram(tall.T @ tall, len(tall))


def from_gram(gram: Array, depth: int) -> float:
    """The bound from a computed Gram matrix, each entry of which took ``depth`` roundings."""

    def definite(shift: float) -> bool:
        shifted = gram.copy()
        shifted.flat[:: len(gram) + 1] -= shift
        return not linalg.lapack.dpotrf(shifted.T, overwrite_a=True, clean=False)[1]

    return _first_level(definite, depth + len(gram), float(np.trace(gram)))


def _by_band(tall: Any) -> float | None:
    gram = sparse_gram(tall)
    if gram is None:
        return None
    diagonal, terms = gram.diagonal(), int((tall != 0).sum(axis=0).max())
    trace = float(diagonal.sum())
    error = gamma(terms + int(np.diff(gram.indptr).max())) * trace
    dominance = float((2 * diagonal - abs(gram).sum(axis=1)).min()) - error
    if dominance > _LEVELS[0]:  # Gershgorin's discs
        return dominance**0.5
    band = Band(gram)
    if band.flops > _BAND_FLOPS:
        return None
    return _first_level(lambda s: band.inverse(-s) is not None, terms + band.width, trace)


def _by_qr(tall: Array, eps: float) -> Singular:
    """For a matrix whose Gram matrix has lost its digits, or whose columns are dependent."""
    n = tall.shape[1]
    R, order = linalg.qr(tall, mode="r", pivoting=True, check_finite=False)
    values = linalg.svdvals(R[:n], check_finite=False)
    # The factorisation itself errs by a few epsilons, even on the smallest matrix.
    rank = int(np.count_nonzero(values > max(n * eps, 8 * EPS) * values[0]))
    if rank == 0:
        return UNKNOWN
    basis, X = tall[:, order[:rank]], linalg.lapack.dtrtri(R[:rank, :rank])[0]
    # σ(M) ≥ σ(MX)/‖X‖ for any X, and this one makes MX nearly orthogonal.
    size = float(np.linalg.norm(X)) * (1 + gamma(X.size))
    orthogonal = _by_gram(basis @ X / 8) * 8 - gamma(rank) * float(np.linalg.norm(basis)) * size
    if not orthogonal > 0:
        return UNKNOWN
    if rank == n or _spans_exactly(tall, rank) or _spans_exactly(tall.T, rank):
        return Singular(orthogonal / size, rank)
    clear = values[rank] <= n * eps * values[0] and values[rank - 1] >= _CLEAR_GAP * values[0]
    return Singular(orthogonal / size, rank, False) if clear else UNKNOWN


def _spans_exactly(matrix: Array, rank: int) -> bool:
    """Whether ``rank`` columns give all others by simple fractions, as with dummy variables."""
    R, order = linalg.qr(matrix, mode="r", pivoting=True, check_finite=False)
    shares = linalg.solve_triangular(R[:rank, :rank], R[:rank, rank:], check_finite=False)
    for share, other in zip(shares.T, order[rank:], strict=True):
        mix = _DENOMINATOR * np.r_[share, -1.0]
        grid = 2.0 ** (np.frexp(np.abs(mix).max())[1] - _COEFFICIENT_BITS)
        mix = np.round(mix / grid) * grid
        left = residual(matrix[:, np.r_[order[:rank], other][mix != 0]], mix[mix != 0])
        if mix[-1] == 0 or left.value.any() or left.error.any():
            return False
    return True


def probed_singular_value(operator: LinearOperator, eps: float) -> Singular:
    """An estimate from products alone, for the rows of ``operator``: it is not a proof.

    LSQR cannot meet a random right-hand side without finding each singular value that this has a
    share in, and it keeps the norm of the inverse on all that it found.
    """
    rhs = np.random.default_rng(0).standard_normal(operator.shape[0])
    btol = _PROBE_RESIDUAL / float(np.linalg.norm(rhs))
    found = lsqr(operator, rhs, atol=2**7 * eps, btol=btol, conlim=0, iter_lim=_PROBE_STEPS)
    x, reason, left, size, condition = (found[k] for k in (0, 1, 3, 5, 6))
    if reason not in (1, 2, 4, 5) or not x.any():
        return UNKNOWN
    independent = left <= 2 * _PROBE_RESIDUAL
    return Singular(size / condition / 2, len(rhs) - (not independent), bool(independent))
