"""Proofs about diagonal lower bounds G − diag(r) ⪰ 0, whoever computed r.

Everything is judged after scaling G to a unit diagonal, so that a small column counts as much as
a large one. An eigenvalue within `rounding` of zero is then taken to be zero.
"""

import numpy as np
from scipy import linalg

from ..._core.checks import Array

_EPS = float(np.finfo(float).eps)


def rounding(M: Array) -> float:
    """The error of an eigenvalue of a semidefinite matrix with a diagonal of at most one."""
    return 4 * _EPS * float(np.sqrt(len(M) + np.vdot(M, M).real))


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
    """The smallest eigenvalue of a Hermitian matrix, and its eigenvector."""
    values, vectors = linalg.eigh(matrix, subset_by_index=(0, 0), driver="evx", check_finite=False)
    return float(values[0]), vectors[:, 0]


def convexity_margin(G: Array, r: Array | float = 0.0) -> float:
    """The smallest eigenvalue of G − diag(r), or zero if rounding error hides its sign.

    It is negative only if r is proved not to be a lower bound. With no r it is αmin.
    """
    scaled, units = unit_diagonal(G, r)
    value, vector = lowest_pair(scaled)
    if abs(value) <= 4 * rounding(scaled):
        return 0.0
    if value < 0:  # the Rayleigh quotient keeps the sign where the columns differ widely in size
        quotient = value / float(np.abs(vector) ** 2 @ (1 / units))
        return min(quotient, lowest_pair(G - np.diag(np.broadcast_to(r, len(G))))[0])
    # The largest eigenvalue of the inverse has a small relative error in any units.
    root = np.sqrt(units.min() / units)
    return float(units.min()) / -lowest_pair(-np.linalg.inv(scaled) * root * root[:, None])[0]


def back_off(G: Array, r: Array, lowest: Array | float | None = 0.0) -> Array:
    """Lower r, but not below ``lowest``, until G − diag(r) is semidefinite.

    The result is definite by a rounding error. If G − diag(lowest) is itself singular that cannot
    be, and the result is semidefinite to within that error.
    """
    target = margin = rounding(unit_diagonal(G)[0])
    if lowest is not None:
        r = np.maximum(r, lowest)
        room = lowest_pair(unit_diagonal(G, lowest)[0])[0]
        target = margin if room > 2 * margin else min(room, 0.0) - margin
    floor = np.full(len(r), -np.inf if lowest is None else lowest)
    for attempt in range(60):
        scaled, units = unit_diagonal(G, r)
        value, vector = lowest_pair(scaled)
        movable = r > floor
        if value >= target or not movable.any():
            return r
        # A Newton step on the eigenvalue, more generous each time it falls short.
        slope = max(float(np.sum(np.abs(vector[movable]) ** 2)), _EPS)
        step = (target - value + margin / 4) / slope * 1.5 ** max(attempt - 2, 0)
        r = np.maximum(r - step * units, floor)
    return floor


def upper_bound(G: Array, X: Array, weights: Array, lowest: float | None = 0.0) -> float:
    """Bound Σ wₙrₙ over all r ≥ ``lowest`` with G − diag(r) ⪰ 0, from any square matrix X.

    If X ⪰ 0 and diag(X) ≥ w, then Σ wₙrₙ ≤ ⟨G − lowest·I, X⟩ + lowest·Σ wₙ; with no floor the
    diagonal must equal w. X is first repaired to meet these conditions, so a poor one gives a
    loose bound and never a wrong one.
    """
    root = np.sqrt(np.maximum(np.abs(X.diagonal()), weights))
    root[root == 0] = 1.0
    values, vectors = np.linalg.eigh((X + X.conj().T) / (2 * root) / root[:, None])
    factor = root[:, None] * vectors[:, values > 0] * np.sqrt(values[values > 0])
    held = np.sum(np.abs(factor) ** 2, axis=1)
    wanted = weights if lowest is None else np.maximum(held, weights)
    empty = held <= _EPS * wanted  # such a row is replaced by a diagonal entry
    factor *= np.sqrt(np.divide(wanted, held, out=np.zeros(len(G)), where=~empty))[:, None]
    X = factor @ factor.conj().T + np.diag(wanted * empty)
    shift = lowest or 0.0
    products = ((G - shift * np.eye(len(G))) * X.conj()).real
    error = 4 * _EPS * np.sqrt(len(G)) * np.abs(products).sum()
    return float(products.sum() + error + shift * weights.sum())


def free_part(M: Array, wanted: Array) -> tuple[Array, Array, Array]:
    """Reduce M − diag(d) ⪰ 0, d ≥ 0 to a problem with an interior. M's diagonal is at most one.

    A null vector v of M gives Σ dₙ|vₙ|² ≤ 0, so d is zero on its support. Return the mask of the
    other entries among those ``wanted``, the definite Schur complement that bounds them, and the
    most that each fixed entry could be if the null eigenvalues were only small.
    """
    noise = 4 * rounding(M)
    if wanted.all() and lowest_pair(M)[0] > noise:
        return wanted, M, np.zeros(len(M))
    values, vectors = np.linalg.eigh(M)
    null = values <= noise
    # Raising the null eigenvalues only loosens the constraint, so upper bounds stay true.
    factor = vectors / np.sqrt(np.where(null, 2 * noise, values))
    shares = np.abs(factor) ** 2
    # The error of a computed null vector cannot give it this much of the inverse's diagonal.
    free = wanted & (shares[:, null].sum(axis=1) <= 0.01 * shares[:, ~null].sum(axis=1))
    left, sizes, _ = np.linalg.svd(factor[free], full_matrices=False)
    return free, (left / sizes**2) @ left.conj().T, ~free / shares.sum(axis=1)
