"""An unpenalised constant in the fit, as more unknowns at the end of the real form.

The fit Ax + c is written (A − 1sᵀ)x + g·c′ against the data y − s₀, where c = s₀ + g·c′ − sᵀx.
The shifts keep a large offset from making the columns nearly parallel. One is made only where the
subtraction is exact, and g is a power of two, so the new form is the given problem with no
rounding. By Sterbenz's lemma it is exact whenever the offset dwarfs the spread.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .checks import Array
from .compensated import residual
from .linear import Matrix, Operator, dense
from .probing import random_vector
from .realform import RealForm, norm
from .realmap import RealMap
from .terms import Terms

_BATCH = 2**15  # entries that are shifted at once, so that they stay in the cache
_COARSEST = 1e-4  # the most relative error that centring an operator may leave: a choice


class Intercept:
    """The form with an intercept, made from the ``given`` one, which has ``rows`` of data."""

    def __init__(self, given: RealForm, rows: int) -> None:
        self.given, self._rows = given, rows
        fit, data = given.fit, given.b.reshape(rows, -1).copy()
        #: The number of real coordinates of the intercept.
        self.size = data.shape[1]
        self._origin = _shift_exactly(data)
        ones = _ones(fit, rows, self._columns_in(fit))
        matrix, shifts, self._gain = (_bordered if fit.explicit else _bordered_operator)(fit, ones)
        self._shifts = fit.with_matrix(shifts)
        lower, upper = (
            None if side is None else np.pad(side, (0, self.size), constant_values=far)
            for side, far in ((given.lower, -np.inf), (given.upper, np.inf))
        )
        psi = given.analysis
        self.form = replace(
            given,
            fit=fit.with_matrix(matrix),
            b=data.ravel(),
            analysis=psi and psi.with_matrix(_padded(psi.matrix, self._columns_in(psi))),
            terms=given.terms if psi else _more_terms(given.terms, self.size),
            lower=lower,
            upper=upper,
        )

    def _columns_in(self, part: RealMap) -> int:
        return self.size * part.matrix.shape[1] // part.shape[1]

    def completed(self, u: Array) -> Array:
        """The coordinates of x, followed by those of the intercept that fits best with it."""
        form, whole = self.form, np.pad(u, (0, self.size))
        misfit = form.b - form.fit.forward(whole)
        whole[len(u) :] = _mean(misfit.reshape(self._rows, -1)) / self._gain
        return whole

    def value(self, u: Array) -> Array:
        """The real coordinates of the user's intercept at a point of `form`, to the last digit."""
        x, own = u[: -self.size], u[-self.size :]
        used = np.flatnonzero((x != 0) & (self._shifts.column_norms > 0))
        if not len(used):
            return self._origin + self._gain * own
        matrix = np.hstack([dense(self._shifts.columns(used)), -self._gain * np.eye(self.size)])
        return residual(matrix, np.concatenate([x[used], own]), self._origin).value

    @cached_property
    def centred(self) -> RealForm:
        """The problem in x alone, with every mean taken out. Its data are rounded."""
        given, whole = self.given, self.form.fit.matrix
        count = given.fit.matrix.shape[1]
        if isinstance(whole, np.ndarray):
            # Only the border of a real A is complex.
            part = whole[:, :count].real if given.fit.matrix.dtype.kind == "f" else whole[:, :count]
            matrix: Matrix = np.asfortranarray(part - _mean(part))
        else:
            inner = whole[:, :count] if sparse.issparse(whole) else given.fit.matrix
            matrix = Operator(_Centred(inner, self._rows), inner.dtype, eps=self.form.fit.eps)
        return replace(given, fit=given.fit.with_matrix(matrix), b=_centre(self.form.b, self._rows))


class Bordered(LinearOperator):
    """An operator with dense columns beside it: (x, c) ↦ inner·x + border·(c − shifts·x)."""

    def __init__(self, inner: Operator, border: Array, shifts: Array | None = None) -> None:
        m, n = inner.shape
        super().__init__(np.result_type(inner.dtype, border), (m, n + border.shape[1]))
        self.inner, self.border, self.shifts = inner, border, shifts
        size = inner.sparse_size
        self.sparse_size = None if size is None else size + int(np.count_nonzero(border))

    def _matmat(self, X: Array) -> Array:
        x, c = X[: self.inner.shape[1]], X[self.inner.shape[1] :]
        image = self.inner._matvec(x) if x.ndim == 1 else self.inner._matmat(x)
        return image + self.border @ (c if self.shifts is None else c - self.shifts @ x)

    def _rmatmat(self, X: Array) -> Array:
        x = self.inner._rmatvec(X) if X.ndim == 1 else self.inner._rmatmat(X)
        c = self.border.conj().T @ X
        return np.concatenate([x if self.shifts is None else x - self.shifts.conj().T @ c, c])

    _matvec, _rmatvec = _matmat, _rmatmat

    def to_sparse(self) -> Any:
        return sparse.hstack([self.inner.to_sparse(), sparse.csc_array(self.border)])

    def _recursion(self) -> tuple[Any, Any] | None:
        found = _recursion_of(self.inner)
        if found is None:
            return None
        N, G = found
        beside = sparse.hstack([N, sparse.csc_array(self.border)])
        return beside, sparse.block_diag([G, sparse.eye_array(self.border.shape[1])])


class _Centred(LinearOperator):
    """A sparse matrix or an operator, less the mean of each column."""

    def __init__(self, inner: Matrix, rows: int) -> None:
        super().__init__(inner.dtype, inner.shape)
        self._inner, self._rows = aslinearoperator(inner), rows

    def _matvec(self, x: Array) -> Array:
        return _centre(self._inner.matvec(x), self._rows)

    def _rmatvec(self, x: Array) -> Array:
        return self._inner.rmatvec(_centre(x, self._rows))


def _recursion_of(operator: Operator) -> tuple[Any, Any] | None:
    return getattr(operator.source, "_recursion", lambda: None)()


def _mean(values: Array) -> Array:
    """The mean of each column. A second pass takes out the rounding error of the first."""
    rough = values.mean(axis=0)
    return rough + (values - rough).mean(axis=0)


def _centre(values: Array, rows: int) -> Array:
    table = values.reshape(rows, -1)
    return (table - table.mean(axis=0)).reshape(values.shape)


def _ones(fit: RealMap, rows: int, count: int) -> Array:
    """The columns that span the constants: a real x reaches a complex constant through two."""
    if fit.matrix.shape[0] > rows:  # real and imaginary parts have rows of their own
        return np.tile(np.eye(2), (rows, 1))
    return np.tile([1.0] if count == 1 else [1, 1j], (rows, 1))


def _gain(size: float, shape: tuple[int, int]) -> float:
    """A power of two near the root mean square of a matrix's entries, given its norm."""
    return 2.0 ** round(math.log2(size / math.sqrt(shape[0] * shape[1]))) if size else 1.0


def _shift_exactly(columns: Array) -> Array:
    """Take from each column its entry nearest the mean, if that rounds nothing. Return those."""
    if columns.dtype.kind == "c":
        return _shift_exactly(columns.real) + 1j * _shift_exactly(columns.imag)
    nearest = np.abs(columns - columns.mean(axis=0)).argmin(axis=0)
    shifts = columns[nearest, np.arange(columns.shape[1])]
    moved = columns - shifts
    # One of these two is computed without rounding, so both hold only if `moved` is exact.
    shifts *= ((moved + shifts == columns) & (columns - moved == shifts)).all(axis=0)
    columns -= shifts
    return shifts


def _bordered(fit: RealMap, ones: Array) -> tuple[Matrix, Array, float]:
    """A copy of a matrix with its shifts and its border; the shifts; and the gain."""
    A, (m, n) = fit.matrix, fit.matrix.shape
    norms = fit.column_norms[:: fit.shape[1] // n].copy()
    offset = np.abs(A.T @ np.ones(m)) ** 2 > m * norms**2 / 2  # the mean is most of the column
    if sparse.issparse(A):
        whole = sparse.hstack([sparse.csc_array(A), sparse.csc_array(ones)], format="csc")
        whole.sort_indices()
        offset &= np.diff(A.indptr) == m  # a column with a zero is as wide as it is far
        entries, starts = whole.data, whole.indptr
    else:
        whole = np.empty((m, n + ones.shape[1]), np.result_type(A, ones), order="F")
        whole[:, :n], whole[:, n:] = A, ones
        entries, starts = whole.reshape(-1, order="F"), m * np.arange(n + 1)
    shifts, chosen = np.zeros(n, whole.dtype), np.flatnonzero(offset)
    for first in range(0, len(chosen), width := 1 + _BATCH // m):
        index, runs = chosen[first : first + width], sliding_window_view(entries, m, writeable=True)
        part = runs[starts[index]]
        shifts[index] = _shift_exactly(part.T)
        runs[starts[index]], norms[index] = part, np.sqrt(np.vecdot(part, part).real)
    gain = _gain(norm(norms), (m, n))
    entries[starts[n] :] *= gain
    if sparse.issparse(whole):
        whole.eliminate_zeros()
    return whole, shifts[None], gain


def _bordered_operator(fit: RealMap, ones: Array) -> tuple[Matrix, Array, float]:
    """As `_bordered`. Shifts are taken inside each product, where they cancel digits."""
    A, rows = fit.matrix, int(np.count_nonzero(ones[:, 0]))
    image = A._matvec(random_vector(np.random.default_rng(0), A.shape[1], False))
    spread = float(np.linalg.norm(_centre(image, rows)))
    means = np.array([A._rmatvec(column).conj() for column in ones.T]) / rows
    means = means.real if ones.dtype.kind == "c" else means
    offset = math.sqrt(rows) * float(np.linalg.norm(means))
    structured = A.sparse_size is not None or _recursion_of(A) is not None
    shifted = not structured and 2 * spread < offset < _COARSEST / A.eps * spread
    gain = _gain(spread if shifted else math.hypot(spread, offset), A.shape)
    source = Bordered(A, gain * ones, means / gain if shifted else None)
    eps = A.eps * (offset / spread if shifted else 1.0)
    shifts = ones[: A.shape[0] // rows] @ means * shifted
    return Operator(source, source.dtype, A.name, eps), shifts, gain


def _padded(psi: Matrix, count: int) -> Matrix:
    """Ψ with zero columns for the intercept."""
    zeros = np.zeros((psi.shape[0], count))
    if isinstance(psi, Operator):
        return Operator(Bordered(psi, zeros), psi.dtype, psi.name, psi.eps)
    if sparse.issparse(psi):
        return sparse.hstack([sparse.csc_array(psi), sparse.csc_array(zeros)], format="csc")
    return np.hstack([psi, zeros])


def _more_terms(terms: Terms, coordinates: int) -> Terms:
    count, groups = coordinates // terms.width, terms.groups
    labels = None if groups is None else np.append(groups, terms.count + np.arange(count))
    return Terms(terms.rows + count, terms.width, labels)
