"""The quick way to a modest gap on an analysis problem: first the point, then its proof.

The two want opposite steps. The point settles fastest under a primal step that falls like 1/k.
A proof needs multipliers with Bᵀν = Dᵀp in every entry, which a long primal step enforces. So the
step falls until the point is good, and then rises again while the proof lags behind.
"""

import numpy as np

from ..._core.checks import Array
from ..._core.realform import norm
from ...certificates.search import Search
from .._jit import kernel
from ..budget import Budget
from .splitting import Splitting, mix

# All are choices, which the `imaging` benchmark checks.
FINEST = 1e-5  # tighter gaps are left to the restarted method
_LONGEST = 1500  # and so is what takes more steps than this
_RELAXATION = 1.8  # any value under 2 converges
_SWEEPS = 3  # of the terms for each step on the data, where they are that much cheaper
_EVERY = 5  # steps between two looks at the progress
_PACE = 12.0  # at this age, the balance of the steps is the ratio of ‖p‖ to ‖Du‖
_WARM_AGE = 15  # the age at which a solve starts, after the first
_MISFIT_COST = 1.6  # a first guess at the gap that a unit of relative misfit in Bᵀν = Dᵀp costs
_MARGIN, _RECOST = 1.2, 4.0  # a failed proof corrects that guess, with a margin, by this at most
_FAILURES = 2  # failed proofs that are tried again
_LAG = 10.0  # the proof lags when it would lose this many times the point's error
_SLOWED, _REVERSED = (
    0.8,
    -3.0,
)  # the age is then this power of time: before the point is good, after
# Without a proximal map, the data have a multiplier that follows the residual only in short steps.
# If its part of the gap leads, and falls by less than this factor in a look, the age jumps by this.
_CRAWL, _HASTE = 0.7, 2.0
_REBALANCE = 4.0  # the most by which one look changes the balance
_RUNAWAY = 1e6  # a balance that has changed by this much is diverging
_PIN = 100.0  # a pin counts like a weight of this many times the usual multiplier


@kernel
def _weigh(z: Array, t: Array, most: float) -> tuple[float, float]:
    """Σ min(tᵢ, most)·|zᵢ|, and the norm of the part of z that has a weight."""
    penalty = squares = 0.0
    for i in range(len(z)):
        penalty += min(t[i], most) * abs(z[i])
        squares += z[i] * z[i] * (t[i] > 0)
    return penalty, np.sqrt(squares)


class ScheduledSteps:
    """Takes relaxed steps from the state of a `Splitting`, and leaves its own there."""

    name = "scheduled steps"

    def __init__(self, parts: Splitting) -> None:
        self._parts, self._form, self._warm = parts, parts.form, False

    def run(self, search: Search, budget: Budget) -> None:
        """Offer points to ``search`` until one is proved, or the other method should go on."""
        self._parts.reweigh(search.t)
        if not self._steps(search, budget):
            self._parts.offer(search, self._parts.state, close=False)

    def _steps(self, search: Search, budget: Budget) -> bool:
        """Take the steps, and return whether the last was offered."""
        parts, goal = self._parts, max(search.tol, FINEST)
        state = [part.copy() for part in parts.state]
        first, self._warm = _WARM_AGE if self._warm else _EVERY, True
        age, failures, usual = float(first), 0, parts.balance
        cost, strayed = _MISFIT_COST, np.inf
        for k in range(first + 1, _LONGEST):
            parts.state = parts.advance(state, _SWEEPS)
            if not budget.spend():
                break
            if k % _EVERY == 0:
                error, stray, misfit, natural = self._measure(state)
                loss = cost * misfit
                if error + stray + loss <= goal:
                    if goal > search.tol:
                        break
                    if parts.offer(search, parts.state) or failures == _FAILURES:
                        return True
                    failures += 1
                    cost *= min(_MARGIN * search.certificate.gap / (error + loss or goal), _RECOST)
                lagging = loss > _LAG * error
                power = (_SLOWED if lagging else 1.0) if error > goal / 2 else _REVERSED * lagging
                age = max(age * (k / (k - _EVERY)) ** power, 1.0)
                if stray > max(error + loss, goal) and _CRAWL < stray / strayed < 1:
                    age *= _HASTE
                strayed = stray or np.inf
                change = natural * age / (_PACE * parts.balance) or 1.0
                parts.balance *= min(max(change, 1 / _REBALANCE), _REBALANCE)
                if not 1 / _RUNAWAY < parts.balance / usual < _RUNAWAY:
                    parts.balance = usual  # as when the constraints conflict
                    break
            for old, new in zip(state, parts.state, strict=True):
                mix(old, new, _RELAXATION, 1 - _RELAXATION)
        return False

    def _measure(self, before: list[Array]) -> tuple[float, float, float, float]:
        """Estimate the terms' and the data's relative gaps, the misfit, and the natural balance."""
        parts, form = self._parts, self._form
        (u, p, *_), share = parts.state, parts.blocks[0].share
        z, force = parts.coefficients(u), norm(p)
        sizes, most = z if form.terms.scalar else form.terms.norms(z), _PIN * force / len(p) ** 0.5
        penalty, length = _weigh(sizes, parts.t, max(most, 2 * p.max()))
        objective = penalty
        if form.radius is None:
            objective += norm(parts.multipliers(parts.state[1:]).nu) ** 2 / 2
        if not (penalty > 0 and force > 0):
            return 0.0, 0.0, 0.0, 0.0
        misfit = np.abs(u - before[0]).max() * parts.balance / parts.step
        return (
            max(penalty - float(p @ z), 0.0) / objective,
            parts.stray(before) ** 2 / 2 / objective,
            float(misfit / force * np.sqrt(share * form.size)),
            force / (length * share),
        )
