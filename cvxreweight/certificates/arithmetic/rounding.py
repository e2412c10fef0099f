"""Products with a map, each with a bound on its rounding error.

For a matrix the bounds are Higham's (2002), which hold in any order of summation. An operator
shows only its products, so there they are estimates: see `_OPERATOR`.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..._core.checks import Array
from ..._core.compensated import TINY, Rounded, dot, gamma, residual
from ..._core.realform import ROUNDING, norm
from ..._core.realmap import RealMap
from ..._core.terms import Terms

# Assumed: an entry of an operator's product errs by at most this many epsilons of its own size
# and of the largest input times its row's norm. FFTs and filter banks stay under 3.
_OPERATOR = 16
# Choices: an operator is turned into a matrix if that takes up to 32 MB, and this many products.
_FORMED_ENTRIES, _FORMED_COLUMNS = 2**22, 1024
_ESTIMATED_NORMS = 16  # derived: eight probes fall so far short of a norm once in 4e8 times
_SAFE = 1e140  # the square of a number between this and its inverse keeps all its digits


def length(vector: Array) -> float:
    """The Euclidean norm, to within `dot_error` at any scale."""
    size = math.sqrt(dot(vector, vector))
    if 1 / _SAFE < size < _SAFE or not 0 < (unit := float(np.abs(vector).max())) < np.inf:
        return size
    return unit * math.sqrt(dot(vector / unit, vector / unit))


def term_norms(terms: Terms, values: Array) -> Array:
    """The norm of each term, also where its square would leave the doubles."""
    if terms.scalar:
        return np.abs(values)
    crude = terms.sums(np.abs(values))
    risky = ((crude < 1 / _SAFE) & (crude > 0)) | (crude > _SAFE)
    if not risky.any():
        return terms.norms(values)
    units = np.where(risky, crude, 1.0)
    return units * terms.norms(values / terms.spread(units))


class Products:
    """The rounding errors of one map."""

    def __init__(self, source: RealMap) -> None:
        self.source = source
        #: Whether the products are coarser than double precision. A matrix formed from them is too.
        self.coarse = source.eps > ROUNDING
        self._estimated = self.coarse or not source.explicit
        self._last: tuple[bytes, Any] | None = None

    def forward_error(self, u: Array, image: Array) -> Array:
        """A bound on the error in each entry of ``image``, the computed product with ``u``."""
        source = self.source
        if self._estimated:
            return self._estimate(u, source.row_norms, image)
        return self._bounded(source.envelope(np.abs(u)), self._row_length, u)

    def forward_error_norm(self, u: Array, image_norm: float) -> float:
        """A bound on the norm of that error, which costs no product."""
        source, count = self.source, int(np.count_nonzero(u))
        shares = source.column_norms * u
        size = norm(shares)
        if self._estimated:
            return _OPERATOR * source.eps * (size + image_norm)
        # Zeros add no error. Counting the rows' entries pays only when there are few zeros.
        count = min(count, self._row_length) if 8 * count > len(u) else count
        size = min(math.sqrt(count) * size, float(np.abs(shares).sum()))
        return gamma(count) * size + TINY * count * source.shape[0]

    def adjoint_error(self, v: Array, image: Array, *, tight: bool = False) -> Array:
        """A bound on the error in each entry of the computed product of the transpose with ``v``.

        A ``tight`` one costs a product, and is zero where ``v`` misses the column.
        """
        source = self.source
        if self._estimated:
            return self._estimate(v, source.column_norms, image)
        if tight:
            return self._bounded(source.envelope(np.abs(v), transposed=True), self._lengths, v)
        size = norm(v)
        return self._column_errors * size + TINY * len(v) * (size > 0)

    def _estimate(self, v: Array, norms: Array, image: Array) -> Array:
        return (_OPERATOR * self.source.eps) * (np.abs(v).max() * norms + np.abs(image))

    @staticmethod
    def _bounded(envelope: Array, counts: Any, v: Array) -> Array:
        return gamma(counts) * envelope + TINY * len(v) * v.any()

    def reach(self, sizes: Array, *, transposed: bool = False) -> Array:
        """A bound on |M|·sizes: how far each entry of a product moves if the input moves so far."""
        source = self.source
        if source.explicit or (self._whole is not None and not source.opaque):
            return (self._whole or source).envelope(sizes, transposed=transposed)
        norms = source.column_norms if transposed else source.row_norms
        return math.sqrt(_OPERATOR) * sizes.max() * norms

    def summands(self, u: Array) -> Array:
        """|M|·|u|, from the columns in use if they can be had."""
        sizes = np.abs(u).reshape(-1, self.source.channels)
        index = np.flatnonzero(sizes.any(axis=1))
        block = self._block(index)
        return self.reach(sizes.ravel()) if block is None else (abs(block) @ sizes[index]).ravel()

    def residual(self, u: Array, low: Array | None, b: Array | None) -> Rounded | None:
        """b − M(u + low) in compensated arithmetic, or None if M cannot be had as a matrix."""
        channels = self.source.channels
        index = np.flatnonzero(u.reshape(-1, channels).any(axis=1))
        if 2 * len(index) * channels > len(u):  # the whole block is then kept
            index = np.arange(len(u) // channels)
        block = None if self.coarse else self._block(index)
        if block is None:
            return None
        found = Rounded(np.empty(self.source.shape[0]), np.empty(self.source.shape[0]))
        for k in range(channels):
            part, rest = slice(k, None, channels), None if low is None else low[k::channels][index]
            data = None if b is None else b[part]
            found.value[part], found.error[part] = residual(block, u[part][index], data, rest)
        return found if np.isfinite(found.error).all() else None

    def columns(self, index: Array) -> Any:
        """Some columns as a dense or sparse matrix, or None if that would cost too much."""
        if self.source.channels == 1 or not len(index):
            return self._block(index) if len(index) else np.zeros((self.source.shape[0], 0))
        return self.formed.columns(index) if self._affordable(index) else None

    def _affordable(self, index: Array) -> bool:
        few = min(_FORMED_COLUMNS, _FORMED_ENTRIES // self.source.shape[0])
        return self._whole is not None or len(index) <= few

    def _block(self, index: Array) -> Any:
        """`RealMap.block`, of which the last is kept."""
        source, key = self.source, index.tobytes()
        if not len(index):
            return np.zeros((source.shape[0] // source.channels, 0))
        if self._last is None or self._last[0] != key:
            if not self._affordable(index):
                return None
            block = self.formed.block(index)
            self._last = key, sparse.csr_array(block) if sparse.issparse(block) else block
        return self._last[1]

    @property
    def column_bounds(self) -> Array:
        """Upper bounds on the norms of the columns; for a large operator, generous estimates."""
        return self.formed.column_norms * (1.01 if self.formed.explicit else _ESTIMATED_NORMS)

    @property
    def formed(self) -> RealMap:
        """The map as a matrix if that is cheap, and otherwise as it is."""
        return self._whole or self.source

    @cached_property
    def _whole(self) -> RealMap | None:
        source = self.source
        slow = source.opaque and source.shape[1] > _FORMED_COLUMNS * source.channels
        small = source.entries <= _FORMED_ENTRIES and not slow
        return source.materialised() if source.explicit or small else None

    @cached_property
    def _lengths(self) -> Any:
        """The most real products that are added up for each column."""
        matrix, (rows, width) = self.source.matrix, self.source.shape
        if not sparse.issparse(matrix):
            return rows // self.source.channels
        parts = 2 if matrix.dtype.kind == "c" else 1
        return np.repeat(parts * np.diff(matrix.indptr), width // matrix.shape[1])

    @cached_property
    def _column_errors(self) -> Array:
        return gamma(self._lengths) * self.source.column_norms

    @cached_property
    def _row_length(self) -> int:
        """The most real products that are added up for any row."""
        matrix = self.source.matrix
        stored = sparse.issparse(matrix)
        count = np.bincount(matrix.indices, minlength=1).max() if stored else matrix.shape[1]
        return int(count) * (2 if matrix.dtype.kind == "c" else 1)
