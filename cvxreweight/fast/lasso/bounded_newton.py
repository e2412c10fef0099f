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
    labels, k = np.tile(np.repeat(np.arange(len(t)), np.diff(starts)), len(X)), X.shape[1]
    for steps in range(MAX_STEPS):
        if not _step(G[:k, :k], C, X, t, box.reshape(2, -1), labels):
            return steps
        if block_passes(G, C, X, t, box, starts, allowed, 2, 1.0) > 0:
            break
    return steps + 1


def _step(G: Array, C: Array, X: Array, t: Array, box: Array, labels: Array) -> bool:
    """One damped step in place. False if the Hessian would be empty or too large."""
    x, c = X.ravel(), C.ravel()
    sizes = np.sqrt(np.bincount(labels, x * x))
    alive = sizes > 0
    curvature = np.divide(t, sizes, out=np.zeros(len(t)), where=alive)[labels]
    pull = c - curvature * x
    free = np.flatnonzero(alive[labels] & np.where(pull > 0, x < box[1], x > box[0]))
    if not 0 < len(free) <= _MAX_UNKNOWNS:
        return False
    channels, columns = np.divmod(free, X.shape[1])
    H = G[np.ix_(columns, columns)]
    if len(X) > 1:
        H *= channels[:, None] == channels
    own, (i, j) = x[free] / sizes[labels[free]], np.nonzero(labels[free, None] == labels[free])
    H[i, j] += curvature[free[i]] * ((i == j) - own[i] * own[j])
    target, zeros = x.copy(), np.zeros(len(free))
    Face().minimise(H, pull[free], part := x[free], zeros, box.take(free, 1), zeros, len(free))
    target[free] = part
    d, length = target - x, 1.0
    image = d.reshape(X.shape) @ G
    gain, fit, bend = float(pull @ d), float(c @ d), float(image.ravel() @ d) / 2
    for _ in range(TRIES):
        new = x + length * d if length < 1 else target
        # The growth of each norm, written so that a tiny step keeps its digits.
        squares = np.bincount(labels, (new - x) * (new + x))[alive]
        growth = squares / (sizes + np.sqrt(np.bincount(labels, new * new)))[alive]
        if length * (fit - length * bend) - t[alive] @ growth >= ARMIJO * length * gain:
            X[:], C[:] = new.reshape(X.shape), C - length * image
            break
        length /= SHORTEN
    return True
