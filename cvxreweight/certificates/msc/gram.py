"""What every Gram matrix can prove, and one that is held whole with the error of forming it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np
from scipy import linalg

from ..._core.checks import Array
from ..._core.compensated import EPS
from .diagonal import is_bound, smallest_eigenvalue
from .rounding import Interval, add_to_diagonal, relative_error
from .singular import MAX_INTEGER_WORK, eliminate, embedded, integers

#: Gives some rows of the true matrix, `embedded` if complex, as integers and their scale. It gives
#: None if that would cost too much.
ExactRows: TypeAlias = Callable[[Array], tuple[Array, Fraction] | None]
Solve: TypeAlias = Callable[[Array], Array]

# Choices. `largest_multiple` searches this far below its limit, and to this ratio.
_SMALLEST_MULTIPLE, _MULTIPLE_RATIO = 1e-12, 1.001


def on_diagonal(spread: Callable[[Array], Array], diagonal: Array) -> Array:
    """Return e with −diag(e) ⪯ Δ ⪯ diag(e), if |Δ| ≤ E and ``spread(v)`` is Ev for a symmetric E.

    This is Gershgorin's theorem, in the units of ``diagonal``.
    """
    root = np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max(initial=0.0) or 1.0))
    return root * spread(1 / root) * (1 + relative_error(len(root) + 3))


class Gram(ABC):
    """The Gram matrix G of some columns, however it is held."""

    @property
    @abstractmethod
    def diagonal(self) -> Array:
        """The squared norms of the columns, or a little less."""

    @abstractmethod
    def proves(self, r: Array) -> bool:
        """Whether G − diag(r) is proved semidefinite."""

    @abstractmethod
    def inverse(self, index: Array, shift: Array) -> Solve:
        """Factorise G[index, index] + diag(shift), or raise LinAlgError if it is not definite."""

    def largest_multiple(self, step: Array, r: Array | float = 0.0) -> float:
        """Nearly the largest t with r + t·step proved a bound; 0 if there is none."""
        used = step > 0
        high = float(np.min((self.diagonal - r)[used] / step[used])) if used.any() else 0.0
        low = _SMALLEST_MULTIPLE * high
        if high <= 0 or not self.proves(r + low * step):
            return 0.0
        while high > _MULTIPLE_RATIO * low:
            middle = low * (high / low) ** 0.5
            low, high = (middle, high) if self.proves(r + middle * step) else (low, middle)
        return low

    def within(self, r: Array, floor: Array | float = 0.0) -> Array:
        """r if it is proved a bound; otherwise the last one on the way to it from ``floor``."""
        return (
            r if self.proves(r) else floor + self.largest_multiple(r - floor, floor) * (r - floor)
        )

    @property
    def designed(self) -> Array:
        """One for each column that a bound may use, and zero for the others."""
        return np.ones(len(self.diagonal))

    def margin(self, r: Array | float) -> float:
        """A lower bound on the smallest eigenvalue of G − diag(r), for an r known to be a bound."""
        t = self.largest_multiple(self.designed, r)
        return max(t - relative_error(1) * float(np.max(r + t)), 0.0)  # r + t was rounded


@dataclass(frozen=True, eq=False)
class WholeGram(Gram):
    """A Hermitian G that lies between matrix − diag(error) and matrix + diag(error)."""

    matrix: Array
    error: Array
    exact_rows: ExactRows | None = None

    @classmethod
    def given(cls, matrix: Array) -> "WholeGram":
        """A matrix that is itself the data."""

        def rows(chosen: Array) -> tuple[Array, Fraction] | None:
            part = matrix[chosen]
            if part.size > MAX_INTEGER_WORK / 10:
                return None
            return integers(embedded(part) if part.dtype.kind == "c" else part)

        return cls(matrix, np.zeros(len(matrix)), rows)

    @classmethod
    def enclosing(cls, matrix: Array, errors: Array, rows: ExactRows | None = None) -> "WholeGram":
        """From a matrix that is nearly Hermitian, and a bound on the error of each entry."""
        matrix, errors = matrix / 2 + matrix.conj().T / 2, errors / 2 + errors.T / 2
        errors += EPS * np.abs(matrix)
        return cls(matrix, on_diagonal(errors.dot, matrix.diagonal().real), rows)

    @property
    def diagonal(self) -> Array:
        return self.matrix.diagonal().real

    @cached_property
    def below(self) -> Array:
        """A matrix below G: its bounds are bounds on G."""
        return self._moved(upward=False)

    @cached_property
    def above(self) -> Array:
        """A matrix above G: what is not a bound on it is not one on G."""
        return self._moved(upward=True)

    def _moved(self, upward: bool) -> Array:
        if not self.error.any():
            return self.matrix
        return add_to_diagonal(self.matrix, self.error if upward else -self.error, upward=upward)

    def part(self, chosen: Array) -> "WholeGram":
        """The rows and columns ``chosen``, by increasing number."""
        if len(chosen) == len(self.matrix):
            return self

        def rows(mask: Array) -> tuple[Array, Fraction] | None:
            every = np.arange(len(self.matrix))
            found = self.exact_rows and self.exact_rows(np.isin(every, chosen[mask]))
            return found and (found[0][:, np.isin(every, chosen).repeat(self._width)], found[1])

        return WholeGram(self.matrix[np.ix_(chosen, chosen)], self.error[chosen], rows)

    @property
    def _width(self) -> int:
        return 1 + (self.matrix.dtype.kind == "c")

    @cached_property
    def alpha_min(self) -> Interval:
        """The smallest eigenvalue, for a G that is semidefinite."""
        return smallest_eigenvalue(self.below, self.above)

    def proves(self, r: Array) -> bool:
        if is_bound(self.below, r):
            return True
        rest = self.complement(r != 0)[0] if r.any() and not r.all() else None
        return rest is not None and is_bound(rest.below, r[r != 0])

    def margin(self, r: Array | float) -> float:
        return smallest_eigenvalue(self.below, self.above, r).low

    def inverse(self, index: Array, shift: Array) -> Solve:
        part = self.matrix[np.ix_(index, index)] + np.diag(shift)
        return partial(linalg.cho_solve, linalg.cho_factor(part, check_finite=False))

    def complement(self, kept: Array) -> tuple["WholeGram | None", Array]:
        """The Schur complement on a mask, and the entries that are proved to have r = 0.

        The rest is eliminated exactly, so it may be singular. None means that this failed.
        """
        width = self._width
        dependent, pivots = np.zeros(len(kept), bool), np.flatnonzero(np.repeat(~kept, width))
        rows = self.exact_rows(~kept) if self.exact_rows else None
        found = None if rows is None else eliminate(*rows, pivots)
        if found is None:
            return None, dependent
        dependent[~kept] = found.dependent.reshape(-1, width).any(axis=1)
        W = found.W if width == 1 else (found.W[:, ::2] - 1j * found.W[:, 1::2]) / np.sqrt(2)
        return self.less(np.flatnonzero(kept), W), dependent

    def less(self, chosen: Array, W: Array, doubt: float = 0.0, rows: Any = None) -> "WholeGram":
        """G[chosen, chosen] − WᴴW, where each entry of W has a few roundings and ``doubt``."""
        part = self.part(chosen)
        errors = (doubt + relative_error(len(W) + 8, W.dtype)) * (np.abs(W).T @ np.abs(W))
        rest = WholeGram.enclosing(part.matrix - W.conj().T @ W, errors + EPS * np.abs(part.matrix))
        return WholeGram(rest.matrix, (rest.error + part.error) * (1 + EPS), rows)
