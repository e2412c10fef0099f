"""The linear system of one Newton step: a band, and the Schur complement of its border."""

from typing import Any

import numpy as np
from scipy.linalg import lapack

from ..._core.checks import Array
from . import band
from .layout import Layout

# All are choices.
_DAMPING = (0.0, 1e-14, 1e-11, 1e-8, 1e-4)  # added in turn, if rounding has spoilt a definite band
_FLOOR, _SQUARED_FLOOR = (
    1e-13,
    1e-10,
)  # these keep a step finite where rows or columns are dependent


class NewtonSystem:
    """Solves h·y + Kᵀv = r and Ky − e·v = q, for a CSR matrix K of fixed pattern.

    Only K's columns after the first ``fixed`` may change, and the first ``alike`` rows share one e.
    """

    def __init__(self, K: Any, layout: Layout, fixed: int, alike: int) -> None:
        self._K, self._KT, self._layout = K, K.T, layout
        n, w = layout.banded, layout.width
        lead = 0 if layout.definite else w
        stride, self._pivots = w + 1 + 2 * lead, np.empty(n, np.int64)
        self._shape = n, layout.size, lead, stride
        self._storage = np.empty(n * stride + (layout.size - n) * layout.size + 1)
        self._band = self._storage[: n * stride].reshape(n, stride)
        self._border = self._storage[n * stride : -1].reshape(-1, layout.size)
        self._pattern = K.indptr.astype(np.int64), layout.columns[K.indices]
        self._kept = np.flatnonzero(layout.rows >= 0)
        #: The least entry of h and e that leaves a useful factor, for a K with rows of norm 1.
        self.floor = _SQUARED_FLOOR if layout.squares else _FLOOR
        self._slots = layout.rows[self._kept]
        # Only pivoting over the whole matrix is stable without refinement.
        self._stable = n == 0 or (n == layout.size and not layout.definite)
        self._starts, self._gram = self._pattern[0][:-1].copy(), None
        if layout.definite:  # the Gram matrix of those rows is then added up once
            gram, data = np.zeros(len(self._storage)), K.data * (K.indices < fixed)
            e = np.where(np.arange(K.shape[0]) < alike, 1.0, np.inf)
            self._assemble(data, np.zeros(K.shape[1]), e, gram)
            self._gram = np.nan_to_num(gram, copy=False, neginf=0.0)
            self._starts[:alike] += np.diff(K[:alike, :fixed].indptr)

    def _assemble(self, data: Array, h: Array, e: Array, storage: Array) -> None:
        places = self._layout.columns, self._layout.rows
        band.assemble(*self._pattern, data, *places, h, e, self._starts, self._shape, storage)

    def factor(self, h: Array, e: Array) -> None:
        """Factor for these diagonals and K's present values. A failure shows as NaN in `solve`."""
        layout, n = self._layout, self._layout.banded
        self._h, self._e, self._weights = h, e, 1 / e
        self._weights[self._kept] = 0.0
        for damping in _DAMPING:
            if self._gram is None:
                self._storage[:] = 0.0
            else:
                np.multiply(self._gram, 1 / e[0], out=self._storage)
            self._assemble(self._K.data, h, e, self._storage)
            if self._factor_band(damping):
                break
        if n < layout.size:
            self._coupling = self._through_band(self._border[:, :n].copy())
            schur = self._border[:, n:] - self._coupling @ self._border[:, :n].T
            schur[np.diag_indices(len(schur))] *= 1 + _DAMPING[1] * (n > 0)  # rows may repeat
            self._schur = lapack.dgetrf(schur.T, overwrite_a=True)[:2]

    def _factor_band(self, damping: float) -> bool:
        if not len(self._band):
            return True
        if not self._layout.definite:
            band.factor(self._band, self._pivots)
            return True
        self._band[:, 0] *= 1 + damping
        return not lapack.dpbtrf(self._band.T, lower=True, overwrite_ab=True)[1]

    def _through_band(self, vectors: Array) -> Array:
        if not len(self._band):
            return vectors
        if self._layout.definite:
            return lapack.dpbtrs(self._band.T, vectors.T, lower=True, overwrite_b=True)[0].T
        band.solve(self._band, self._pivots, vectors)
        return vectors

    def solve(self, r: Array, q: Array, *, refined: bool = True) -> tuple[Array, Array]:
        """Return y and v."""
        layout, n = self._layout, self._layout.banded
        x = np.empty(layout.size)
        x[layout.columns], x[self._slots] = r + self._KT @ (self._weights * q), q[self._kept]
        if n < layout.size:
            x[n:] = lapack.dgetrs(*self._schur, x[n:] - self._coupling @ x[:n])[0]
            x[:n] -= x[n:] @ self._border[:, :n]
        x[:n] = self._through_band(x[None, :n])[0]
        y = x[layout.columns]
        miss = self._K @ y - q
        v = self._weights * miss
        v[self._kept] = x[self._slots]
        if self._stable or not refined:
            return y, v
        more = self.solve(r - self._h * y - self._KT @ v, self._e * v - miss, refined=False)
        return y + more[0], v + more[1]
