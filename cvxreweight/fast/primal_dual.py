"""Constraints and analysis operators by products alone: a restarted primal-dual method.

The problem is split as F(u) + Σ G(Ku), and solved by the method of Chambolle and Pock (2011)
with the reflection, anchoring and restarts of Lu and Yang (2024). Where the data term has a cheap
proximal map it is F, and for a tight frame the method is then ADMM. Nothing is smoothed.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._checks import Array
from .._realform import RealForm, RealMap, norm
from ..certificates.certificate import Search
from ..certificates.dual import Dual
from ._jit import kernel
from .budget import Budget
from .data_term import conjugate_prox, data_prox, squared_norm
from .finishing import feasible_point, finish

_CHECK_EVERY = 10


@dataclass
class _Block:
    """One function G(Ku): its map (None for the identity), its share of the step, and its state."""

    map: RealMap | None
    share: float
    prox: Callable[[Array, float], Array]  # of σG*
    v: Array

    def forward(self, u: Array) -> Array:
        return u if self.map is None else self.map.forward(u)

    def adjoint(self, v: Array) -> Array:
        return v if self.map is None else self.map.adjoint(v)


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
        self.form, self.u = form, form.clip(np.zeros(form.size))
        self._data = data_prox(form)
        self._t, self._balance = np.ones(form.terms.count), 0.0
        self._nu, self._sparse = np.zeros(len(form.b)), self.u
        self._blocks = self._split()
        mapped = [(b.map, b.share) for b in self._blocks if b.map is not None]
        plain = sum(b.share for b in self._blocks if b.map is None)
        bound = sum(b.share * self._norms[b.map] for b in self._blocks if b.map is not None)
        self._step = 0.999 / np.sqrt(plain + (squared_norm(mapped) if len(mapped) > 1 else bound))

    def _split(self) -> list[_Block]:
        form, blocks = self.form, []
        self._norms: dict[RealMap, float] = {}

        def add(K: RealMap | None, prox: Callable[[Array, float], Array], share: float = 1) -> None:
            if K is not None:
                self._norms[K] = squared_norm([(K, 1.0)]) or 1.0
                share /= self._norms[K]
            blocks.append(_Block(K, share, prox, np.zeros(form.size if K is None else K.shape[0])))

        if form.analysis is not None:
            add(form.analysis, lambda w, _: form.terms.project(w, self._t))
        if self._data is None:
            add(form.fit, lambda w, sigma: conjugate_prox(form, w - sigma * form.b, sigma))
        elif form.analysis is None:
            add(None, self._penalty_conjugate)
        elif form.lower is not None:
            add(None, lambda w, sigma: w - sigma * form.clip(w / sigma), 0.25)
        return blocks

    def _penalty_conjugate(self, w: Array, sigma: float) -> Array:
        self._sparse = self.form.prox(w / sigma, self._t / sigma)
        return w - sigma * self._sparse

    def _primal(self, v: Array, tau: float) -> Array:
        if self._data is not None:
            u, self._nu = self._data(v, tau)
            return u
        if self.form.analysis is not None:
            return self.form.clip(v)
        self._sparse = self.form.prox(v, tau * self._t)
        return self._sparse

    def run(self, search: Search, budget: Budget) -> None:
        """Offer points to ``search`` until one is proved or the budget ends."""
        self._reweigh(search.t)
        blocks, u = self._blocks, self.u.copy()
        anchors = [u.copy(), *(b.v.copy() for b in blocks)]
        since, total, first, last = 0, 0, np.inf, np.inf
        goal = min(search.tol, 1e-3)
        while True:
            tau, sigma = self._step / self._balance, self._step * self._balance
            force = blocks[0].adjoint(blocks[0].v)
            for b in blocks[1:]:
                force = force + b.adjoint(b.v)
            new = [self._primal(u - tau * force, tau)]
            ahead = 2 * new[0] - u
            for b in blocks:
                new.append(b.prox(b.v + b.forward((sigma * b.share) * ahead), sigma * b.share))
            since, total, more = since + 1, total + 1, budget.spend()
            moves = [
                _reflect(current, step, anchor, 1 / (since + 1))
                for current, step, anchor in zip(
                    [u, *(b.v for b in blocks)], new, anchors, strict=True
                )
            ]
            error = self._distance(moves)
            first = error if since == 1 else first
            if total % _CHECK_EVERY and more:
                continue
            relative = error / (self._distance([float(z @ z) for z in new]) or 1.0)
            finished = not more or not relative > 1e-16
            if relative <= goal or finished:
                if self._offer(search, new, relative) or finished:
                    break
                goal = relative * min(max(0.7 * search.tol / search.certificate.gap, 0.1), 0.6)
            if error <= 0.2 * first or last < error <= 0.8 * first or since >= 0.36 * total:
                self._rebalance([norm(z - a) ** 2 for z, a in zip(new, anchors, strict=True)])
                anchors, since, error = new, 0, np.inf
                for current, step in zip([u, *(b.v for b in blocks)], new, strict=True):
                    current[:] = step
            last = error
        self.u = new[0]
        for b, v in zip(blocks, new[1:], strict=True):
            b.v = v

    def _reweigh(self, t: Array) -> None:
        """Carry the multipliers over to new thresholds, and guess the first balance."""
        form, old = self.form, self._t
        if self._balance == 0:
            usual = t[(t > 0) & (t < np.inf)]
            size = norm(form.b) / (norm(form.fit.column_norms) / np.sqrt(form.size) or 1.0)
            force = (np.median(usual) if len(usual) else 0.0) * np.sqrt(form.terms.count)
            force /= np.sqrt(self._blocks[0].share) if form.analysis is not None else 1.0
            self._balance = float(10 * force / size if force and size else 1.0)
        elif form.analysis is not None and t is not old:
            both = (t > 0) & (t < np.inf) & (old > 0) & (old < np.inf)
            ratio = np.divide(t, old, out=np.ones(len(t)), where=both)
            before = norm(self._blocks[0].v)
            self._blocks[0].v = form.terms.project(self._blocks[0].v * form.terms.spread(ratio), t)
            after = norm(self._blocks[0].v)
            self._balance *= min(max(after / before, 1e-3), 1e3) if before and after else 1.0
        self._t = t

    def _distance(self, squares: list[float]) -> float:
        """The length of a primal-dual vector, given its parts' squared norms."""
        primal, dual = self._lengths(squares)
        return float(np.hypot(primal * np.sqrt(self._balance), dual / np.sqrt(self._balance)))

    def _lengths(self, squares: list[float]) -> tuple[float, float]:
        dual = sum(s / b.share for s, b in zip(squares[1:], self._blocks, strict=True))
        return np.sqrt(squares[0]), np.sqrt(dual)

    def _rebalance(self, squares: list[float]) -> None:
        """Move the ratio of the steps toward that of the distances just travelled."""
        primal, dual = self._lengths(squares)
        if primal > 0 or dual > 0:
            ratio = dual / (primal * self._balance) if primal else np.inf
            self._balance *= float(np.sqrt(min(max(ratio, 1e-2), 1e2)))

    def _offer(self, search: Search, new: list[Array], relative: float) -> bool:
        form, t = self.form, search.t
        nu = self._nu if self._data is not None else -new[-1]
        if form.analysis is None:
            u = self._sparse
            if form.radius is not None:
                excess = max(norm(form.b - form.fit.forward(u)) - form.radius, 0.0)
                u = finish(form, u, t, excess if form.radius == 0 else 0.0)
            return search.offer(u, Dual(nu), repairs=20 if relative < 1e-3 else 0)
        return search.offer(feasible_point(form, new[0], t, new[1]), Dual(nu, new[1]), repairs=1)
