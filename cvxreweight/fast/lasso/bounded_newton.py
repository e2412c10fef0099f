"""Newton's method for groups within bounds, on a Gram matrix, for when block descent crawls.

The cost is smooth in the groups that are not zero. Each step minimises its quadratic model there,
within the box, by the active-set method. Descent between the steps lets groups enter and leave.
"""

import numpy as np

from ..._core.checks import Array
from .active_set import Face
from .descent import block_passes
from .group_newton import ARMIJO, MAX_STEPS, SHORTEN, TRIES

_MAX_UNKNOWNS = 4000  # a choice: the Hessian then takes 128 MB


def bounded_newton(
    G: Array, C: Array, X: Array, t: Array, box: Array, starts: Array, allowed: Array
) -> int:
    """Solve in place, with the arguments of `descend_blocks`; return the number of steps."""
    owner, steps = np.repeat(np.arange(len(t)), np.diff(starts)), 0
    while steps < MAX_STEPS:
        rows = np.flatnonzero(np.logical_or.reduceat(X.any(axis=0), starts[:-1])[owner])
        if not 0 < len(rows) * len(X) <= _MAX_UNKNOWNS:
            break
        band, labels = G[rows, : X.shape[1]], np.tile(owner[rows], len(X))
        gram, limits = np.kron(np.eye(len(X)), band[:, rows]), box.take(rows, 2).reshape(2, -1)
        new = _step(gram, C[:, rows].ravel(), X[:, rows].ravel(), t, limits, labels)
        C -= (new.reshape(len(X), -1) - X[:, rows]) @ band
        X[:, rows], steps = new.reshape(len(X), -1), steps + 1
        if block_passes(G, C, X, t, box, starts, allowed, 2, 1.0) > 0:
            break
    return steps


def _step(G: Array, c: Array, x: Array, t: Array, box: Array, labels: Array) -> Array:
    """One damped step from x, none of whose groups is zero."""
    sizes, t = np.sqrt(np.bincount(labels, x * x))[labels], t[labels]
    unit, curvature = x / sizes, t / sizes
    H = G - np.outer(unit * curvature, unit) * (labels[:, None] == labels)
    H.flat[:: len(x) + 1] += curvature
    pull, target, zeros = c - t * unit, x.copy(), np.zeros(len(x))
    Face().minimise(H, pull.copy(), target, zeros, box, zeros, len(x))
    d, members = target - x, np.bincount(labels)[labels]
    gain, fit, bend, length = float(pull @ d), float(c @ d), float(d @ G @ d) / 2, 1.0
    for _ in range(TRIES):
        new = x + length * d if length < 1 else target
        # The growth of each norm, written so that a tiny step keeps its digits.
        squares = np.bincount(labels, (new - x) * (new + x))[labels]
        growth = squares / (sizes + np.sqrt(np.bincount(labels, new * new))[labels])
        if length * (fit - length * bend) - t @ (growth / members) >= ARMIJO * length * gain:
            return new
        length /= SHORTEN
    return x
