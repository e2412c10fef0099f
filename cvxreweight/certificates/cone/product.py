"""A product of cones, as one cone of long vectors."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..._core.checks import Array
from ..._core.compensated import EPS
from .cones import Cone, Exponential, NonNegative, Power, SecondOrder, Semidefinite, Zero

#: The kinds of cone, numbered in the order in which the solvers want them.
KINDS = (Zero, NonNegative, SecondOrder, Semidefinite, Exponential, Power)
ZERO, NON_NEGATIVE, SECOND_ORDER, SEMIDEFINITE, EXPONENTIAL, POWER = range(len(KINDS))


@dataclass(frozen=True, eq=False)
class Cones:
    """The kind, the number of rows and the exponent α (if it is a power cone) of each block.

    Blocks follow one another in any order. Each equation and each inequality is a block.
    """

    kinds: Array
    sizes: Array
    exponents: Array

    @classmethod
    def of(cls, kind: int, sizes: Any, exponents: Any = 0.0) -> "Cones":
        """Blocks of one kind."""
        count = len(sizes)
        return cls(np.full(count, kind), np.asarray(sizes, int), np.full(count, exponents, float))

    def __add__(self, other: "Cones") -> "Cones":
        pairs = zip(self._fields, other._fields, strict=True)
        return Cones(*map(np.concatenate, pairs))

    def __getitem__(self, blocks: Array) -> "Cones":
        return Cones(*(field[blocks] for field in self._fields))

    @property
    def _fields(self) -> tuple[Array, Array, Array]:
        return self.kinds, self.sizes, self.exponents

    @cached_property
    def starts(self) -> Array:
        """The first row of each block."""
        return np.cumsum(self.sizes) - self.sizes

    def spread(self, values: Array) -> Array:
        """Give each row the value of its block."""
        return np.repeat(values, self.sizes)

    def largest(self, values: Array) -> Array:
        """The largest magnitude in each block."""
        return np.maximum.reduceat(np.abs(values), self.starts)

    @cached_property
    def groups(self) -> list[tuple[Cone, Array, Array]]:
        """For each kind and size: the cone, its k blocks, and their rows in k lines."""
        groups: list[tuple[Cone, Array, Array]] = []
        for key in np.unique(self.sizes * len(KINDS) + self.kinds):
            size, kind = divmod(int(key), len(KINDS))
            blocks = np.flatnonzero((self.kinds == kind) & (self.sizes == size))
            rows = self.starts[blocks, None] + np.arange(size)
            groups.append((KINDS[kind](size, self.exponents[blocks]), blocks, rows))
        return groups

    def contains(self, point: Array, radius: Array) -> Array:
        """For each block, whether the box ``point ± radius`` is proved to lie in it."""
        inside = np.zeros(len(self.kinds), bool)
        for cone, blocks, rows in self.groups:
            inside[blocks] = cone.contains(point[rows], radius[rows])
        return inside & np.isfinite(self.largest(np.abs(point) + radius))

    def dual_contains(self, point: Array, radius: Array) -> Array:
        """The same for the dual cone."""
        image = self.from_dual @ point
        spread = abs(self.from_dual) @ (radius + 3 * EPS * np.abs(point)) * (1 + 4 * EPS)
        return self.contains(image, spread) | (self.kinds == ZERO)

    @cached_property
    def centre(self) -> Array:
        """A direction well inside every cone that has an inside."""
        centre = np.zeros(self.sizes.sum())
        for cone, _, rows in self.groups:
            centre[rows] = cone.centre()
        return centre

    def axes(self, point: Array) -> Any:
        """A sparse matrix: a point inside can move along any column by about one and stay there."""
        return self._block_diagonal(lambda cone, rows: cone.axes(point[rows]))

    @cached_property
    def from_dual(self) -> Any:
        """A sparse matrix that maps the dual cone onto the cone, equations aside."""
        return self._block_diagonal(lambda cone, _: cone.from_dual())

    @cached_property
    def to_dual(self) -> Any:
        """Its inverse."""
        return self._block_diagonal(lambda cone, _: cone.to_dual())

    def _block_diagonal(self, entries: Callable[[Cone, Array], Any]) -> Any:
        size, parts = self.sizes.sum(), [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
        for cone, _, rows in self.groups:
            i, j, values = entries(cone, rows)
            values = np.broadcast_to(values, (len(rows), len(i)))
            parts.append((values.ravel(), rows[:, i].ravel(), rows[:, j].ravel()))
        values, i, j = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((values, (i, j)), shape=(size, size))
