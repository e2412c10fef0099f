"""Coordinate descent on a working set: through its Gram matrix, or through the residual.

Passes go on until no term's optimality condition is off by more than its allowance. Their number
is returned, negated if they ran out first.
"""

import numpy as np

from ..._core.checks import Array
from .._jit import kernel
from .active_set import axpy

_U = np.uint64
_BISECTIONS = 55  # derived: one for each bit of a double, and two more
# The rest are choices, which the groups of the `lasso` benchmark check.
_STRIDE = 1.5  # over-relaxation of the block steps; any value under 2 descends
_ROUNDS, _FULL_PASSES = 5, 2  # how often all groups are visited, and with how many passes
_PASSES, _COLUMNS_PER_PASS = 30, 4  # then on those in use: this many, and more as Newton costs more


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
def _shrinkage(V: Array, first: int, width: int, t: float, box: Array) -> float:
    """The s for which u = clip(s·V) is the proximal point of a group: (1 − s)·‖u‖ = s·t.

    Unless a bound other than zero is met, ‖u‖/s is constant, which gives s at once.
    """
    low, high, s = 0.0, 1.0, 1.0
    for attempt in range(_BISECTIONS):
        total, met = 0.0, False
        for r in range(box.shape[1]):
            for i in range(width):
                value = s * V[r * width + i]
                clipped = min(max(value, box[0, r, first + i]), box[1, r, first + i])
                total += clipped * clipped
                met |= clipped != value and clipped != 0
                met |= box[0, r, first + i] > 0 or box[1, r, first + i] < 0
        size = np.sqrt(total)
        if attempt == 0 and not met:
            return 1 - t / size if size > t else 0.0
        low, high = (s, high) if (1 - s) * size >= s * t else (low, s)
        s = (low + high) / 2
    return low


@kernel
def _step(V: Array, X: Array, first: int, width: int, L: float, t: float, box: Array) -> float:
    """A proximal step of length 1/L on one term of X, whose correlations V become its changes.

    Return L times the largest change, which is how far the optimality conditions were off.
    """
    for r in range(len(X)):
        for i in range(width):
            V[r * width + i] = X[r, first + i] + V[r * width + i] / L
    factor, largest = _shrinkage(V, first, width, t / L, box), 0.0
    for r in range(len(X)):
        for i in range(width):
            new = min(max(factor * V[r * width + i], box[0, r, first + i]), box[1, r, first + i])
            V[r * width + i], X[r, first + i] = new - X[r, first + i], new
            largest = max(largest, abs(V[r * width + i]))
    return largest * L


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
def block_passes(
    G: Array,
    C: Array,
    X: Array,
    t: Array,
    box: Array,
    starts: Array,
    allowed: Array,
    passes: int,
    stride: float,
) -> int:
    """Passes over groups, with steps ``stride`` times the safe length."""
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
                    V[r * width + i] = C[r, first + i]
            settled &= _step(V, X, first, width, L, t[g], box) <= allowed[g]
            for r in range(channels):
                for i in range(width):
                    if V[r * width + i] != 0.0:
                        axpy(C[r], -V[r * width + i], G[first + i])
        if settled:
            return done
    return -passes


def descend_blocks(
    G: Array, C: Array, X: Array, t: Array, box: Array, starts: Array, allowed: Array
) -> int:
    """Groups. X and C have a row for each channel; term g owns columns starts[g]:starts[g+1].

    Most passes visit only the groups that are not zero, whose Gram matrix stays in the cache.
    """
    k, widths, spent = X.shape[1], np.diff(starts), 0
    for _ in range(_ROUNDS):
        passes = block_passes(G, C, X, t, box, starts, allowed, _FULL_PASSES, 1.0)
        spent += abs(passes)
        if passes > 0:
            return spent
        alive = np.logical_or.reduceat(X.any(axis=0), starts[:-1])
        rows = np.flatnonzero(np.repeat(alive, widths))
        band, before = G[rows, :k], X.take(rows, 1)
        after, cuts = before.copy(), np.concatenate([[0], widths[alive].cumsum()])
        # Within bounds, Newton's method factors only what is off them, and needs fewer steps.
        most = _PASSES + (0 if np.isfinite(box).any() else len(rows) // _COLUMNS_PER_PASS)
        fixed = (t[alive], box.take(rows, 2), cuts, allowed[alive] / 2, most, _STRIDE)
        passes = block_passes(band.take(rows, 1), C.take(rows, 1), after, *fixed)
        X[:, rows], spent = after, spent + abs(passes)
        C -= (after - before) @ band
        if passes < 0:
            break
    return -spent


@kernel
def sparse_pass(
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
) -> bool:
    """One pass on CSC columns and the residual R. Return whether every term had settled."""
    V, settled = np.empty(X.size), True
    for g in range(len(t)):
        first, width, L = starts[g], starts[g + 1] - starts[g], curvatures[g]
        if L == 0:
            continue
        for r in range(len(X)):
            for i in range(width):
                total = 0.0  # unsigned indices need no test of their sign
                for e in range(_U(pointers[first + i]), _U(pointers[first + i + 1])):
                    total += data[e] * R[_U(r), _U(rows[e])]
                V[r * width + i] = total
        if len(X) * width == 1:  # the usual case, which a call would slow by half
            new = _soft(X[0, first] + V[0] / L, t[g] / L, box[0, 0, first], box[1, 0, first])
            V[0], X[0, first] = new - X[0, first], new
            settled &= abs(V[0]) * L <= allowed[g]
        else:
            settled &= _step(V, X, first, width, L, t[g], box) <= allowed[g]
        for r in range(len(X)):
            for i in range(width):
                change = V[r * width + i]
                if change != 0.0:
                    for e in range(_U(pointers[first + i]), _U(pointers[first + i + 1])):
                        R[_U(r), _U(rows[e])] -= change * data[e]
    return settled
