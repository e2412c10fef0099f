"""Constraints and analysis operators by products alone: a restarted primal-dual method.

The steps of a `Splitting` are reflected, anchored and restarted as by Lu and Yang (2024), which
converges linearly on polyhedral problems. Analysis problems first get the quicker `Opening`.
"""

import numpy as np

from ..._core.checks import Array
from ..._core.realform import RealForm, norm
from ...certificates.certificate import Search
from .._jit import kernel
from ..budget import Budget
from .scheduled_steps import Opening
from .splitting import Splitting

_CHECK_EVERY = 10
_PATIENCE = 3000  # steps without progress, beyond as many again as were taken before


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

    def __init__(self, form: RealForm) -> None:
        self._parts = Splitting(form)
        self._opening = None if form.analysis is None else Opening(self._parts)
        self._search: Search | None = None

    def run(self, search: Search, budget: Budget) -> None:
        """Offer points to ``search`` until one is proved or the budget ends."""
        if search is not self._search:
            self._search = search
            self._parts.reweigh(search.t)
            if self._opening is not None:
                self._opening.run(search, budget)
        if budget and not search.proved:
            self._restarted(search, budget)

    def _restarted(self, search: Search, budget: Budget) -> None:
        parts, anchors = self._parts, self._parts.state
        state = [part.copy() for part in anchors]
        since, total, first, last = 0, 0, np.inf, np.inf
        goal, record, recorded = min(search.tol, 1e-3), np.inf, 0
        while True:
            new = parts.advance(state)
            since, total, more = since + 1, total + 1, budget.spend()
            triples = zip(state, new, anchors, strict=True)
            error = self._distance([_reflect(*triple, 1 / (since + 1)) for triple in triples])
            first = error if since == 1 else first
            if total % _CHECK_EVERY and more:
                continue
            relative = error / (self._distance([float(z @ z) for z in new]) or 1.0)
            if relative < 0.7 * record:
                record, recorded = relative, total
            finished = not (more and relative > 1e-16) or total > 2 * recorded + _PATIENCE
            if relative <= goal or finished:
                if parts.offer(search, new, close=relative <= max(goal, 1e-3)) or finished:
                    break
                goal = relative * min(max(0.7 * search.tol / search.certificate.gap, 0.1), 0.6)
            if error <= 0.2 * first or last < error <= 0.8 * first or since >= 0.36 * total:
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
            self._parts.balance *= float(np.sqrt(min(max(ratio, 1e-2), 1e2)))
