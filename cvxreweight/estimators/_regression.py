"""A regression with sample weights, as a `Problem`.

Without weights it is ``Problem(X, y, intercept=True)``. With them each row is multiplied by the
root of its weight, and the intercept's column is no longer constant. A dense X is then centred.
Centring would fill a sparse X, which gets that column as a free term instead. A solver or a
rule of the user's is given these forms too, so that it needs to know nothing of intercepts.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from .._core.canonical import canonical
from .._core.checks import Array, as_scalar
from ..methods.tuning.sweep import Recipe, Sweep
from ..problem import Problem, viewed_as
from ..rules.base import Iterate, Rule, Update

_OUR_RULES = "cvxreweight.rules."


class Fit(NamedTuple):
    """One target at one alpha."""

    coef: Array
    intercept: float
    weights: Array
    steps: int
    converged: bool
    gap: float


class Samples:
    """X, its sample weights and the settings: all that the targets share."""

    def __init__(
        self, X: Any, weights: Array, recipe: Recipe, intercept: bool, positive: bool
    ) -> None:
        self.X, self.recipe, self.intercept = X, recipe, intercept
        self.lower = 0.0 if positive else None
        self.total, self._root = float(weights.sum()), np.sqrt(weights)
        self._shares = weights / self.total * intercept
        foreign = callable(recipe.solver) or not type(recipe.rule).__module__.startswith(_OUR_RULES)
        #: Whether X and y go into the problem unchanged.
        self.as_given = (weights == 1).all() and not (intercept and foreign)
        self.matrix, self.extended = X, None
        if self.as_given:
            return
        self.means = self.mean(X)
        if not sparse.issparse(X):
            self.matrix = self.scaled(X)
            return
        X = sparse.csc_array(X)
        # Columns that are mostly full can be nearly constant, and cost little to centre.
        shifts = self.means * (2 * np.diff(X.indptr) > X.shape[0])
        X = X - sparse.csc_array(np.ones((X.shape[0], 1))) @ sparse.csc_array(shifts[None])
        self.matrix = X = sparse.csc_array(sparse.diags_array(self._root) @ X)
        if intercept:
            self.matrix = _Projected(X, self._root / np.sqrt(self.total))
            column = sparse.csc_array(self._root[:, None] * (abs(X).max() or 1.0))
            self.extended = sparse.hstack([X, column], format="csc")

    def mean(self, values: Any) -> Array:
        """The weighted mean of each column, or zero if there is no intercept."""
        rough = self._shares @ values
        # The second pass makes the mean of a constant exact, and so its centred values zero.
        return rough if sparse.issparse(values) else rough + self._shares @ (values - rough)

    def scaled(self, values: Array) -> Array:
        """Dense values less their mean, with each row times the root of its weight."""
        centred = values - self.mean(values)
        np.multiply(centred.T, self._root, out=centred.T)
        return centred


class Regression:
    """One target, at one alpha after another."""

    def __init__(self, samples: Samples, y: Array) -> None:
        self._samples, self._y, recipe = samples, y, samples.recipe
        data, intercept = (y, samples.intercept) if samples.as_given else (samples.scaled(y), False)
        problem = Problem(samples.matrix, data, lam=1, lower=samples.lower, intercept=intercept)
        if samples.extended is not None:
            count = problem.n_terms
            if isinstance(recipe.rule, Rule):  # anything else is left for `Sweep` to refuse
                recipe = replace(recipe, rule=_OnFeatures(recipe.rule, problem))
            recipe = replace(recipe, weights=np.append(np.ones(count), 0.0))
            lower = None if samples.lower is None else np.append(np.zeros(count), -np.inf)
            problem = Problem(samples.extended, data, lam=1, lower=lower)
        self.sweep = Sweep(problem, recipe)

    def alphas(self, given: int | ArrayLike) -> Array:
        """Check the user's values of alpha, or make as many as asked for."""
        values = self.sweep.grid(given, "alphas")
        return (
            values / self._samples.total if isinstance(as_scalar("alphas", given), int) else values
        )

    def at(self, alpha: float) -> Fit:
        """Reweight at ``alpha``."""
        samples, count = self._samples, self._samples.X.shape[1]
        found = self.sweep.at(alpha * samples.total)
        coef, intercept = found.x[:count], found.intercept
        if not samples.as_given:
            intercept = float(samples.mean(self._y) - samples.means @ coef)
        return Fit(
            coef, intercept, found.weights[:count], len(found.steps), found.converged, found.gap
        )


@dataclass(frozen=True)
class _OnFeatures(Rule):
    """A rule that is shown the ``centred`` problem, in place of one with a last, free term."""

    rule: Rule
    centred: Problem

    def initial_weights(self, problem: Problem) -> Array:
        return self._padded(self.rule.initial_weights(viewed_as(self.centred, lam=problem.lam)))

    def update(self, iterate: Iterate) -> Update:
        names = ("x", "magnitudes", "weights", "previous")
        parts = {k: v[:-1] for k in names if (v := getattr(iterate, k)) is not None}
        problem = viewed_as(self.centred, lam=iterate.problem.lam)
        found = self.rule.update(replace(iterate, problem=problem, **parts))
        return replace(found, weights=self._padded(found.weights), penalty=None)

    def _padded(self, weights: ArrayLike) -> Array:
        return np.append(canonical(self.centred).weights(weights), 0.0)


class _Projected(LinearOperator):
    """A matrix whose columns have lost their part along a unit vector."""

    def __init__(self, matrix: Any, unit: Array) -> None:
        super().__init__(float, matrix.shape)
        self._matrix, self._unit = matrix, unit

    def _project(self, v: Array) -> Array:
        return v - self._unit * (self._unit @ v)

    def _matvec(self, x: Array) -> Array:
        return self._project(self._matrix @ np.ravel(x))

    def _rmatvec(self, x: Array) -> Array:
        return self._matrix.T @ self._project(np.ravel(x))
