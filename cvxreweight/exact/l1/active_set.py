"""A last polish for nearly dependent columns, such as the powers of one variable.

The conic solver's point is then too rough to show its face, and guesses that change many terms at
once go round in circles. This changes one term at a time, and never lets the objective rise.
"""

import numpy as np
from scipy import linalg

from ..._core.checks import Array
from ..._core.linear import dense
from ..._core.realform import ROUNDING, norm
from ..recursive import RecursiveMatrix
from ..scaled import Point, Scaled

# Choices. Each step takes a singular value decomposition.
_MAX_TERMS, _MAX_ENTRIES = 200, 10**5
_STEPS_PER_TERM = 10


def descend(problem: Scaled, t: Array, start: Point) -> Point | None:
    """Walk from face to face to the optimum. None unless the terms are a few scalars of u."""
    (m, n), scalar = problem.B.shape, problem.D is None and problem.terms.scalar
    small = n <= _MAX_TERMS and m * n <= _MAX_ENTRIES
    if not (scalar and small) or isinstance(problem.B, RecursiveMatrix):
        return None
    B, u, nu = dense(problem.B), problem.clip(start.u.copy()), start.nu
    lower, upper = problem.clip(np.full(n, -np.inf)), problem.clip(np.full(n, np.inf))
    sign, free = np.sign(u), (u != 0) & (u > lower) & (u < upper)
    for _ in range(_STEPS_PER_TERM * n):
        index = np.flatnonzero(free)
        move, longest, nu = _on_face(problem, B[:, free], problem.b - B @ u, (t * sign)[free], nu)
        # Each unknown stops at zero or at a bound, whichever it meets first.
        stops = np.where(move > 0, upper[free], lower[free])
        stops = np.where((move * sign[free] < 0) & (stops * sign[free] < 0), 0.0, stops)
        steps = np.where(move != 0, (stops - u[free]) / move, np.inf)
        if steps.min(initial=np.inf) < longest:
            first = np.argmin(steps)
            u[free] += steps[first] * move
            u[index[first]], free[index[first]] = stops[first], False
            continue
        u[free] += move
        c = B.T @ nu
        up = np.where(free | (u >= upper), 0.0, c - np.where(u < 0, -t, t))
        down = np.where(free | (u <= lower), 0.0, -c - np.where(u > 0, -t, t))
        best = np.argmax(np.maximum(up, down))
        if not max(up[best], down[best]) > ROUNDING * norm(nu):
            break
        free[best], sign[best] = True, np.sign(u[best] or up[best] - down[best])
    return Point(problem.clip(u), nu, start.p)


def _on_face(
    problem: Scaled, B: Array, residual: Array, slope: Array, hint: Array
) -> tuple[Array, float, Array]:
    """The move to the best point of a face, where the penalty is linear, its length, and ν.

    If the penalty falls in the null space of these columns, the move is a ray of infinite length.
    """
    U, s, Vt = linalg.svd(B, full_matrices=False, check_finite=False, lapack_driver="gesvd")
    kept = s > np.finfo(float).eps * s.max(initial=0.0)
    U, s, Vt = U[:, kept], s[kept], Vt[kept]
    ray = (Vt @ slope) @ Vt - slope
    if len(s) < len(slope) and norm(ray) > ROUNDING * norm(slope):
        return ray, np.inf, hint
    inside, outside = Vt @ slope / s, residual - U @ (residual @ U)
    outside -= U @ (outside @ U)
    mu = 1.0
    if problem.radius is not None:
        room = max(problem.radius**2 - norm(outside) ** 2, 0.0) ** 0.5
        mu = room / norm(inside) if inside.any() else 0.0
    rest = outside / mu if mu else (hint - U @ (hint @ U)) * inside.any()
    return ((residual @ U - mu * inside) / s) @ Vt, 1.0, U @ inside + rest
