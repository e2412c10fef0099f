"""Reweighting as a scikit-learn regressor. Needs the ``sklearn`` extra."""

from dataclasses import fields, is_dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ._core.checks import Array, as_array, as_flag, as_number, import_extra
from .methods.inner.session import Session, warn_once
from .methods.reweighting.reweight import iterate
from .methods.reweighting.reweighter import Reweighter
from .methods.solvers import SolverLike
from .problem import Problem
from .results.core import Reweighted, Solution
from .rules.base import Rule
from .rules.separable import LogSum

import_extra("sklearn", "sklearn")

from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

__all__ = ["ReweightedLasso"]


class ReweightedLasso(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """Linear regression by a sequence of weighted Lasso problems, each with a proved gap.

    With sample weights s, each step minimises over the coefficients x and the intercept c::

        Σ sⱼ(yⱼ − Xⱼx − c)² / (2 Σ sⱼ) + alpha · Σ wᵢ|xᵢ|

    and the rule turns x into the next weights w (Candès, Wakin and Boyd 2008). With a separable
    penalty the first step is `sklearn.linear_model.Lasso` with the same ``alpha``.

    Parameters
    ----------
    alpha : float
        The positive factor of the penalty: lam divided by the number of samples.
    rule : Rule, optional
        ``LogSum()`` by default. A search can set its parameters, as in ``rule__scale``.
    fit_intercept : bool
        Fit c, which is never penalised.
    positive : bool
        Keep the coefficients non-negative.
    solver, max_iter, tol, xtol
        As for `cvxreweight.reweight`: ``max_iter`` counts weighted Lasso problems.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
        Several targets are fitted one by one, as by ``Lasso``.
    intercept_ : float or ndarray of shape (n_targets,)
    weights_ : ndarray, shaped as ``coef_``
        The weights w of the last step.
    n_iter_ : int or ndarray of shape (n_targets,)
        The number of steps.
    converged_ : bool
        Whether the coefficients stopped moving, for every target.
    gap_ : float
        The largest proved relative gap of any step.
    n_features_in_, feature_names_in_
        As for every scikit-learn estimator.

    Examples
    --------
    >>> import cvxreweight as cr
    >>> from cvxreweight.estimators import ReweightedLasso
    >>> model = ReweightedLasso(0.1, rule=cr.MCP(scale=1)).fit([[0], [1], [2]], [1, 3, 5])
    >>> model.coef_.round(9), round(model.intercept_, 9)
    (array([2.]), 1.0)
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        rule: Rule | None = None,
        fit_intercept: bool = True,
        positive: bool = False,
        solver: SolverLike = "fast",
        max_iter: int = 20,
        tol: float | None = None,
        xtol: float = 1e-6,
    ) -> None:
        self.alpha = alpha
        self.rule = rule
        self.fit_intercept = fit_intercept
        self.positive = positive
        self.solver = solver
        self.max_iter = max_iter
        self.tol = tol
        self.xtol = xtol

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (n_samples, n_features)
        y : array_like of shape (n_samples,) or (n_samples, n_targets)
        sample_weight : float or array_like of shape (n_samples,), optional
            Non-negative. A whole number acts as that many copies of the sample.
        """
        alpha = as_number("alpha", self.alpha, above=0)
        for name in "fit_intercept", "positive":
            as_flag(name, getattr(self, name))
        X, y = validate_data(
            self, X, y, accept_sparse="csc", dtype=float, multi_output=True, y_numeric=True
        )
        targets = as_array("y", y).reshape(X.shape[0], -1)
        design = _Design(X, _sample_weights(sample_weight, X.shape[0]), self.fit_intercept)
        fits = [self._reweight(design, target, alpha * design.total) for target in targets.T]
        results, tolerances = zip(*fits, strict=True)

        coef = np.array([result.x for result in results])
        intercept = design.mean(targets) - coef @ design.mean(X)
        weights = np.array([result.weights for result in results])
        steps = np.array([len(result.steps) for result in results])
        single = len(results) == 1
        self.coef_: Array = coef[0] if single else coef
        self.weights_: Array = weights[0] if single else weights
        self.intercept_ = float(intercept[0]) if np.ndim(y) == 1 else intercept
        self.n_iter_ = int(steps[0]) if single else steps
        self.converged_ = all(result.converged for result in results)
        self.gap_ = max(result.gap for result in results)
        warn_once([step for result in results for step in result.steps], tolerances[0])
        return self

    def _reweight(self, design: "_Design", target: Array, lam: float) -> tuple[Reweighted, float]:
        """Fit one target, and say to what tolerance. The rule never sees the intercept."""
        data, lower = design.scaled(target), 0.0 if self.positive else None
        seen = solved = Problem(design.centred, data, lam=lam, lower=lower)
        count = seen.n_terms
        if design.extended is not None:
            bounds = np.append(np.zeros(count), -np.inf) if self.positive else None
            solved = Problem(design.extended, data, lam=lam, lower=bounds)
        session = Session(solved, self.solver, self.tol)

        def solve(weights: Array) -> Solution:
            step = session.solve(np.pad(weights, (0, solved.n_terms - count)))
            return replace(step, x=step.x[:count], weights=weights)

        run = Reweighter(seen, LogSum() if self.rule is None else self.rule)
        return iterate(seen, run, solve, self.max_iter, self.xtol), session.tol

    def predict(self, X: Any) -> Array:
        """Return ``X @ coef_.T + intercept_``."""
        check_is_fitted(self)
        X = validate_data(self, X, accept_sparse=["csr", "csc", "coo"], reset=False)
        return X @ self.coef_.T + self.intercept_

    def set_params(self, **params: Any) -> Self:
        """Set parameters. Rules are frozen, so ``rule__scale`` and the like make a new rule."""
        names = [name for name in params if name.startswith("rule__")]
        changes = {name.removeprefix("rule__"): params.pop(name) for name in names}
        super().set_params(**params)
        if changes:
            rule: Any = LogSum() if self.rule is None else self.rule
            known = [field.name for field in fields(rule)] if is_dataclass(rule) else []
            if unknown := sorted(changes.keys() - set(known)):
                raise ValueError(f"rule {rule!r} has no parameter {unknown[0]!r}: it has {known}")
            self.rule = replace(rule, **changes)
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _sample_weights(value: ArrayLike | None, count: int) -> Array:
    weights = as_array("sample_weight", 1.0 if value is None else value, real=True)
    if weights.shape not in ((), (count,)):
        raise ValueError(f"sample_weight has shape {weights.shape}, but X has {count} samples")
    if weights.min() < 0:
        raise ValueError(f"sample_weight must be non-negative, got {weights.min():g}")
    if not weights.any():
        raise ValueError("sample_weight is all zero: at least one weight must be positive")
    return np.broadcast_to(weights, count)


class _Design:
    """X with the sample weights and the intercept taken out.

    ``centred`` is that matrix. Centring would fill a sparse X, so there it is an operator, and
    the solver gets ``extended``: X with one more column, for the intercept, to be left free.
    """

    def __init__(self, X: Any, weights: Array, intercept: bool) -> None:
        self.total, self._root = float(weights.sum()), np.sqrt(weights)
        self._shares = weights / self.total * intercept
        self.extended = None
        if not sparse.issparse(X):
            self.centred = self.scaled(X) if intercept or (weights != 1).any() else X
            return
        X = sparse.csc_array(X)
        if intercept:
            # Columns that are mostly full can be nearly constant, and cost little to centre.
            shifts = self.mean(X) * (2 * np.diff(X.indptr) > X.shape[0])
            X = X - sparse.csc_array(np.ones((X.shape[0], 1))) @ sparse.csc_array(shifts[None])
        self.centred = X = sparse.csc_array(sparse.diags_array(self._root) @ X)
        if intercept:
            unit = self._root / np.sqrt(self.total)
            self.centred = _Projected(X, unit)
            column = sparse.csc_array(self._root[:, None] * (abs(X).max() or 1.0))
            self.extended = sparse.hstack([X, column], format="csc")

    def mean(self, values: Any) -> Array:
        """The weighted mean of each column, or zero if there is no intercept."""
        return self._shares @ values

    def scaled(self, values: Array) -> Array:
        """Dense values less their mean, with each row times the root of its weight."""
        centred = values - self.mean(values)
        np.multiply(centred.T, self._root, out=centred.T)
        return centred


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
