"""The Lasso for explicit matrices: solve on a few terms, check all of them, add the violators."""

import numpy as np

from .._checks import Array
from .._realform import ROUNDING, norm
from ..certificates.certificate import Certifier
from .budget import Budget
from .restricted import GRAM_LIMIT, Restricted

_FIRST_SIZE = 48
_LOOSE = 1e-2  # the accuracy of a restricted solve while the set is still growing fast


class WorkingSetLasso:
    """Minimises ½‖b − Bu‖² + Σ tᵢ‖uᵢ‖ for any b and t, from where the last solve ended."""

    def __init__(self, certifier: Certifier) -> None:
        self.form = form = certifier.form
        self._correlations = certifier.correlations
        self._set = Restricted(form)
        self._reach = form.terms.norms(form.fit.column_norms)
        self._lengths = np.where(self._reach > 0, self._reach, 1.0)
        self.u = form.clip(np.zeros(form.size))
        self._warm = False

    def start_from(self, u: Array) -> None:
        """Take another solver's point as the start."""
        self.u, self._warm = self.form.clip(u), True

    def solve(self, b: Array, t: Array, accuracy: float, budget: Budget) -> Array:
        """Update `u` until the optimality conditions hold to ``accuracy``; return the residual."""
        form, chosen = self.form, self._set
        u = np.where(form.terms.spread(t == np.inf), 0.0, self.u) if t.max() == np.inf else self.u
        if not self._admit(np.flatnonzero((form.terms.norms(u) > 0) & ~chosen.member), u):
            budget.exhaust()
            return b - form.fit.forward(u)
        X = chosen.gather(u)
        residual = chosen.residual(b, X)
        slack = (ROUNDING / 16 * norm(b)) * self._reach
        # From a cold start the thresholds begin high and fall, which keeps the support small.
        level, solved = (1.0 if self._warm else np.inf), False
        for round_ in range(200):
            new, crowded = np.empty(0, np.int64), False
            # After new weights, settle the old support first: its change moves everything else.
            if round_ or not (self._warm and len(chosen.rows)):
                sizes = self._pressures(residual)
                count = max(
                    _FIRST_SIZE, np.count_nonzero(X[0]) * len(chosen.terms) // (2 * X.shape[1] + 1)
                )
                level = _next_level(level, sizes, t, count) if level > 1 else 1.0
                new, crowded = self._violators(sizes, level * t, slack, count, accuracy)
                if solved and not len(new):
                    break
            if len(new):
                u = chosen.scatter(X)
                if not self._admit(new, u):
                    budget.exhaust()
                    break
                X = chosen.gather(u)
            wanted = max(accuracy, _LOOSE) if crowded or level > 1 else accuracy
            exact = True
            if len(chosen.rows):
                part = level * t[chosen.terms]
                spent, exact = chosen.minimise(X, residual, part, slack[chosen.terms], wanted)
                residual = chosen.residual(b, X)
                if not budget.spend(spent):
                    break
            solved = level == 1 and (exact or wanted == accuracy)
        self.u, self._warm = chosen.scatter(X), True
        return residual

    def _pressures(self, residual: Array) -> Array:
        """How hard each term outside the set is pushed away from zero."""
        form, c = self.form, self._correlations(residual)
        if form.lower is not None:
            c = np.where(np.where(c > 0, form.upper, form.lower) == 0, 0.0, c)
        sizes = form.terms.norms(c)
        sizes[self._set.terms] = 0.0
        return sizes

    def _violators(
        self, sizes: Array, t: Array, slack: Array, count: int, accuracy: float
    ) -> tuple[Array, bool]:
        """The terms to add, and whether they are many. The nearest others come along."""
        found = int(np.count_nonzero(sizes > t * (1 + accuracy) + slack))
        if not found:
            return np.empty(0, np.int64), False
        scores = np.where(sizes > 0, (sizes - t) / self._lengths, -np.inf)
        take = min(count, 2 * found + 8, len(scores))
        best = np.sort(np.argpartition(-scores, take - 1)[:take])
        return best[scores[best] > -np.inf], found > count // 2

    def _admit(self, terms: Array, u: Array) -> bool:
        """Add terms to the set, making room if need be. False if a dense set would be too large."""
        chosen, form = self._set, self.form
        if not len(terms):
            return True
        width = form.size / (chosen.channels * form.terms.count)
        if not chosen.sparse and len(chosen.rows) + width * len(terms) > GRAM_LIMIT:
            terms = np.union1d(terms, np.flatnonzero(form.terms.norms(u)))
            if np.isin(form.terms.labels(), terms).sum() > GRAM_LIMIT * chosen.channels:
                return False
            chosen.clear()
        chosen.add(terms)
        return True


def _next_level(level: float, sizes: Array, t: Array, count: int) -> float:
    """The next factor on the thresholds: low enough that over ``count`` terms want to enter."""
    if count >= len(t):
        return 1.0
    with np.errstate(over="ignore"):
        ratios = np.divide(sizes, t, out=np.zeros(len(t)), where=t > 0)
    level = min(0.3 * level, 0.7 * float(np.partition(ratios, -count)[-count]), 1e15)
    return level if level > 1.5 else 1.0
