"""What the operators share: products with vectors and matrices, adjoints, and grid shapes."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from .._core.checks import Array, as_array, as_count

# Sizing a product's sparse form builds those of its factors, which is cheap only up to here.
_LARGEST_FACTOR = 2_000_000


class BatchOperator(LinearOperator):
    """An operator written once, for a batch of vectors held as the rows of a C-ordered array.

    `_forward` and `_backward` get float64 or complex128 rows, which they must leave unchanged.
    """

    #: An upper estimate of the non-zeros of `to_sparse`; None if there is no sparse form.
    sparse_size: int | None = None

    #: All columns have about one norm, as have the rows of a band, so one probe measures them.
    _even = False

    #: A close upper bound on the squared norm, if one is known.
    _squared_norm: float | None = None

    #: The shapes of the images that it takes and gives, where they are known.
    _grid: Any = None
    _output_grid: Any = None

    def _forward(self, rows: Array) -> Array:
        raise NotImplementedError

    def _backward(self, rows: Array) -> Array:
        raise NotImplementedError

    def _sparse(self) -> Any:
        raise NotImplementedError

    def _recursion(self) -> tuple[Any, Any] | None:
        """Sparse N and G with this operator equal to N·G⁻¹, if it is a recursive filter."""
        return None

    def to_sparse(self) -> Any:
        """Return the operator as a SciPy sparse array, if ``sparse_size`` is not None."""
        if self.sparse_size is None:
            raise TypeError(f"this {type(self).__name__} has no sparse form")
        matrix = sparse.csr_array(self._sparse())
        matrix.eliminate_zeros()
        return matrix

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Let SciPy set its own members, since those of another version may not suit it."""
        LinearOperator.__init__(self, state["dtype"], state["shape"])
        self.__dict__ = state | self.__dict__

    def _matvec(self, x: Array) -> Array:
        return self._forward(_rows(np.reshape(x, (1, -1))))[0]

    def _rmatvec(self, x: Array) -> Array:
        return self._backward(_rows(np.reshape(x, (1, -1))))[0]

    def _matmat(self, X: Any) -> Array:
        return self._forward(_rows(X.T)).T

    def _rmatmat(self, X: Any) -> Array:
        return self._backward(_rows(X.T)).T

    def _adjoint(self) -> BatchOperator:
        return Adjoint(self)

    def dot(self, x: Any) -> Any:
        """Multiply by a vector, a matrix or another operator."""
        return Product(self, x) if isinstance(x, BatchOperator) else super().dot(x)

    def __neg__(self) -> BatchOperator:
        return Scaled(self, -1)

    def __mul__(self, other: Any) -> Any:
        return Scaled(self, other) if isinstance(other, numbers.Number) else super().__mul__(other)

    def __rmul__(self, other: Any) -> Any:
        return Scaled(self, other) if isinstance(other, numbers.Number) else super().__rmul__(other)

    def __truediv__(self, other: Any) -> Any:
        return self * (1 / other) if isinstance(other, numbers.Complex) else NotImplemented


class Scaled(BatchOperator):
    """A multiple that, unlike SciPy's, keeps the bands and the sparse form."""

    def __init__(self, source: BatchOperator, factor: Any) -> None:
        self._factor = as_array("the factor of an operator", factor).item()
        super().__init__(np.result_type(source.dtype, self._factor), source.shape)
        self._source, self.sparse_size = source, source.sparse_size
        self._grid, self._output_grid = source._grid, source._output_grid
        if hasattr(source, "bands"):
            self.bands = source.bands

    def _forward(self, rows: Array) -> Array:
        return self._source._forward(self._factor * rows)

    def _backward(self, rows: Array) -> Array:
        return self._factor.conjugate() * self._source._backward(rows)

    def _sparse(self) -> Any:
        return self._factor * self._source._sparse()

    def _recursion(self) -> tuple[Any, Any] | None:
        found = self._source._recursion()
        return found and (self._factor * found[0], found[1])


class Adjoint(BatchOperator):
    """An adjoint that, unlike SciPy's, keeps the sparse form."""

    def __init__(self, source: BatchOperator) -> None:
        super().__init__(source.dtype, source.shape[::-1])
        self._source, self.sparse_size = source, source.sparse_size
        self._grid, self._output_grid = source._output_grid, source._grid

    def _forward(self, rows: Array) -> Array:
        return self._source._backward(rows)

    def _backward(self, rows: Array) -> Array:
        return self._source._forward(rows)

    def _sparse(self) -> Any:
        return self._source._sparse().conj().T

    def _adjoint(self) -> BatchOperator:
        return self._source


class Product(BatchOperator):
    """A product that, unlike SciPy's, keeps the left factor's bands and the sparse form."""

    def __init__(self, left: BatchOperator, right: BatchOperator) -> None:
        if left.shape[1] != right.shape[0]:
            raise ValueError(f"cannot multiply operators of shapes {left.shape} and {right.shape}")
        super().__init__(np.result_type(left.dtype, right.dtype), (left.shape[0], right.shape[1]))
        self._left, self._right = left, right
        self._grid, self._output_grid = right._grid, left._output_grid
        if hasattr(left, "bands"):
            self.bands = left.bands

    @cached_property
    def sparse_size(self) -> int | None:  # type: ignore[override]
        sizes = self._left.sparse_size, self._right.sparse_size
        if any(size is None or size > _LARGEST_FACTOR for size in sizes):
            return None
        left, reach = self._left.to_sparse(), np.diff(self._right.to_sparse().indptr)
        return int(np.minimum((left != 0) @ reach.astype(np.int64), self.shape[1]).sum())

    def _forward(self, rows: Array) -> Array:
        return self._left._forward(_rows(self._right._forward(rows)))

    def _backward(self, rows: Array) -> Array:
        return self._right._backward(_rows(self._left._backward(rows)))

    def _sparse(self) -> Any:
        return self._left.to_sparse() @ self._right.to_sparse()

    def _recursion(self) -> tuple[Any, Any] | None:
        found = None if self._left.sparse_size is None else self._right._recursion()
        return found and (self._left.to_sparse() @ found[0], found[1])


def _rows(values: Any) -> Array:
    array = values.toarray() if sparse.issparse(values) else np.asarray(values)
    return np.ascontiguousarray(array, dtype=complex if array.dtype.kind == "c" else float)


def as_shape(value: Any) -> tuple[int, ...]:
    """Check the shape of a signal or an image; one number is a length."""
    sides = tuple(value) if np.iterable(value) and not isinstance(value, str) else (value,)
    if not sides:
        raise ValueError("shape is empty: it needs at least one side")
    return tuple(as_count("each side of shape", side) for side in sides)


def as_axes(value: Any, ndim: int, name: str = "axes") -> tuple[int, ...]:
    """Check a choice of axes, and return it sorted and counted from zero. None is all of them."""
    if value is None:
        return tuple(range(ndim))
    given = tuple(value) if np.iterable(value) else (value,)
    if any(isinstance(a, bool) or not isinstance(a, numbers.Integral) for a in given):
        raise TypeError(f"{name} must be integers, got {value!r}")
    axes = sorted({int(a) % ndim for a in given if -ndim <= a < ndim})
    if not given or len(axes) != len(given):
        raise ValueError(f"{name} must be among the {ndim} axes, each once, got {value!r}")
    return tuple(axes)


def bands_of(name: str, operator: Any) -> dict[str, slice] | None:
    """Return the bands of any dictionary, checked; None if it is a plain matrix or operator."""
    bands = getattr(operator, "bands", None)
    if bands is None:
        return None
    rows = range(operator.shape[0])
    if isinstance(bands, Mapping) and all(isinstance(band, slice) for band in bands.values()):
        found: list[Any] = [rows[band] for band in bands.values()]
        tiles = consecutive(zip(map(str, bands), map(len, found), strict=True))
        in_order = found == [rows[tile] for tile in tiles.values()]
        if in_order and all(found) and sum(map(len, found)) == len(rows):
            return tiles
    raise ValueError(
        f"the bands of {name} must map names to slices that cover its {len(rows)} rows in order"
    )


def consecutive(sizes: Iterable[tuple[str, int]]) -> dict[str, slice]:
    """Lay named bands of the given sizes one after another."""
    bands, start = {}, 0
    for name, size in sizes:
        bands[name] = slice(start, start + size)
        start += size
    return bands


def separable(shape: tuple[int, ...], factors: dict[int, Any]) -> Any:
    """The sparse matrix that applies ``factors[axis]`` along those axes of a flattened array."""
    parts = [factors.get(axis, sparse.eye_array(side)) for axis, side in enumerate(shape)]
    return reduce(lambda left, right: sparse.kron(left, right, format="csr"), parts)
