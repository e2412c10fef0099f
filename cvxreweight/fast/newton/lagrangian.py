"""The last resort for small or banded problems: Newton's method on an augmented Lagrangian.

First-order methods crawl on badly scaled or nearly singular problems. Here every term and
constraint is replaced by its Moreau envelope around the current multipliers, the smooth sum is
minimised exactly, and the multipliers are updated. The answer solves the true problem.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..._core.checks import Array
from ..._core.linear import dense
from ..._core.realform import RealForm, norm
from ...certificates.certificate import Search
from ...certificates.dual import Dual
from ..budget import Budget
from ..data_term import conjugate_prox
from ..finishing import feasible_point, finish
from .system import Band, solve

_MAX_STEPS = 40  # Newton steps between two updates of the multipliers
_MAX_BANDED_STEPS = 400
_PATIENCE = 15  # times as many steps in all


class _Envelope(ABC):
    """One function G(Ku − offset), with its multiplier v and its penalty σ·stiffness.

    ``w`` is v + σ(Ku − offset), and the envelope's gradient is Kᵀ·multiplier(w).
    """

    def __init__(self, K: Any, stiffness: Any, v: Array, offset: Any = 0.0) -> None:
        self.K, self.stiffness, self.v, self.offset = K, stiffness, v, offset
        self.sigma, self.w, self.violation = stiffness, v, np.inf

    @abstractmethod
    def multiplier(self, w: Array) -> Array:
        """The proximal map of σG*."""

    @abstractmethod
    def hessian(self) -> Any:
        """The envelope's Hessian at the current ``w``, dense or sparse."""

    def spike(self) -> Array | None:
        """The v of a term vvᵀ that `hessian` leaves out, since it would fill a band."""
        return None

    def update(self) -> bool:
        """Take the new multiplier, and return whether the violation hardly fell."""
        v, before = self.multiplier(self.w), self.violation
        self.v, self.violation = v, norm((v - self.v) / self.sigma * np.sqrt(self.stiffness))
        return self.violation > 0.05 * before


class _Data(_Envelope):
    def __init__(self, form: RealForm, B: Any, gram: Any, nu: Array) -> None:
        super().__init__(B, 1.0, -nu, form.b)
        self._form, self._gram = form, gram

    def multiplier(self, w: Array) -> Array:
        return conjugate_prox(self._form, w, self.sigma)

    def hessian(self) -> Any:
        if self._form.radius is None:
            return self._gram * (self.sigma / (1 + self.sigma))
        size, edge = norm(self.w), self.sigma * self._form.radius
        return self._gram * (self.sigma * (1 - edge / size if size > edge else edge == 0))

    def spike(self) -> Array | None:
        size, edge = norm(self.w), self.sigma * (self._form.radius or 0.0)
        if not 0 < edge < size:
            return None
        return self.K.T @ self.w * (np.sqrt(self.sigma * edge / size) / size)


class _Terms(_Envelope):
    def __init__(
        self, form: RealForm, D: Any, rows: Any, metric: Array, t: Array, p: Array
    ) -> None:
        self._terms, self._t = form.terms, t
        reach = form.terms.sums(D.multiply(D) @ (1 / metric))
        stiffness = np.divide(1.0, reach, out=np.ones(len(reach)), where=reach > 0)
        super().__init__(D, form.terms.spread(stiffness), form.terms.project(p, t))
        self._rows = rows

    def multiplier(self, w: Array) -> Array:
        return self._terms.project(w, self._t)

    def hessian(self) -> Any:
        terms, sizes = self._terms, self._terms.norms(self.w)
        inside = sizes < self._t
        curved = ~inside & (sizes > 0) & (not terms.scalar)
        factor = np.divide(self._t, sizes, out=1.0 * inside, where=curved)
        half = sparse.diags_array(np.sqrt(self.sigma * terms.spread(factor))) @ self._rows
        H = half.T @ half
        if curved.any():  # a saturated term has no curvature along its own direction
            where = (terms.labels(), np.arange(len(self.w)))
            along = sparse.csr_array((terms.gradient(self.w, 1.0 * curved), where)) @ half
            H = H - along.T @ along
        return H


class _Box(_Envelope):
    def __init__(self, form: RealForm, metric: Array) -> None:
        super().__init__(sparse.eye_array(form.size, format="csr"), metric, np.zeros(form.size))
        self._lower, self._upper = form.lower, form.upper

    def multiplier(self, w: Array) -> Array:
        return w - np.clip(w, self.sigma * self._lower, self.sigma * self._upper)

    def hessian(self) -> Any:
        return sparse.diags_array(self.sigma * (self.multiplier(self.w) != 0))


class AugmentedLagrangian:
    """The solver for one explicit problem, whose Hessians lie in ``band`` if that is given."""

    name = "augmented Lagrangian"

    def __init__(self, form: RealForm, band: Band | None) -> None:
        self.form, self._band, every = form, band, np.arange(form.size)
        # On a long signal a kink may have far to go, and it moves by one place in a step.
        self._most = max(_MAX_STEPS, min(form.size // 5, _MAX_BANDED_STEPS) if band else 0)
        self._B = form.fit.columns(every)
        D = sparse.eye_array(form.size) if form.analysis is None else form.analysis.columns(every)
        self._D = self._rows = D = sparse.csr_array(D)
        if band is None:
            self._gram = dense(self._B.T @ self._B)
            if D.nnz > 0.05 * D.shape[0] * D.shape[1]:  # then it multiplies far faster as dense
                self._rows = D.toarray()
        else:
            self._B = sparse.csc_array(self._B)
            self._gram = sparse.coo_array(self._B.T @ self._B)
        # Lengths are measured by the data's curvature, which undoes bad scaling of the columns.
        diagonal = self._gram.diagonal()
        self._metric = np.where(diagonal > 0, diagonal, diagonal.mean() or 1.0)

    def run(self, search: Search, budget: Budget) -> None:
        """Offer points to ``search``, starting from its best, until one is proved."""
        form, t, u, root = self.form, search.t, search.u, np.sqrt(self._metric)
        size = max(norm(form.b), norm(u * root)) or 1.0
        parts, damping = self._envelopes(search, size)
        budget = Budget(_PATIENCE * self._most, budget)
        for _ in range(60):
            before = u
            u, steps = _minimise(parts, u, damping * self._metric, self._band, self._most)
            if steps == self._most:  # multipliers read off an unfinished descent can be far out
                for part in parts:
                    part.sigma = part.sigma / 3
            else:
                _update(parts, 1e-15 * size)
                if norm((u - before) * root) < 1e-5 * size and self._offer(search, parts, u, t):
                    return
                damping /= 6
            if not budget.spend(steps):
                break
        self._offer(search, parts, u, t)

    def _envelopes(self, search: Search, size: float) -> tuple[list[_Envelope], float]:
        """The parts of the problem, with first penalties that balance force against distance."""
        form, t = self.form, search.t
        nu, p = search.dual or Dual(np.zeros(len(form.b)))
        if p is None:
            p = self._B.T @ nu if form.analysis is None else np.zeros(self._D.shape[0])
        data, terms = (
            _Data(form, self._B, self._gram, nu),
            _Terms(form, self._D, self._rows, self._metric, t, p),
        )
        parts = [data, terms] if form.lower is None else [data, terms, _Box(form, self._metric)]
        forces = form.terms.spread(t) / np.sqrt(terms.stiffness)
        forces = forces[(forces > 0) & (forces < np.inf)]
        sigma = 10 * float(np.median(forces)) / size if len(forces) else 1.0
        sigma = min(sigma, 10.0) if form.radius is None else sigma
        for part in parts:
            part.sigma = sigma * part.stiffness
        if form.radius is None:
            data.sigma = 1e30  # a quadratic is smooth already
        return parts, 1e-3 * sigma

    def _offer(self, search: Search, parts: list[_Envelope], u: Array, t: Array) -> bool:
        form, nu, terms = self.form, -parts[0].v, parts[1]
        if form.analysis is not None:
            return search.offer(feasible_point(form, u, t, terms.v), Dual(nu, terms.v))
        u = form.clip(u * form.terms.spread(form.terms.norms(terms.w) > t))
        return search.offer(u if form.radius is None else finish(form, u, t, 0.0), Dual(nu))


def _update(parts: list[_Envelope], rounding: float) -> None:
    """Take new multipliers, and raise σ where the violation is slow to fall."""
    slow = [part for part in parts if part.update()]
    # Stiffening a constraint that is far ahead of the rest only narrows Newton's valley.
    floor = max(rounding, 0.03 * max(part.violation for part in parts))
    for part in slow:
        if part.violation > floor:
            part.sigma = np.minimum(6 * part.sigma, 1e40 * part.stiffness)


def _minimise(
    parts: list[_Envelope], start: Array, damping: Array, band: Band | None, most: int
) -> tuple[Array, int]:
    """Minimise the envelopes plus ½Σ damping·(u − start)². Return u and the steps taken."""
    for part in parts:
        part.w = part.v + part.sigma * (part.K @ start - part.offset)
    shift, first, floor = np.zeros(len(start)), 0.0, sparse.diags_array(damping, format="coo")
    for steps in range(1, most + 1):  # noqa: B007
        pairs = [(part, part.multiplier(part.w)) for part in parts]
        gradient = damping * shift + sum(part.K.T @ v for part, v in pairs)
        d = -solve(band, [floor, *(part.hessian() for part in parts)], parts[0].spike(), gradient)
        slope = float(gradient @ d)
        first = first or slope
        if not slope < 1e-14 * first:
            break
        # Once a step gains little beside the multipliers' own move, updating them gains more.
        moved = sum(float((v - part.v) @ ((v - part.v) / part.sigma)) for part, v in pairs)
        images = [part.K @ d for part in parts]
        own = (float(d @ (damping * shift)), float(d @ (damping * d)))
        length = _line_search(partial(_slope, parts, images, own), slope)
        shift = shift + length * d
        for part, image in zip(parts, images, strict=True):
            part.w = part.w + length * part.sigma * image
        if length * norm(d) <= 1e-17 * norm(start + shift) or -slope <= 1e-4 * moved:
            break
    return start + shift, steps


def _slope(
    parts: list[_Envelope], images: list[Array], own: tuple[float, float], length: float
) -> float:
    pairs = zip(parts, images, strict=True)
    total = sum(float(z @ part.multiplier(part.w + length * part.sigma * z)) for part, z in pairs)
    return total + own[0] + length * own[1]


def _line_search(derivative: Callable[[float], float], slope: float) -> float:
    """A step up to 1 at which a rising ``derivative``, equal to ``slope`` at 0, nearly vanishes."""
    low, high, below, above = 0.0, 1.0, slope, derivative(1.0)
    if above <= -1e-3 * slope:
        return 1.0
    for attempt in range(60):
        # The secant is quick, but crawls at a sharp kink: alternate it with bisection.
        fraction = below / (below - above) if attempt % 2 == 0 else 0.5 if low else 0.1
        middle = low + fraction * (high - low)
        value = derivative(middle)
        if abs(value) <= -1e-2 * slope:
            return middle
        if value < 0:
            low, below = middle, value
        else:
            high, above = middle, value
    return high
