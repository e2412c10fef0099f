"""Many solves of a problem with far more rows than columns, at no cost for each row."""

from dataclasses import replace

import numpy as np

from ..._core.canonical import canonical
from ..._core.checks import Array
from ...certificates.tall import Square, square
from ...problem import Problem
from ...results.core import Solution
from ..solvers import Fast, SolverLike, as_solver
from .session import Session, open_engine

# All are choices.
_ROWS_PER_COLUMN, _ENTRIES, _COLUMNS = 4, 10**5, 2000  # of a problem whose square is worth having
_COLUMNS_PER_SOLVE = 100  # the Gram matrix costs a plain solve for so many columns; those go first


def is_tall(problem: Problem, solver: SolverLike) -> bool:
    """Whether a path of this problem should use a `TallSession`."""
    form = canonical(problem).form
    (m, n), matrix = form.fit.shape, form.fit.matrix
    plain = isinstance(matrix, np.ndarray) and matrix.dtype.kind == "f" and matrix.shape == (m, n)
    tall = m >= _ROWS_PER_COLUMN * n and m * n >= _ENTRIES and n <= _COLUMNS
    return plain and tall and form.analysis is None and isinstance(as_solver(solver), Fast)


class TallSession(Session):
    """Solves the `square` problem in place of a penalised one, for as long as that proves enough.

    `residual` is then that of the square problem, which has the same norm.
    """

    _square: Square | None = None
    _solves = 0

    def solve(self, weights: Array) -> Solution:
        """Solve for checked weights."""
        form = canonical(self.problem).form
        if self._solves == form.size // _COLUMNS_PER_SOLVE and (reduced := square(form)):
            self._use(reduced)
        self._solves += 1
        if self._square is not None:
            search = self.search(weights)
            found = self._square.certificate(search.certificate, search.u)
            if found.proves(self.tol):
                step = self._solution(search, search.u, weights, search.algorithm)
                return replace(step, lower_bound=found.lower_bound, gap=found.gap)
            self._use(None)
        return super().solve(weights)

    def _use(self, reduced: Square | None) -> None:
        self._square, self._nearest = reduced, None
        self._engine = open_engine(reduced.form, self._builtin) if reduced else self._open()
