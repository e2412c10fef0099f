"""Which terms the conic model holds. The others are zero, until a multiplier says otherwise."""

import numpy as np

from ..._core.checks import Array
from ..recursive import RecursiveMatrix
from ..scaled import Point, Scaled
from .screening import Screening
from .thresholds import Thresholds

# All of these are choices that affect only the time, as in the benchmarks `exact` and `limit`.
_WHOLE = 64  # up to this many terms the model holds them all
_MAX_SCREENED = 10**7  # entries of B, which screening holds densely
_SPARSE_ROWS, _PER_ROW = 200, 30  # an equality this long and sparse is cheaper whole
_NEAR_MISS = 0.8  # of its threshold: a multiplier this large brings its term into a new set
_NEAR_VIOLATION = 0.9  # the same, for a set that has to grow
_FIRST_BATCH = 16


class WorkingSet:
    """A mask of terms, `chosen`, that is kept for the next weights if it can be."""

    def __init__(self, problem: Scaled) -> None:
        self._problem, (m, n) = problem, problem.B.shape
        sparse_rows = m > _SPARSE_ROWS and getattr(problem.B, "nnz", np.inf) <= _PER_ROW * m
        partial = problem.D is None and problem.terms.count > _WHOLE
        partial &= not (problem.radius == 0 and sparse_rows)
        partial &= not isinstance(problem.B, RecursiveMatrix)  # its state is modelled anyway
        screened = partial and m * n <= _MAX_SCREENED and abs(problem.B).max() > 0
        self._screening = Screening(problem) if screened else None
        # Too large to screen, a penalised model can still grow from nothing.
        whole = not (screened or (partial and problem.radius is None))
        self.chosen = np.full(problem.terms.count, whole)
        #: The terms whose bounds exclude zero.
        self.forced = np.zeros(problem.terms.count, bool)
        if problem.D is None:
            self.forced = problem.terms.norms(problem.clip(np.zeros(n))) > 0
        self._batch = _FIRST_BATCH

    def start(self, weights: Thresholds) -> Point | None:
        """Choose the terms for new weights. Return a rough solution, if one was made for that."""
        problem, t, self._batch = self._problem, weights.t, _FIRST_BATCH
        if self._screening is None:
            if not self.chosen.all():
                self.chosen |= self.forced | (t == 0)
                self.chosen[np.argsort(t - problem.pull(problem.b))[: 4 * _WHOLE]] = True
            return None
        guess = self._screening.guess(t, weights.typical)
        needed = (problem.terms.norms(guess.u) > 0) | self.forced
        if (needed & ~self.chosen).any() or not self.chosen.any():
            # Near misses come along, in the hope that later weights need no new model.
            pull = problem.unblocked_norms(guess.p)
            near = np.flatnonzero(~needed & (pull >= _NEAR_MISS * t))
            near = near[np.argsort(t[near] - pull[near])]
            self.chosen = needed
            self.chosen[near[: max(_WHOLE, int(needed.sum()) // 4)]] = True
            self.chosen[np.argmax(pull - t)] = True
        return guess

    def add_violated(self, t: Array, nu: Array) -> bool:
        """Add the terms whose multipliers most exceed ``t``, and return whether any did."""
        pull = self._problem.pull(nu)
        if not (pull > t)[~self.chosen].any():
            return False
        least = int((self.chosen & (t < np.inf)).sum()) // (4 if self._screening else 1)
        return self._add(pull > _NEAR_VIOLATION * t, pull - t, least)

    def add_to_fit(self, t: Array, residual: Array) -> bool:
        """Add the terms that reduce ``residual`` at least cost; return whether there were any."""
        return self._add(t < np.inf, self._problem.pull(residual) / t, 0)

    def _add(self, eligible: Array, scores: Array, least: int) -> bool:
        waiting = np.flatnonzero(eligible & ~self.chosen)
        self._batch = max(2 * self._batch, least)
        self.chosen[waiting[np.argsort(-scores[waiting])[: self._batch]]] = True
        return len(waiting) > 0
