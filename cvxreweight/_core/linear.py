"""Matrices and operators as users give them, checked and put in one of three kinds."""

import math
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .checks import Array, as_array, read_only, require_finite, require_unmasked
from .probing import DOUBLE, Behaviour, allowed_error, examine, examine_on_complex, random_vector

#: A dense array, a CSC matrix, or an `Operator`.
Matrix: TypeAlias = Any

_OUR_OPERATORS = ("cvxreweight.operators.", "cvxreweight.fast.", "cvxreweight._core.")


class Operator(LinearOperator):
    """An operator, shielded from what it may not expect unless it is one of ours.

    Any other is called as its `Behaviour` says, and so needs one.
    """

    def __init__(
        self,
        source: Any,
        dtype: Any,
        name: str = "A",
        eps: float = DOUBLE,
        behaviour: Behaviour | None = None,
    ) -> None:
        super().__init__(np.dtype(dtype), tuple(int(side) for side in _flat(source).shape))
        self.source, self.name, self.eps = source, name, eps
        self.complex_linear = behaviour is None or behaviour.complex_linear
        self._shield = None if _is_ours(source) else behaviour
        self.even: bool = _is_ours(source) and getattr(source, "_even", False)
        known = getattr(source, "_squared_norm", None)
        self.squared_norm: float | None = known if _is_ours(source) else None

    def _shielded(self, product: Any, vector: Array) -> Array:
        if self.dtype.kind == "c":
            return product(vector).astype(complex, copy=False)
        if vector.dtype.kind == "c":
            return product(vector.real).real + 1j * product(vector.imag).real
        return product(vector).real

    def _matvec(self, x: Array) -> Array:
        if self._shield is None:
            return self.source.matvec(np.ravel(x))
        return self._shielded(self._shield.forward, np.ravel(x))

    def _rmatvec(self, x: Array) -> Array:
        if self._shield is None:
            return self.source.rmatvec(np.ravel(x))
        return self._shielded(self._shield.adjoint, np.ravel(x))

    def _matmat(self, X: Array) -> Array:
        if self._shield is None:
            return self.source._matmat(X)
        return np.stack([self._matvec(column) for column in X.T], axis=1)

    def _rmatmat(self, X: Array) -> Array:
        if self._shield is None:
            return self.source._rmatmat(X)
        return np.stack([self._rmatvec(column) for column in X.T], axis=1)

    @property
    def sparse_size(self) -> int | None:
        """An upper estimate of the non-zeros of `to_sparse`, or None if there is no such form."""
        return getattr(self.source, "sparse_size", None)

    def to_sparse(self) -> Any:
        """The operator as a CSC matrix."""
        matrix = sparse.csc_array(self.source.to_sparse())
        matrix = matrix.astype(np.result_type(matrix.dtype, self.dtype), copy=False)
        return self._confirmed(matrix, "its to_sparse()")

    def to_dense(self) -> Array:
        """The operator as an array, at one product for each column."""
        return self._confirmed(columns(self, np.arange(self.shape[1])), "its columns")

    def _confirmed(self, matrix: Any, origin: str) -> Any:
        """Refuse a matrix that does not act as the operator does."""
        x = random_vector(np.random.default_rng(1), self.shape[1], False)
        if matrix.shape == self.shape:
            error = np.linalg.norm(matrix @ x - self._matvec(x))
            size = np.linalg.norm(matrix.data if sparse.issparse(matrix) else matrix)
            if error <= 2 * allowed_error(self.eps) * size:
                return matrix
        raise ValueError(
            f"the matrix that {self.name} gives through {origin} does not act as {self.name} does "
            "on a trial vector: an operator must be one fixed linear map"
        )

    def on_real_pairs(self) -> "Operator | None":
        """For a complex x: the operator in real coordinates, if no complex matrix acts like it."""
        acting = self
        if self.dtype.kind == "f" and self._shield is not None:
            found = examine_on_complex(self.name, _flat(self.source))
            acting = Operator(self.source, complex, self.name, found.eps, found) if found else self
        if acting.complex_linear:
            return None
        return Operator(RealPairs(acting), float, self.name, acting.eps)


class RealPairs(LinearOperator):
    """An operator that is linear over the reals only, on interleaved real and imaginary parts."""

    def __init__(self, inner: Operator) -> None:
        super().__init__(float, (2 * inner.shape[0], 2 * inner.shape[1]))
        self.inner = inner

    def _matvec(self, x: Array) -> Array:
        return _on_pairs(self.inner._matvec, x)

    def _rmatvec(self, x: Array) -> Array:
        return _on_pairs(self.inner._rmatvec, x)


def _on_pairs(product: Any, pairs: Array) -> Array:
    image = product(np.ascontiguousarray(pairs, float).ravel().view(complex))
    return np.ascontiguousarray(image, complex).view(float)


class _FlatLinop:
    """A SigPy operator on flat vectors. It has no type, so a product has to show one."""

    def __init__(self, linop: Any) -> None:
        self._linop, self._adjoint = linop, linop.H
        self.shape = math.prod(linop.oshape), math.prod(linop.ishape)

    @cached_property
    def dtype(self) -> type:
        # Given real vectors, SigPy drops to single precision or loses imaginary parts.
        x = random_vector(np.random.default_rng(0), self.shape[1], False).astype(complex)
        return complex if self.matvec(x).imag.any() else float

    def matvec(self, x: Array) -> Array:
        return self._linop(x.reshape(self._linop.ishape))

    def rmatvec(self, y: Array) -> Array:
        return self._adjoint(y.reshape(self._linop.oshape))


def _is_linop(value: Any) -> bool:
    return all(hasattr(value, name) for name in ("ishape", "oshape", "H"))


def _flat(source: Any) -> Any:
    return _FlatLinop(source) if _is_linop(source) and not hasattr(source, "matvec") else source


def _is_ours(source: Any) -> bool:
    return type(source).__module__.startswith(_OUR_OPERATORS)


def as_matrix(name: str, value: Any, *, real: bool = False) -> Matrix:
    """Check a matrix or an operator. A dense float64 array is not copied, nor yet searched for NaN.

    With ``real`` an operator need only be right on real vectors.
    """
    if sparse.issparse(value):
        return _as_sparse(name, value)
    if hasattr(flat := _flat(value), "matvec") and hasattr(flat, "shape"):
        _require_matrix_shape(name, tuple(flat.shape))
        require_unmasked(name, getattr(value, "__dict__", {}).get("A"))  # a wrapped matrix
        found = examine(name, flat, real, briefly=_is_ours(value))
        return Operator(value, complex if found.is_complex else float, name, found.eps, found)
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


def grids(matrix: Matrix | None, *, output: bool = False) -> list[tuple[int, ...]]:
    """The shapes of the images that an operator takes, or gives: as SigPy, PyLops or we say."""
    if not isinstance(matrix, Operator):
        return []
    names = ("oshape", "dimsd", "_output_grid") if output else ("ishape", "dims", "_grid")
    found = (getattr(matrix.source, name, None) for name in names)
    shapes = (tuple(shape) for shape in found if isinstance(shape, list | tuple))
    return [shape for shape in shapes if math.prod(shape) == matrix.shape[not output]]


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
