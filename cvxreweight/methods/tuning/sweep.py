"""One problem at any lam, in one session: what `path` and `select_lam` share."""

import numbers
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..._core.canonical import canonical
from ..._core.checks import Array, as_array, as_count, as_number, as_scalar
from ..._core.realform import norm
from ...certificates.arithmetic.least_squares import LeastSquares
from ...problem import Problem, require_problem, viewed_as, with_free_terms
from ...results.core import Reweighted, Solution
from ...rules._start import first_weights
from ...rules.base import Rule
from ..inner.session import Session
from ..inner.tall_session import TallSession, is_tall
from ..reweighting.kinds import choose_loop
from ..reweighting.reweight import iterate
from ..reweighting.reweighter import PlainL1, Reweighter
from ..solve import lambda_max
from ..solvers import Fast, SolverLike

_SPAN = 1e-3  # the smallest lam of a default grid, as a fraction of the largest


@dataclass(frozen=True)
class Recipe:
    """The arguments of `reweight` that stay the same for every lam and every fold."""

    rule: Rule | None
    solver: SolverLike
    max_iter: int | None
    tol: float | None
    weights: ArrayLike | None
    xtol: float | None
    method: str | None


class Sweep:
    """Follows a recipe on one problem at any lam, in one `Session`. It never warns."""

    def __init__(self, problem: Problem, recipe: Recipe) -> None:
        require_problem(problem)
        if problem.lam is None:
            raise ValueError(
                "problem has a radius, and so no lam to vary: build it with lam=1, or any lam"
            )
        self._loop = loop = choose_loop(recipe.rule, recipe.method)
        if loop.squared and recipe.rule is None:
            raise ValueError('method "irls" needs a rule, such as ChartrandYin()')
        max_iter = loop.max_iter if recipe.max_iter is None else recipe.max_iter
        xtol = loop.xtol if recipe.xtol is None else recipe.xtol
        self._limits = as_count("max_iter", max_iter), as_number("xtol", xtol, at_least=0)
        self._rule = PlainL1() if recipe.rule is None else recipe.rule
        self._base = canonical(problem).weights(recipe.weights)
        self.problem, self.recipe = problem, replace(recipe, weights=self._base)
        self._first_weights = self._start(problem).weights
        tall = not loop.squared and is_tall(problem, recipe.solver)
        self._session = (TallSession if tall else loop.session)(problem, recipe.solver, recipe.tol)
        self.tol = self._session.tol
        #: Every step so far, without its arrays: what `warn_once` needs.
        self.record: list[Solution] = []

    def _start(self, problem: Problem) -> Reweighter:
        return Reweighter(problem, self._rule, self._base, self._loop)

    def at(self, lam: float) -> Reweighted:
        """Reweight at ``lam``."""
        session = self._session
        # An engine is bound to the real form, which holds no lam.
        problem = session.problem = viewed_as(self.problem, lam=float(lam))
        if self.recipe.rule is None:
            step = session.solve(self._base.copy())
            result = Reweighted((step,), np.array([step.objective]), step.status == "optimal", {})
        else:
            run = self._start(problem)
            result = iterate(problem, run, session.solve, *self._limits, session.residual)
        self.record += [replace(step, x=np.empty(0), weights=np.empty(0)) for step in result.steps]
        return result

    def along(self, lams: Array) -> Iterator[Reweighted]:
        """Reweight at each of ``lams`` in turn."""
        if isinstance(self._session, TallSession):
            self._session.solves += len(lams)
        return map(self.at, lams)

    def residual(self, result: Reweighted) -> Array:
        """A vector with the norm of y − Ax."""
        return self._session.residual(canonical(self.problem).flat(result.x))

    def grid(self, lams: int | ArrayLike, name: str = "lams") -> Array:
        """Check the user's values of lam, or make as many as asked for."""
        if isinstance(as_scalar(name, lams), numbers.Integral):
            count, weights, span = as_count(name, lams), self._first_weights, _SPAN
            if self._loop.squared:
                # At a large coefficient w·x²/2 has the slope w·x, and lam can scale as x².
                shown = with_free_terms(self.problem, self._base)
                weights, span = weights * first_weights(shown, power=1), _SPAN**2
            # Zero means that lam does not matter. The margin keeps rounding error out of x, from
            # which a rule would take its scale.
            top = _largest_lam(self.problem, weights) * (1 + 1e-9) or 1.0
            return top * np.geomspace(1, span, count)
        values = as_array(name, lams, real=True).copy()
        if values.ndim != 1:
            raise ValueError(
                f"{name} must be a count or a flat list of values, got shape {values.shape}"
            )
        if values.min() <= 0:
            raise ValueError(f"{name} must all be positive, got {values.min():g}")
        return values


def _largest_lam(problem: Problem, weights: Array) -> float:
    """A lam at which every penalised term is zero, leaving out bounds that stand in the way."""
    if problem.analysis is not None:
        return _analysis_lam(replace(problem, lower=None, upper=None), weights)
    given = {"weights": weights, "groups": problem.groups, "real": problem.real}
    given["intercept"] = problem.intercept
    with suppress(ValueError):
        return lambda_max(problem.A, problem.y, lower=problem.lower, upper=problem.upper, **given)
    return lambda_max(problem.A, problem.y, **given)


def _analysis_lam(problem: Problem, weights: Array) -> float:
    """max ‖pᵢ‖/wᵢ for the least p with Ψᴴp = Aᴴr, where r is left by the best unpenalised x.

    Any such p gives a lam that is large enough; when Ψ has independent rows, nearly the smallest.
    """
    form, finite = canonical(problem).form, (weights > 0) & (weights < np.inf)
    if form.analysis is None or not finite.any():
        return 0.0
    free = Session(problem, Fast(), 1e-6).search(np.where(weights > 0, np.inf, 0.0)).located()[0]
    pull = form.fit.adjoint(form.b - form.fit.forward(free))
    room = form.terms.spread(np.minimum(weights, 100 * weights[finite].max()))
    solver = LeastSquares([(form.analysis, room)], np.arange(form.size))
    ratios = solver.solve_transposed(pull, 1e-9 * norm(pull))[0]
    # A gap of 1e-6 leaves r wrong by about a thousandth.
    return 1.005 * float(form.terms.norms(ratios)[finite].max())
