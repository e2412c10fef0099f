"""Every problem in real arithmetic, on flat vectors.

Complex numbers and rows of several measurement vectors are groups of real coordinates, laid out
as (coefficient, real or imaginary part, measurement vector). Certificates and solvers therefore
know one problem: a data term in ``b − Bu``, a weighted sum of norms of ``Du``, and a box.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ._checks import Array
from ._linear import Matrix, Operator, columns
from ._terms import Terms

#: Relative size below which a computed quantity is taken to be rounding error.
ROUNDING = 32 * float(np.finfo(float).eps)


def norm(vector: Array) -> float:
    """The Euclidean norm of a real vector, without the overhead of ``numpy.linalg.norm``."""
    return math.sqrt(vector.dot(vector))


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


def unblocked(push: Array, lower: Array | None, upper: Array | None) -> Array:
    """What is left of a push away from zero, where a bound at zero stops it."""
    if lower is None or upper is None:
        return push
    return np.where(np.where(push > 0, upper, lower) == 0, 0.0, push)


class RealMap:
    """A matrix or an operator acting on flat real vectors.

    It equals ``kron(block, I)``, where ``block`` is a real matrix and the identity has size
    `channels`. Solvers that keep a Gram matrix keep that of the block.
    """

    def __init__(self, matrix: Matrix, tail: tuple[int, ...], source: bool, target: bool) -> None:
        """``tail`` is the shape of one coefficient; ``source`` and ``target`` say "complex"."""
        self.matrix, self._tail, self._source, self._target = matrix, tail, source, target
        m, n = matrix.shape
        vectors = tail[0] if tail else 1
        self.shape = m * vectors * (1 + target), n * vectors * (1 + source)
        # A real matrix treats real and imaginary parts as two more measurement vectors.
        self._direct = matrix.dtype.kind == "f" and source == target
        self.channels = vectors * (1 + source) if self._direct else vectors
        self.explicit = not isinstance(matrix, Operator)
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
        if self.matrix.sparse_size is None:
            matrix = columns(self.matrix, np.arange(self.matrix.shape[1]))
        else:
            matrix = self.matrix.to_sparse()
        return self.with_matrix(matrix)

    def with_matrix(self, matrix: Matrix) -> "RealMap":
        """Another matrix or operator, between the same spaces."""
        return RealMap(matrix, self._tail, self._source, self._target)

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
        norms = _matrix_column_norms(self.matrix)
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
        norms = _matrix_column_norms(self._transpose)
        return np.repeat(norms, self.shape[0] // len(norms))


def _matrix_column_norms(matrix: Any) -> Array:
    with np.errstate(all="ignore"):  # `Problem` reads NaN and overflow off the result
        if sparse.issparse(matrix):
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


@dataclass(frozen=True, eq=False)
class RealForm:
    """A problem in real coordinates. Thresholds ``t`` are the weights, times lam if there is one.

    ``radius`` is None in the penalised form. ``lower`` and ``upper`` are both None or both arrays.
    """

    fit: RealMap
    b: Array
    radius: float | None
    analysis: RealMap | None
    terms: Terms
    lower: Array | None
    upper: Array | None

    @property
    def size(self) -> int:
        """The number of real unknowns."""
        return self.fit.shape[1]

    @property
    def maps(self) -> list[RealMap]:
        """B, and D if there is one."""
        return [self.fit] if self.analysis is None else [self.fit, self.analysis]

    @property
    def explicit(self) -> bool:
        """Whether no map is an operator."""
        return all(part.explicit for part in self.maps)

    @cached_property
    def balanced(self) -> "RealForm":
        """The same problem, with the rows of an equality brought to one size if far from it.

        A row far smaller than the rest is still a constraint, but is lost in a residual's norm.
        """
        if self.radius != 0 or not self.fit.explicit:
            return self
        norms = self.fit.row_norms
        if norms.max() <= 100 * norms.min(where=norms > 0, initial=np.inf):
            return self
        # Powers of two change no digit of the data.
        factors = 2.0 ** -np.round(np.log2(np.where(norms > 0, norms / norms.max(), 1.0)))
        return replace(self, fit=self.fit.row_scaled(factors), b=self.b * factors)

    def clip(self, u: Array) -> Array:
        """Project on the box."""
        if self.lower is None or self.upper is None:
            return u
        return np.minimum(np.maximum(u, self.lower), self.upper)

    def prox(self, v: Array, t: Array) -> Array:
        """Minimise ½‖u − v‖² + Σ tᵢ‖uᵢ‖ over the box; for a problem with no analysis operator."""
        terms = self.terms
        if self.lower is None or terms.scalar:
            return self.clip(terms.shrink(v, t))
        # Exact when only bounds at zero matter.
        u = terms.shrink(unblocked(v, self.lower, self.upper), t)
        outside = terms.norms(u - self.clip(u)) > 0
        if not outside.any():
            return u
        # Otherwise u = clip(s·v), where (1 − s)·‖u‖ = s·t fixes s in [0, 1] for each term.
        low, high = np.zeros(terms.count), np.ones(terms.count)
        for _ in range(54):
            s = (low + high) / 2
            short = (1 - s) * terms.norms(self.clip(terms.spread(s) * v)) >= s * t
            low, high = np.where(short, s, low), np.where(short, high, s)
        return np.where(terms.spread(outside), self.clip(terms.spread(low) * v), u)

    def materialised(self) -> "RealForm":
        """The same problem, with its operators held as matrices."""
        if self.explicit:
            return self
        analysis = self.analysis and self.analysis.materialised()
        return replace(self, fit=self.fit.materialised(), analysis=analysis)

    def coefficients(self, u: Array) -> Array:
        """``Du``, or ``u`` itself without an analysis operator."""
        return u if self.analysis is None else self.analysis.forward(u)

    def magnitudes(self, u: Array) -> Array:
        """The norm of each term. A coefficient that is only rounding error counts as zero."""
        z = self.coefficients(u)
        if self.analysis is not None:
            sizes, scale = np.abs(z), ROUNDING * np.abs(u)
            # Only the entries that a row touches can explain it away, but that test costs more.
            small = (sizes <= (4 * scale.max()) * self.analysis.row_norms) & (sizes > 0)
            if small.any():
                z[small & (sizes <= self.analysis.envelope(scale))] = 0.0
        return self.terms.norms(z)
