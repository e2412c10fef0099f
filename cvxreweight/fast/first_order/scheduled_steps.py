"""The quick way to a modest gap on an analysis problem: first the point, then its proof.

The two want opposite steps. The point settles fastest under a primal step that falls like 1/k.
A proof needs multipliers with Bᵀν = Dᵀp in every entry, which a long primal step enforces. So the
step falls until the point is good, and then rises again while the proof lags behind.
"""

import numpy as np

from ..._core.checks import Array
from ..._core.realform import norm
from ...certificates.certificate import Search
from .._jit import kernel
from ..budget import Budget
from .splitting import Splitting, mix

_FINEST = 1e-5  # tighter gaps are left to the restarted method
_LONGEST = 1500  # and so is what takes more steps than this
_RELAXATION = 1.8
_SWEEPS = 3  # of the terms for each step on the data, where they are that much cheaper
_EVERY = 5  # steps between two looks at the progress
_PACE = 12.0  # at this age, the balance of the steps is the ratio of ‖p‖ to ‖Du‖


@kernel
def _weigh(z: Array, t: Array, most: float) -> tuple[float, float]:
    """Σ min(tᵢ, most)·|zᵢ|, and the norm of the part of z that has a weight."""
    penalty = squares = 0.0
    for i in range(len(z)):
        penalty += min(t[i], most) * abs(z[i])
        squares += z[i] * z[i] * (t[i] > 0)
    return penalty, np.sqrt(squares)


class Opening:
    """Takes relaxed steps from the state of a `Splitting`, and leaves its own there."""

    def __init__(self, parts: Splitting) -> None:
        self._parts, self._form, self._warm = parts, parts.form, False

    def run(self, search: Search, budget: Budget) -> None:
        """Offer points to ``search`` until one is proved, or the other method should go on."""
        parts, goal = self._parts, max(search.tol, _FINEST)
        state = [part.copy() for part in parts.state]
        first, self._warm = 3 * _EVERY if self._warm else _EVERY, True
        age, failures, usual = float(first), 0, parts.balance
        cost = 1.6  # the gap that a unit of relative misfit in Bᵀν = Dᵀp is seen to cost
        for k in range(first + 1, _LONGEST):
            parts.state = parts.advance(state, _SWEEPS)
            if not budget.spend():
                parts.offer(search, parts.state, close=False)
                return
            if k % _EVERY == 0:
                error, misfit, natural = self._measure(state[0])
                loss = cost * misfit
                if error + loss <= goal:
                    if goal > search.tol or parts.offer(search, parts.state) or failures == 2:
                        return
                    failures += 1
                    cost *= min(1.2 * search.certificate.gap / (error + loss or goal), 4.0)
                lagging = loss > 10 * error
                power = (0.8 if lagging else 1.0) if error > goal / 2 else -3.0 * lagging
                age = max(age * (k / (k - _EVERY)) ** power, 1.0)
                wanted = natural * age / _PACE or parts.balance
                parts.balance = min(max(wanted, parts.balance / 4), 4 * parts.balance)
                if not 1e-6 < parts.balance / usual < 1e6:  # as when the constraints conflict
                    parts.balance = usual
                    return
            for old, new in zip(state, parts.state, strict=True):
                mix(old, new, _RELAXATION, 1 - _RELAXATION)

    def _measure(self, before: Array) -> tuple[float, float, float]:
        """Estimate the point's relative error, the multipliers' misfit, and the natural balance."""
        parts, form = self._parts, self._form
        (u, p, *_), share = parts.state, parts.blocks[0].share
        z, force = parts.coefficients(u), norm(p)
        # A pin counts like a weight well above the usual multiplier.
        sizes, most = z if form.terms.scalar else form.terms.norms(z), 100 * force / len(p) ** 0.5
        penalty, length = _weigh(sizes, parts.t, max(most, 2 * p.max()))
        objective = penalty
        if form.radius is None:
            objective += norm(parts.multipliers(parts.state[1:]).nu) ** 2 / 2
        if not (penalty > 0 and force > 0):
            return 0.0, 0.0, 0.0
        misfit = np.abs(u - before).max() * parts.balance / parts.step
        return (
            max(penalty - float(p @ z), 0.0) / objective,
            float(misfit / force * np.sqrt(share * form.size)),
            force / (length * share),
        )
