"""Constraints and analysis operators by products alone: a restarted primal-dual method.

The steps of a `Splitting` are reflected, anchored and restarted as by Lu and Yang (2024), which
converges linearly on polyhedral problems.
"""

import numpy as np

from ..._core.checks import Array
from ..._core.realform import norm
from ...certificates.search import Search
from .._jit import kernel
from ..budget import Budget
from ..stage import ROUGH_GAP
from .splitting import Splitting

# The rule for restarts is that of Lu and Yang, with their values.
_SUFFICIENT = 0.2  # restart once the step has shrunk by this factor,
_NECESSARY = 0.8  # or by this one and has begun to grow,
_LONG_RUN = 0.36  # or after this share of all the steps so far
# The rest are choices.
_CHECK_EVERY = 10  # steps between two looks at the progress
_PATIENCE = 3000  # steps without progress, beyond as many again as were taken before
_PROGRESS = 0.7  # the fall of the step's length that counts as progress
_STILL = 1e-16  # a relative step this short changes no digit
_MARGIN = 0.7  # after a failed proof, aim at this share of the tolerance,
_TIGHTEN = 0.1, 0.6  # but shorten the step that is waited for by a factor in this range
_REBALANCE = 100.0  # the largest imbalance that one restart believes


@kernel
def _reflect(current: Array, new: Array, anchor: Array, pull: float) -> float:
    """current ← (1 − pull)·(2·new − current) + pull·anchor; return ‖new − current‖²."""
    total = 0.0
    for i in range(len(current)):
        step = new[i] - current[i]
        total += step * step
        current[i] = (1 - pull) * (new[i] + step) + pull * anchor[i]
    return total


class PrimalDual:
    """Keeps the point, the multipliers and the balance of the steps from one solve to the next."""

    name = "primal-dual"

    def __init__(self, parts: Splitting) -> None:
        self._parts = parts

    def run(self, search: Search, budget: Budget) -> None:
        """Offer points to ``search`` until one is proved or the budget ends."""
        self._parts.reweigh(search.t)
        parts, anchors = self._parts, self._parts.state
        state = [part.copy() for part in anchors]
        since, total, first, last = 0, 0, np.inf, np.inf
        goal, record, recorded = min(search.tol, ROUGH_GAP), np.inf, 0
        while True:
            new = parts.advance(state)
            since, total, more = since + 1, total + 1, budget.spend()
            triples = zip(state, new, anchors, strict=True)
            error = self._distance([_reflect(*triple, 1 / (since + 1)) for triple in triples])
            first = error if since == 1 else first
            if total % _CHECK_EVERY and more:
                continue
            relative = error / (self._distance([float(z @ z) for z in new]) or 1.0)
            if relative < _PROGRESS * record:
                record, recorded = relative, total
            finished = not (more and relative > _STILL) or total > 2 * recorded + _PATIENCE
            if relative <= goal or finished:
                if parts.offer(search, new, close=relative <= max(goal, ROUGH_GAP)) or finished:
                    break
                goal = relative * np.clip(_MARGIN * search.tol / search.certificate.gap, *_TIGHTEN)
            shrunk = error <= _SUFFICIENT * first or last < error <= _NECESSARY * first
            if shrunk or since >= _LONG_RUN * total:
                self._rebalance([norm(z - a) ** 2 for z, a in zip(new, anchors, strict=True)])
                anchors, state, since, error = new, [part.copy() for part in new], 0, np.inf
            last = error
        parts.state = new

    def _distance(self, squares: list[float]) -> float:
        """The length of a primal-dual vector, given its parts' squared norms."""
        (primal, dual), root = self._lengths(squares), np.sqrt(self._parts.balance)
        return float(np.hypot(primal * root, dual / root))

    def _lengths(self, squares: list[float]) -> tuple[float, float]:
        dual = sum(s / b.share for s, b in zip(squares[1:], self._parts.blocks, strict=True))
        return np.sqrt(squares[0]), np.sqrt(dual)

    def _rebalance(self, squares: list[float]) -> None:
        """Move the ratio of the steps toward that of the distances just travelled."""
        primal, dual = self._lengths(squares)
        if primal > 0 or dual > 0:
            ratio = dual / (primal * self._parts.balance) if primal else np.inf
            self._parts.balance *= float(np.sqrt(np.clip(ratio, 1 / _REBALANCE, _REBALANCE)))
