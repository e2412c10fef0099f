"""GMC as a CVXPY problem. The inner minimum over v is replaced by its dual, in z:

    minimize  ½‖y‖² − yᵀAx + ((1 − γ)/2)·‖Ax‖² + ‖z − γAx‖²/(2γ) + Σ tᵢ‖xᵢ‖
    subject to  ‖(Aᵀz)ᵢ‖ ≤ tᵢ

The multiplier of the constraint is v. Newton's method then solves the optimality conditions on the
terms that are not zero, which gives true zeros and the last digits.
"""

import time
from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import linalg

from .._core.checks import Array
from .._core.linear import dense
from .._core.realform import RealForm
from .._core.terms import Terms
from .backends import run
from .scaled import Point, Scaled, Units, free_fit

# A choice: from a solver's answer, Newton's method needs two or three steps.
_NEWTON_STEPS = 6
# Choices, in units where the data and the columns are one. The solvers fail on huge numbers, so
# a threshold is cut to one that no correlation reaches, and a far bound is left to the polish.
_LARGEST_THRESHOLD, _FARTHEST_BOUND = 1e3, 1e9


def candidates(
    form: RealForm, t: Array, gamma: float, tol: float, deadline: float, backend: str
) -> Iterator[tuple[Array, Array]]:
    """Yield ever better pairs (x, v), for thresholds ``t`` and 0 < γ < 1, whatever ``tol`` is."""
    form = form.materialised()
    origin = free_fit(form, t)  # moving x and v together along free terms changes nothing
    units = Units(form, origin)
    t, scale = units.thresholds(t), units.thresholds(np.ones(len(t))) / units.objective(1.0)
    kept, scaled = t < np.inf, units.scaled
    if not kept.any():
        return
    problem, inside = scaled.select(kept), scaled.terms.spread(kept)

    def original(pair: Array) -> tuple[Array, Array]:
        x, v = np.zeros((2, form.size))
        x[inside], v[inside] = pair
        v = v * form.terms.spread(scale) + (0.0 if origin is None else origin)
        return units.original(Point(x, scaled.b, x))[0], v

    for effort in 0, 1:
        if (seconds := deadline - time.monotonic()) <= 0:
            return
        pair = _solve(problem, t[kept], gamma, backend, effort, seconds)
        if pair is not None:
            yield from map(original, _polished(problem, t[kept], gamma, pair))
            yield original(pair)


def _batches(terms: Terms) -> Iterator[tuple[Array, Array]]:
    """The terms of each size, and their coordinates as the rows of an array."""
    labels = terms.labels()
    order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)
    for size in np.unique(sizes):
        batch = np.flatnonzero(sizes == size)
        yield batch, order[(sizes.cumsum() - sizes)[batch, None] + np.arange(size)]


def _solve(
    problem: Scaled, t: Array, gamma: float, backend: str, effort: int, seconds: float
) -> Array | None:
    B, b = problem.B, problem.b
    x, fitted, z = cp.Variable(B.shape[1]), cp.Variable(len(b)), cp.Variable(len(b))
    c = cp.Variable(B.shape[1])
    correlations = c == B.T @ z  # z is in units of γ, so that a small γ does no harm
    cost: Any = -b @ fitted + (1 - gamma) / 2 * cp.sum_squares(fitted)
    cost += gamma / 2 * cp.sum_squares(z - fitted)
    constraints = [fitted == B @ x, correlations]
    largest = _LARGEST_THRESHOLD / (1 - gamma)
    for batch, index in _batches(problem.terms):
        cost += np.minimum(t[batch], largest) @ _norms(x, index)
        constraints.append(_norms(c, index) <= np.minimum(t[batch], gamma * largest) / gamma)
    for sign, side in (1, problem.lower), (-1, problem.upper):
        if side is not None and len(near := np.flatnonzero(sign * side > -_FARTHEST_BOUND)):
            constraints.append(sign * x[near] >= sign * side[near])
    if not run(cp.Problem(cp.Minimize(cost), constraints), backend, effort, seconds).has_point:
        return None
    pair = np.array([x.value, -np.ravel(correlations.dual_value) / gamma])
    return pair if np.isfinite(pair).all() else None


def _norms(w: Any, index: Array) -> Any:
    if index.shape[1] == 1:
        return cp.abs(w[index[:, 0]])
    return cp.norm(cp.reshape(w[index.ravel()], index.shape, order="C"), axis=1)


def _polished(problem: Scaled, t: Array, gamma: float, pair: Array) -> Iterator[Array]:
    """Alternate a proximal step, which finds the zeros, with a Newton step on the rest."""
    B, terms = problem.B, problem.terms
    # The slopes of x, and of v over γ, are this mixture of AᵀAx and AᵀAv, less Aᵀy for x.
    mixture, limits = np.array([[1 - gamma, gamma], [-1.0, 1.0]]), [t, t / gamma]

    def slopes(pair: Array) -> Array:
        return (B.T @ (B @ pair.T @ mixture.T - np.outer(problem.b, [1, 0]))).T

    for _ in range(_NEWTON_STEPS):
        x, v = pair - slopes(pair)
        pair = np.array([problem.prox(x, t), terms.shrink(v, limits[1])])
        live = np.array([terms.spread((terms.norms(w) > 0) | (t == 0)) for w in pair])
        if problem.lower is not None:
            live[0] &= (pair[0] > problem.lower) & (pair[0] < problem.upper)
        if live.any():
            side, index = np.nonzero(live)
            part = B[:, index]
            system = dense(part.T @ part) * mixture[np.ix_(side, side)]
            bends = [_bend(terms, *each) for each in zip(pair, limits, live, strict=True)]
            misses = slopes(pair) + [
                terms.gradient(*each) for each in zip(pair, limits, strict=True)
            ]
            system += linalg.block_diag(*bends)
            pair[live] -= linalg.lstsq(system, misses[live], lapack_driver="gelsy")[0]
        yield pair


def _bend(terms: Terms, w: Array, t: Array, live: Array) -> Array:
    """The Hessian of Σ tᵢ‖wᵢ‖ on the coordinates ``live``."""
    labels, sizes = terms.labels()[live], terms.norms(w)
    unit = terms.gradient(w, np.ones(terms.count))[live]
    across = np.divide(t, sizes, out=np.zeros(len(t)), where=sizes > 0)[labels]
    return across * (np.eye(len(unit)) - np.outer(unit, unit) * (labels == labels[:, None]))
