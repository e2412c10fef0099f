"""Newton's method for the group Lasso on a Gram matrix, for when block descent crawls.

Writing t‖x‖ as the minimum over γ ≥ 0 of (‖x‖²/γ + t²γ)/2 leaves a ridge problem in x, and a
smooth convex function of one variance γ for each group, with gradient (t² − ‖c‖²)/2. Each Newton
step for it is a non-negative quadratic program, which the active-set method solves. A variance of
zero is a group that is exactly zero.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, solve_triangular

from ..._core.checks import Array
from .active_set import Face

# All are choices.
MAX_STEPS = 60
_BOLD_TRIES, TRIES = 3, 25  # lengths tried along the bold direction, and along Newton's own
SHORTEN = 2.5  # from one length to the next
ARMIJO = 1e-4  # the share of the predicted gain that a step must make
_ROUNDING = 1e-13  # the relative error allowed in a cost, a correlation or a diagonal entry
_DAMPING, _LEAST_DAMPING = (
    1e-10,
    1e-18,
)  # of the Hessian: times each diagonal entry, and the largest


class _Point(NamedTuple):
    """The ridge solution for some variances, with its correlations and its Cholesky factor."""

    gamma: Array
    X: Array
    C: Array
    active: Array
    factor: Array
    change: float  # of the quadratic part, from the point it was computed from
    penalty: float


def group_newton(G: Array, C: Array, X: Array, t: Array, starts: Array, allowed: Array) -> int:
    """Solve in place, with arguments as for `descend_blocks`; return the number of steps."""
    groups = _Groups(G[: X.shape[1], : X.shape[1]], t, starts)
    gamma = np.divide(groups.norms(X), t, out=np.zeros(len(t)), where=groups.penalised)
    point = groups.ridge(gamma, X, C)
    steps = 0
    while point is not None and steps < MAX_STEPS:
        X[:], C[:] = point.X, point.C
        sizes = groups.norms(C)
        moving = groups.penalised & ((point.gamma > 0) | (sizes > t + allowed))
        if (np.abs(sizes - t)[moving] <= allowed[moving]).all():
            break
        point, steps = groups.step(point, sizes, np.flatnonzero(moving)), steps + 1
    return steps


class _Groups:
    def __init__(self, G: Array, t: Array, starts: Array) -> None:
        self.G, self.t, self.starts = G, t, starts[:-1]
        self.owner = np.repeat(np.arange(len(t)), np.diff(starts))
        self.penalised = (t > 0) & (t < np.inf)

    def norms(self, V: Array) -> Array:
        return np.sqrt(np.add.reduceat((V * V).sum(0), self.starts))

    def ridge(self, gamma: Array, X: Array, C: Array) -> _Point | None:
        """Move from (X, C) to the minimiser in x for these variances."""
        G, positive = self.G, gamma > 0
        precision = np.divide(1.0, gamma, out=np.zeros(len(gamma)), where=positive)
        kept = (positive | (self.t == 0))[self.owner] & (G.diagonal() > 0)
        active, ridge = np.flatnonzero(kept), precision[self.owner[kept]]
        move = np.where(kept, 0.0, -X)
        factor = np.zeros((0, 0))
        if len(active):
            system = G.take(active, 0).take(active, 1)
            # Free columns may be dependent: a trace of damping keeps the step finite.
            system.flat[:: len(active) + 1] += np.maximum(ridge, _ROUNDING * system.diagonal())
            factor, failed = lapack.dpotrf(system.T, lower=True, overwrite_a=True)
            if failed:
                return None
            rhs = (C - move @ G)[:, active] - ridge * X[:, active]
            move[:, active] = lapack.dpotrs(factor, rhs.T, lower=True)[0].T
        pull = move @ G
        X = X + move
        penalty = (self.norms(X) ** 2 @ precision + self.t[positive] ** 2 @ gamma[positive]) / 2
        change = float(np.vdot(move, pull / 2 - C))
        return _Point(gamma, X, C - pull, active, factor, change, float(penalty))

    def hessian(self, point: _Point, chosen: Array) -> Array:
        """Hᵢⱼ = ⟨cᵢ, Mᵢⱼcⱼ⟩, where M is what the ridge fit leaves of G."""
        mask = np.zeros(len(self.t), bool)
        mask[chosen] = True
        rows = np.flatnonzero(mask[self.owner])
        part, C = self.G.take(rows, 1), point.C[:, rows]
        cuts = np.flatnonzero(np.diff(self.owner[rows], prepend=-1))

        def left(own: Array, columns: Array) -> Array:
            if not len(point.active):
                return own
            half = solve_triangular(
                point.factor, columns[point.active], lower=True, check_finite=False
            )
            return own - half.T @ half

        if len(C) * len(chosen) < len(rows):  # the solve is then cheaper after the sums
            H = np.zeros((len(chosen), len(chosen)))
            for c in C:
                summed = np.add.reduceat(part * c, cuts, 1)
                H += left(np.add.reduceat(summed[rows] * c[:, None], cuts, 0), summed)
        else:
            H = left(part.take(rows, 0), part) * (C.T @ C)
            if len(rows) > len(chosen):
                H = np.add.reduceat(np.add.reduceat(H, cuts, 0), cuts, 1)
        # Without this, a group whose correlation vanished would have no curvature to follow.
        H.flat[:: len(H) + 1] += (
            _DAMPING * np.abs(H.diagonal()) + _LEAST_DAMPING * H.diagonal().max()
        )
        return np.ascontiguousarray(H)

    def step(self, point: _Point, sizes: Array, chosen: Array) -> _Point | None:
        """One damped Newton step, or None if no step helps."""
        H, size, t, k = self.hessian(point, chosen), sizes[chosen], self.t[chosen], len(chosen)
        slope = (size - t) * (size + t) / 2
        box = np.array([np.zeros(k), np.full(k, np.inf)])
        # 1/‖c‖ is nearly linear in γ, so Newton's step for 1/‖c‖ = 1/t goes much farther.
        for pull, tries in ((size**2 * (size / t - 1), _BOLD_TRIES), (slope.copy(), TRIES)):
            target = point.gamma[chosen]
            Face().minimise(H, pull, target, np.zeros(k), box, _ROUNDING * np.abs(pull), k)
            direction = np.zeros(len(sizes))
            direction[chosen] = target - point.gamma[chosen]
            gain, length = float(slope @ direction[chosen]), 1.0
            for _ in range(tries if gain > 0 else 0):
                trial = self.ridge(point.gamma + length * direction, point.X, point.C)
                if trial is not None:
                    drop = point.penalty - trial.penalty - trial.change
                    if drop >= ARMIJO * length * gain - _ROUNDING * point.penalty:
                        return trial
                length /= SHORTEN
        return None
