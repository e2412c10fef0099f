"""Proofs about diagonal lower bounds G − diag(r) ⪰ 0, whoever computed r.

They hold for G exactly as it is stored. Computed eigenvalues only suggest what to prove: a
Cholesky factor with its residual proves a bound, and a quadratic form with its error refutes one.
G is scaled to a diagonal near one, so that a small column counts as much as a large one.
"""

import numpy as np
from scipy import linalg

from ..._core.checks import Array
from ..._core.compensated import EPS
from .rounding import Interval, add_to_diagonal, dot, power_of_two, product, relative_error

# Choices that only steer a search, whose result is then proved. Growing by half from the error of
# one eigenvalue, this many steps of `back_off` pass any r.
_MAX_RETREATS, _RETREAT_GROWTH = 100, 1.5


def resolution(M: Array) -> float:
    """The least eigenvalue of a matrix with a diagonal of at most one that `is_bound` can prove.

    It is an estimate, from the usual error of an eigenvalue and of a row of a Cholesky product.
    """
    return EPS * (len(M) + 4 * float(np.sqrt(len(M) + np.vdot(M, M).real)))


def unit_diagonal(G: Array, r: Array | float = 0.0) -> tuple[Array, Array]:
    """Return G − diag(r) with each side divided by √units, and those units: G's own diagonal."""
    diagonal = G.diagonal().real
    units = np.maximum(diagonal, diagonal - r)
    units = np.where(units > 0, units, np.abs(diagonal).max() or 1.0)
    root = np.sqrt(units)
    scaled = G / root / root[:, None]
    np.fill_diagonal(scaled, (diagonal - r) / units)
    return scaled, units


def lowest_pair(matrix: Array) -> tuple[float, Array]:
    """The smallest eigenvalue of a Hermitian matrix, and its eigenvector, as computed."""
    values, vectors = linalg.eigh(matrix, subset_by_index=(0, 0), driver="evx", check_finite=False)
    return float(values[0]), vectors[:, 0]


def is_bound(G: Array, r: Array | float) -> bool:
    """Whether G − diag(r) is proved semidefinite.

    It is RᴴR, for the Cholesky factor R of a slightly lower matrix, plus a residual that is shown
    to be diagonally dominant (after Rump 2006).
    """
    S = _balanced(
        add_to_diagonal(G, -r, upward=False), np.maximum(np.abs(G.diagonal()), np.abs(r))
    )[0]
    potrf, shift = linalg.get_lapack_funcs("potrf", (S,)), np.full(len(S), resolution(S) / 4)
    for _ in range(2):  # the first residual shows how large a shift is needed
        R, failed = potrf(S - np.diag(shift), overwrite_a=True)
        if failed:
            return False
        head, tail, error = product(R.conj().T, R)
        residual = (S - head) - tail
        error += 2 * EPS * (np.abs(tail) + np.abs(residual))
        dominant = residual.diagonal().real.copy()
        np.fill_diagonal(residual, 0.0)
        rest = (np.abs(residual) + error).sum(axis=1) * (1 + relative_error(len(S)))
        if (rest <= dominant).all():
            return True
        shift += 2 * rest
    return False


def _balanced(G: Array, units: Array) -> tuple[Array, Array]:
    """G with each side divided by a power of two near √units, and those powers.

    Only underflow makes this inexact, by far less than the error that `product` reports.
    """
    root = power_of_two(np.sqrt(units))
    return G / root / root[:, None], root


def quadratic_forms(G: Array, V: Array) -> tuple[Array, Array]:
    """Return Re conj(V)∘(GV), whose column sums are the forms vᴴGv, and its error.

    The error leaves room for adding up either the rows or the columns.
    """
    S, root = _balanced(G, np.abs(G.diagonal()))
    V = V * root[:, None]
    head, tail, error = product(S, V)
    image = head + tail
    error += relative_error(max(V.shape) + 2, image.dtype) * np.abs(image)
    return (V.conj() * image).real, np.abs(V) * error + np.finfo(float).tiny * (error > 0)


def largest_form(G: Array, V: Array) -> Array:
    """An upper bound on vᴴGv for each column v of V."""
    terms, error = quadratic_forms(G, V)
    return terms.sum(axis=0) + error.sum(axis=0)


def rayleigh_bound(G: Array, v: Array, units: Array | float = 1.0) -> float:
    """An upper bound on vᴴGv / Σ unitsₙ|vₙ|², and so on the smallest eigenvalue in those units."""
    quotient = float(largest_form(G, v[:, None])[0] / np.sum(units * np.abs(v) ** 2))
    return quotient + abs(quotient) * relative_error(len(v) + 3)


def smallest_eigenvalue(below: Array, above: Array, r: Array | float = 0.0) -> Interval:
    """Enclose the smallest eigenvalue of a semidefinite G − diag(r), with below ⪯ G ⪯ above."""
    scaled, units = unit_diagonal(below, r)
    doubt = (above.diagonal() - below.diagonal()).real
    below, above = add_to_diagonal(below, -r, upward=False), add_to_diagonal(above, -r, upward=True)
    high = max(float(above.diagonal().real.min()), 0.0)
    try:
        inverse = linalg.cho_solve(linalg.cho_factor(scaled), np.eye(len(units)))
    except np.linalg.LinAlgError:
        v = lowest_pair(scaled)[1] / np.sqrt(units)
        return Interval(0.0, min(high, max(rayleigh_bound(above, v), 0.0)))
    # The largest eigenvalue of the inverse has a small relative error in any units.
    root = np.sqrt(units.min() / units)
    v = lowest_pair(-inverse * root * root[:, None])[1]
    v = root * (inverse @ (root * v))  # so now has each entry of its eigenvector
    v /= linalg.norm(v)
    high = min(high, max(rayleigh_bound(above, v), 0.0))
    slack = float((2 * resolution(scaled) * units + doubt) @ np.abs(v) ** 2)
    while 0 < slack < high:
        if is_bound(below, high - slack):
            return Interval(high - slack, high)
        slack *= 4
    return Interval(0.0, high)


def back_off(G: Array, r: Array, lowest: float | None = 0.0) -> Array:
    """Lower r until `is_bound` proves it, or else to ``lowest``, which the caller vouches for."""
    floor = np.full(len(r), -np.inf if lowest is None else lowest)
    r = np.maximum(r, floor)
    for attempt in range(_MAX_RETREATS):
        movable = r > floor
        if not movable.any() or is_bound(G, r):
            return r
        scaled, units = unit_diagonal(G, r)
        value, vector = lowest_pair(scaled)
        # A Newton step on the eigenvalue, more generous each time it falls short.
        slope = max(float(np.sum(np.abs(vector[movable]) ** 2)), EPS)
        wanted = 2 * resolution(scaled)
        step = max(wanted - value, wanted / 4) / slope * _RETREAT_GROWTH ** max(attempt - 2, 0)
        r = np.maximum(r - step * units, floor)
    return floor


def upper_bound(G: Array, X: Array, weights: Array, lowest: float | None = 0.0) -> float:
    """Bound Σ wₙrₙ over all r ≥ ``lowest`` with G − diag(r) ⪰ 0, from any square matrix X.

    Write M = G − lowest·I and d = r − lowest. For any V, the squared norms h of its rows have
    Σ hₙdₙ ≤ tr VᴴMV, and dₙ ≤ Mₙₙ covers any weight above hₙ. With no floor d may be negative, so
    h must not exceed w. V is a factor of X: a poor X gives a loose bound, never a wrong one.
    """
    root = np.sqrt(np.maximum(np.abs(X.diagonal()), weights))
    root[root == 0] = 1.0
    values, vectors = np.linalg.eigh((X + X.conj().T) / (2 * root) / root[:, None])
    V = root[:, None] * vectors * np.sqrt(values.clip(0))
    V = V[:, min(np.searchsorted(values, EPS * values[-1]), len(V) - 1) :]
    held, error = np.sum(np.abs(V) ** 2, axis=1), relative_error(V.shape[1] + 4, V.dtype)
    wanted = weights * (1 - 2 * error) if lowest is None else np.maximum(held, weights)
    usable = held > np.maximum(EPS * wanted, np.finfo(float).tiny / EPS)
    V *= np.sqrt(np.divide(wanted, held, out=np.zeros(len(G)), where=usable))[:, None]
    uncovered = (weights - np.sum(np.abs(V) ** 2, axis=1) * (1 - error)).clip(0)

    M = add_to_diagonal(G, -(lowest or 0.0), upward=True)
    terms, errors = quadratic_forms(M, V)
    parts = [
        dot(terms.sum(axis=1) + errors.sum(axis=1), 1.0).high,
        dot(uncovered, M.diagonal().real.clip(0)).high,
        dot(weights, lowest or 0.0).high,
    ]
    return dot(np.array(parts), 1.0).high
