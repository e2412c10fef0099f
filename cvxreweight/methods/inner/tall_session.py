"""Many solves of a problem with far more rows than columns, at no cost for each row."""

from typing import TYPE_CHECKING

import numpy as np

from ..._core.canonical import canonical
from ..._core.checks import Array
from ...certificates.tall import Gram
from ...problem import Problem
from ...results.core import Solution
from ..solvers import Fast, SolverLike, as_solver
from .session import Session

if TYPE_CHECKING:
    from ...fast.lasso.term_set import GramLasso

# All are choices.
_ROWS_PER_COLUMN, _ENTRIES, _COLUMNS = 4, 10**5, 2000  # of a problem whose Gram matrix pays
_COLUMNS_PER_SOLVE = 100  # the Gram matrix costs a plain solve for so many columns
_CANCELLED = 1e-4  # a residual this far under its terms keeps only half its digits in a Gram matrix


def is_tall(problem: Problem, solver: SolverLike) -> bool:
    """Whether a path of this problem should use a `TallSession`."""
    form = canonical(problem).form
    (m, n), matrix = form.fit.shape, form.fit.matrix
    plain = isinstance(matrix, np.ndarray) and matrix.dtype.kind == "f" and matrix.shape == (m, n)
    tall = m >= _ROWS_PER_COLUMN * n and m * n >= _ENTRIES and n <= _COLUMNS
    return plain and tall and form.analysis is None and as_solver(solver) == Fast()


class TallSession(Session):
    """Solves and proves a penalised problem from its `Gram` matrix, for as long as that is enough.

    `residual` may then be one number, the norm of the whole.
    """

    #: The solves that have been made or are sure to come.
    solves = 0
    _tried = False
    _on_gram: "tuple[Gram, GramLasso] | None" = None

    def solve(self, weights: Array) -> Solution:
        """Solve for checked weights."""
        view = canonical(self.problem)
        self.solves += 1
        if not self._tried and self.solves > view.form.size // _COLUMNS_PER_SOLVE:
            from ...fast.lasso.term_set import GramLasso  # it loads numba

            self._tried, gram = True, Gram(view.form)
            self._on_gram = None if gram.scale is None else (gram, GramLasso(view.form, gram))
        if self._on_gram is not None:
            (gram, lasso), t = self._on_gram, view.thresholds(weights)
            lasso.solve(t, self.tol)
            found = gram.certificate(lasso.u, t, *lasso.products)
            if found.proves(self.tol):
                return self._answer(found, lasso.u, weights, "working set")
            self._on_gram = None
        return super().solve(weights)

    def residual(self, u: Array) -> Array:
        if self._on_gram is not None:
            gram, lasso = self._on_gram
            misfit = (lasso.products if np.array_equal(u, lasso.u) else gram.products(u))[1] ** 0.5
            if misfit > _CANCELLED * gram.reach(u):
                return np.array([misfit])
        return super().residual(u)
