"""The Gram matrix of a sparse matrix, reordered into a band."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ..._core.checks import Array

_PRODUCTS = 5e7  # a choice: forming a Gram matrix from more products takes about a second


def sparse_gram(tall: Any) -> Any:
    """MᵀM, or None if long rows would make it too full."""
    rows = sparse.csr_array(tall)
    counts = np.diff(rows.indptr).astype(float)
    return sparse.csr_array(rows.T @ rows) if counts @ counts <= _PRODUCTS else None


class Band:
    """A sparse symmetric matrix in the order of reverse Cuthill-McKee."""

    def __init__(self, gram: Any) -> None:
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        self._order = reverse_cuthill_mckee(gram, symmetric_mode=True)
        self._lower = sparse.tril(gram[self._order][:, self._order], format="coo")
        self.width = 1 + int((self._lower.row - self._lower.col).max(initial=0))
        #: The operations in one factorisation.
        self.flops = float(len(self._order)) * self.width**2

    def inverse(self, shift: float) -> Callable[[Array], Array] | None:
        """Solve with the matrix plus ``shift``·I; None if Cholesky's method fails on that."""
        lower, order = self._lower, self._order
        band = np.zeros((self.width, len(order)), order="F")
        band[lower.row - lower.col, lower.col] = lower.data
        band[0] += shift
        factor, failed = linalg.lapack.dpbtrf(band, lower=True, overwrite_ab=True)

        def solve(rhs: Array) -> Array:
            found = np.empty(len(rhs))
            found[order] = linalg.lapack.dpbtrs(factor, rhs[order], lower=True)[0]
            return found

        return None if failed else solve
