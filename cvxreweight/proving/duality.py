"""Bounds on the optimum from a guess, by making it exactly feasible on both sides."""

from typing import Any

import numpy as np
from flint import arb

from .._core.checks import Array
from .arithmetic import ONE, ZERO, ends, independent_columns, nonzero, solve, zeros
from .pivoting import feasible
from .program import EQUATION, Guess, Program


def feasible_point(program: Program, u: Array, inside: Array) -> Array:
    """A feasible point near u. A ball needs a feasible point strictly ``inside`` it."""
    start = program.guess_at(u, zeros(len(program.kinks)), ZERO)
    start.sides[[kink == EQUATION for kink in program.kinks]] = 0
    u = feasible(program.constraints_only(), start).u
    if program.radius is None:
        return u
    near, far = (program.misfit(program.values(point)) for point in (inside, u))
    if far <= program.radius**2:
        return u
    share = ends(arb((far - program.radius**2) / (far - near)))[1]  # the misfit is convex
    return u + (inside - u) * min(share, ONE)


def lower_bound(program: Program, guess: Guess) -> Any:
    """Correct the slopes m until Rᵀm = 0, scale them into their ranges, and evaluate the dual."""
    matrix, kinks, data, m = program.matrix, program.kinks, program.data, guess.slopes.copy()
    in_data = np.isin(np.arange(len(m)), data)

    def stiffness(k: int) -> tuple[int, Any]:
        """Rows that can take a change most easily come first."""
        if kinks[k] == EQUATION or in_data[k]:
            return (0 if kinks[k] == EQUATION else 2), ZERO
        return (1 if m[k] != 0 else 4, ZERO) if None in kinks[k] else (3, kinks[k].below)

    order = np.array(
        sorted((k for k in range(len(m)) if kinks[k].bends or in_data[k]), key=stiffness)
    )
    integers, scale = matrix.block(order, slice(None))
    rows = independent_columns(integers.T)
    columns = independent_columns(integers[rows])
    error = matrix.transposed_times(m)[columns]
    m[order[rows]] -= solve(integers[rows][:, columns].T, error / scale)
    if nonzero(matrix.transposed_times(m)):
        return ZERO

    excess = max([ONE, *(ends(arb(m[k] @ m[k] / t**2).sqrt())[1] for t, k in program.groups)])
    for k in np.flatnonzero(~in_data):
        if not kinks[k].has(m[k]):
            if kinks[k].clip(m[k]) == 0:
                return ZERO
            excess = max(excess, m[k] / kinks[k].clip(m[k]))
    m = m / excess
    value = -(m @ program.at)
    if program.penalised:
        value -= m[data] @ m[data] / 2
    elif program.radius is not None:
        value -= program.radius * ends(arb(m[data] @ m[data]).sqrt())[1]
    return max(value, ZERO)
