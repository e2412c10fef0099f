"""The Lasso for explicit matrices: solve on a few terms, check all of them, add the violators."""

import math

import numpy as np

from ..._core.checks import Array
from ..._core.realform import norm, unblocked
from ...certificates.certificate import Certifier
from ...certificates.dual import largest_factor
from .._jit import kernel
from ..budget import Budget
from .restricted import GRAM_LIMIT, Restricted
from .term_set import LOOSE, rounding_slack

# All are choices, which the `lasso` and `scaling` benchmarks check.
_WHOLE_FLOPS, _WHOLE_COLUMNS = 1e7, 400  # a Gram matrix this cheap costs less than choosing a part
_BATCH_COLUMNS, _BATCH_TERMS = 48, 8  # the fewest to admit at once,
_ROWS_PER_COLUMN = 8  # and beyond those, at most one column for this many rows
_SPARSE_HASTE = 3  # sparse columns need no Gram matrix, so they can come this much faster
_NEAR = 0.6  # a term whose correlation is this share of its threshold may come along,
_COMPANIONS = 24  # one for each violator up to this many, and `_BATCH_TERMS` more
_ROUNDS = 200  # a cap on the passes over A
_LEVEL_FALL, _WHOLE_LEVEL_FALL = 0.3, 1 / 6  # the factor from one level of thresholds to the next
_LEVEL_MARGIN = 0.7  # a level is this far under the one at which a batch would just enter
_LEVELS = 1.5, 1e15  # below this range a level is skipped; above it the thresholds are as nothing


class WorkingSetLasso:
    """Minimises ½‖b − Bu‖² + Σ tᵢ‖uᵢ‖ for any b and t, from where the last solve ended."""

    def __init__(self, certifier: Certifier) -> None:
        self.form = form = certifier.form
        self._residual, self._correlations = certifier.residual, certifier.correlations
        self._set = Restricted(form)
        self._reach = form.terms.norms(form.fit.column_norms)
        self.u = form.clip(np.zeros(form.size))
        self._warm = False
        m, n = (side // form.fit.channels for side in form.fit.shape)
        self._whole = form.terms.scalar and m * n * n <= _WHOLE_FLOPS and n <= _WHOLE_COLUMNS
        if self._whole:
            self._set.add(np.arange(n))
        # Terms to admit at once: a pass over A costs as much as a Gram matrix of about √n columns.
        self._haste = _SPARSE_HASTE if self._set.sparse else 1
        columns = max(_BATCH_COLUMNS, min(self._haste * n**0.5, m / _ROWS_PER_COLUMN))
        self._batch = max(int(columns * form.terms.count / n), _BATCH_TERMS)

    def start_from(self, u: Array) -> None:
        """Take another solver's point as the start."""
        self.u, self._warm = self.form.clip(u), True

    def solve(self, b: Array, t: Array, accuracy: float, budget: Budget) -> Array:
        """Update `u` until the optimality conditions hold to ``accuracy``; return the residual."""
        form, chosen = self.form, self._set
        u = np.where(form.terms.spread(t == np.inf), 0.0, self.u)
        slack = rounding_slack(self._reach, norm(b))
        if self._whole:
            return self._solve_whole(u[None], b, t, slack, budget)
        if not self._admit(np.flatnonzero((form.terms.norms(u) > 0) & ~chosen.member), u):
            budget.exhaust()
            return b - form.fit.forward(u)
        X = chosen.gather(u)
        residual = chosen.residual(b, X)
        # From a cold start the thresholds begin high and fall, which keeps the support small.
        level, solved = (1.0 if self._warm else np.inf), False
        for round_ in range(_ROUNDS):
            new, crowded = np.empty(0, np.int64), False
            # After new weights, settle the old support first: its change moves everything else.
            if round_ or not (self._warm and len(chosen.rows)):
                sizes, count = self._pressures(residual, t if level == 1 else None), self._count(X)
                level = _next_level(level, sizes, t, count) if level > 1 else 1.0
                new, crowded = self._violators(sizes, t, level, slack, count, accuracy)
                if solved and not len(new):
                    break
            if len(new):
                u = chosen.scatter(X)
                if not self._admit(new, u):
                    budget.exhaust()
                    break
                X = chosen.gather(u)
            wanted = max(accuracy, LOOSE) if crowded or level > 1 else accuracy
            exact = True
            if len(chosen.rows):
                part = level * t[chosen.terms]
                spent, exact = chosen.minimise(
                    X, residual, part, slack[chosen.terms], wanted, budget.left
                )
                residual = chosen.residual(b, X)
                if not budget.spend(spent):
                    break
            solved = level == 1 and (exact or wanted == accuracy)
        self.u, self._warm = chosen.scatter(X), True
        return residual

    def _solve_whole(self, X: Array, b: Array, t: Array, slack: Array, budget: Budget) -> Array:
        """With every term in the set, only the fall of the thresholds is left to do."""
        shift, levels = b - self.form.b, [1.0]
        residual = self._residual(X[0]) + shift
        if not self._warm:
            factor = largest_factor(np.abs(self._correlations(residual)) * (t > 0), t)
            top = 1 / max(factor, 1 / _LEVELS[1])
            count = round(-math.log(max(top, 1.0), _WHOLE_LEVEL_FALL))
            levels = [top ** (k / count) for k in range(count - 1, 0, -1)] + levels
        for level in levels:
            accuracy = LOOSE if level > 1 else 0.0
            spent, _ = self._set.minimise(X, residual, level * t, slack, accuracy)
            residual = self._residual(X[0]) + shift
            if not budget.spend(spent):
                break
        self.u, self._warm = X[0], True
        return residual

    def _count(self, X: Array) -> int:
        """The most terms to admit: a fraction of those in use."""
        used = np.count_nonzero(X[0]) * len(self._set.terms) / max(X.shape[1], 1)
        return max(self._batch, int(used * self._haste / 2))

    def _pressures(self, residual: Array, t: Array | None) -> Array:
        """How hard each term outside the set is pushed from zero; roughly, where under ``t``."""
        form, room = self.form, None if t is None else np.where(self._set.member, np.inf, t)
        c = self._correlations.within(residual, room).value
        sizes = form.terms.norms(unblocked(c, form.lower, form.upper))
        sizes[self._set.terms] = 0.0
        return sizes

    def _violators(
        self, sizes: Array, t: Array, level: float, slack: Array, count: int, accuracy: float
    ) -> tuple[Array, bool]:
        """The terms to add, and whether they are many. The nearest others come along."""
        near, scores = np.empty(len(t), np.int64), np.empty(len(t))
        found, size = _scan(sizes, t, level, accuracy, slack, self._reach, near, scores)
        take = min(count, found + min(found, _COMPANIONS) + _BATCH_TERMS) if found else 0
        if 0 < take < size:
            return np.sort(near[np.argpartition(scores[:size], take)[:take]]), found > count // 2
        return near[:size].copy() if found else near[:0], found > count // 2

    def _admit(self, terms: Array, u: Array) -> bool:
        """Add terms to the set, making room if need be. False if a dense set would be too large."""
        chosen, form = self._set, self.form
        if not len(terms):
            return True
        if not chosen.sparse and len(chosen.rows) + chosen.width(terms) > GRAM_LIMIT:
            terms = np.union1d(terms, np.flatnonzero(form.terms.norms(u)))
            if chosen.width(terms) > GRAM_LIMIT:
                return False
            chosen.clear()
        chosen.add(terms)
        return True


@kernel
def _scan(
    sizes: Array,
    t: Array,
    level: float,
    accuracy: float,
    slack: Array,
    reach: Array,
    near: Array,
    scores: Array,
) -> tuple[int, int]:
    """List the terms near their thresholds, with the room left. Count the violators, and all."""
    found = size = 0
    for j in range(len(t)):
        limit = level * t[j]
        if sizes[j] > _NEAR * limit and reach[j] > 0:
            found += sizes[j] > limit * (1 + accuracy) + slack[j]
            near[size], scores[size] = j, (limit - sizes[j]) / reach[j]
            size += 1
    return found, size


def _next_level(level: float, sizes: Array, t: Array, count: int) -> float:
    """The next factor on the thresholds: low enough that over ``count`` terms want to enter."""
    if count >= len(t):
        return 1.0
    with np.errstate(over="ignore"):
        ratios = np.divide(sizes, t, out=np.zeros(len(t)), where=t > 0)
    entering = float(np.partition(ratios, -count)[-count])
    level = min(_LEVEL_FALL * level, _LEVEL_MARGIN * entering, _LEVELS[1])
    return level if level > _LEVELS[0] else 1.0
