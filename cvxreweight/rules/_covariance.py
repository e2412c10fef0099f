"""What the non-separable rules share: the forms aᵢᴴΣ⁻¹aᵢ, where Σ = αI + AΓAᴴ."""

from __future__ import annotations

from abc import abstractmethod
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse

from .._core.canonical import canonical
from .._core.checks import Array, as_number
from .._core.linear import dense
from .._core.realform import norm
from .._core.terms import Terms
from ..errors import TooLargeError
from ..problem import Problem, require_problem
from ._penalised import Penalised
from .base import Iterate, Rule, Update

#: The most entries of A that a rule may hold beyond those the user already does: 200 MB if real.
MAX_ENTRIES = 25_000_000

_BLOCK = 1_000_000  # entries worked on at once
_IN_SPAN = 1e-11  # a column this close to a span, for its norm, lies in it
_WELL_CONDITIONED = 3e-4  # the reciprocal condition of a Cholesky factor good to about ten digits
_SMALLEST_ALPHA = 1e-24  # of the mean square of the data: below it, α is lost in their rounding
_DEFAULT_ALPHA = 0.01  # of the mean square of the data


def require_entries(rule: Rule, entries: int, what: str) -> None:
    """Refuse to hold too much of A."""
    if entries > MAX_ENTRIES:
        raise TooLargeError(
            f"rule {type(rule).__name__} needs {what}: {entries:,} entries, and the limit is "
            f"{MAX_ENTRIES:,}. A separable rule, such as LogSum, needs no columns"
        )


def mean_square(problem: Problem) -> float:
    """Of the entries of y, less what the free part can fit."""
    return norm(Penalised(problem).b) ** 2 / problem.y.size


class Columns:
    """The columns of A, as a dense or sparse matrix, and the terms that they belong to."""

    def __init__(self, problem: Problem) -> None:
        form, free = canonical(problem).centred, canonical(problem).free
        fit = form.fit.materialised()
        n = fit.matrix.shape[1]
        real_x = fit.matrix.dtype.kind == "c" and not canonical(problem).is_complex
        self.matrix = fit.block(np.arange(n)) if real_x else fit.matrix
        self.squares = fit.column_norms[:: fit.shape[1] // n] ** 2
        self.terms = Terms(n, 1, form.terms.groups)
        penalised = np.ones(n, bool) if free is None else self.terms.spread(~free)
        if free is not None:
            self.matrix = _deflated(self.matrix, ~penalised)
            self.squares = _squares(self.matrix)
        #: The number of columns in each term, and of measurement vectors.
        self.counts, self.vectors = self.terms.sums(np.ones(n)), problem.y[0].size
        #: The root mean square of the columns' norms.
        self.norm = float(np.sqrt(self.squares[penalised].mean())) or 1.0
        self.smallest_alpha = _SMALLEST_ALPHA * (mean_square(problem) or 1.0)

    @cached_property
    def whole(self) -> Span:
        """The span of every column."""
        return Span(self, np.ones(self.terms.count, bool))


class Span:
    """The columns of some terms, in an orthonormal basis of their span.

    Σ is αI outside the span, so only a matrix the size of the span is ever factorised.
    """

    def __init__(self, columns: Columns, chosen: Array) -> None:
        self.columns = columns
        self.index = np.flatnonzero(columns.terms.spread(chosen) & (columns.squares > 0))
        part = dense(columns.matrix[:, self.index])
        self.basis = part
        if len(self.index):
            unit = part / np.sqrt(columns.squares[self.index])
            Q, R, _ = linalg.qr(unit, mode="economic", pivoting=True, check_finite=False)
            self.basis = Q[:, np.abs(R.diagonal()) > _IN_SPAN / 10]
        self.coordinates = self.basis.conj().T @ part

    def within(self, chosen: Array) -> Span:
        """The same basis, with only the columns of some of these terms."""
        part, kept = copy(self), self.columns.terms.spread(chosen)[self.index]
        part.index, part.coordinates = self.index[kept], self.coordinates[:, kept]
        return part

    def scaled(self, amplitudes: Array) -> Array:
        """AΓ^½ in the basis, for the root of each term's variance."""
        return self.coordinates * self.columns.terms.spread(amplitudes)[self.index]

    def factor(self, amplitudes: Array, alpha: float) -> Array:
        """The upper triangular T with TᴴT = Σ in the basis."""
        M, alpha = self.scaled(amplitudes), max(alpha, self.columns.smallest_alpha)
        identity = np.eye(len(M))
        if not M.size:
            return identity
        potrf, trcon = linalg.get_lapack_funcs(("potrf", "trcon"), (M,))
        T, failed = potrf(M @ M.conj().T + alpha * identity)
        if not failed and trcon(T)[0] > _WELL_CONDITIONED:
            return T
        # Slower, but QR does not square the condition number.
        rows = np.vstack([M.conj().T, np.sqrt(alpha) * identity])
        return np.asarray(np.linalg.qr(rows, mode="r"))

    def log_determinant(self, T: Array, alpha: float) -> float:
        """log |Σ/α|."""
        root = np.sqrt(max(alpha, self.columns.smallest_alpha))
        return 2 * float(np.log(np.abs(T.diagonal()) / root).sum())

    def sums(self, values: Array) -> Array:
        """Add up, by term, a value for each column in the span's own list."""
        every = np.zeros(len(self.columns.squares))
        every[self.index] = values
        return self.columns.terms.sums(every)

    def own_forms(self, T: Array) -> Array:
        """Σ aᵢᴴΣ⁻¹aᵢ over each chosen term, and zero for the others."""
        return self.sums(_whitened_squares(T, self.coordinates))

    def forms(self, T: Array, alpha: float) -> Array:
        """Σ aᵢᴴΣ⁻¹aᵢ over each term. At α = 0, a column outside the span makes it infinite."""
        A, squares = self.columns.matrix, self.columns.squares
        (m, rank), n = self.basis.shape, len(squares)
        forms, adjoint = np.empty(n), self.basis.conj().T
        member = np.zeros(n, bool)
        member[self.index] = True
        width = max(_BLOCK // max(rank, 1), 1)
        for start in range(0, n, width):
            part = slice(start, start + width)
            inside = adjoint @ A[:, part]
            outside = (squares[part] - _squares(inside)) * (rank < m) * ~member[part]
            # The subtraction cancels for a column near the span: measure those directly.
            near = np.flatnonzero((outside < 1e-4 * squares[part]) & (rank < m) & ~member[part])
            near = near[squares[start + near] > 0]
            for some in np.array_split(near, 1 + len(near) * m // _BLOCK):
                rest = dense(A[:, start + some]) - self.basis @ inside[:, some]
                outside[some] = _squares(rest)
            beyond = outside > _IN_SPAN**2 * squares[part]
            with np.errstate(divide="ignore", over="ignore"):
                forms[part] = np.divide(outside, alpha, out=np.zeros(len(beyond)), where=beyond)
            forms[part] += _whitened_squares(T, inside)
        return self.columns.terms.sums(forms)


def _deflated(matrix: Any, free: Array) -> Array:
    """The columns less their parts along the free ones, whose prior variance is infinite."""
    matrix = dense(matrix)
    sizes = np.sqrt(_squares(matrix))
    basis = linalg.orth(matrix[:, free] / np.where(sizes > 0, sizes, 1.0)[free])
    rest = matrix - basis @ (basis.conj().T @ matrix)
    return (
        rest
        * (np.sqrt(_squares(rest)) > 8 * len(rest) ** 0.5 * np.finfo(float).eps * sizes)
        * ~free
    )


def _squares(matrix: Array) -> Array:
    return np.einsum("ij,ij->j", matrix.conj(), matrix).real


def _whitened_squares(T: Array, vectors: Array) -> Array:
    if not vectors.size:
        return np.zeros(vectors.shape[1])
    return _squares(linalg.solve_triangular(T, vectors, trans="C", check_finite=False))


class CovarianceRule(Rule):
    """A rule whose ℓ1 weights come from Σ on the support, at a cost of O(m·n·‖x‖₀)."""

    alpha: float | None
    start: float | None

    def __post_init__(self) -> None:
        if self.alpha is not None:
            vars(self).update(alpha=as_number("alpha", self.alpha, at_least=0))
        if self.start is not None:
            vars(self).update(start=as_number("start", self.start, above=0))

    @abstractmethod
    def _noise(self, lam: float, columns: Columns) -> float:
        """The noise variance that lam stands for: the α at which zero's threshold is √α·‖aᵢ‖."""

    @abstractmethod
    def _bound(
        self, span: Span, sizes: Array, alpha: float, weights: Array | None
    ) -> tuple[Array, float]:
        """Return the next weights and the penalty. ``weights`` are the last, if there are any."""

    def initial_weights(self, problem: Problem) -> Array:
        self._require_columns(problem)
        if self.start or problem.lam is None:
            return np.full(problem.n_terms, self.start or 1.0)
        columns = Columns(problem)
        threshold = np.sqrt(self._noise(problem.lam, columns)) * columns.norm
        return np.full(problem.n_terms, threshold / problem.lam)

    def update(self, iterate: Iterate) -> Update:
        problem = iterate.problem
        columns = iterate.state.get("_columns") or Columns(problem)
        weights, penalty, alpha = self._at(problem, columns, iterate.magnitudes, iterate.weights)
        # A term with no column has weight zero, which would leave it undetermined.
        weights[weights == 0] = weights.max() or 1.0
        return Update(weights, penalty, {"alpha": alpha, "_columns": columns})

    def value(self, problem: Problem, x: ArrayLike) -> float:
        """Return the penalty at ``x``, as it enters the ``objectives`` of `reweight`."""
        require_problem(problem)
        self._require_columns(problem)
        return self._at(problem, Columns(problem), problem.magnitudes(x), None)[1]

    def _at(
        self, problem: Problem, columns: Columns, sizes: Array, weights: Array | None
    ) -> tuple[Array, float, float]:
        if sparse.issparse(columns.matrix):
            entries = columns.matrix.shape[0] * int(columns.counts @ (sizes > 0))
            require_entries(self, entries, "the columns of the support as a dense matrix")
        alpha = self._alpha(problem, columns, _DEFAULT_ALPHA)
        return *self._bound(Span(columns, sizes > 0), sizes, alpha, weights), alpha

    def _alpha(self, problem: Problem, columns: Columns, least: float) -> float:
        """α: as given, or else the noise variance, but at least a fraction of the data's."""
        if self.alpha is not None:
            return self.alpha
        if problem.lam is not None:
            return self._noise(problem.lam, columns)
        return max((problem.radius or 0.0) ** 2 / problem.y.size, least * mean_square(problem))

    def _require_columns(self, problem: Problem) -> None:
        if problem.analysis is not None:
            raise ValueError(
                f"rule {type(self).__name__} weighs the columns of A, so it has no meaning with an "
                "analysis operator: drop analysis, or use a separable rule such as LogSum"
            )
        view = canonical(problem)
        view.require_complex_linear(f"rule {type(self).__name__}")
        fit: Any = view.centred.fit
        if view.free is not None and not isinstance(fit.matrix, np.ndarray):
            entries = int(np.prod(fit.matrix.shape))
            require_entries(self, entries, "A as a dense matrix, to take out the free columns")
        elif not fit.explicit:
            entries = fit.matrix.sparse_size or int(np.prod(fit.matrix.shape))
            require_entries(self, entries, "every column of the operator A")
