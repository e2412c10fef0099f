"""Matrices and operators as users give them, checked and put in one of three kinds."""

from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .checks import Array, as_array, read_only, require_finite, require_range

#: A dense array, a CSC matrix, or an `Operator`.
Matrix: TypeAlias = Any

# Past this the identities behind a certificate do not hold to the accuracy it reports.
_ADJOINT_TOLERANCE = 1e-11

_OUR_OPERATORS = ("cvxreweight.operators.", "cvxreweight.fast.")


class Operator(LinearOperator):
    """An operator, shielded from what it may not expect unless it is one of ours.

    It then only ever sees fresh one-dimensional vectors, and real ones if it is real.
    """

    def __init__(self, source: Any, dtype: type) -> None:
        super().__init__(np.dtype(dtype), tuple(int(side) for side in source.shape))
        self.source = source
        self._ours = type(source).__module__.startswith(_OUR_OPERATORS)
        self.even: bool = self._ours and source._even
        self.squared_norm: float | None = source._squared_norm if self._ours else None

    def _apply(self, product: Any, vector: Array) -> Array:
        vector = np.ravel(vector)
        if self._ours:
            return product(vector)
        if self.dtype.kind == "f" and vector.dtype.kind == "c":
            return self._apply(product, vector.real) + 1j * self._apply(product, vector.imag)
        # Both copies matter: an operator may write to its input, or reuse its output.
        return np.array(product(vector.astype(self.dtype)), dtype=self.dtype).ravel()

    def _matvec(self, x: Array) -> Array:
        return self._apply(self.source.matvec, x)

    def _rmatvec(self, x: Array) -> Array:
        return self._apply(self.source.rmatvec, x)

    def _matmat(self, X: Array) -> Array:
        if self._ours:
            return self.source._matmat(X)
        return np.stack([self._matvec(column) for column in X.T], axis=1)

    def _rmatmat(self, X: Array) -> Array:
        if self._ours:
            return self.source._rmatmat(X)
        return np.stack([self._rmatvec(column) for column in X.T], axis=1)

    @property
    def sparse_size(self) -> int | None:
        """An upper estimate of the non-zeros of `to_sparse`, or None if there is no such form."""
        return getattr(self.source, "sparse_size", None)

    def to_sparse(self) -> Any:
        """The operator as a CSC matrix."""
        return sparse.csc_array(self.source.to_sparse())


def as_matrix(name: str, value: Any, *, real: bool = False) -> Matrix:
    """Check a matrix or an operator. A dense float64 array is not copied, nor yet searched for NaN.

    With ``real`` an operator need only be right on real vectors.
    """
    if sparse.issparse(value):
        return _as_sparse(name, value)
    if hasattr(value, "matvec") and hasattr(value, "shape"):
        return _checked_operator(name, value, real)
    array = as_array(name, value, finite=False)
    _require_matrix_shape(name, array.shape)
    if not (array.flags.c_contiguous or array.flags.f_contiguous):
        array = np.asfortranarray(array)  # strided views miss BLAS
    if not array.flags.aligned:  # so do the arrays that Dask hands over
        array = array.copy(order="K")
    return read_only(array)


def as_operator(name: str, value: Any) -> LinearOperator:
    """Check a matrix or an operator, and return it as a SciPy operator."""
    matrix = as_matrix(name, value)
    if isinstance(matrix, np.ndarray):
        require_finite(name, matrix)
    return aslinearoperator(matrix)


def columns(matrix: Matrix, index: Array) -> Any:
    """The chosen columns: sparse from a sparse matrix, dense otherwise."""
    if not isinstance(matrix, Operator):
        return matrix[:, index]
    out = np.empty((matrix.shape[0], len(index)), matrix.dtype, order="F")
    unit = np.zeros(matrix.shape[1])
    for k, j in enumerate(index):
        unit[j] = 1.0
        out[:, k] = matrix._matvec(unit)
        unit[j] = 0.0
    return out


def dense(matrix: Any) -> Array:
    """A sparse or dense matrix as a dense one."""
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def _require_matrix_shape(name: str, shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        raise ValueError(f"{name} must be a two-dimensional matrix, got shape {shape}")
    if 0 in shape:
        raise ValueError(f"{name} is empty: its shape is {shape}")


def _as_sparse(name: str, value: Any) -> Any:
    _require_matrix_shape(name, value.shape)
    matrix = value.tocsc().astype(complex if value.dtype.kind == "c" else float, copy=False)
    if not all(part.flags.aligned for part in (matrix.data, matrix.indices, matrix.indptr)):
        matrix = matrix.copy()
    if not matrix.has_canonical_format:
        matrix = matrix.copy() if matrix is value else matrix
        matrix.sum_duplicates()
    bad = ~np.isfinite(matrix.data)
    if bad.any():
        k = int(np.argmax(bad))
        where = int(matrix.indices[k]), int(np.searchsorted(matrix.indptr, k, side="right")) - 1
        what = "NaN" if np.isnan(matrix.data[k]) else "infinity"
        raise ValueError(f"{name} must be finite, but contains {what} at index {where}")
    return matrix


def _checked_operator(name: str, source: Any, real: bool) -> Operator:
    """Wrap an operator after a dot test: a wrong adjoint would make every bound wrong."""
    _require_matrix_shape(name, tuple(source.shape))
    m, n = source.shape
    rng = np.random.default_rng(0)
    x: Array = rng.standard_normal(n)
    y: Array = rng.standard_normal(m)
    declared = np.dtype(getattr(source, "dtype", None)).kind == "c"
    image = _probe(name, "matvec", source, x.astype(complex if declared else float), m)
    require_range(name, np.abs(image).max())
    is_complex = declared or np.iscomplexobj(image)
    if is_complex:
        y = y + 1j * rng.standard_normal(m)
        if not real:
            x = x + 1j * rng.standard_normal(n)
            image = _probe(name, "matvec", source, x, m)
    back = _probe(name, "rmatvec", source, y, n)
    # The scale of these two random sums, rather than their far larger Cauchy-Schwarz bound.
    scale = np.linalg.norm(image) + np.linalg.norm(back)
    error = abs(float(np.vdot(y, image).real) - float(np.vdot(back, x).real))
    if error > _ADJOINT_TOLERANCE * scale:
        hint = " (does it compute in single precision?)" if error < 1e-5 * scale else ""
        raise ValueError(
            f"the adjoint of {name} is wrong: <{name} x, y> and <x, rmatvec(y)> differ by "
            f"{error / scale:.1e} of their size{hint}"
        )
    return Operator(source, complex if is_complex else float)


def _probe(name: str, method: str, source: Any, vector: Array, size: int) -> Array:
    role = "adjoint (rmatvec)" if method == "rmatvec" else method
    try:
        result = np.array(getattr(source, method)(vector.copy())).ravel()
    except (NotImplementedError, AttributeError) as error:
        raise TypeError(f"the {role} of {name} is missing: define {method}") from error
    except ValueError as error:
        raise ValueError(f"the {role} of {name} failed on a trial vector: {error}") from error
    if result.size != size:
        raise ValueError(f"the {role} of {name} returned {result.size} values, not {size}")
    if not np.isfinite(result).all():
        raise ValueError(f"the {role} of {name} returned NaN or infinity on a finite vector")
    return result
