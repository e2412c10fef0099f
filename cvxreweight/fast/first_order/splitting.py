"""A problem split as F(u) + Σ G(Ku), and the primal-dual step of Chambolle and Pock (2011).

Where the data term has a cheap proximal map it is F, and for a tight frame the step is then that
of ADMM. Nothing is smoothed. A state is a list: the point, then a multiplier for each G.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._core.checks import Array
from ..._core.realform import RealForm, norm
from ..._core.realmap import RealMap
from ...certificates.dual import Dual
from ...certificates.search import Search
from ...operators import Differences
from .._jit import kernel
from ..data_term import conjugate_prox, data_prox, squared_norm
from ..finishing import feasible_point, finish
from .kernels import FusedDifferences, compiled

_STEP = 0.999  # derived: the method converges while the steps' product times ‖K‖² is under 1
_HEAP_ENTRIES = 4_000_000  # derived: glibc adapts to freed blocks of up to 32 MB
# The rest are choices.
_BOX_SHARE = 0.25  # of the dual step, beside 1 for the terms
_FIRST_BALANCE = 10.0  # times the guessed ratio of the multipliers' size to the point's
_REBALANCE = 1e3  # the most by which new weights change the balance
_ROUGH_GAP = 0.1  # an unfinished point gets no costly proof if a cheap one gives this

#: Maps (v, z, σ) to the proximal map of σG* at v + z. It may overwrite z.
_Prox = Callable[[Array, Array, float], Array]


@dataclass(frozen=True)
class Block:
    """One function G(Ku): its map (None for the identity) and its share of the step."""

    map: RealMap | None
    share: float
    prox: _Prox


class Splitting:
    """The parts of one problem, with the state and the balance of steps that solves pass on.

    The primal step is ``step/balance`` and the dual one ``step·balance``.
    """

    def __init__(self, form: RealForm) -> None:
        self.form, self.t, self.balance = form, np.ones(form.terms.count), 0.0
        self._data, self._psi = data_prox(form), form.analysis and compiled(form.analysis)
        self._nu, self._sparse = np.zeros(len(form.b)), form.clip(np.zeros(form.size))
        self.blocks = blocks = self._split()
        # Whether a product with D costs far less than the data's step, and nothing else is split.
        self._lopsided = len(blocks) == 1 and isinstance(
            form.analysis and form.analysis.source, Differences
        )
        self.state = [self._sparse.copy()]
        self.state += [np.zeros(form.size if b.map is None else b.map.shape[0]) for b in blocks]
        # Having freed a block this large, glibc reuses our temporaries instead of mapping anew.
        np.empty(min(4 * sum(map(len, self.state)), _HEAP_ENTRIES))
        mapped = [(b.map, b.share) for b in blocks if b.map is not None]
        plain = sum(b.share for b in blocks if b.map is None)
        self.step = _STEP / np.sqrt(plain + (squared_norm(mapped) if mapped[1:] else len(mapped)))

    def _split(self) -> list[Block]:
        form, blocks = self.form, []

        def add(K: RealMap | None, prox: _Prox, share: float = 1.0) -> None:
            size = 1.0 if K is None else squared_norm([(K, 1.0)]) or 1.0
            blocks.append(Block(K, share / size, prox))

        if self._psi is not None:
            add(self._psi, self._terms_conjugate)
        if self._data is None:
            add(form.fit, lambda v, z, sigma: conjugate_prox(form, v + z - sigma * form.b, sigma))
        elif form.analysis is None:
            add(None, self._penalty_conjugate)
        elif form.lower is not None:
            add(None, lambda v, z, sigma: v + z - sigma * form.clip((v + z) / sigma), _BOX_SHARE)
        return blocks

    def _terms_conjugate(self, v: Array, z: Array, _: float) -> Array:
        terms = self.form.terms
        if terms.groups is not None:
            return terms.project(v + z, self.t)
        _project_sum(v, z, self.t, terms.width)
        return z

    def _penalty_conjugate(self, v: Array, z: Array, sigma: float) -> Array:
        z += v
        self._sparse = self.form.prox(z / sigma, self.t / sigma)
        return z - sigma * self._sparse

    def _primal(self, u: Array, duals: list[Array], tau: float) -> Array:
        """A proximal step of length ``tau`` on F, from u, against the multipliers' force."""
        for block, v in zip(self.blocks, duals, strict=True):
            self._force, u = v if block.map is None else block.map.adjoint(v), u.copy()
            mix(u, self._force, -tau, 1.0)
        if self._data is not None:
            u, self._nu = self._data(u, tau)
            return u
        if self.form.analysis is not None:
            return self.form.clip(u)
        self._sparse = self.form.prox(u, tau * self.t)
        return self._sparse

    def coefficients(self, u: Array) -> Array:
        """``Du``, by the fastest route."""
        return u if self._psi is None else self._psi.forward(u)

    def advance(self, state: list[Array], sweeps: int = 1) -> list[Array]:
        """One primal-dual step. Where cheap, ``sweeps`` bring the terms' part nearer to a prox."""
        u = self._primal(state[0], state[1:], self.step / self.balance)
        new = [u]
        for block, v in zip(self.blocks, state[1:], strict=True):
            sigma, z = self.step * self.balance * block.share, u.copy()
            mix(z, state[0], -sigma, 2 * sigma)
            if self._lopsided and block.map is not None:
                new.append(self._swept(block.map, v, z, sweeps))
            else:
                new.append(block.prox(v, z if block.map is None else block.map.forward(z), sigma))
        return new

    def _swept(self, D: RealMap, v: Array, z: Array, sweeps: int) -> Array:
        """Projected gradient steps from v on ⟨p, Dz⟩ − στ‖Dᵀ(p − v)‖²/2. It may overwrite z."""
        reach = self.step**2 * self.blocks[0].share  # σ·τ
        if self.form.terms.scalar and isinstance(D.source, FusedDifferences):
            p = v.copy()
            D.source.sweep(p, z, self.t, reach, sweeps)
            return p
        p = self._terms_conjugate(v, D.forward(z), 0.0)
        if sweeps > 1:
            mix(z, self._force, reach, 1.0)
        for _ in range(sweeps - 1):
            ahead = D.adjoint(p)
            mix(ahead, z, 1.0, -reach)
            p = self._terms_conjugate(p, D.forward(ahead), 0.0)
        return p

    def reweigh(self, t: Array) -> None:
        """Carry the multipliers over to new thresholds, and guess the first balance."""
        form, old = self.form, self.t
        if t is old:
            return
        if self.balance == 0:
            usual = t[(t > 0) & (t < np.inf)]
            size = norm(form.b) / (norm(form.fit.column_norms) / np.sqrt(form.size) or 1.0)
            force = (np.median(usual) if len(usual) else 0.0) * np.sqrt(form.terms.count)
            force /= np.sqrt(self.blocks[0].share) if form.analysis is not None else 1.0
            self.balance = float(_FIRST_BALANCE * force / size if force and size else 1.0)
        elif form.analysis is not None:
            both = (t > 0) & (t < np.inf) & (old > 0) & (old < np.inf)
            ratio = np.divide(t, old, out=np.ones(len(t)), where=both)
            before = norm(self.state[1])
            self.state[1] = form.terms.project(self.state[1] * form.terms.spread(ratio), t)
            after = norm(self.state[1])
            if before and after:
                self.balance *= min(max(after / before, 1 / _REBALANCE), _REBALANCE)
        self.t = t

    def multipliers(self, duals: list[Array]) -> Dual:
        """The multipliers that go with the last primal step, as a certificate takes them."""
        nu = self._nu if self._data is not None else -duals[-1]
        return Dual(nu, None if self.form.analysis is None else duals[0])

    def stray(self, before: list[Array]) -> float:
        """How far ν is from the residual in the penalised form, given the state a step earlier."""
        if self._data is not None or self.form.radius is not None:
            return 0.0
        sigma = self.step * self.balance * self.blocks[-1].share
        return float(norm(self.state[-1] - before[-1]) / sigma)

    def offer(self, search: Search, state: list[Array], *, close: bool = True) -> bool:
        """Offer the last step's point, made feasible. Unless ``close``, a rough bound will do."""
        form, t, dual = self.form, search.t, self.multipliers(state[1:])
        if form.analysis is not None:
            u = feasible_point(form, state[0], t, state[1])
            if not close:
                search.offer(u, dual, repairs=0)
                if search.proved or search.certificate.gap < _ROUGH_GAP:
                    return search.proved
            return search.offer(u, dual, repairs=1)
        u = self._sparse
        if form.radius is not None:
            excess = max(norm(form.b - form.fit.forward(u)) - form.radius, 0.0)
            u = finish(search, u, excess if form.radius == 0 else 0.0)
        return search.offer(u, dual) if close else search.offer(u, dual, repairs=0)


@kernel
def mix(own: Array, other: Array, its: float, keep: float) -> None:
    """own ← its·other + keep·own."""
    for i in range(len(own)):
        own[i] = its * other[i] + keep * own[i]


@kernel
def _project_sum(v: Array, z: Array, radii: Array, width: int) -> None:
    """z ← v + z, with each run of ``width`` entries projected on its ball."""
    if width == 1:
        for i in range(len(z)):
            z[i] = min(max(v[i] + z[i], -radii[i]), radii[i])
        return
    for g in range(len(radii)):
        total = 0.0
        for i in range(g * width, (g + 1) * width):
            z[i] += v[i]
            total += z[i] * z[i]
        if total > radii[g] * radii[g]:
            factor = radii[g] / np.sqrt(total)
            for i in range(g * width, (g + 1) * width):
                z[i] *= factor
