"""A thresholding method and a rule in step, and the proof that they have reached a fixed point."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.canonical import canonical
from ..._core.checks import Array
from ..._core.realform import norm
from ..._core.realmap import unpack
from ...certificates.certificate import Certificate, Certifier
from ...certificates.search import Search
from ...errors import DivergenceError
from ...problem import Problem, with_free_terms
from ...results.shrink import ShrinkStep, Shrunk
from ...rules._penalised import Penalised
from ...rules.base import Rule
from ...rules.separable import Penalty
from ..reweighting.reweighter import PlainL1, Reweighter
from .steps import Ista

#: A residual this many times its natural size is taken for divergence.
_BLOW_UP = 1e4
#: After a relative move this small, the support is worth a least-squares solve.
_STILL = 1e-8
#: With no more unknowns than this, that solve is cheap even through an operator.
_SMALL = 2000


class Run:
    """One run of `shrink`."""

    def __init__(
        self,
        problem: Problem,
        stepper: Ista,
        rule: Rule | None,
        base: Array,
        tol: float,
    ) -> None:
        shown = with_free_terms(problem, base)
        self._view, self._stepper, self._tol = canonical(shown), stepper, tol
        self._rule = self._wanted = Reweighter(problem, PlainL1() if rule is None else rule, base)
        form, scaled = stepper.form, getattr(rule, "scale", 1.0) is not None
        # The rule sees x0 as its first iterate, but takes no scale from one that misses the data.
        part = Penalised(shown)
        seeded = part.magnitudes(stepper.u).any() and (
            scaled or _halves_the_misfit(part, stepper.u)
        )
        # One short step says little of the size of x. With a scale taken from it, MCP and SCAD
        # would free most terms at once and stop at a dense exact fit.
        if isinstance(rule, Penalty) and not (scaled or seeded):
            self._rule = Reweighter(problem, PlainL1(), base)
        self.iterations, self._move, self._next_proof = 0, np.inf, 0
        self._proof: Certificate | None = None
        # Costs compare only while the problem stays the same.
        self._best = (np.inf, stepper.u) if rule is None and stepper.name != "amp" else None
        reach = norm(form.fit.column_norms * stepper.u) if stepper.u.any() else 0.0
        self._limit = _BLOW_UP * (norm(form.b) + norm(stepper.residual) + reach)
        if seeded:
            self._reweight()

    @property
    def converged(self) -> bool:
        """Whether x stands still, and is proved optimal for its own weights."""
        return self._proof is not None

    def advance(self) -> None:
        """Take one step, and update the weights."""
        change = self._step()
        if self._rule is not self._wanted and self._nearly_solved(change):
            self._rule = self._wanted
        self._reweight()
        # Costs that differ by rounding error tie, and the later iterate wins.
        if self._best and (cost := self._cost()) <= self._best[0] * (1 + 1e-13):
            self._best = cost, self._stepper.u
        if self._move <= self._tol and self._rule.settled and self.iterations >= self._next_proof:
            certificate = self._certify(self._stepper.u)
            self._proof = certificate if certificate.proves(self._tol) else None
            self._next_proof = self.iterations + 1 + self.iterations // 4

    def _step(self) -> Array:
        """Move x, refuse to go on if it has blown up, and return the change."""
        stepper, before = self._stepper, self._stepper.u
        self.iterations += 1
        with np.errstate(over="ignore", invalid="ignore"):
            stepper.advance(self._rule.weights)
            change, size = stepper.u - before, norm(stepper.u)
            if not (norm(stepper.residual) <= self._limit and size < np.inf):
                cause = stepper.trouble() or "A must be a fixed linear map with finite values"
                raise DivergenceError(
                    f"method {stepper.name!r} diverged at step {self.iterations}: {cause}"
                )
        if self._view.free is not None:  # their size is no measure for the other terms
            size = norm(stepper.u * stepper.form.terms.spread(~self._view.free))
        move = norm(change)
        self._move = move / (max(size, move) or norm(stepper.u) or 1.0)
        return change

    def _nearly_solved(self, change: Array) -> bool:
        """Whether the optimality conditions hold to about a tenth of the smallest threshold."""
        stepper, weights = self._stepper, self._rule.weights
        least = stepper.step * stepper.lam(weights) * weights.min(where=weights > 0, initial=np.inf)
        return self._move <= self._tol or bool(np.abs(change).max() <= 0.1 * least)

    def _reweight(self) -> None:
        u = self._stepper.u
        self._rule.observe(self._x(u), self._stepper.form.magnitudes(u))

    def _x(self, u: Array) -> Array:
        return unpack(u + 0.0, self._view.x_shape, self._view.is_complex)

    def _intercept(self, u: Array) -> Any:
        return self._view.intercept(self._view.completed(u))

    def _cost(self) -> float:
        stepper, rule = self._stepper, self._rule
        return norm(stepper.residual) ** 2 / 2 + stepper.lam(rule.weights) * rule.penalty

    def _certify(self, u: Array) -> Certificate:
        view, weights, still = self._view, self._rule.weights, self._move <= self._tol
        form, u = view.form, view.completed(u)
        t = replace(view, lam=self._stepper.lam(weights)).thresholds(weights)
        search = Search(Certifier(form), t, self._tol)
        # A repair is a least-squares solve: far from the end it can cost more than the whole run
        # and prove nothing. But free terms have no bound without one.
        cheap = form.explicit or form.size <= _SMALL
        thorough = self._move <= _STILL or (t.min() == 0 and (still or cheap))
        if not search.offer(u, repairs=20 * thorough, fixed=True) and (thorough or still):
            for point, dual in self._stepper.hints():
                search.offer(view.completed(point), dual)
        return search.judge(u)

    def snapshot(self) -> ShrinkStep:
        """The present state, sharing no array with the run."""
        stepper, weights = self._stepper, self._rule.weights
        parameters = stepper.parameters | {k: copy(v) for k, v in self._rule.parameters.items()}
        x, lam, intercept = self._x(stepper.u), stepper.lam(weights), self._intercept(stepper.u)
        return ShrinkStep(
            self.iterations, x, weights.copy(), lam, self._cost(), parameters, intercept
        )

    def result(self) -> Shrunk:
        """End the run."""
        if self._rule is not self._wanted:
            self._rule = self._wanted
            self._reweight()
        last = self.snapshot()
        cost, u = self._best if self._best and not self._proof else (last.cost, self._stepper.u)
        certificate = self._proof or self._certify(u)
        return Shrunk(
            x=self._x(u),
            intercept=self._intercept(u),
            weights=last.weights,
            objective=certificate.objective,
            lower_bound=certificate.lower_bound,
            gap=certificate.gap,
            infeasibility=certificate.infeasibility,
            status="optimal" if certificate.proves(self._tol) else "inaccurate",
            solver=self._stepper.name,
            lam=last.lam,
            cost=cost,
            iterations=self.iterations,
            converged=self.converged,
            step=self._stepper.step,
            parameters=last.parameters,
        )


def _halves_the_misfit(part: Penalised, u: Array) -> bool:
    return norm(part.b - part.image(u)) <= norm(part.b) / 2
