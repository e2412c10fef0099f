"""Linear equations on a point: how to meet them beyond working precision, and the proof of it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core.checks import Array
from ..._core.compensated import EPS, two_sum
from ..._core.linear import dense
from ..._core.realform import norm
from ..arithmetic.conditioning import least_singular_value
from ..arithmetic.enclosure import Arithmetic, Enclosure, Inverse
from ..arithmetic.least_squares import LeastSquares, column_scale, stacked

_STEPS = 5  # a choice: each gains the digits that the conditioning leaves, up to 32 in all
_DENSE_ENTRIES = 2e6  # a choice: dense work on a matrix this large takes some seconds
_RESIDUE = EPS**1.5  # a refined entry this far below the largest is proposed as a zero


class Distance(NamedTuple):
    """The equations are met at v + ``moves``·w for some ‖w‖ ≤ 1, where v is the point.

    That is proved if they are ``independent``; if not, it holds provided they have a solution.
    """

    moves: Array
    independent: bool
    inverse: Inverse


@dataclass(frozen=True, eq=False)
class Equations:
    """Bu = b if ``fit``, and (Du)ᵢ = 0 on the mask ``rows``."""

    arithmetic: Arithmetic
    fit: bool
    rows: Array | None = None

    def miss(self, at: Enclosure) -> float:
        """A bound on the norm of their residual, in the units of `Arithmetic.parts`."""
        sizes = []
        if self.fit:
            sizes.append(self.arithmetic.parts(True, self.rows)[0][1] * (at.misfit + at.r_error))
        if self.rows is not None:
            doubt = 0.0 if at.z_error is None else at.z_error
            sizes.append(norm((np.abs(at.z) + doubt)[self.rows]))
        return 1.01 * math.hypot(*sizes)

    def distance(self, at: Enclosure, movable: Array) -> Distance | None:
        """How far the entries in a mask must move to meet the equations; None if unknown."""
        inverse = self.arithmetic.inverse(self.fit, self.rows, movable, of_rows=True)
        if not inverse.sigma > 0:
            return None
        moves = np.zeros(len(movable))
        moves[movable] = inverse.scale * (self.miss(at) / inverse.sigma)
        count = len(at.r) * self.fit + (0 if self.rows is None else np.count_nonzero(self.rows))
        return Distance(moves, inverse.rank == count, inverse)

    def matrix(self, movable: Array) -> Array | None:
        """Their dense matrix on a mask of the columns, or None if that is large."""
        index = np.flatnonzero(movable)
        parts = self.arithmetic.parts(self.fit, self.rows)
        if sum(products.source.shape[0] for products, _ in parts) * len(index) > _DENSE_ENTRIES:
            return None
        blocks = [(products.columns(index), factor) for products, factor in parts]
        return None if any(block is None for block, _ in blocks) else dense(stacked(blocks))

    def are_solvable(self, at: Enclosure, movable: Array, found: Distance) -> bool:
        """Whether they have an exact solution in the entries of a mask."""
        if found.independent or (found.inverse.assumed and found.inverse.rank < movable.sum()):
            return True
        if not found.inverse.exact or at.u[~movable].any():
            return False
        form = self.arithmetic.form
        if not self.fit:
            return True
        if form.b_error or (matrix := self.matrix(movable)) is None:
            return False
        both = np.c_[matrix, np.pad(form.b, (0, len(matrix) - len(form.b)))]
        with_data = least_singular_value(both * column_scale(both))
        return bool(with_data and with_data.exact and with_data.rank == found.inverse.rank)

    def inward(self, at: Enclosure, movable: Array, depth: Array) -> Enclosure | None:
        """A point that meets them as well, with the movable entries ``depth`` off the bounds."""
        from scipy.optimize import nnls

        form, matrix = self.arithmetic.form, self.matrix(movable)
        if matrix is None or form.lower is None or form.upper is None:
            return None
        signs = (1.0 * (at.u - form.lower <= depth) - (form.upper - at.u <= depth))[movable]
        scale = column_scale(matrix)
        matrix, free = matrix * scale, signs == 0
        try:  # a direction in the null space that leaves each bound at a rate of 1 or more
            more = nnls(np.c_[matrix * (signs + free), -matrix[:, free]], -matrix @ signs)[0]
        except RuntimeError:
            return None
        direction = signs + (signs + free) * more[: len(signs)]
        direction[free] -= more[len(signs) :]
        step = np.zeros(len(at.u))
        step[movable] = (
            direction * scale * np.max(depth[movable] / np.where(scale > 0, scale, np.inf))
        )
        return self.arithmetic.precise(*two_sum(at.u, step if at.low is None else step + at.low))

    def refined(
        self, at: Enclosure, movable: Array, *, radius: float | None = None, relative: bool = False
    ) -> Enclosure:
        """Move the entries in a mask by the least that meets them, in twice the working precision.

        With a ``radius``, the residual's norm is brought down to that as well. A ``relative`` move
        is shared out in proportion to the entries' sizes.
        """
        arithmetic, index = self.arithmetic, np.flatnonzero(movable)
        maps = arithmetic.parts(self.fit, self.rows)
        parts = [(products.formed, factor) for products, factor in maps]
        scale = np.abs(at.u[index]) if relative else None
        if relative:  # rows of small entries must then count as much as the others
            sizes = [products.reach(np.abs(at.u)) for products, _ in maps]
            parts = [
                (part, np.divide(1.0 * (factor != 0), s, out=np.zeros(len(s)), where=s > 0))
                for (part, factor), s in zip(parts, sizes, strict=True)
            ]
        solver = LeastSquares(parts, index, scale) if parts else None
        last = np.inf
        for _ in range(_STEPS):
            wanted = [at.r] * self.fit + [-at.z] * (self.rows is not None)
            rhs = [factor * v for (_, factor), v in zip(parts, wanted, strict=True)]
            step = solver.solve(np.concatenate(rhs)) if solver else np.zeros(len(at.u))
            if radius is not None and at.misfit > 0:
                step += self._into_ball(at, step, radius, movable, solver)
            size = norm(step * arithmetic.column_sizes)
            if not 0 < size < last / 2:
                break
            at, last = self._moved(at, step), size
            if radius is not None and not parts and at.misfit <= radius:
                break
        # An exact solution may be a floating-point vector, and then there is nothing to bound.
        if (
            at.low is not None
            and radius is None
            and not self.miss(whole := arithmetic.precise(at.u))
        ):
            return whole
        return at

    def _moved(self, at: Enclosure, step: Array) -> Enclosure:
        u, low = two_sum(at.u, step if at.low is None else step + at.low)
        sizes = np.abs(u) * self.arithmetic.column_sizes
        kept = (step == 0) | (sizes > _RESIDUE * sizes.max())
        return self.arithmetic.precise(u * kept, low * kept)

    def _into_ball(
        self, at: Enclosure, step: Array, radius: float, movable: Array, solver: LeastSquares | None
    ) -> Array:
        """A Newton step on the residual's norm, along which the equations keep holding."""
        fit = self.arithmetic.form.fit
        normal = fit.adjoint(at.r / at.misfit)
        excess = at.misfit - float(normal @ step) - radius
        if excess <= 0:
            return np.zeros(len(step))
        sizes = self.arithmetic.column_sizes
        direction = normal / sizes / sizes * movable
        if solver is not None:
            direction -= solver.solve(solver.image(direction))
        slope = float(normal @ direction)
        return direction * (excess / slope) if slope > 0 else 0 * step
