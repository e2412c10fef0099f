"""A cone program, and the changes to it that round nothing."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._core.checks import Array
from ..._core.compensated import EPS, TINY, residual
from .product import ZERO, Cones


class Guess(NamedTuple):
    """A solver's point v, its slack s and its multipliers z. No proof takes them on trust."""

    v: Array
    s: Array
    z: Array


@dataclass(frozen=True, eq=False)
class ConeProgram:
    """Minimise ½vᵀPv + cᵀv + offset subject to b − Av in ``cones``. P and A are CSR arrays.

    P is taken to be positive semidefinite.
    """

    P: Any
    c: Array
    offset: float
    A: Any
    b: Array
    cones: Cones

    @property
    def equations(self) -> Array:
        """Which rows are equations."""
        return self.cones.spread(self.cones.kinds == ZERO)

    @property
    def costly(self) -> Array:
        """Which variables occur in the objective."""
        return (self.c != 0) | (self.P.diagonal() != 0)

    def keeping(self, blocks: Array) -> "ConeProgram":
        """The program with only the constraints in a mask."""
        rows = self.cones.spread(blocks)
        return replace(self, A=self.A[rows], b=self.b[rows], cones=self.cones[blocks])

    def with_rows(self, A: Any, b: Array, cones: Cones | None = None) -> "ConeProgram":
        """The program with more constraints: equations, unless ``cones`` are given."""
        cones = cones or Cones.of(ZERO, np.ones(len(b)))
        stacked = sparse.vstack([self.A, A], format="csr")
        return replace(self, A=stacked, b=np.concatenate([self.b, b]), cones=self.cones + cones)

    def with_variables(self, c: Array, curvature: Array) -> "ConeProgram":
        """The program with more variables, each with its entry of c and of the diagonal of P."""
        P = block_diagonal(self.P, diagonal(curvature))
        P.eliminate_zeros()
        return replace(self, P=P, c=np.concatenate([self.c, c]), A=widened(self.A, P.shape[0]))

    def without_objective(self) -> "ConeProgram":
        """The program whose optimum is zero if it is feasible, and infinite if it is not."""
        return replace(self, P=sparse.csr_array(self.P.shape), c=0 * self.c, offset=0.0)

    def times(self, factor: float) -> "ConeProgram":
        """The program with its objective multiplied by a power of two."""
        return replace(self, P=self.P * factor, c=self.c * factor, offset=self.offset * factor)

    def scaled(self, rows: Array, columns: Array) -> "ConeProgram":
        """The program in v/columns, with its rows multiplied by ``rows``: all powers of two."""
        P, A = rescaled(self.P, columns, columns), rescaled(self.A, rows, columns)
        return replace(self, P=P, c=self.c * columns, A=A, b=self.b * rows)


def rescaled(matrix: Any, rows: Array, columns: Array) -> Any:
    """diag(rows)·matrix·diag(columns), for a CSR array."""
    values = matrix.data * np.repeat(rows, np.diff(matrix.indptr)) * columns[matrix.indices]
    return sparse.csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape, copy=True)


# SciPy has the next two, but its versions take longer than all the rest of a small proof.


def diagonal(values: Array) -> Any:
    """A diagonal CSR array."""
    places = np.arange(len(values) + 1)
    return sparse.csr_array((values, places[:-1], places), shape=(len(values), len(values)))


def block_diagonal(first: Any, second: Any) -> Any:
    """[[first, 0], [0, second]], for CSR arrays."""
    values = np.append(first.data, second.data)
    columns = np.append(first.indices, second.indices + first.shape[1])
    starts = np.append(first.indptr, second.indptr[1:] + first.nnz)
    return sparse.csr_array(
        (values, columns, starts), shape=tuple(np.add(first.shape, second.shape))
    )


def widened(matrix: Any, columns: int) -> Any:
    """A CSR array with columns of zeros on its right."""
    shape = matrix.shape[0], columns
    return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=shape)


def row_sizes(matrix: Any) -> Array:
    """The largest magnitude in each row of a CSR array."""
    sizes, filled = np.zeros(matrix.shape[0]), np.diff(matrix.indptr) > 0
    sizes[filled] = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1][filled])
    return sizes


def power_of_two(sizes: Any) -> Any:
    """The nearest powers of two; one in place of zero."""
    return np.exp2(np.round(np.log2(np.where(sizes > 0, sizes, 1.0))))


def largest_value(
    P: Any, v: Array, v_radius: Array, c: Array, u: Array, u_radius: Array, offset: float
) -> float:
    """An upper bound on ½vᵀPv + cᵀu + offset, for every v and u within their radii."""
    image = residual(P, v)
    products = np.concatenate([-v * image.value / 2, c * u, [offset]])
    if not np.isfinite(np.abs(products).sum()):
        return np.inf
    slope = np.abs(image.value) + image.error + abs(P) @ v_radius / 2
    doubt = EPS * np.abs(products).sum() + np.abs(v) @ image.error / 2
    doubt += slope @ v_radius + np.abs(c) @ u_radius
    doubt += TINY * (np.count_nonzero(image.value) + np.count_nonzero(u[c != 0]))
    return math.fsum([*products.tolist(), 2 * doubt])  # twice, to cover the rounding of the doubt
