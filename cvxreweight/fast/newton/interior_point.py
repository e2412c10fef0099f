"""A primal-dual interior-point method, with the predictor and corrector of Mehrotra (1992).

It takes ten to thirty steps however ill-conditioned the problem is, so it is the method of choice
wherever its linear system is cheap: for a narrow band, or a small problem.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ..._core.checks import Array
from ..._core.realform import RealForm, norm
from ...certificates.search import Search
from ..budget import Budget
from ..finishing import feasible_point, finish
from ..stage import ROUGH_GAP
from .cones import Norms
from .layout import Layout, arrange
from .model import Model
from .system import NewtonSystem

_EPS = float(np.finfo(float).eps)
# All are choices, which the `families` benchmark checks.
USUAL_STEPS, _MOST_STEPS = 20, 150
_TO_BOUNDARY = 0.99  # the share of the longest step that is taken
_SHORT, _STALLED = 0.05, 12  # give up after this many steps in a row that are this short
_MARGIN = 2.0  # a proof is tried once the method's own gap is this far under the tolerance,
_ZEROS_MARGIN = 100.0  # or this far if zeros must be told from small entries
_PROOFS = 4  # failed proofs in a row that do not halve the gap, before giving up
_WARM = 0.99  # a solve starts this share of the way from a cold start to the last answer


def interior_point(form: RealForm) -> "InteriorPoint | None":
    """The solver for a problem, unless its linear systems would take too much memory."""
    model = Model(form)
    layout = arrange(model.K, model.positions)
    return layout and InteriorPoint(model, layout)


class InteriorPoint:
    """Keeps the scaled rows, their order and the factor's storage from one solve to the next."""

    name = "interior point"

    def __init__(self, model: Model, layout: Layout) -> None:
        self._model, self.layout = model, layout
        #: The nanoseconds of one solve, roughly.
        self.cost = USUAL_STEPS * layout.cost(model.K)
        #: Whether the last solve reached the tolerance by the method's own measure.
        self.converged = False
        self._last: tuple[Array, Array] | None = None

    @cached_property
    def _system(self) -> NewtonSystem:
        model = self._model
        return NewtonSystem(model.K, self.layout, model.form.size, model.measurements)

    def run(self, search: Search, budget: Budget) -> None:
        """Offer points to ``search`` until one is proved, or progress or the budget ends."""
        # A start at too small a μ stalls, as when a bound keeps a very heavy term from zero.
        starts: list[dict[str, Any]] = [{"last": self._last}] if self._last else []
        for start in *starts, {}, {"heavy": True}:
            self._follow(
                path := _Path(self._model, self._system, search.t, **start), search, budget
            )
            self.converged = max(path.error, search.certificate.infeasibility) <= search.tol
            if search.proved or self.converged or not budget:
                break
        self._last = None
        if search.proved:
            self._last = path.c, path.v
        elif self._model.form.analysis is None:  # perhaps the zeros were wrong
            form, (u, dual) = self._model.form, self._model.answer(*path.corrected())
            search.offer(form.clip(u * form.terms.spread(search.t < np.inf)), dual, repairs=1)

    def _follow(self, path: "_Path", search: Search, budget: Budget) -> None:
        margin = _ZEROS_MARGIN if self._model.form.analysis is None else _MARGIN
        goal, short, failures, best = min(search.tol, ROUGH_GAP) / margin, 0, 0, math.inf
        for _ in range(_MOST_STEPS):
            length = path.step()
            short = short + 1 if length < _SHORT else 0
            if not (budget.spend() and length > 0 and short < _STALLED and path.error > _EPS):
                break
            if path.error <= goal:
                if self._offer(search, path, thorough=False):
                    return
                gap = search.certificate.gap
                failures, best = (0, gap) if gap < best / 2 else (failures + 1, best)
                if failures == _PROOFS:
                    break
        # Costly proofs are of use only near the optimum.
        self._offer(search, path, thorough=path.error <= ROUGH_GAP)

    def _offer(self, search: Search, path: "_Path", *, thorough: bool) -> bool:
        form, t, (u, dual) = self._model.form, search.t, self._model.answer(*path.corrected())
        if dual.p is not None:
            u = feasible_point(form, u, t, dual.p)
        else:
            u = _with_zeros(form, u, search.certifier.correlations(dual.nu), t)
            u = u if form.radius is None else finish(search, u)
        return search.offer(u, dual) if thorough else search.offer(u, dual, repairs=0)


def _with_zeros(form: RealForm, u: Array, correlations: Array, t: Array) -> Array:
    """Put at zero or on a bound whatever a proximal gradient step would put there.

    Of an entry and the slack in its multiplier, one tends to zero. The step finds which is smaller.
    """
    sizes = form.terms.norms(form.fit.column_norms)
    sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)
    force = np.abs(correlations / form.terms.spread(sizes)).max()
    steps = (np.abs(u * form.terms.spread(sizes)).max() or 1.0) / (force or 1.0) / sizes**2
    ahead = form.prox(u + form.terms.spread(steps) * correlations, steps * t)
    held = ahead == 0
    if form.lower is not None:
        held |= (ahead == form.lower) | (ahead == form.upper)
    return form.clip(np.where(held, ahead, u))


class _Path:
    """The iterates of one solve: the point c, the multipliers v, and the variables of the cones."""

    def __init__(
        self,
        model: Model,
        system: NewtonSystem,
        t: Array,
        last: tuple[Array, Array] | None = None,
        heavy: bool = False,
    ) -> None:
        self._model, self._system, self._KT = model, system, model.K.T
        self._cones, self.v, self._compliance = model.start(t, heavy)
        self.c, self._n = np.zeros(model.K.shape[1]), model.form.size
        if last is not None:
            z, dv = model.K @ last[0] - model.offset, _WARM * (model.admissible(last[1]) - self.v)
            self.c, self.v = _WARM * last[0], self.v + dv
            for part in self._cones:
                part.blend(_WARM, z, dv)
        self._degree = sum(part.degree for part in self._cones)
        self._least_force = min(1.0, float(np.min(model.t, where=model.t > 0, initial=1.0)))
        self._measure()

    def _measure(self) -> None:
        """Find the residuals, and the gap as a fraction of the objective."""
        z = self._model.K @ self.c - self._model.offset
        self._q, self._r = self._compliance * self.v - z, -(self._KT @ self.v)
        self._r[self._n :] = 0.0
        self._gap = sum(part.gap(0.0) for part in self._cones)
        self.error = self._gap / max(self._model.objective(z, self.v), _EPS**2)

    def _factor(self) -> None:
        K, e = self._model.K, self._compliance.copy()
        # Pivoting is most accurate when the point and the multipliers are of one size.
        size = max(norm(self.c), self._n**0.5)
        self._balance = size / max(norm(self.v), self._least_force * self._n**0.5)
        h = np.full(len(self.c), self._system.floor)
        for part in self._cones:
            part.linearise(e)
            if isinstance(part, Norms):
                K.data[K.indptr[part.rows + 1] - 1] = part.a
                h[self._n :][part.extras] = part.kappa * self._balance
        self._system.factor(h, np.maximum(e / self._balance, self._system.floor))

    def _solve(self, q: Array, refined: bool) -> tuple[Array, Array]:
        dc, dv = self._system.solve(self._r * self._balance, q, refined=refined)
        return dc, dv / self._balance

    def _direction(self, mu: float) -> tuple[Array, Array, float]:
        """Newton's step to the central path at μ, and 1 over the longest step along it."""
        q = self._q.copy()
        for part in self._cones:
            part.aim(q, mu)
        dc, dv = self._solve(q, refined=mu > 0)
        return dc, dv, max((part.follow(dv, dc[self._n :]) for part in self._cones), default=0.0)

    @np.errstate(all="ignore")
    def step(self) -> float:
        """Take one step, and return its length; zero if the method has broken down."""
        self._factor()
        length = 1 / max(self._direction(0.0)[2], 1.0)
        reached = sum(part.gap(length) for part in self._cones)
        mu = max(reached / self._gap, _EPS) ** 3 * self._gap / self._degree if self._cones else 1.0
        dc, dv, nearness = self._direction(mu)
        if not math.isfinite(norm(dc) + norm(dv) + nearness):
            return 0.0
        length = 1 / max(nearness / _TO_BOUNDARY, 1.0)
        for part in self._cones:
            part.advance(length)
        self.c[: self._n] += length * dc[: self._n]
        self.v += length * dv
        self._measure()
        return length

    @np.errstate(all="ignore")
    def corrected(self) -> tuple[Array, Array]:
        """The iterate, moved in the metric of the last step so that its linear equations hold."""
        q = self._q.copy()
        for part in self._cones:
            part.add_rows(q)
        dc, dv = self._solve(q, refined=True)
        return (
            (self.c + dc, self.v + dv) if math.isfinite(norm(dc) + norm(dv)) else (self.c, self.v)
        )
