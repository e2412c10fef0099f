"""A matrix or an operator as a map between flat real vectors."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .checks import Array
from .linear import Matrix, Operator, columns
from .probing import DOUBLE


def pack(values: Array, is_complex: bool) -> Array:
    """Flatten to real coordinates."""
    if not is_complex:
        return np.ascontiguousarray(values.real, dtype=float).ravel()
    if values.ndim == 1:
        return np.ascontiguousarray(values, dtype=complex).view(float)
    return np.stack([values.real, values.imag], axis=1).ravel()


def unpack(flat: Array, shape: tuple[int, ...], is_complex: bool) -> Array:
    """Undo `pack`."""
    if not is_complex:
        return flat.reshape(shape)
    if len(shape) == 1:
        return np.ascontiguousarray(flat).view(complex)
    parts = flat.reshape(shape[0], 2, -1)
    return parts[:, 0] + 1j * parts[:, 1]


class RealMap:
    """A matrix or an operator acting on flat real vectors.

    It equals ``kron(block, I)``, where ``block`` is a real matrix and the identity has size
    `channels`. Solvers that keep a Gram matrix keep that of the block.

    ``matrix`` is real or complex, with one exception to its having a column for each coefficient:
    see `real_map`.
    """

    def __init__(
        self, matrix: Matrix, tail: tuple[int, ...], source: bool, target: bool, eps: float = DOUBLE
    ) -> None:
        """``tail`` is the shape of one coefficient; ``source`` and ``target`` say "complex"."""
        self.matrix, self._tail, self._source, self._target = matrix, tail, source, target
        m, n = matrix.shape
        vectors = tail[0] if tail else 1
        self.shape = m * vectors * (1 + target), n * vectors * (1 + source)
        # A real matrix treats real and imaginary parts as two more measurement vectors.
        self._direct = matrix.dtype.kind == "f" and source == target
        self.channels = vectors * (1 + source) if self._direct else vectors
        self.explicit = not isinstance(matrix, Operator)
        #: The machine epsilon of the products, or of those from which the matrix was formed.
        self.eps: float = eps if self.explicit else max(eps, matrix.eps)
        #: Whether the entries are known only through products, even if they are now in a matrix.
        self.from_products = self.opaque
        self._transpose = matrix.T if self.explicit else None
        # Up to this many non-zeros, copying out their columns beats a product with all.
        by_rows = isinstance(matrix, np.ndarray) and not matrix.flags.f_contiguous
        self._few = n // (40 if by_rows else 8) if self.entries > 2e5 else 0

    def forward(self, u: Array) -> Array:
        """Apply the map."""
        if self._direct:
            if self.channels == 1:
                return self._forward(u)
            return self._forward(u.reshape(-1, self.channels)).ravel()
        x = unpack(u, (self.matrix.shape[1], *self._tail), self._source)
        return pack(self._forward(x), self._target)

    def _forward(self, x: Array) -> Array:
        if not self.explicit:
            return self.matrix._matvec(x) if x.ndim == 1 else self.matrix._matmat(x)
        if self._few:
            used = x != 0 if x.ndim == 1 else x.any(axis=1)
            if np.count_nonzero(used) <= self._few:
                index = np.flatnonzero(used)
                return self.matrix[:, index] @ x[index]
        return self.matrix.dot(x)

    def adjoint(self, v: Array) -> Array:
        """Apply the transpose."""
        if self._direct:
            if self.channels == 1:
                return self._adjoint(v)
            return self._adjoint(v.reshape(-1, self.channels)).ravel()
        y = unpack(v, (self.matrix.shape[0], *self._tail), self._target)
        return pack(self._adjoint(y), self._source)

    def _adjoint(self, y: Array) -> Array:
        if self._transpose is None:
            return self.matrix._rmatvec(y) if y.ndim == 1 else self.matrix._rmatmat(y)
        if y.dtype.kind == "f":
            return self._transpose.dot(y)
        return (self._transpose @ y.conj()).conj()  # conjugating the matrix would copy it

    def block(self, index: Array) -> Any:
        """The chosen columns of the block, sparse if the matrix is."""
        if self._direct:
            return columns(self.matrix, index)
        if self._source:
            needed, position = np.unique(index // 2, return_inverse=True)
            part, phase = columns(self.matrix, needed)[:, position], np.where(index % 2, 1j, 1)
            part = part @ sparse.diags_array(phase) if sparse.issparse(part) else part * phase
        else:
            part = columns(self.matrix, index)
        if sparse.issparse(part):
            upper, lower = sparse.kron(part.real, [[1], [0]]), sparse.kron(part.imag, [[0], [1]])
            return sparse.csc_array(upper + lower)
        return np.stack([part.real, part.imag], axis=1).reshape(2 * len(part), len(index))

    def columns(self, index: Array) -> Any:
        """The chosen columns of the whole map: dense if the matrix is and has one channel."""
        if self.channels == 1:
            return self.block(index)
        needed, position = np.unique(index // self.channels, return_inverse=True)
        whole = sparse.kron(self.block(needed), sparse.eye_array(self.channels), format="csc")
        return sparse.csc_array(whole)[:, position * self.channels + index % self.channels]

    def materialised(self) -> "RealMap":
        """The same map, held as a matrix."""
        if self.explicit:
            return self
        return self.with_matrix(self.matrix.to_dense() if self.opaque else self.matrix.to_sparse())

    def with_matrix(self, matrix: Matrix) -> "RealMap":
        """Another matrix or operator, between the same spaces."""
        other = RealMap(matrix, self._tail, self._source, self._target, self.eps)
        other.from_products |= self.from_products
        return other

    def row_scaled(self, factors: Array) -> "RealMap":
        """An explicit map with scaled rows. The coordinates of one row share their factor."""
        scaling = sparse.diags_array(factors[:: len(factors) // self.matrix.shape[0]])
        matrix = scaling @ self.matrix
        return self.with_matrix(sparse.csc_array(matrix) if sparse.issparse(matrix) else matrix)

    @property
    def source(self) -> Any:
        """The operator as it was given, or None for a matrix."""
        return None if self.explicit else self.matrix.source

    @property
    def opaque(self) -> bool:
        """Whether this is an operator with no sparse form, whose entries only products reveal."""
        return not self.explicit and self.matrix.sparse_size is None

    @property
    def entries(self) -> int:
        """The non-zeros that all of `columns` would hold, at most."""
        m, n = self.matrix.shape
        stored = self.matrix.nnz if sparse.issparse(self.matrix) else None
        stored = stored if self.explicit else self.matrix.sparse_size
        parts = 1 if self._direct else (1 + self._source) * (1 + self._target)
        return int(m * n if stored is None else stored) * parts * self.channels

    def envelope(self, sizes: Array, *, transposed: bool = False) -> Array:
        """|M|·sizes: the scale of the rounding error in each entry of a product with such values.

        For an operator it is an estimate.
        """
        if not self.explicit:
            product = self.adjoint if transposed else self.forward
            return _probed_norms(lambda noise: product(noise * sizes), len(sizes), probes=4)
        matrix = self._absolute.T if transposed else self._absolute
        before, after = (self._target, self._source) if transposed else (self._source, self._target)
        parts = sizes.reshape(matrix.shape[1], 1 + before, -1).sum(axis=1)
        return np.repeat((matrix @ parts)[:, None], 1 + after, axis=1).ravel()

    @cached_property
    def _absolute(self) -> Any:
        return abs(self.matrix)

    @cached_property
    def column_norms(self) -> Array:
        """The norm of each column: exact for a matrix, estimated for an operator."""
        if not self.explicit:
            whole = [slice(None)] if self.matrix.even else None
            return _probed_norms(self.adjoint, self.shape[0], bands=whole)
        norms = matrix_column_norms(self.matrix)
        width = self.shape[1] // len(norms)
        return norms if width == 1 else np.repeat(norms, width)

    @cached_property
    def row_norms(self) -> Array:
        """The norm of each row: exact for a matrix, estimated for an operator."""
        if not self.explicit:
            width = self.shape[0] // self.matrix.shape[0]
            named = getattr(self.source, "bands", {}) if self.matrix.even else {}
            bands = [slice(width * band.start, width * band.stop) for band in named.values()]
            return _probed_norms(self.forward, self.shape[1], bands=bands)
        norms = matrix_column_norms(self._transpose)
        return np.repeat(norms, self.shape[0] // len(norms))


def real_map(matrix: Matrix, tail: tuple[int, ...], source: bool, target: bool) -> RealMap:
    """The map of a user's matrix or operator.

    One that is linear over the reals only, such as a conjugate, has no complex matrix. On a
    complex x it is held as a real operator of twice the rows and columns, in the same coordinates.
    """
    pairs = matrix.on_real_pairs() if source and isinstance(matrix, Operator) else None
    return (
        RealMap(matrix, tail, source, target)
        if pairs is None
        else RealMap(pairs, tail, False, False)
    )


def matrix_column_norms(matrix: Any) -> Array:
    """The norm of each column of a dense or sparse matrix, however small."""
    norms = _roots_of_squares(matrix)
    tiny = np.flatnonzero(norms < 2.0**-480)
    if len(tiny):  # their squares may have underflowed
        matrix = matrix.tocsc() if sparse.issparse(matrix) else matrix
        norms[tiny] = _roots_of_squares(matrix[:, tiny] * 2.0**600) * 2.0**-600
    return norms


def _roots_of_squares(matrix: Any) -> Array:
    with np.errstate(all="ignore"):  # `Problem` reads NaN and overflow off the result
        if sparse.issparse(matrix):
            matrix = matrix if matrix.format in ("csr", "csc") else matrix.tocsc()
            data = np.abs(matrix.data) if matrix.dtype.kind == "c" else matrix.data
            squares = type(matrix)((data * data, matrix.indices, matrix.indptr), shape=matrix.shape)
            return np.sqrt(squares.T @ np.ones(matrix.shape[0]))
        if matrix.flags.f_contiguous:
            return np.sqrt(np.vecdot(matrix.T, matrix.T).real)
        parts = (matrix.real, matrix.imag) if matrix.dtype.kind == "c" else (matrix,)
        return np.sqrt(sum(np.einsum("ij,ij->j", part, part) for part in parts))


def _probed_norms(
    product: Any, size: int, probes: int = 8, bands: list[slice] | None = None
) -> Array:
    """An entry of a product with white noise has that row's squared norm as its variance.

    The rows in each of ``bands`` are known to be alike, so many of them can stand for many probes.
    """
    probes = 1 if bands and size > 1000 else probes
    rng, root = np.random.default_rng(0), (3 / probes) ** 0.5
    squares: Any = sum(product(rng.uniform(-root, root, size)) ** 2 for _ in range(probes))
    for band in bands or ():
        squares[band] = squares[band].mean()
    typical = np.median(squares[:: 1 + 2 * (len(squares) // 10_000)])
    # A fast transform spreads its rounding error over all entries, even those of zero columns.
    return np.sqrt(np.maximum(squares, 1e-4 * typical, out=squares))
