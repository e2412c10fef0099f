"""Where the unknowns of a Newton system go, so that it is a band with a few dense rows beside it.

The system is [H Kᵀ; K −E], with diagonal H and E. A row of K is either *kept*, with its multiplier
as an unknown, or *eliminated* into H + KᵀE⁻¹K. Eliminating makes the band narrower, but squares
the condition number unless the row has one entry.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._core.checks import Array

# All are choices.
_DENSE_ROW, _SHORT_ROW = 0.25, 8  # a row is dense if it is not short, and has this share of columns
_DENSE_COLUMN = 10  # a column is dense if it has this many times the usual entries, and over √rows
_NEARLY_BEST = 2  # no other order is sought for a band within this factor of its longest row
_FOR_ACCURACY = 2.0  # a more accurate layout may cost this many times the cheapest,
_CHEAP = 2e6  # or this many nanoseconds
_STORAGE, _STORAGE_PER_ENTRY = 2**24, 16  # the factor's most numbers: 128 MB, and more as K grows
# Rough nanoseconds in one step, from timing the parts. Only their ratios matter.
_STEP, _PER_ROW, _PER_ENTRY = 5e5, 100.0, 15.0  # all but the factorisation
_LOOP, _BLAS = 1.0, 1 / 12  # a multiplication and an addition, in our kernels and in BLAS


class Layout(NamedTuple):
    """The places of K's columns, and those of its rows, which are −1 if they are eliminated.

    The first ``banded`` of the ``size`` places form the band, and the rest the border.
    """

    columns: Array
    rows: Array
    banded: int
    size: int
    width: int
    definite: bool  # no multiplier lies in the band, so it has a Cholesky factor

    @property
    def squares(self) -> bool:
        """Whether the factorisation forms products of rows, which squares the condition number."""
        return self.banded > 0 and (self.definite or bool((self.rows >= self.banded).any()))

    @property
    def storage(self) -> int:
        """The numbers that the factor holds."""
        band = self.banded * ((1 if self.definite else 3) * self.width + 1)
        return band + (self.size - self.banded) * (self.size + self.banded)

    def cost(self, K: Any) -> float:
        """The nanoseconds of one step, roughly."""
        n, k, w = self.banded, self.size - self.banded, self.width
        lengths = np.diff(K.indptr)[self.rows < 0].astype(float)
        band = n * w * w * (_BLAS if self.definite else _LOOP)
        border = k * n * (_PER_ENTRY + 3 * w * _LOOP) + _BLAS * k * k * (n + k / 3)
        products = _STEP + _PER_ROW * K.shape[0] + _PER_ENTRY * K.nnz
        return products + _LOOP * (float(lengths @ lengths) / 2 + self.storage) + band + border


def arrange(K: Any, positions: Array) -> Layout | None:
    """The best layout for a CSR matrix, or None if every one would take too much memory.

    ``positions`` suggests an order of the columns. An infinite one must lie in the border.
    """
    m, n = K.shape
    whole = Layout(np.arange(n), _numbered(np.diff(K.indptr) > 1, n), 0, 0, 0, False)
    graph = _Graph(K, positions)
    layouts = graph.layouts(graph.natural_order())
    if layouts[1].width > _NEARLY_BEST * graph.lengths.max():
        pairs = zip(layouts, graph.layouts(graph.narrow_order()), strict=True)
        layouts = [min(pair, key=lambda layout: layout.width) for pair in pairs]
    most = _STORAGE + _STORAGE_PER_ENTRY * (K.nnz + m)
    by_accuracy = [whole._replace(size=n + int((whole.rows >= 0).sum())), *layouts]
    costs = [(layout, layout.cost(K)) for layout in by_accuracy if layout.storage <= most]
    least = min((cost for _, cost in costs), default=0.0)
    return next(
        (layout for layout, cost in costs if cost <= max(_FOR_ACCURACY * least, _CHEAP)), None
    )


def _numbered(chosen: Array, first: int) -> Array:
    """Consecutive places for the entries of a mask, and −1 for the rest."""
    return np.where(chosen, first - 1 + np.cumsum(chosen), -1)


class _Graph:
    """Which columns each row links, apart from the dense rows and columns.

    An order is a key for each column, and then one for each row.
    """

    def __init__(self, K: Any, positions: Array) -> None:
        (m, n), lengths = K.shape, np.diff(K.indptr)
        self._positions, self._dense_rows = positions, lengths > max(_DENSE_ROW * n, _SHORT_ROW)
        rows, columns = np.repeat(np.arange(m), lengths), K.indices
        used = ~self._dense_rows[rows]
        counts = np.bincount(columns[used], minlength=n)
        self._dense_columns = counts > max(_DENSE_COLUMN * np.median(counts), m**0.5)
        self._dense_columns |= positions == np.inf
        used &= ~self._dense_columns[columns]
        self.lengths = np.bincount(rows[used], minlength=m)
        self._linking = self.lengths > 1
        used &= self._linking[rows]
        self._rows, self._columns = rows[used], columns[used]

    def natural_order(self) -> Array:
        """The columns as suggested, and each row amid its columns."""
        sums = np.bincount(self._rows, self._positions[self._columns], len(self.lengths))
        return np.concatenate([self._positions, sums / np.maximum(self.lengths, 1)])

    def narrow_order(self) -> Array:
        """The order of Cuthill and McKee (1969)."""
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        n, size = len(self._positions), len(self._positions) + len(self.lengths)
        ends = np.r_[self._columns, n + self._rows], np.r_[n + self._rows, self._columns]
        links = sparse.csr_array((np.ones(len(ends[0]), bool), ends), shape=(size, size))
        return np.argsort(reverse_cuthill_mckee(links, symmetric_mode=True))

    def layouts(self, keys: Array) -> list[Layout]:
        """The layouts in one order: with the linking rows kept, and with them eliminated."""
        n, order = len(self._positions), np.argsort(keys, kind="stable")
        border = np.concatenate([self._dense_columns, self._dense_rows])
        lengths, found = self.lengths[self._linking], []
        for definite in (False, True):
            inside = np.concatenate([~self._dense_columns, self._linking & (not definite)])
            banded = int(inside.sum())
            places = _numbered(border, banded)
            places[order[inside[order]]] = np.arange(banded)
            ends = places[self._columns]
            if definite:  # an eliminated row links its own columns
                others = np.repeat(np.minimum.reduceat(ends, lengths.cumsum() - lengths), lengths)
            else:
                others = places[n + self._rows]
            width = int(np.abs(ends - others).max(initial=0))
            size = banded + int(border.sum())
            found.append(Layout(places[:n], places[n:], banded, size, width, definite))
        return found
