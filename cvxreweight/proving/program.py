"""A problem in exact numbers, as a sum of functions of the rows of one matrix.

With the values v = Ru − at, every problem here is

    minimize  κ·½‖v[data]‖² + Σ kinks(vₖ) + Σ t‖v[group]‖

A kink is linear on each side of zero. Terms |·|, bounds, pins and equations are all kinks, since a
side can be forbidden. κ is 1 with lam, 0 for an equality, and the multiplier of a ball. A point is
optimal when Rᵀ(slopes + κ·v on the data) = 0, for slopes in the subdifferential of each function.
"""

import time
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from flint import arb

from .._core.checks import Array
from .arithmetic import ONE, ZERO, ExactMatrix, ends, independent_columns, signs, vector


class OutOfTimeError(Exception):
    """The search was still going at its deadline."""


class Kink(NamedTuple):
    """The slopes below and above zero. None forbids that side."""

    below: Any
    above: Any

    @property
    def bends(self) -> bool:
        """Whether the function is not linear."""
        return self.below is None or self.below != self.above

    def slope(self, side: int) -> Any:
        """The slope on the side of this sign."""
        return self.above if side > 0 else self.below

    def clip(self, slope: Any) -> Any:
        """The nearest slope that the function has at zero."""
        slope = slope if self.below is None else max(slope, self.below)
        return slope if self.above is None else min(slope, self.above)

    def has(self, slope: Any, strictly: bool = False) -> bool:
        """Whether a rational, or all of a ball, is a slope at zero."""
        low, high = ends(slope)
        inside = self.clip(low) == low and self.clip(high) == high
        return inside and not (strictly and (low == self.below or high == self.above))


FLAT, EQUATION = Kink(ZERO, ZERO), Kink(None, None)


class Group(NamedTuple):
    """A term t‖v[rows]‖ of several rows. Each of them has the kink t|v| as a stand-in."""

    t: Any
    rows: Array


class Guess(NamedTuple):
    """A point with rational entries, the sign of each value there, slopes, and κ.

    A sign of zero says that the value should be exactly zero, and only there is the slope read.
    """

    u: Array
    sides: Array
    slopes: Array
    kappa: Any


class Finding(NamedTuple):
    """Rationals around the optimal value, and a point within them, of rationals or of balls."""

    lower: Any
    upper: Any
    u: Array
    unique: bool = False
    second: Array | None = None
    several: bool = False


@dataclass(frozen=True, eq=False)
class Program:
    """The problem above. ``radius`` is None unless there is a ball, and ``penalised`` says lam."""

    matrix: ExactMatrix
    at: Array
    kinks: list[Kink]
    groups: list[Group]
    data: Array
    penalised: bool
    radius: Any = None
    #: On the clock of `time.process_time`.
    deadline: float = np.inf

    def values(self, u: Array) -> Array:
        """Ru − at."""
        return self.matrix.times(u) - self.at

    def misfit(self, values: Array) -> Any:
        """‖y − Ax‖²."""
        return sum((value * value for value in values[self.data]), ZERO)

    def objective(self, values: Array, sides: Array | None = None) -> Any:
        """The user's objective at a feasible point. Values that are balls need their ``sides``."""
        sides = signs(values) if sides is None else sides.copy()
        total = self.misfit(values) / 2 if self.penalised else ZERO
        for t, rows in self.groups:
            if sides[rows].any():
                total += arb(values[rows] @ values[rows]).nonnegative_part().sqrt() * t
            sides[rows] = 0
        paid = np.flatnonzero(sides)
        return sum((values[k] * self.kinks[k].slope(sides[k]) for k in paid), total)

    def guess_at(self, u: Array, slopes: Array, kappa: Any) -> Guess:
        """A guess that takes a point as it is."""
        return Guess(u, signs(self.values(u)), slopes, kappa)

    def constraints_only(self) -> "Program":
        """The search for the closest fit that the bounds and pins allow."""
        kinks = [Kink(*(None if slope is None else ZERO for slope in kink)) for kink in self.kinks]
        return replace(self, kinks=kinks, groups=[], penalised=True, radius=None)

    def with_data_at(self, values: Array) -> "Program":
        """The problem in which Ax must stay as it is at these values."""
        at, kinks = self.at.copy(), list(self.kinks)
        at[self.data] += values[self.data]
        for k in self.data:
            kinks[k] = EQUATION
        return replace(self, at=at, kinks=kinks, penalised=False, radius=None)

    def require_time(self) -> None:
        """Raise once the deadline has passed."""
        if time.process_time() > self.deadline:
            raise OutOfTimeError


class Face:
    """Independent rows that are held at zero: ``single`` ones, which fix one unknown each, and
    ``general`` ones, which constrain the ``free`` unknowns.
    """

    def __init__(self, matrix: ExactMatrix, held: Any) -> None:
        held = np.asarray(held, int)
        alone = matrix.column[held] >= 0
        self.held, self.single, self.general = held, held[alone], held[~alone]
        self.fixed = matrix.column[self.single]
        self.free = np.setdiff1d(np.arange(matrix.shape[1]), self.fixed)

    @classmethod
    def of(cls, program: Program, guess: Guess) -> "Face":
        """Choose among the rows that a guess puts at zero, by the room that their slopes have."""
        matrix, kinks = program.matrix, program.kinks
        used = vector(_used(*pair) for pair in zip(kinks, guess.slopes, strict=True))
        for t, rows in program.groups:
            used[rows] = (guess.slopes[rows] @ guess.slopes[rows]) / t**2
        touching = [k for k in np.flatnonzero(guess.sides == 0) if kinks[k].bends]
        touching.sort(key=used.__getitem__)
        first = {matrix.column[k]: k for k in touching[::-1] if used[k] < 1}
        first.pop(-1, None)
        rest = np.array([k for k in touching if matrix.column[k] not in first], int)
        free = cls(matrix, list(first.values())).free
        chosen = independent_columns(matrix.block(rest, free)[0].T)
        return cls(matrix, [*first.values(), *rest[chosen]])


def _used(kink: Kink, slope: Any) -> Any:
    """How much of its range a slope has used: under 1 if it has room, and −1 for an equation."""
    if kink == EQUATION:
        return -ONE
    if None in kink or not kink.bends:
        return ONE / 2 if kink.has(slope, strictly=True) else ONE
    return abs(2 * slope - kink.below - kink.above) / (kink.above - kink.below)
