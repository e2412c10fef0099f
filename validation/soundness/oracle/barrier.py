"""A barrier method in long decimals. It only proposes points; its callers prove them."""

from collections.abc import Callable
from decimal import Decimal, getcontext
from typing import Any

import numpy as np

from .rational import solve

#: Round rationals to the precision of the current decimal context.
decimals = np.frompyfunc(lambda v: Decimal(v.numerator) / v.denominator, 1, 1)

#: At (z, μ): the gradient, its derivative in μ, and the Hessian. None outside the domain.
Derivatives = Callable[[np.ndarray, Decimal], tuple[np.ndarray, np.ndarray, np.ndarray] | None]


def follow(
    derivatives: Derivatives, z: np.ndarray, mu: Decimal, done: Callable[[Any, Decimal], bool]
) -> tuple[np.ndarray, Decimal]:
    """Follow the minimiser of cost + μ·barrier as μ falls, until ``done`` or out of steps."""

    def newton(z: np.ndarray, mu: Decimal) -> Any:
        found = derivatives(z, mu)
        steps = found and solve(found[2], -np.column_stack(found[:2]))
        return None if steps is None else (*steps.T, (abs(found[0] @ steps[:, 0]) / mu).sqrt())

    here, ratio, finished = newton(z, mu), Decimal("0.1"), False
    for _ in range(600):
        if here is None:
            break
        step, tangent, decrement = here
        finished = finished or (decrement < 1 and done(z, mu))
        if finished and decrement < Decimal(10) ** (-getcontext().prec // 4):
            break
        if finished or decrement**2 > ratio:
            z = z + (step / (1 + decrement) if decrement > 0.5 else step)
            here = newton(z, mu)
            continue
        # Where the path is straight, μ can fall by ever larger factors.
        trial = z + step + tangent * (mu * (ratio - 1))
        there = newton(trial, mu * ratio)
        if there is None or there[2] > 2:
            ratio = ratio.sqrt()
        else:
            z, mu, here = trial, mu * ratio, there
            ratio = max(ratio**2, Decimal("1e-12")) if there[2] < 0.7 else ratio
    return z, mu
