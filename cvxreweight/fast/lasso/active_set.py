"""An active-set method for ½xᵀGx − qᵀx + Σ tᵢ|xᵢ| in a box, on an updated Cholesky factor.

The *face* holds the coordinates that lie strictly between two breakpoints (zero and the bounds).
On a face the objective is quadratic, so one linear solve minimises it. Unlike coordinate descent
this ends in finitely many steps, however correlated the columns are. The kernels take the
correlations c = q − Gx rather than q, so a second call with fresh ones refines the answer.
"""

import numpy as np
from scipy.linalg import lapack

from ..._core.checks import Array
from .._jit import kernel

_EPS = float(np.finfo(float).eps)
_PIVOT_ERROR = 16 * _EPS  # derived: a pivot's rounding error, over the terms that cancel in it
# The rest are choices, which the `lasso` and `pursuit` benchmarks check.
SMALL_FACE = 64  # up to this many coordinates, updating the factor always beats a new one
_UPDATES, _PER_UPDATE = (
    24,
    16,
)  # a new one costs this many updates, and one more for each 16 columns
_BATCH = 8  # coordinates that enter between two updates of the correlations,
_BATCH_GAIN = 0.3  # if their gain is this share of the best one's
_STEPS, _STEPS_EACH = 100, 20  # a cap against cycling: this, and this for each coordinate
_WEAK_PIVOT = 1e-6  # a pivot under this share of its diagonal entry may be rounding error
_NEGLIGIBLE = 1e-12  # so may this share of a null vector, or of the gain along it


class Face:
    """The factor RᵀR = G[order, order], which is kept from one solve to the next."""

    def __init__(self) -> None:
        self.R, self.order, self.size = np.empty((0, 0)), np.empty(0, np.int64), 0

    def minimise(
        self, G: Array, c: Array, x: Array, t: Array, box: Array, slack: Array, rank: int
    ) -> int:
        """Solve in place for the leading ``len(x)`` coordinates of G, and return the steps taken.

        ``box`` holds the lower and the upper bounds; a gain below ``slack`` is rounding error.
        """
        room = min(len(x), rank) + 1
        if room > len(self.order):
            room = min(max(room, 2 * len(self.order)), rank + 1)
            R, order, s = np.empty((room, room)), np.empty(room, np.int64), self.size
            R[:s, :s], order[:s] = self.R[:s, :s], self.order[:s]
            self.R, self.order = R, order
        if self.size > SMALL_FACE or np.count_nonzero(x) > SMALL_FACE:
            self._refactor(G, np.flatnonzero((x > box[0]) & (x < box[1]) & (x != 0)), rank)
        self.size, steps = _minimise(G, c, x, t, box, slack, self.R, self.order, self.size, rank)
        return steps

    def _refactor(self, G: Array, wanted: Array, rank: int) -> None:
        """Factor afresh, at the speed of LAPACK, if that beats adding and removing columns."""
        held = np.zeros(len(G), bool)
        held[self.order[: self.size]] = True
        kept, s = int(held[wanted].sum()), len(wanted)
        if s + self.size - 2 * kept <= _UPDATES + s // _PER_UPDATE or not 0 < s <= rank:
            return
        part = G.take(wanted, 0).take(wanted, 1)
        diagonal = part.diagonal().copy()
        factor, failed = lapack.dpotrf(part.T, lower=True, overwrite_a=True, clean=False)
        if not failed and (factor.diagonal() ** 2 > _WEAK_PIVOT * diagonal).all():
            self.R[:s, :s], self.order[:s], self.size = factor.T, wanted, s


@kernel
def axpy(y: Array, factor: float, x: Array) -> None:
    """y += factor·x over the length of y."""
    for i in range(len(y)):
        y[i] += factor * x[i]


@kernel
def _forward(R: Array, s: int, v: Array) -> None:
    """v ← R⁻ᵀv."""
    for i in range(s):
        if v[i] != 0.0:
            v[i] /= R[i, i]
            axpy(v[i + 1 : s], -v[i], R[i, i + 1 : s])


@kernel
def _backward(R: Array, s: int, v: Array) -> None:
    """v ← R⁻¹v."""
    for i in range(s - 1, -1, -1):
        row, tail = R[i, i + 1 : s], v[i + 1 : s]
        total = 0.0
        for j in range(len(row)):
            total += row[j] * tail[j]
        v[i] = (v[i] - total) / R[i, i]


@kernel
def _remove(R: Array, order: Array, s: int, at: int) -> None:
    """Delete a column, and restore the triangle by Givens rotations."""
    for i in range(s):
        row = R[i, max(at, i - 1) : s]
        for j in range(len(row) - 1):
            row[j] = row[j + 1]
    for i in range(at, s - 1):
        order[i] = order[i + 1]
        top, bottom = R[i, i : s - 1], R[i + 1, i : s - 1]
        length = np.hypot(top[0], bottom[0])
        cos, sin = top[0] / length, bottom[0] / length
        for j in range(len(top)):
            top[j], bottom[j] = cos * top[j] + sin * bottom[j], cos * bottom[j] - sin * top[j]


@kernel
def _enter(j: int, up: bool, c: Array, x: Array, t: Array, box: Array, state: Array) -> None:
    """Record the piece that coordinate j moves on: its two ends, and the gain per unit step."""
    positive = x[j] > 0 or (x[j] == 0 and up)
    state[0, j] = max(box[0, j], 0.0) if positive and t[j] > 0 else box[0, j]
    state[1, j] = min(box[1, j], 0.0) if not positive and t[j] > 0 else box[1, j]
    state[2, j] = c[j] - t[j] if positive else c[j] + t[j]


@kernel
def _step(
    order: Array, s: int, d: Array, longest: float, x: Array, state: Array
) -> tuple[float, int]:
    """Move along d until an end is hit. Return the length, and the position that hit or −1."""
    hit = -1
    for i in range(s):
        if d[i] != 0.0:
            length = (state[1 if d[i] > 0 else 0, order[i]] - x[order[i]]) / d[i]
            if length < longest:
                longest, hit = max(length, 0.0), i
    if longest < np.inf:
        for i in range(s):
            j = order[i]
            x[j] = min(max(x[j] + longest * d[i], state[0, j]), state[1, j])
            state[3, j] += longest * d[i]
        if hit >= 0:
            x[order[hit]] = state[1 if d[hit] > 0 else 0, order[hit]]
    return longest, hit


@kernel
def _add(
    G: Array, j: int, x: Array, state: Array, R: Array, order: Array, s: int, rank: int, d: Array
) -> int:
    """Append column j. If it depends on the face, move along the null vector until one leaves."""
    while True:
        for i in range(s):
            d[i] = G[j, order[i]]
        _forward(R, s, d)
        pivot = G[j, j]
        for i in range(s):
            R[i, s] = d[i]
            pivot -= d[i] * d[i]
        order[s] = j
        error = 0.0
        if s >= rank or pivot <= _WEAK_PIVOT * G[j, j]:
            _backward(R, s, d)
            error = G[j, j]
            for i in range(s):
                error += d[i] * d[i] * G[order[i], order[i]]
        if s < rank and pivot > _PIVOT_ERROR * error:
            R[s, s] = np.sqrt(pivot)
            return s + 1
        gain, size = state[2, j], abs(state[2, j])
        for i in range(s):
            # Rounding error in a null vector must not decide who leaves.
            d[i] = 0.0 if d[i] * d[i] * G[order[i], order[i]] < _NEGLIGIBLE**2 * error else -d[i]
            gain += d[i] * state[2, order[i]]
            size += abs(d[i] * state[2, order[i]])
        d[s] = 1.0
        if gain < 0 if abs(gain) > _NEGLIGIBLE * size else x[j] > 0:
            for i in range(s + 1):
                d[i] = -d[i]
        hit = _step(order, s + 1, d, np.inf, x, state)[1]
        if hit < 0 or hit == s:
            return s
        _remove(R, order, s, hit)
        s -= 1


@kernel
def _descend(
    G: Array, c: Array, x: Array, state: Array, R: Array, order: Array, s: int, d: Array
) -> tuple[int, int, bool]:
    """Minimise on the face, dropping what hits an end, and bring c up to date."""
    steps, moved = 0, False
    while s > 0:
        steps += 1
        for i in range(s):
            d[i] = state[2, order[i]]
        _forward(R, s, d)
        _backward(R, s, d)
        length, hit = _step(order, s, d, 1.0, x, state)
        if hit < 0:
            break
        for i in range(s):
            state[2, order[i]] *= 1 - length
        _remove(R, order, s, hit)
        s -= 1
    for j in range(len(x)):
        if state[3, j] != 0.0:
            axpy(c, -state[3, j], G[j])
            state[3, j], moved = 0.0, True
    return s, steps, moved


@kernel
def _minimise(
    G: Array,
    c: Array,
    x: Array,
    t: Array,
    box: Array,
    slack: Array,
    R: Array,
    order: Array,
    s: int,
    rank: int,
) -> tuple[int, int]:
    k = len(x)
    state, d, scores = np.zeros((4, k)), np.empty(len(order)), np.zeros(k)
    inside, barred = np.zeros(k, np.bool_), np.zeros(k, np.bool_)
    for j in range(k):
        inside[j] = box[0, j] < x[j] < box[1, j] and x[j] != 0
        if inside[j]:
            _enter(j, True, c, x, t, box, state)
    for i in range(s - 1, -1, -1):
        if not inside[order[i]]:
            _remove(R, order, s, i)
            s -= 1
    for i in range(s):
        inside[order[i]] = False
    for j in range(k):
        if inside[j]:
            s = _add(G, j, x, state, R, order, s, rank, d)

    steps, batch, first = 0, _BATCH, -1
    while steps < _STEPS + _STEPS_EACH * k:
        s, taken, moved = _descend(G, c, x, state, R, order, s, d)
        steps += max(taken, 1)
        for j in range(k):
            inside[j] = False
        for i in range(s):
            inside[order[i]] = True
            state[2, order[i]] = 0.0
        # Alone, the best coordinate always enters, unless its gain was rounding error.
        failed = first >= 0 and not inside[first]
        if failed and batch == 1 and (not moved or x[first] == scores[first]):
            barred[first] = True
        batch = 1 if failed or s + _BATCH > rank else _BATCH
        for j in range(k):
            scores[j] = 0.0
            if not (inside[j] or barred[j] or t[j] == np.inf):
                up = c[j] - (t[j] if x[j] >= 0 else -t[j]) if x[j] < box[1, j] else 0.0
                down = -c[j] - (t[j] if x[j] <= 0 else -t[j]) if x[j] > box[0, j] else 0.0
                if max(up, down) > slack[j] and G[j, j] > 0:
                    scores[j] = (up if up > down else -down) / np.sqrt(G[j, j])
        first, start, least = -1, 0.0, 0.0
        for _ in range(batch):
            best = 0
            for j in range(k):
                if abs(scores[j]) > abs(scores[best]):
                    best = j
            if abs(scores[best]) <= least:
                break
            if first < 0:
                first, start, least = best, x[best], _BATCH_GAIN * abs(scores[best])
            _enter(best, scores[best] > 0, c, x, t, box, state)
            s = _add(G, best, x, state, R, order, s, rank, d)
            scores[best] = 0.0
        if first < 0:
            break
        scores[first] = start  # where it stood, to tell whether it moves
    return s, steps
