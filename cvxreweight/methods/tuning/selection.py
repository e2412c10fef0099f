"""The choice of lam: by cross-validation over the rows, or from the noise level."""

from __future__ import annotations

import numbers
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from ..._core.canonical import canonical
from ..._core.checks import (
    Array,
    as_count,
    as_flag,
    as_number,
    as_scalar,
    require_finite,
    require_unmasked,
)
from ..._core.linear import Operator, grids
from ..._core.parallel import map_tasks, progress, require_executor
from ..._core.realform import norm
from ...certificates.arithmetic.least_squares import LeastSquares
from ...problem import Problem
from ...results.core import Reweighted, Solution, overall_status
from ...results.path import Selection
from ...rules.base import Rule
from ..inner.session import warn_once
from ..solvers import SolverLike
from .sweep import Recipe, Sweep

_RESOLUTION = 1.001  # the ratio to which a lam from the noise level is narrowed down
_FURTHER = np.geomspace(1, 1e-6, 13)[1:]  # how far that search goes on below a default grid


def select_lam(
    problem: Problem,
    rule: Rule | None = None,
    solver: SolverLike = "fast",
    max_iter: int | None = None,
    tol: float | None = None,
    *,
    lams: int | ArrayLike = 30,
    folds: int | ArrayLike | None = None,
    one_se: bool = False,
    seed: int = 0,
    sigma: float | None = None,
    weights: ArrayLike | None = None,
    xtol: float | None = None,
    method: str | None = None,
    executor: Executor | None = None,
) -> Selection:
    """Choose lam by cross-validation or, if ``sigma`` is given, from the noise level.

    Cross-validation holds out each fold of rows in turn, follows a `path` on the other rows, and
    takes the lam with the least mean |y − Ax|² on the rows held out. The data term is a sum over
    rows, so a path on k of the m rows uses lam·k/m. An intercept is fitted inside each fold.

    From the noise level, lam is the largest at which the mean of |y − Ax|² is at most
    ``sigma**2``: Morozov's discrepancy principle. With at least twice as many rows as unknowns,
    this is asked only of the part of the residual that lies in the range of A.

    Parameters
    ----------
    problem, rule, solver, max_iter, tol, weights, xtol, method
        As for `path`.
    lams : int or array_like
        The candidates, as for `path`. Given a number and ``sigma``, the search also goes between
        the candidates, and below them.
    folds : int or array_like, optional
        The number of folds, 5 by default, dealt at random; or a fold's label for each row.
    one_se : bool
        Take the largest lam whose error is within one standard error of the least.
    seed : int
        Seeds the dealing of rows into folds.
    sigma : float, optional
        The standard deviation of each entry of the noise in y: √E|n|² if it is complex.
    executor : concurrent.futures.Executor, optional
        Runs the folds. The result does not depend on it.

    Returns
    -------
    Selection

    Examples
    --------
    >>> import cvxreweight as cr
    >>> p = cr.Problem([[1, 0], [0, 1]], [3, 2], lam=1)
    >>> s = cr.select_lam(p, sigma=0.5)
    >>> round(s.lam, 2), s.x.round(2)
    (0.5, array([2.5, 1.5]))
    """
    require_executor(executor)
    one_se, lams, folds = (
        as_flag("one_se", one_se),
        as_scalar("lams", lams),
        as_scalar("folds", folds),
    )
    if sigma is not None and (folds is not None or one_se):
        raise ValueError("give either sigma, or folds and one_se for cross-validation, not both")
    sweep = Sweep(problem, Recipe(rule, solver, max_iter, tol, weights, xtol, method))
    if sigma is None:
        labels = _fold_labels(5 if folds is None else folds, len(problem.y), seed)
        selection = _cross_validate(sweep, _candidates(sweep, lams), labels, one_se, executor)
    else:
        target = _noise_target(problem, as_number("sigma", sigma, above=0))
        search = isinstance(lams, numbers.Integral)
        selection = _match_noise(sweep, _candidates(sweep, lams), target, search)
    warn_once(sweep.record, sweep.tol)
    return selection


def _candidates(sweep: Sweep, lams: int | ArrayLike) -> Array:
    return np.unique(sweep.grid(lams))[::-1]


def _fold_labels(folds: int | ArrayLike, rows: int, seed: int) -> Array:
    """The fold of each row, counted from zero."""
    if np.isscalar(folds):
        count = as_count("folds", folds, at_least=2)
        if count > rows:
            raise ValueError(f"folds must be at most the number of rows, {rows}, got {count}")
        return np.random.default_rng(as_count("seed", seed, at_least=0)).permutation(rows) % count
    require_unmasked("folds", folds)
    try:
        names, labels = np.unique(np.reshape(folds, rows), return_inverse=True)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"folds must be a number, or a sortable label for each of the {rows} rows"
        ) from error
    if names.dtype.kind == "f":
        require_finite("folds", np.asarray(folds))
    if not labels.any():
        raise ValueError("folds must hold at least two different labels")
    return labels


def _cross_validate(
    sweep: Sweep, lams: Array, labels: Array, one_se: bool, executor: Executor | None
) -> Selection:
    shares = np.bincount(labels) / len(labels)
    task = partial(_held_out_errors, sweep.problem, sweep.recipe, lams, labels)
    outcomes = map_tasks(task, range(len(shares)), executor, "folds")
    sweep.record += [step for _, record in outcomes for step in record]
    by_fold = np.array([errors for errors, _ in outcomes])
    errors = shares @ by_fold
    spread = np.sqrt(shares @ (by_fold - errors) ** 2 / (len(shares) - 1))
    best = np.argmin(errors)
    target = float(errors[best] + one_se * spread[best])
    lam = float(lams[np.argmax(errors <= target)])
    result = sweep.at(lam)
    return Selection(lam, result, lams, errors, spread, target, overall_status(sweep.record))


def _held_out_errors(
    problem: Problem, recipe: Recipe, lams: Array, labels: Array, fold: int
) -> tuple[Array, list[Solution]]:
    """One fold's mean squared error at each lam, and the record of its steps."""
    kept, held, form = np.flatnonzero(labels != fold), labels == fold, canonical(problem).form
    matrix = canonical(problem).A
    rows = _Rows(matrix, kept) if isinstance(matrix, Operator) else matrix[kept]
    sweep = Sweep(replace(problem, A=rows, y=problem.y[kept]), recipe)
    squares = []
    for result in sweep.along(lams * (len(kept) / len(labels))):
        residual = form.b - form.fit.forward(canonical(problem).flat(result.x))
        table = residual.reshape(len(labels), -1)
        if problem.intercept:  # the fold's own leaves a mean of zero on the rows that it saw
            table = table - table[kept].mean(axis=0)
        squares.append(np.sum(table[held] ** 2))
    return np.array(squares) / problem.y[held].size, sweep.record


class _Rows(LinearOperator):
    """Some rows of an operator, which keep its sparse form if it has one."""

    def __init__(self, source: Operator, rows: Array) -> None:
        super().__init__(source.dtype, (len(rows), source.shape[1]))
        self._source, self._rows, self.sparse_size = source, rows, source.sparse_size
        self.dims = next(iter(grids(source)), None)

    def _matvec(self, x: Array) -> Array:
        return self._source._matvec(x)[self._rows]

    def _rmatvec(self, x: Array) -> Array:
        whole = np.zeros(self._source.shape[0], np.result_type(x, float))
        whole[self._rows] = np.ravel(x)
        return self._source._rmatvec(whole)

    def to_sparse(self) -> Any:
        return self._source.to_sparse()[self._rows]


def _noise_target(problem: Problem, sigma: float) -> float:
    """The mean of |y − Ax|² that the noise accounts for."""
    form = canonical(problem).form
    share = form.size / len(form.b)
    if share > 0.5:
        return sigma**2
    # Most of the noise is then out of any x's reach, and by chance that part alone would often
    # exceed sigma². It can be measured, so only the rest is taken at its expected size.
    fitted = LeastSquares([(form.fit, 1.0)], np.arange(form.size)).solve(form.b)
    return norm(form.b - form.fit.forward(fitted)) ** 2 / problem.y.size + share * sigma**2


def _match_noise(sweep: Sweep, lams: Array, target: float, search: bool) -> Selection:
    """Walk down until the target is met; with ``search``, go on below ``lams`` and then bisect."""
    waiting = [*lams, *(lams[-1] * _FURTHER if search else ())]
    errors: dict[float, float] = {}
    low, high = 0.0, np.inf
    result: Reweighted | None = None
    with progress("lams") as advance:
        while waiting:
            lam = float(waiting.pop(0))
            found = sweep.at(lam)
            errors[lam] = norm(sweep.residual(found)) ** 2 / sweep.problem.y.size
            if errors[lam] <= target:
                low, result = lam, found
            else:
                high = lam
            if result is not None:
                wide = search and _RESOLUTION * low < high < np.inf
                waiting = [low * np.sqrt(high / low)] if wide else []
            advance()
    if result is None:
        raise ValueError(
            f"no lam down to {high:.3g} fits the data as closely as sigma asks: the residual's "
            f"root mean square is at best {min(errors.values()) ** 0.5:.4g}, against "
            f"{target**0.5:.4g}. Give a larger sigma{'' if search else ', or smaller lams'}"
        )
    tried, values = np.array(sorted(errors.items(), reverse=True)).T
    return Selection(low, result, tried, values, None, target, overall_status(sweep.record))
