"""A cone program, handed to Clarabel or SCS in the order that they want."""

from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse

from ..._core.checks import Array
from ..._core.compensated import residual
from ...certificates.cone.cones import Semidefinite
from ...certificates.cone.product import (
    EXPONENTIAL,
    NON_NEGATIVE,
    POWER,
    SECOND_ORDER,
    SEMIDEFINITE,
    ZERO,
    Cones,
)
from ...certificates.cone.program import ConeProgram, Guess, power_of_two
from ..backends import solve_data

# Below this many entries, Clarabel is faster with its simpler factorisation than with the one that
# it would choose. Tuned on `python -m validation models`.
_SMALL = 200_000
# A choice: in a scaled program, a larger number comes only from a breakdown.
_DIVERGED = 1e50
# A choice: the least unit of a move, in a program whose variables are near one.
_SHORTEST_MOVE = 1e-12


def solve_near(
    program: ConeProgram, start: Array, backend: str, tol: float, **options: Any
) -> tuple[str, Guess | None]:
    """`solve_program` for the move from ``start``, so that an offset costs no digits."""
    start = np.pad(start, (0, len(program.c) - len(start)))
    b = residual(program.A, start, program.b).value
    unit = float(power_of_two(np.clip(np.abs(b).max(initial=0), _SHORTEST_MOVE, 1)))
    c = (program.c + program.P @ start) * unit
    moves = replace(program, P=program.P * unit**2, c=c, b=b / unit)
    status, move = solve_program(moves, backend, tol, **options)
    return status, move and Guess(start + unit * move.v, unit * move.s, move.z / unit)


def solve_program(
    program: ConeProgram, backend: str, tol: float, **options: Any
) -> tuple[str, Guess | None]:
    """Return CVXPY's word for how the solver ended, and its vectors if they are numbers."""
    count = len(program.b)
    if not count:  # SCS needs a constraint, so give it 0 ≤ 1
        nothing = sparse.csr_array((1, len(program.c)))
        program = program.with_rows(nothing, np.ones(1), Cones.of(NON_NEGATIVE, [1]))
    cones, order = program.cones, np.arange(len(program.b))
    for cone, _, rows in cones.groups:
        if backend == "clarabel" and isinstance(cone, Semidefinite):  # it reads the other triangle
            order[rows] = rows[:, np.lexsort((cone.columns, cone.rows))]
    order = order[np.argsort(cones.spread(cones.kinds), kind="stable")]
    counts = np.bincount(cones.kinds, minlength=POWER).tolist()
    dims = SimpleNamespace(
        zero=counts[ZERO],
        nonneg=counts[NON_NEGATIVE],
        soc=cones.sizes[cones.kinds == SECOND_ORDER].tolist(),
        psd=np.sqrt(2 * cones.sizes[cones.kinds == SEMIDEFINITE]).astype(int).tolist(),
        exp=counts[EXPONENTIAL],
        p3d=cones.exponents[cones.kinds == POWER].tolist(),
        pnd=[],
    )
    A, P = program.A[order].tocsc(), program.P.tocsc()
    data = {"P": P, "c": program.c, "A": A, "b": program.b[order], "dims": dims}
    if backend == "clarabel" and A.nnz + P.nnz < _SMALL and not dims.psd:
        options["direct_solve_method"] = "qdldl"
    answer = solve_data(data, backend, tol, **options)
    # With a proof of infeasibility, SCS fills the other vectors with NaN.
    v, s, z = (np.nan_to_num(x, posinf=0, neginf=0) for x in (answer.x, answer.s, answer.z))
    if not len(v) or max(np.abs(part).max() for part in (v, s, z)) > _DIVERGED:
        return answer.status, None
    back = np.argsort(order)[:count]
    return answer.status, Guess(v, s[back], z[back])
