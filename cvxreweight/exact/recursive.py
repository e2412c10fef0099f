"""A recursive filter, whose matrix is dense, held as sparse factors."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, splu

from .._core.checks import Array
from .._core.realform import RealForm
from ..operators._recursion import Recursion, recursion

_SMALL = 10**5  # a choice: up to this many entries the dense matrix is as quick


def sparse_factors(form: RealForm) -> Recursion | None:
    """The N and G of B = N·G⁻¹, if the exact path is to use them."""
    return recursion(form.fit) if form.fit.opaque and form.fit.entries > _SMALL else None


def with_matrices(form: RealForm) -> RealForm:
    """The problem with its operators held as matrices, except for a B with `sparse_factors`."""
    if sparse_factors(form) is None:
        return form.materialised()
    return replace(form, analysis=form.analysis and form.analysis.materialised())


@dataclass(frozen=True, eq=False)
class RecursiveMatrix:
    """N·G⁻¹·S, for sparse N, S and lower triangular G. S scales and selects columns.

    Models and linear systems stay sparse by taking the filter's state c, with Gc = Su, as one more
    unknown.
    """

    N: Any
    G: Any
    S: Any
    _factor: Any

    @classmethod
    def of(cls, factors: Recursion) -> "RecursiveMatrix":
        """The matrix N·G⁻¹, with the state in the units of the data."""
        N, G = factors
        sizes = np.ravel(abs(N).max(axis=0).toarray())
        S = sparse.diags_array(np.where(sizes > 0, sizes, sizes.max() or 1.0), format="csc")
        inverse = sparse.diags_array(1 / S.diagonal())
        G = sparse.csc_array(S @ G @ inverse)
        return cls(N @ inverse, G, S, splu(G, "NATURAL", diag_pivot_thresh=0.0))

    @property
    def shape(self) -> tuple[int, int]:
        return self.N.shape[0], self.S.shape[1]

    @property
    def T(self) -> LinearOperator:
        def product(nu: Array) -> Array:
            return self.S.T @ self._factor.solve(self.N.T @ nu, trans="T")

        return LinearOperator(self.shape[::-1], product, dtype=float)

    def __matmul__(self, right: Any) -> Any:
        if sparse.issparse(right):
            return replace(self, S=sparse.csc_array(self.S @ right))
        return self.N @ self._factor.solve(self.S @ right)

    def __getitem__(self, key: tuple[slice, Array]) -> "RecursiveMatrix":
        """Some columns, as ``B[:, index]``."""
        return replace(self, S=self.S[key])
