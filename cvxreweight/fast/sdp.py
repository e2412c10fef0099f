"""A primal-dual interior-point method for the diagonal bound.

    maximize cᵀd  subject to  S = M − diag(d) ⪰ 0, and d ≥ 0 if floored
    minimize ⟨M, X⟩  subject to  X ⪰ 0, diag(X) − z = c, and z ≥ 0 if floored (else z = 0)

This is the max-cut SDP, whose Newton system is the K×K matrix X∘S⁻¹ (Helmberg, Rendl, Vanderbei
and Wolkowicz 1996). Each step is a predictor and a corrector, in O(K³) time and O(K²) memory.
"""

import logging
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._core.checks import Array

_log = logging.getLogger("cvxreweight")

# A choice: the SDP benchmarks take under 30 steps.
_MAX_ITER = 100

# A choice. If this many steps do not halve the gap, rounding error has ended the progress.
_PATIENCE = 8

# Derived: a gap below a few roundings of Σc cannot be computed.
_SMALLEST_GAP = 4 * float(np.finfo(float).eps)

# Derived: far below a rounding of M's diagonal, while its eighth power is still a normal number.
_BACKGROUND = float(np.finfo(float).eps) ** 2

# Tuned on the SDP benchmarks. Step lengths to try, longest first: a few factorisations cost less
# than one eigenvalue.
_STEPS = (1.0, 0.97, 0.92, 0.85, 0.75, 0.62, *(0.5 * 0.7**k for k in range(40)))

# The usual choices: a step goes this share of the way to the boundary, and aims at no less than
# this share of the present gap.
_TO_BOUNDARY, _LEAST_CENTRING = 0.95, 0.01


class _Point(NamedTuple):
    """An iterate or a direction. Without a floor z is empty."""

    d: Array
    X: Array
    z: Array


def candidates(
    M: Array, c: Array, floored: bool, tol: float, deadline: float, max_iter: int | None
) -> Iterator[tuple[Array, Array]]:
    """Yield pairs (d, X): those whose gap looks within ``tol``, and the last.

    M has a unit diagonal, and is definite if ``floored``.
    """
    # A filter's Gram matrix and its factors decay to subnormal numbers, on which some processors
    # are many times slower. A constant stops the decay; the proof is of the matrix as given.
    M = M + _BACKGROUND
    point, gaps = _start(M, c, floored), []
    for _ in range(max_iter or _MAX_ITER):
        try:
            point = _advance(M, c, point)
        except np.linalg.LinAlgError:  # rounding error has reached the smallest eigenvalues
            break
        value, gap = float(c @ point.d), _complementarity(M, point)
        gaps.append(gap)
        _log.debug("SDP step %d: objective %.9g, gap %.1e", len(gaps), value, gap)
        stalled = len(gaps) > _PATIENCE and gap > gaps[-1 - _PATIENCE] / 2
        if stalled or gap <= _SMALLEST_GAP * c.sum() or time.monotonic() >= deadline:
            break
        if gap <= tol * abs(value) / 2:
            yield point.d, point.X
    yield point.d, point.X


def _start(M: Array, c: Array, floored: bool) -> _Point:
    """A strictly feasible pair."""
    if not floored:
        root = np.sqrt(c)  # S is diagonally dominant in the units where X is the identity
        return _Point(-(root * (np.abs(M) @ root)).max() / c, np.diag(c).astype(M.dtype), c[:0])
    inverse = np.linalg.inv(M)
    caps = 1 / inverse.diagonal().real  # the most that each entry could be on its own
    root = np.sqrt(caps)
    d = 0.5 * caps / (root * (np.abs(inverse) @ root)).max()
    X = np.linalg.inv(M - np.diag(d))
    X = (X + X.conj().T) * (c / X.diagonal().real).max()
    return _Point(d, X, X.diagonal().real - c)


def _complementarity(M: Array, point: _Point) -> float:
    d, X, z = point
    return float(np.vdot(M, X).real - d @ X.diagonal().real + d[: len(z)] @ z)


def _advance(M: Array, c: Array, point: _Point) -> _Point:
    d, X, z = point
    k = len(z)
    S = M - np.diag(d)
    root = linalg.get_lapack_funcs("trtri", (S,))(_cholesky(S))[0]
    inverse = root @ root.conj().T
    system = np.array((inverse * X.conj()).real)
    system[np.arange(k), np.arange(k)] += z / d[:k]
    factor = _cholesky(system)

    def direction(mu: float, second: _Point | None) -> _Point:
        rhs, pull = c - mu * inverse.diagonal().real, np.full(k, mu)
        if second is not None:
            rhs -= (inverse * second.X.conj()).real @ second.d
            pull -= second.d[:k] * second.z
        rhs[:k] += pull / d[:k]
        dd = linalg.lapack.dpotrs(factor, rhs)[0]
        inner = dd[:, None] * X
        if second is not None:
            inner += second.d[:, None] * second.X
        # One factor at a time keeps rounding error out of the directions in which X is small.
        half = root @ (root.conj().T @ inner)
        dX = (half + half.conj().T) / 2 + mu * inverse - X
        return _Point(dd, dX, (pull - z * dd[:k]) / d[:k] - z)

    def moved(step: _Point, share: float) -> _Point:
        primal = share * _longest(S, -np.diag(step.d), d[:k], step.d[:k], share)
        dual = share * _longest(X, step.X, z, step.z, share)
        return _Point(d + primal * step.d, X + dual * step.X, z + dual * step.z)

    gap = _complementarity(M, point)
    predictor = direction(0.0, None)
    ratio = max(_complementarity(M, moved(predictor, 1.0)) / gap, 0.0)
    target = max(ratio**2, _LEAST_CENTRING) * gap / (len(d) + k)
    return moved(direction(target, predictor), _TO_BOUNDARY)


def _longest(matrix: Array, change: Array, vector: Array, slope: Array, share: float) -> float:
    """A step, of at most 1/share, after which the matrix and the vector are still positive."""
    limit = 1 / max(share, float((-slope / vector).max(initial=0.0)))
    potrf = linalg.get_lapack_funcs("potrf", (matrix,))
    for step in _STEPS:
        if not potrf((matrix + limit * step * change).T, overwrite_a=True, clean=False)[1]:
            return limit * step
    raise np.linalg.LinAlgError


def _cholesky(matrix: Array) -> Array:
    factor, failed = linalg.get_lapack_funcs("potrf", (matrix,))(matrix)
    if failed:
        raise np.linalg.LinAlgError
    return factor
