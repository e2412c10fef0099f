"""A set of terms, and the Lasso on it when their Gram matrix is known."""

import numpy as np

from ..._core.checks import Array
from ..._core.realform import ROUNDING, RealForm
from ...certificates.tall import Gram
from ..stage import ROUGH_GAP
from .active_set import SMALL_FACE, Face
from .bounded_newton import bounded_newton
from .descent import descend_blocks, gram_descent
from .group_newton import group_newton

# All are choices, which the `lasso` and `scaling` benchmarks check.
LOOSE = 1e-2  # the accuracy of a solve while the set is still growing fast
MARGIN = 10.0  # a Lasso is solved this much finer than the gap that is asked for
_NEAR_RANK = 0.7  # a support of this share of the rows is left to the active-set method
_SIGN_PASSES = 12  # of descent, to find the signs for it


class TermSet:
    """A growing set of terms, with the factor of those in use.

    ``rows`` lists the columns of the map's block, term by term; term g of the set owns
    ``rows[starts[g]:starts[g + 1]]``. Points and correlations have a row for each channel.
    """

    def __init__(self, form: RealForm) -> None:
        self.form, self.channels = form, form.fit.channels
        self._owner = None if form.terms.scalar else form.terms.labels()[:: self.channels]
        self._rank = form.fit.shape[0] // self.channels
        self.clear()

    def clear(self) -> None:
        """Forget every term."""
        self.member = np.zeros(self.form.terms.count, bool)
        self.terms = self.rows = np.empty(0, np.int64)
        self.starts, self._face = np.zeros(1, np.int64), Face()

    def add(self, terms: Array) -> None:
        """Add terms, given in increasing order."""
        old, rows, widths = len(self.rows), terms, np.ones(len(terms), np.int64)
        self.member[terms] = True
        if self._owner is not None:
            chosen = np.zeros(len(self.member), bool)
            chosen[terms] = True
            rows = np.flatnonzero(chosen[self._owner])
            rows = rows[np.argsort(self._owner[rows], kind="stable")]
            widths = np.bincount(self._owner[rows])[terms]
        self.terms = np.concatenate([self.terms, terms])
        self.rows = np.concatenate([self.rows, rows])
        self.starts = np.concatenate([self.starts, old + widths.cumsum()])
        low, high = self.form.lower, self.form.upper
        self._box = np.empty((2, self.channels, len(self.rows)))
        self._box[0] = -np.inf if low is None else self.gather(low)
        self._box[1] = np.inf if high is None else self.gather(high)

    def width(self, terms: Array) -> int:
        """The number of columns that these terms own."""
        return len(terms) if self._owner is None else int(np.bincount(self._owner)[terms].sum())

    def gather(self, flat: Array) -> Array:
        """The set's part of a flat vector."""
        if self.channels == 1:
            return flat[self.rows][None]
        return np.ascontiguousarray(flat.reshape(-1, self.channels)[self.rows].T)

    def scatter(self, X: Array) -> Array:
        """The flat vector that is X on the set, and zero elsewhere."""
        flat = np.zeros((self.form.size // self.channels, self.channels))
        flat[self.rows] = X.T
        return flat.ravel()

    def on_gram(
        self, G: Array, C: Array, X: Array, t: Array, slack: Array, accuracy: float
    ) -> tuple[int, bool]:
        """Improve X in place, until the optimality conditions hold to ``accuracy`` times t.

        The Gram matrix leads G, and C holds the correlations at X. Return the iterations spent,
        and whether the answer is better than was asked: exact.
        """
        if not self.form.terms.scalar:
            allowed = allowance(t, slack, accuracy)
            passes = descend_blocks(G, C, X, t, self._box, self.starts, allowed)
            if passes < 0 and self.form.lower is None:
                passes -= group_newton(G, C, X, t, self.starts, allowed)
            elif passes < 0:
                passes -= bounded_newton(G, C, X, t, self._box, self.starts, allowed)
            return abs(passes), False
        x, c, box, passes = X[0], C[0], self._box[:, 0], 0
        # Near the rank, descent only fills the support with terms that must leave again.
        # On a small face that is already factored, it saves nothing.
        count, most = np.count_nonzero(x), _NEAR_RANK * self._rank
        if count < most and (accuracy >= LOOSE or not 0 < self._face.size == count <= SMALL_FACE):
            passes = gram_descent(G, c, x, t, box, _SIGN_PASSES)
            if accuracy >= LOOSE and np.count_nonzero(x) < most:
                return abs(passes), False
        steps = self._face.minimise(G, c, x, t, box, slack, self._rank)
        return abs(passes) + steps, True


def allowance(t: Array, slack: Array, accuracy: float) -> Array:
    """The error allowed in each correlation. A free term is judged like the lightest other."""
    least = float(t.min(where=t > 0, initial=np.inf))
    return accuracy * np.where((t > 0) & (t < np.inf), t, least if least < np.inf else 0.0) + slack


def rounding_slack(reach: Array, data_size: float) -> Array:
    """The part of each term's correlation that is rounding error, given its columns' norm."""
    return (ROUNDING / 16 * data_size) * reach


class GramLasso:
    """The Lasso on every term of a tall problem, from where the last solve ended."""

    def __init__(self, form: RealForm, gram: Gram) -> None:
        self._form, self._gram, self._set = form, gram, TermSet(form)
        self._set.add(np.arange(form.terms.count))
        rows = self._set.rows
        self._G = gram.matrix if form.terms.scalar else gram.matrix[np.ix_(rows, rows)]
        self._slack = rounding_slack(form.terms.norms(gram.sizes[:-1]), gram.sizes[-1])
        self._move_to(form.clip(np.zeros(form.size)))

    def _move_to(self, u: Array) -> None:
        self.u, self.products = u, self._gram.products(u)

    def solve(self, t: Array, tol: float) -> None:
        """Update `u`, and its `products`."""
        if (pinned := t == np.inf).any():
            self._move_to(np.where(self._form.terms.spread(pinned), 0.0, self.u))
        X, C = self._set.gather(self.u), self._set.gather(self.products[0])
        self._set.on_gram(self._G, C, X, t, self._slack, min(tol, ROUGH_GAP) / MARGIN)
        self._move_to(self._set.scatter(X))
