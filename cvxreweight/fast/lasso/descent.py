"""Coordinate descent on a working set: through its Gram matrix, or through the residual.

Each kernel makes passes until no term's optimality condition is off by more than its allowance,
and returns the number of passes, negated if they ran out first.
"""

import numpy as np

from ..._core.checks import Array
from .._jit import kernel
from .active_set import axpy

_U = np.uint64
_STRIDE = 1.5  # over-relaxation of the block steps; any value under 2 descends


@kernel
def _soft(value: float, threshold: float, lower: float, upper: float) -> float:
    value = value - threshold if value > threshold else min(value + threshold, 0.0)
    return min(max(value, lower), upper)


@kernel
def gram_descent(G: Array, c: Array, x: Array, t: Array, box: Array, passes: int) -> int:
    """Scalar terms. This only finds the signs for the active-set method, so it stops on those."""
    for done in range(1, passes + 1):
        changes = 0
        for j in range(len(x)):
            if G[j, j] > 0:
                new = _soft(x[j] + c[j] / G[j, j], t[j] / G[j, j], box[0, j], box[1, j])
                if new != x[j]:
                    changes += new * x[j] <= 0
                    axpy(c, x[j] - new, G[j])
                    x[j] = new
        if changes == 0:
            return done
    return -passes


@kernel
def _shrink_block(V: Array, size: int, threshold: float) -> None:
    total = 0.0
    for i in range(size):
        total += V[i] * V[i]
    factor = 1 - threshold / np.sqrt(total) if total > threshold * threshold else 0.0
    for i in range(size):
        V[i] *= factor


@kernel
def _block_curvatures(G: Array, starts: Array) -> Array:
    """Gershgorin's bound on the largest eigenvalue of each diagonal block."""
    bounds = np.zeros(len(starts) - 1)
    for g in range(len(bounds)):
        for i in range(starts[g], starts[g + 1]):
            total = 0.0
            for j in range(starts[g], starts[g + 1]):
                total += abs(G[i, j])
            bounds[g] = max(bounds[g], total)
    return bounds


@kernel
def _block_passes(
    G: Array,
    C: Array,
    X: Array,
    t: Array,
    starts: Array,
    allowed: Array,
    passes: int,
    stride: float,
) -> int:
    curvatures, channels = _block_curvatures(G, starts) / stride, len(X)
    V = np.empty(X.size)
    for done in range(1, passes + 1):
        settled = True
        for g in range(len(t)):
            first, width, L = starts[g], starts[g + 1] - starts[g], curvatures[g]
            if L == 0:
                continue
            for r in range(channels):
                for i in range(width):
                    V[r * width + i] = X[r, first + i] + C[r, first + i] / L
            _shrink_block(V, channels * width, t[g] / L)
            for r in range(channels):
                for i in range(width):
                    change = V[r * width + i] - X[r, first + i]
                    if change != 0.0:
                        X[r, first + i] = V[r * width + i]
                        axpy(C[r], -change, G[first + i])
                        settled &= abs(change) * L <= allowed[g]
        if settled:
            return done
    return -passes


def descend_blocks(G: Array, C: Array, X: Array, t: Array, starts: Array, allowed: Array) -> int:
    """Groups. X and C have a row for each channel; term g owns columns starts[g]:starts[g+1].

    Most passes visit only the groups that are not zero, whose Gram matrix stays in the cache.
    """
    k, widths, spent = X.shape[1], np.diff(starts), 0
    for _ in range(5):
        passes = _block_passes(G, C, X, t, starts, allowed, 2, 1.0)
        spent += abs(passes)
        if passes > 0:
            return spent
        alive = np.logical_or.reduceat(X.any(axis=0), starts[:-1])
        rows = np.flatnonzero(np.repeat(alive, widths))
        band, before = G[rows, :k], X.take(rows, 1)
        after, cuts = before.copy(), np.concatenate([[0], widths[alive].cumsum()])
        fixed = (t[alive], cuts, allowed[alive] / 2, 30 + len(rows) // 4, _STRIDE)
        passes = _block_passes(band.take(rows, 1), C.take(rows, 1), after, *fixed)
        X[:, rows], spent = after, spent + abs(passes)
        C -= (after - before) @ band
        if passes < 0:
            break
    return -spent


@kernel
def sparse_descent(
    data: Array,
    rows: Array,
    pointers: Array,
    R: Array,
    X: Array,
    t: Array,
    box: Array,
    starts: Array,
    curvatures: Array,
    allowed: Array,
    passes: int,
) -> int:
    """Any terms, on CSC columns and the residual R. Only scalar terms may have bounds."""
    channels = len(X)
    V = np.empty(X.size)
    for done in range(1, passes + 1):
        settled = True
        for g in range(len(t)):
            first, width, L = starts[g], starts[g + 1] - starts[g], curvatures[g]
            if L == 0:
                continue
            for r in range(channels):
                for i in range(width):
                    total = 0.0  # unsigned indices need no test of their sign
                    for e in range(_U(pointers[first + i]), _U(pointers[first + i + 1])):
                        total += data[e] * R[_U(r), _U(rows[e])]
                    V[r * width + i] = X[r, first + i] + total / L
            if channels * width == 1:
                V[0] = _soft(V[0], t[g] / L, box[0, first], box[1, first])
            else:
                _shrink_block(V, channels * width, t[g] / L)
            for r in range(channels):
                for i in range(width):
                    change = V[r * width + i] - X[r, first + i]
                    if change != 0.0:
                        X[r, first + i] = V[r * width + i]
                        for e in range(_U(pointers[first + i]), _U(pointers[first + i + 1])):
                            R[_U(r), _U(rows[e])] -= change * data[e]
                        settled &= abs(change) * L <= allowed[g]
        if settled:
            return done
    return -passes
