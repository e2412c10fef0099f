"""Reweighting as scikit-learn regressors. Needs the ``sklearn`` extra."""

from __future__ import annotations

from dataclasses import fields, is_dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import Array, as_array, as_flag, as_number, import_extra, require_unmasked
from ..methods.inner.session import warn_once
from ..methods.solvers import SolverLike
from ..methods.tuning.sweep import Recipe
from ..results.core import Solution
from ..rules.base import Rule
from ..rules.separable import LogSum
from ._regression import Regression, Samples

import_extra("sklearn", "sklearn")

from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin  # noqa: E402
from sklearn.model_selection import check_cv  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

__all__ = ["ReweightedLasso", "ReweightedLassoCV"]


class _Reweighted(RegressorMixin, BaseEstimator):
    """What the regressors share: all but the choice of alpha."""

    rule: Rule | None
    fit_intercept: bool
    positive: bool
    solver: SolverLike
    max_iter: int
    tol: float | None
    xtol: float

    def _validated(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None, **options: Any
    ) -> tuple[Any, Array, Array]:
        require_unmasked("X", X)
        require_unmasked("y", y)
        X, y = validate_data(
            self, X, y, accept_sparse="csc", dtype=float, y_numeric=True, **options
        )
        return X, as_array("y", y), _sample_weights(sample_weight, X.shape[0])

    def _samples(self, X: Any, weights: Array) -> Samples:
        rule = LogSum() if self.rule is None else self.rule
        recipe = Recipe(rule, self.solver, self.max_iter, self.tol, None, self.xtol, "reweight")
        flags = (as_flag(name, getattr(self, name)) for name in ("fit_intercept", "positive"))
        return Samples(X, weights, recipe, *flags)

    def _finish(self, samples: Samples, y: Array, alpha: float, earlier: list[Solution]) -> Self:
        """Fit each target at ``alpha``, and warn once of these steps and the ``earlier`` ones."""
        fits, record = [], list(earlier)
        for target in y.reshape(len(y), -1).T:
            regression = Regression(samples, target)
            fits.append(regression.at(alpha))
            record += regression.sweep.record
        coef, intercept, weights, steps, converged, gap = map(np.array, zip(*fits, strict=True))
        single = len(fits) == 1
        self.coef_: Array = coef[0] if single else coef
        self.weights_: Array = weights[0] if single else weights
        self.intercept_ = float(intercept[0]) if y.ndim == 1 else intercept
        self.n_iter_ = int(steps[0]) if single else steps
        self.converged_, self.gap_ = bool(converged.all()), float(gap.max())
        warn_once(record, regression.sweep.tol)
        return self

    def predict(self, X: Any) -> Array:
        """Return ``X @ coef_.T + intercept_``."""
        check_is_fitted(self)
        require_unmasked("X", X)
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


class ReweightedLasso(MultiOutputMixin, _Reweighted):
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
        X, y, weights = self._validated(X, y, sample_weight, multi_output=True)
        return self._finish(self._samples(X, weights), y, alpha, [])


class ReweightedLassoCV(_Reweighted):
    """`ReweightedLasso` for one target, with ``alpha`` chosen by cross-validation.

    Each fold follows a warm-started `cvxreweight.path` from the largest alpha down (Friedman,
    Hastie and Tibshirani 2010), with an intercept of its own. The alpha of least mean squared
    error on the samples held out, averaged over the folds, is then fitted to all samples.

    Parameters
    ----------
    alphas : int or array_like
        The candidates; or their number, spaced evenly in the logarithm from the alpha at which
        every coefficient is zero down to a thousandth of it.
    cv : int, splitter or iterable, optional
        As for `sklearn.linear_model.LassoCV`: five consecutive folds by default.
    rule, fit_intercept, positive, solver, max_iter, tol, xtol
        As for `ReweightedLasso`.

    Attributes
    ----------
    alpha_ : float
        The choice. Of equally good candidates it is the largest.
    alphas_ : ndarray of shape (n_alphas,)
        The candidates, from the largest down.
    mse_path_ : ndarray of shape (n_alphas, n_folds)
        The weighted mean squared error on each fold. A fold is left out if all the samples that it
        fits, or all those that it holds out, have weight zero.
    coef_, intercept_, weights_, n_iter_, converged_, gap_, n_features_in_, feature_names_in_
        As for `ReweightedLasso`, from the fit at ``alpha_``.

    Examples
    --------
    >>> import numpy as np
    >>> from cvxreweight.estimators import ReweightedLassoCV
    >>> X = np.random.default_rng(0).standard_normal((20, 4))
    >>> model = ReweightedLassoCV(alphas=5).fit(X, 2 * X[:, 1] + 7)
    >>> model.coef_.round(2), round(model.intercept_, 2)
    (array([0., 2., 0., 0.]), 7.0)
    """

    def __init__(
        self,
        *,
        alphas: int | ArrayLike = 30,
        cv: Any = None,
        rule: Rule | None = None,
        fit_intercept: bool = True,
        positive: bool = False,
        solver: SolverLike = "fast",
        max_iter: int = 20,
        tol: float | None = None,
        xtol: float = 1e-6,
    ) -> None:
        self.alphas, self.cv = alphas, cv
        self.rule, self.fit_intercept, self.positive = rule, fit_intercept, positive
        self.solver, self.max_iter, self.tol, self.xtol = solver, max_iter, tol, xtol

    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Choose alpha and fit the model.

        Parameters
        ----------
        X : array_like or sparse matrix of shape (n_samples, n_features)
        y : array_like of shape (n_samples,)
        sample_weight : float or array_like of shape (n_samples,), optional
            Non-negative. They weigh the errors of the samples held out too.
        """
        X, y, weights = self._validated(X, y, sample_weight)
        samples = self._samples(X, weights)
        alphas = np.unique(Regression(samples, y).alphas(self.alphas))[::-1]
        errors, record = [], []
        for train, test in check_cv(self.cv).split(X, y):
            if weights[train].any() and weights[test].any():
                fold = Regression(self._samples(X[train], weights[train]), y[train])
                held, fits = X[test], map(fold.at, alphas)
                squares = [(y[test] - held @ fit.coef - fit.intercept) ** 2 for fit in fits]
                errors.append(np.average(squares, axis=1, weights=weights[test]))
                record += fold.sweep.record
        if not errors:
            raise ValueError("cv gives no fold with samples of positive weight on both sides")
        self.alphas_, self.mse_path_ = alphas, np.transpose(errors)
        self.alpha_ = float(alphas[self.mse_path_.mean(axis=1).argmin()])
        return self._finish(samples, y, self.alpha_, record)


def _sample_weights(value: ArrayLike | None, count: int) -> Array:
    weights = as_array("sample_weight", 1.0 if value is None else value, real=True)
    if weights.shape not in ((), (count,)):
        raise ValueError(f"sample_weight has shape {weights.shape}, but X has {count} samples")
    if weights.min() < 0:
        raise ValueError(f"sample_weight must be non-negative, got {weights.min():g}")
    if not weights.any():
        raise ValueError("sample_weight is all zero: at least one weight must be positive")
    return np.broadcast_to(weights, count)
