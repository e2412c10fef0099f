"""A feasible point of a cone program, with true zeros, and the upper bound that it gives."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._core.checks import Array
from ..._core.compensated import EPS, Rounded, residual
from ..._core.realform import norm
from .correction import corrected
from .distance import distance
from .product import ZERO
from .program import ConeProgram, Guess, diagonal, largest_value

#: A row counts as zero if changes of this relative size to v would make it so: a few ulps.
_ROUNDING = 4 * EPS
# Choices. A block is taken for zero if its multiplier is inside the dual cone by this many times
# the block's size: first boldly, and then only where that is plain.
_SEPARATIONS = (1.0, 1e4)
# A choice: the relative move to the equations that an objective of exactly zero may ignore.
_NEGLIGIBLE_MOVE = 1e-9


class Feasible(NamedTuple):
    """A point, an upper bound on the optimum, and the point's largest relative violation."""

    v: Array
    upper_bound: float
    violation: float


def feasible_points(program: ConeProgram, guess: Guess, costless: bool) -> Iterator[Feasible]:
    """Yield points near the guess that are proved feasible, those with the most zeros first.

    Last comes the guess itself, with no bound. With ``costless``, first try for a point whose
    objective is only the offset.
    """
    cones, nothing = program.cones, np.zeros(len(guess.v), bool)
    sizes, equations = cones.spread(cones.largest(guess.s)), cones.kinds == ZERO
    choices = [cones.dual_contains(guess.z, ratio * sizes) for ratio in _SEPARATIONS]
    plans = [(choices[0], program.costly)] if costless else []
    plans += [(zeros, nothing) for zeros in [*choices, equations]]
    tried = set()
    for zeros, held in plans:
        if (key := zeros.tobytes() + held.tobytes()) not in tried:
            tried.add(key)
            v = _nearest(program, guess, zeros, held)
            if v is not None and (found := _proved(program, v, guess.z)) is not None:
                yield found
    missed = np.abs(program.b - program.A @ guess.v - guess.s)
    scale = np.max([np.abs(program.b), abs(program.A) @ np.abs(guess.v)], initial=EPS)
    yield Feasible(guess.v, np.inf, float(missed.max(initial=0) / scale))


def _nearest(program: ConeProgram, guess: Guess, zeros: Array, held: Array) -> Array | None:
    """A point near the guess at which the blocks ``zeros`` and the variables ``held`` vanish."""
    A, b, equal = program.A, program.b, program.cones.spread(zeros)
    matrix = sparse.hstack([A, diagonal(np.ones(len(b)))], format="csr")[:, ~np.append(held, equal)]
    # The solver's slack is needed only where the true one is outside the cone.
    true = b - A @ guess.v
    slack = np.where(program.cones.spread(program.cones.contains(true, 0 * b)), true, guess.s)
    miss = np.abs(true - slack).max(initial=0)
    start = np.concatenate([guess.v[~held], slack[~equal]])
    found = corrected(matrix, b, start, program.cones[~zeros], miss)
    if found is None:
        return None
    v = np.zeros(len(held))
    refined = found.point + found.move(residual(matrix, found.point, b).value)
    v[~held] = refined[: np.count_nonzero(~held)]
    # The correction is accurate only beside the largest entry, but each row must hold to its own
    # rounding error. So clear what is left of an entry that has cancelled, and set exactly each
    # variable that is alone in an equation, or has an equation to itself.
    v[np.abs(v) < EPS * max(np.abs(v).max(), miss)] = 0
    counts, entries = np.bincount(A.indices, minlength=len(v)), A.tocoo()
    usable = equal[entries.row] & ~held[entries.col]
    for alone in (np.diff(A.indptr)[entries.row] == 1, counts[entries.col] == 1):
        if not len(chosen := np.flatnonzero(alone & usable)):
            continue
        chosen = chosen[np.unique(entries.row[chosen], return_index=True)[1]]
        rows, columns = entries.row[chosen], entries.col[chosen]
        v[columns] = 0
        v[columns] = residual(A[rows], v, b[rows]).value / entries.data[chosen]
    return v


def _proved(program: ConeProgram, v: Array, z: Array) -> Feasible | None:
    """Prove that each block is inside its cone, or zero to rounding error, and charge for that."""
    cones, equal, sizes = program.cones, program.equations, abs(program.A)
    slack, scale = residual(program.A, v, program.b), sizes @ np.abs(v)
    left = np.abs(slack.value) + slack.error
    inside, zeros = cones.contains(*slack), cones.largest(1.0 * (left > _ROUNDING * scale)) == 0
    if not (np.isfinite(left).all() and (inside | zeros).all()):
        return None
    # A small residual can hide a large move, so bound the move that meets the equations.
    length = distance(program.A[equal], Rounded(slack.value[equal], slack.error[equal]))
    if length == np.inf:
        return None
    broken = left * cones.spread(~inside)
    violation = float(np.divide(broken, scale, out=0 * scale, where=broken > 0).max(initial=0))
    if not v[program.costly].any() and length <= _NEGLIGIBLE_MOVE * np.abs(v).max():
        return Feasible(v, program.offset, violation)
    moved, prices = sizes.T @ equal > 0, np.abs(z) * ~equal
    price = prices @ broken + length * norm((sizes.T @ prices)[moved])
    upper = largest_value(
        program.P, v, length * moved, program.c, v, length * moved, program.offset
    )
    return Feasible(v, upper + price, violation)
