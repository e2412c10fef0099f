"""The exact minimum of a convex quadratic plus piecewise linear terms."""

from typing import Any, NamedTuple

import numpy as np

from .rational import INF, echelon, null_space, solve, zeros


class Kink(NamedTuple):
    """A function of ``row @ x − at`` with one slope below zero and another above.

    An infinite slope forbids that side, so bounds and equations are kinks too.
    """

    row: np.ndarray
    at: Any
    below: Any
    above: Any


def minimise(H: np.ndarray, g: np.ndarray, kinks: list[Kink], x: np.ndarray) -> np.ndarray:
    """Minimise ½xᵀHx − gᵀx + Σ kinks from a feasible x. Equations must come first in the list.

    This is the primal active-set method with Bland's rule. It returns only at a point where the
    optimality conditions hold exactly.
    """
    rows = np.array([kink.row for kink in kinks], object).reshape(len(kinks), len(x))
    values = rows @ x - np.array([kink.at for kink in kinks], object)
    touching = np.flatnonzero(values == 0)
    held = [touching[k] for k in echelon(rows[touching].T)[1]]
    # The side of each kink that is not held. An equation that others imply has none.
    sides = {
        k: 1 if value > 0 or (value == 0 and kink.above < INF) else -1
        for k, (kink, value) in enumerate(zip(kinks, values, strict=True))
        if k not in held and (kink.below > -INF or kink.above < INF)
    }
    for _ in range(1000):
        gradient = H @ x - g
        for k, side in sides.items():
            if slope := kinks[k].above if side > 0 else kinks[k].below:
                gradient = gradient + slope * rows[k]
        multipliers = solve(rows[held].T, -gradient)
        if multipliers is not None:
            pulls = dict(zip(held, multipliers, strict=True))
            wrong = [k for k in held if not kinks[k].below <= pulls[k] <= kinks[k].above]
            if not wrong:
                return x
            k = min(wrong)
            held.remove(k)
            sides[k] = 1 if pulls[k] > kinks[k].above else -1
            continue
        direction, length = _descent(H, gradient, null_space(rows[held]))
        rates = rows @ direction
        stops = [(-values[k] / rates[k], k) for k, side in sides.items() if side * rates[k] < 0]
        if stops and min(stops)[0] < length:
            length, k = min(stops)
            held.append(k)
            del sides[k]
        x, values = x + length * direction, values + length * rates
    raise RuntimeError("the oracle's active-set method cycled")


def _descent(H: np.ndarray, gradient: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, Any]:
    """Newton's step in a subspace and 1, or a ray of descent without curvature and infinity."""
    slope = gradient @ basis
    curvature = basis.T @ H @ basis if H.any() else zeros(len(slope), len(slope))
    step = solve(curvature, -slope)
    if step is not None:
        return basis @ step, 1
    ray = next(ray for ray in null_space(curvature).T if ray @ slope)
    return basis @ (ray if ray @ slope < 0 else -ray), INF
