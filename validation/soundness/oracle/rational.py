"""Linear algebra on NumPy arrays of `Fraction`."""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

INF = math.inf
ZERO = Fraction(0)
#: The relative width sought of an interval around an irrational optimum.
WIDTH = Fraction(1, 10**24)


class Optimum(NamedTuple):
    """An interval that holds an optimal value, and a feasible point. None if there is no point."""

    low: Any
    high: Any
    x: Any

    @property
    def tight(self) -> bool:
        """Whether the interval is narrow enough to show an error in the last place of a float."""
        return self.low == self.high or (self.high - self.low) * 10**18 <= abs(self.high)


INFEASIBLE = Optimum(INF, INF, None)

#: The rational numbers that floats or decimals denote. Infinities are left as they are.
exact = np.frompyfunc(lambda v: v if abs(v) == INF else Fraction(v), 1, 1)


def zeros(*shape: int) -> np.ndarray:
    return np.full(shape, ZERO)


def identity(n: int) -> np.ndarray:
    return exact(np.eye(n))


def real_matrix(M: np.ndarray) -> np.ndarray:
    """A complex matrix as it acts on real parts stacked above imaginary parts."""
    return np.block([[M.real, -M.imag], [M.imag, M.real]])


def exponent(value: Fraction) -> int:
    """log₂|value|, to within one."""
    return value.numerator.bit_length() - value.denominator.bit_length()


def shortened(value: Fraction, bits: int = 160) -> Fraction:
    """A nearby number with fewer digits."""
    unit = Fraction(2) ** (exponent(value) - bits)
    return round(value / unit) * unit


def root(square: Fraction) -> tuple[Fraction, Fraction]:
    """Numbers just below and above a square root."""
    square = Fraction(square)
    unit = Fraction(2) ** (exponent(square) // 2 - 160)
    low = math.isqrt(square // unit**2) * unit
    return low, low if low * low == square else low + unit


def norm(vector: np.ndarray) -> tuple[Fraction, Fraction]:
    """Numbers just below and above a Euclidean norm."""
    return (abs(vector[0]),) * 2 if len(vector) == 1 else root(vector @ vector)


def echelon(M: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """The reduced row echelon form without its zero rows, and the columns of its pivots."""
    rows, pivots = M.tolist(), []
    for j in range(M.shape[1]):
        k = len(pivots)
        i = next((i for i in range(k, len(rows)) if rows[i][j]), None)
        if i is None:
            continue
        top = [v and v / rows[i][j] for v in rows[i]]
        rows[i] = rows[k]
        for i, row in enumerate(rows):
            if i != k and (factor := row[j]):
                rows[i] = [v - factor * p if p else v for v, p in zip(row, top, strict=True)]
        rows[k] = top
        pivots.append(j)
    return np.array(rows[: len(pivots)], object).reshape(len(pivots), M.shape[1]), pivots


def solve(M: np.ndarray, right: np.ndarray) -> np.ndarray | None:
    """A solution of Mx = right on the earliest independent columns, or None if there is none."""
    n = M.shape[1]
    reduced, pivots = echelon(np.column_stack([M, right]))
    if pivots and pivots[-1] >= n:
        return None
    x = np.zeros((n, *right.shape[1:]), object)
    x[pivots] = reduced[:, n:] if right.ndim == 2 else reduced[:, n]
    return x


def null_space(M: np.ndarray) -> np.ndarray:
    """A basis, as columns."""
    reduced, pivots = echelon(M)
    others = [j for j in range(M.shape[1]) if j not in pivots]
    basis = identity(M.shape[1])[:, others]
    basis[pivots] = -reduced[:, others]
    return basis


def is_semidefinite(M: np.ndarray, *, strictly: bool = False) -> bool:
    """Whether a symmetric matrix has no negative eigenvalue, by elimination."""
    while len(M):
        pivot, row = M[0, 0], M[0, 1:]
        if pivot < 0 or (pivot == 0 and (strictly or row.any())):
            return False
        M = M[1:, 1:] - np.outer(row, row / pivot) if pivot else M[1:, 1:]
    return True
