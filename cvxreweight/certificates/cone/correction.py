"""Moves that make a solver's answer meet its equations without leaving the cone.

The primal and the dual conditions both read Ff + Gk = h, with f free and k in a cone. A solver
misses the equation by about as much as k is inside the cone, so the least move in the plain norm
would leave it. Here a move is measured along the cone's `axes` at k instead.

Nothing in this file is trusted: its results are only candidates for a proof.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._core.checks import Array
from ..._core.compensated import EPS
from .inertia import bordered, factor
from .product import Cones
from .program import block_diagonal, diagonal, rescaled, row_sizes

# All tuned on `python -m validation models` and the tests of models.
#: No axis is longer than this many residuals, which bounds the condition number.
_LONGEST_AXIS = 1e4
#: The margin that k is first given, as a fraction of the residual. SCS ends on the boundary.
_MARGIN = 1e-3
#: Added to the normal equations, whose diagonal is one: they may be singular.
_REGULARISATION = 1e-12
_REFINEMENTS = 2
#: Factorisations. All but the last end in a step that was cut short by the cone.
_ROUNDS = 8
_STEPS = (1.0, 0.9, 0.6, 0.3, 0.1, 0.03, 0.01)
# Derived: 4**64 times the rounding error of a block is past any block's distance from its cone.
_ENLARGEMENTS = 64


class Corrected(NamedTuple):
    """(f, k) as one vector, and the map from a residual to the least move that removes it."""

    point: Array
    move: Callable[[Array], Array]


def corrected(matrix: Any, h: Array, point: Array, cones: Cones, miss: float) -> Corrected | None:
    """Correct (f, k), given ``matrix`` = [F, G] and the size of the solver's own residual."""
    free = len(point) - cones.sizes.sum()
    point = np.concatenate([point[:free], _inside(cones, point[free:], _MARGIN * miss)])
    for _ in range(_ROUNDS):
        missing = h - matrix @ point
        longest = _LONGEST_AXIS * max(np.abs(missing).max(initial=0), EPS)
        axes, lengths = cones.axes(point[free:]), np.full(len(point) - free, longest)
        np.maximum.at(lengths, axes.indices, np.abs(axes.data))
        axes.data *= (longest / lengths)[axes.indices]
        move = _least_move(matrix, block_diagonal(diagonal(np.full(free, longest)), axes))
        if move is None:
            return None
        change, exact = move(missing), np.zeros(len(point) - free)
        # A step is taken only if a slightly longer one stays inside, so some margin is left.
        fits = (t for t in _STEPS if cones.contains((point + 1.1 * t * change)[free:], exact).all())
        step = next(fits, 0.0)
        point = point + step * change
        if step == 1:
            return Corrected(point, move)
        if step == 0:
            break
    return None


def _inside(cones: Cones, point: Array, margin: float) -> Array:
    """Move each block towards the centre of its cone, until it is inside by ``margin``."""
    # The least margin is a few times the rounding error of `Cones.contains`.
    radius = cones.spread(np.maximum(16 * EPS * cones.largest(point), max(margin, EPS**1.25)))
    moved, length = point, radius
    for _ in range(_ENLARGEMENTS):
        outside = cones.spread(~cones.contains(moved, radius))
        if not outside.any():
            break
        moved, length = np.where(outside, point + length * cones.centre, moved), 4 * length
    return moved


def _least_move(matrix: Any, axes: Any) -> Callable[[Array], Array] | None:
    """The map from r to axes·u, for the shortest u with matrix·axes·u = r."""
    system = matrix @ axes
    sizes = row_sizes(system)
    scales = np.divide(1, sizes, out=np.zeros(len(sizes)), where=sizes > 0)
    columns = system.shape[1]
    system = rescaled(system, scales, np.ones(columns))
    lu, order = factor(bordered(system, 1.0, -_REGULARISATION))
    if lu is None:
        return None

    def move(missing: Array) -> Array:
        solution, right = np.zeros((2, len(order)))
        for _ in range(1 + _REFINEMENTS):
            right[columns:] = scales * missing - system @ solution[:columns]
            solution[order] += lu.solve(right[order])
        return axes @ solution[:columns]

    return move
