"""Prove in ball arithmetic that a guess has the zeros and signs of the only minimiser.

On the guessed face the optimality conditions are smooth equations. An interval Newton step encloses
their solution and shows their Jacobian to be regular, so the face has no other minimiser. If the
slope of every held row lies strictly within its range, no point off the face does as well.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from flint import arb, arb_mat, ctx, fmpq_mat, fmpz_mat

from .._core.checks import Array
from .arithmetic import (
    ONE,
    ZERO,
    ExactMatrix,
    as_entries,
    as_flint,
    balls,
    ends,
    midpoints,
    nonzero,
    quotient,
    vector,
)
from .program import Face, Finding, Guess, Kink, Program

# Newton's method doubles the correct digits each time, so more steps than this mean a wrong face.
_NEWTON_STEPS = 12
# Four bits beyond a float's, so that x is the minimiser rounded, or next to that.
_ACCURACY = ONE / 2**57


class _WrongFaceError(Exception):
    """More precision would not help."""


class Block:
    """Some rows of the matrix, on the columns that they touch, for their share of a Hessian."""

    def __init__(self, matrix: ExactMatrix, rows: Array) -> None:
        self.rows, columns = rows, np.unique(matrix.floats[rows].indices)
        integers, scale = matrix.block(rows, columns)
        whole, self._where = as_flint(fmpz_mat, integers), np.ix_(columns, columns)
        self._transposed = arb_mat(whole.transpose()) * arb(scale)
        self._gram = arb_mat(whole.transpose() * whole) * arb(scale**2)

    def add_to(self, hessian: Array, alpha: Any, beta: Any = None, p: Any = None) -> None:
        """Add Rᵀ(αI + β·ppᵀ)R."""
        share = self._gram * arb(alpha)
        if beta is not None:
            image = self._transposed * as_flint(arb_mat, p)
            share += image * (image.transpose() * beta)
        hessian[self._where] += as_entries(share)

    def add_norm(self, hessian: Array, t: Any, values: Array, mu: Any = 0) -> tuple[Array, Any]:
        """Add the Hessian of t‖v‖, smoothed by μ. Return its slopes and √(μ² + t²‖v‖²)."""
        v = balls(values[self.rows]) * t
        size = (v @ v + mu * mu).sqrt()
        slopes = v * (t / (mu + size))
        self.add_to(hessian, t * t / (mu + size), -1 / size, slopes)
        return slopes, size


def bordered(hessian: Array, border: Array) -> Any:
    """The matrix of balls [[H, Cᵀ], [C, 0]]."""
    corner = np.zeros((len(border),) * 2, object)
    return as_flint(arb_mat, np.block([[hessian, border.T], [border, corner]]))


def enclose(program: Program, guess: Guess, precisions: Iterable[int]) -> Finding | None:
    """Try one precision after another, in bits. Return None if the guess is not proved."""
    try:
        face = Face.of(program, guess)
        for bits in precisions:
            with ctx.workprec(bits):
                if found := _Conditions(program, guess, face).prove():
                    return found
    except _WrongFaceError:
        pass
    return None


class _Conditions:
    """The equations in z: the free unknowns, the slopes of the general rows, and a ball's κ."""

    def __init__(self, program: Program, guess: Guess, face: Face) -> None:
        self.program, self.guess, self.face = program, guess, face
        matrix, bends = program.matrix, np.array([kink.bends for kink in program.kinks])
        self.touching = (guess.sides == 0) & bends
        self.base = guess.u.copy()
        self.base[face.free] = ZERO
        self.base[face.fixed] = program.at[face.single] / matrix.entry[face.single]
        self.offsets = program.values(self.base)
        self.matrix = ExactMatrix(matrix.floats[:, face.free])
        self.slopes = vector(map(Kink.clip, program.kinks, guess.slopes))
        for k in np.flatnonzero(~self.touching):
            self.slopes[k] = program.kinks[k].slope(guess.sides[k])
        self.slopes[face.single] = ZERO
        live = [group for group in program.groups if guess.sides[group.rows].any()]
        self.ball = program.radius is not None and guess.kappa != 0
        curved = len(program.data) * (guess.kappa != 0) + sum(len(rows) - 1 for _, rows in live)
        too_flat = curved + len(face.general) < len(face.free)
        if too_flat or any(s is None for s in self.slopes) or not self._rest_are_implied():
            raise _WrongFaceError
        self.live = [(t, Block(self.matrix, rows)) for t, rows in live]
        self.data = Block(self.matrix, program.data) if guess.kappa != 0 else None
        self.border = balls(self.matrix.floats[face.general].toarray())

    def _rest_are_implied(self) -> bool:
        """Whether the rows at zero that are not held are zero wherever the held ones are."""
        rest = np.setdiff1d(np.flatnonzero(self.touching), self.face.held)
        moving = np.diff(self.matrix.floats.indptr)[rest] > 0
        if nonzero(self.offsets[rest[~moving]]):
            return False
        if not moving.any():
            return True
        rows = np.r_[self.face.general, rest[moving]]
        equations = np.c_[self.matrix.block(rows, slice(None))[0], self.offsets[rows]]
        return as_flint(fmpq_mat, equations).rank() == len(self.face.general)

    def _at(self, z: Array) -> tuple[Array, Array, Array]:
        """The values, their multipliers (none yet for single rows), and the Hessian."""
        program, free, general = self.program, len(self.face.free), self.face.general
        values, slopes = self.matrix.times(z[:free]) + self.offsets, self.slopes.copy()
        hessian = np.zeros((free, free), object)
        slopes[general] = z[free : free + len(general)]
        for t, block in self.live:
            slopes[block.rows] = block.add_norm(hessian, t, values)[0]
        if self.data is not None:
            kappa = z[-1] if self.ball else ONE
            slopes[program.data] = values[program.data] * kappa
            self.data.add_to(hessian, kappa)
        return values, slopes, hessian

    def _system(self, z: Array) -> tuple[Any, Any]:
        """The Jacobian of the equations, and their residual."""
        program, border = self.program, self.border
        values, slopes, hessian = self._at(z)
        residual = [*self.matrix.transposed_times(slopes), *values[self.face.general]]
        if self.ball:
            on_data = np.where(np.isin(np.arange(len(values)), program.data), values, ZERO)
            border = np.vstack([border, self.matrix.transposed_times(on_data)])
            residual.append((program.misfit(values) - program.radius**2) / 2)
        return bordered(hessian, border), as_flint(arb_mat, vector(residual))

    def _root(self) -> Array | None:
        """Balls that hold a solution of the equations."""
        guess, face = self.guess, self.face
        z = [*guess.u[face.free], *guess.slopes[face.general], *[guess.kappa] * self.ball]
        z, linear = midpoints(balls(vector(z))), not (self.live or self.ball)
        if not len(z):
            return z
        if linear:
            z = z * 0  # so that an answer which needs no rounding is exact
            return -quotient(*self._system(z))
        small = arb(2) ** (-ctx.prec * 2 // 3)
        for _ in range(_NEWTON_STEPS):
            self.program.require_time()
            step = quotient(*self._system(z), "approx")
            z = midpoints(z - step)
            reach, size = max(abs(step)), max(abs(z))
            if not reach > size * small:
                break
        else:
            raise _WrongFaceError
        box = z + arb(0, (256 * reach + size * small / 2**16).upper())
        root = z - quotient(self._system(box)[0], self._system(z)[1])
        inside = all(outer.contains(inner) for outer, inner in zip(box, root, strict=True))
        return root if inside else None

    def prove(self) -> Finding | None:
        """The minimiser, or None if this precision is too low to tell."""
        try:
            z = self._root()
        except ZeroDivisionError:
            return None
        if z is None or not all(ball.is_finite() for ball in z):
            return None
        program, face, matrix = self.program, self.face, self.program.matrix
        values, slopes, _ = self._at(z)
        if not all(arb(slope).is_finite() for slope in slopes):
            return None
        force = matrix.transposed_times(slopes)[face.fixed]
        slopes[face.single] = -force / matrix.entry[face.single]
        if not self._inequalities_hold(values, slopes, z):
            if self._inequalities_hold(*(midpoints(balls(v)) for v in (values, slopes, z))):
                return None
            raise _WrongFaceError
        u = self.base.copy()
        u[face.free] = z[: len(face.free)]
        known = np.flatnonzero(self.touching & (matrix.column >= 0))
        u[matrix.column[known]] = program.at[known] / matrix.entry[known]
        if not self._is_sharp(u):
            return None
        return Finding(*ends(program.objective(values, self.guess.sides)), u, unique=True)

    def _inequalities_hold(self, values: Array, slopes: Array, z: Array) -> bool:
        program, sides = self.program, self.guess.sides
        alone, held = np.ones(len(sides), bool), np.isin(np.arange(len(sides)), self.face.held)
        for t, rows in program.groups:
            alone[rows] = False
            room = ONE if sides[rows].any() else t * t - ends(slopes[rows] @ slopes[rows])[1]
            if room < 0 or (room == 0 and held[rows].any()):
                return False
        for k in np.flatnonzero(alone):
            kink = program.kinks[k]
            if held[k] and not kink.has(slopes[k], strictly=True):
                return False
            if sides[k] and kink.bends and not values[k] * int(sides[k]) > 0:
                return False
        if self.ball:
            return z[-1] > 0
        return program.radius is None or ends(program.misfit(values))[1] <= program.radius**2

    def _is_sharp(self, u: Array) -> bool:
        """Whether every entry is known to its last place.

        With groups, one that may be zero is let off, since no exact method could say more.
        """
        spans = [ends(entry) for entry in u]
        floor = max(max(-low, high) for low, high in spans) * _ACCURACY * bool(self.program.groups)
        return all(
            high - low <= _ACCURACY * (floor if low <= 0 <= high else abs(low))
            for low, high in spans
        )
