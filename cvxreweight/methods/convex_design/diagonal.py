"""The largest diagonal matrix below a Gram matrix: the SDP of Selesnick and Bayram (2014)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse

from ..._core.checks import Array, as_array, as_number, as_tolerance
from ..._core.linear import dense
from ...certificates.msc.diagonal import (
    back_off,
    convexity_margin,
    free_part,
    rounding,
    unit_diagonal,
    upper_bound,
)
from ...errors import AccuracyWarning, TooLargeError, warn
from ...results.msc import DiagonalBound
from ..solvers import Exact, Fast, SolverLike, as_solver, solver_name

#: The largest order of G for each solver. Clarabel's memory grows as its fourth power.
MAX_ORDER = {"clarabel": 100, "scs": 250, "fast": 5000}

# Asymmetry and negative eigenvalues up to this fraction of G's size count as rounding error.
_ROUNDED = 1e-12


def diagonal_bound(
    G: Any,
    floor: float | None = 0.99,
    solver: SolverLike = "clarabel",
    tol: float | None = None,
    *,
    weights: ArrayLike | None = None,
) -> DiagonalBound:
    """Find the largest diagonal matrix below G, and prove how good it is.

    This is (33) of Selesnick and Bayram (2014), where αmin is the smallest eigenvalue of G::

        maximize  Σ wₙrₙ   subject to  G − diag(r) ⪰ 0,  r ≥ floor·αmin

    Parameters
    ----------
    G : array_like or sparse matrix of shape (K, K)
        Symmetric or Hermitian, and positive semidefinite. If it is singular and there is a
        floor, r is zero on the support of its null vectors.
    floor : float or None
        From 0 to 1. None sets no floor, so that r may be negative. The paper's 1 leaves the
        problem no interior and most of r at αmin, and gives a warning.
    solver : {"clarabel", "scs", "fast"}, Exact or Fast
        They take K up to 100, 250 and 5000; a complex G counts twice for the first two,
        whose limit ``Exact(max_size=...)`` changes.
    tol : float, optional
        The relative gap to prove: 1e-8 by default.
    weights : array_like of shape (K,), optional
        The w of the objective: positive, or zero too if there is a floor. Ones by default.

    Returns
    -------
    DiagonalBound
        If ``tol`` is missed, r is still a lower bound, the status is "inaccurate", and there is
        an `AccuracyWarning`.

    Raises
    ------
    TooLargeError
        If K is past the solver's limit.

    Examples
    --------
    >>> import cvxreweight as cr
    >>> b = cr.diagonal_bound([[2, 1], [1, 5]], floor=0)
    >>> b.r.round(4), round(b.upper, 6), b.status
    (array([1., 4.]), 5.0, 'optimal')
    """
    sdp = Sdp.checked(floor, solver, tol)
    G = _as_gram(G, sdp)
    bound = sdp.solve(G, _objective_weights(weights, len(G), sdp.floor))
    sdp.warn_once(bound)
    return bound


@dataclass(frozen=True)
class Sdp:
    """The settings of the SDP, and the way from a checked G to a proved bound."""

    floor: float | None
    solver: Exact | Fast
    tol: float

    @classmethod
    def checked(cls, floor: float | None, solver: SolverLike, tol: float | None) -> "Sdp":
        """Check a user's arguments."""
        chosen = as_solver(solver)
        if not isinstance(chosen, Exact | Fast):
            raise TypeError('solver must be "clarabel", "scs" or "fast" here, not a function')
        return cls(
            None if floor is None else as_number("floor", floor, at_least=0, at_most=1),
            chosen,
            1e-8 if tol is None else as_tolerance(tol),
        )

    def max_order(self, is_complex: bool) -> int:
        """The largest order of G that the solver takes."""
        if isinstance(self.solver, Fast):
            return MAX_ORDER["fast"]
        return self.solver.max_size or MAX_ORDER[self.solver.backend] // (1 + is_complex)

    def require_small(self, order: int, is_complex: bool) -> None:
        """Refuse an SDP past the limit."""
        limit = self.max_order(is_complex)
        if order > limit:
            advice = '. Use solver="fast"' if isinstance(self.solver, Exact) else ""
            raise TooLargeError(
                f"the SDP is too large for solver {solver_name(self.solver)!r}: G has order "
                f"{order} and the limit{' for a complex G' * is_complex} is {limit}{advice}"
            )

    def warn_once(self, bound: DiagonalBound | None = None) -> None:
        """Warn of a missed tolerance, of the floor as the paper prints it, or of both."""
        notes, missed = [], bound is not None and bound.status != "optimal"
        if bound is not None and missed:
            notes.append(
                f"solver {bound.solver!r} missed the tolerance {self.tol:g}, as it will if G is "
                f"nearly singular: the proved gap is {bound.gap:.1e}; r is still a lower bound, "
                "and is returned as 'inaccurate'"
            )
        if self.floor == 1:
            notes.append(
                "floor=1 leaves the SDP no interior: r is held at the smallest eigenvalue "
                "wherever its eigenvector is not zero; the default, 0.99, avoids that"
            )
        if notes:
            warn("; ".join(notes), AccuracyWarning if missed else UserWarning)

    def solve(self, G: Array, weights: Array) -> DiagonalBound:
        """Solve for each block of G that no entry ties to the rest."""
        from scipy.sparse.csgraph import connected_components

        is_complex, M = G.dtype.kind == "c", unit_diagonal(G)[0]
        # Orthogonal columns leave rounding error in G, which need not make the SDP too large.
        for negligible in 0.0, _ROUNDED:
            labels = connected_components(sparse.csr_array(abs(M) > negligible), directed=False)[1]
            if np.bincount(labels).max() <= self.max_order(is_complex):
                break
        self.require_small(int(np.bincount(labels).max()), is_complex)
        alpha = max(convexity_margin(G), 0.0)
        r = G.diagonal().real.clip(0)  # the answer for a block of order one
        upper = weights * r
        for label in np.flatnonzero(np.bincount(labels) > 1):
            part = np.flatnonzero(labels == label)
            lowest = None if self.floor is None else self.floor * alpha
            upper[part] = 0.0
            r[part], upper[part[0]] = self._block(G[np.ix_(part, part)], weights[part], lowest)
        if negligible:  # dropping entries leaves the upper bounds true, but not r
            r = back_off(G, r, None if self.floor is None else 0.0)
        objective = float(weights @ r)
        best = max(float(upper.sum()), objective)
        gap = self._gap(objective, best, float(weights @ np.abs(G.diagonal())), M)
        status: Any = "optimal" if gap <= self.tol else "inaccurate"
        return DiagonalBound(r, objective, best, gap, alpha, status, solver_name(self.solver))

    def _block(self, G: Array, weights: Array, lowest: float | None) -> tuple[Array, float]:
        M, units = unit_diagonal(G, lowest or 0.0)
        d, upper = self.excess(M, weights * units, definite=bool(lowest) and self.floor != 1)
        if not lowest:
            return d * units, upper
        # A floor as high as αmin is itself only known to rounding error.
        return back_off(G, lowest + d * units), upper + lowest * float(weights.sum())

    def excess(self, M: Array, c: Array, *, definite: bool = False) -> tuple[Array, float]:
        """Maximise cᵀd with M − diag(d) ⪰ 0, and d ≥ 0 if there is a floor; bound the maximum.

        M is semidefinite with a diagonal of at most one. If it is known to be ``definite``, the
        bound allows for an eigenvalue that rounding error has hidden.
        """
        lowest = None if self.floor is None else 0.0
        free, reduced, hidden = np.ones(len(M), bool), M, 0.0
        if lowest is not None:
            free, reduced, caps = free_part(M, c > 0)
            hidden = float(c @ caps) if definite else 0.0
        best, upper = np.zeros(len(M)), float(c[free] @ reduced.diagonal().real)
        if not free.any():
            return best, hidden
        reduced, units = unit_diagonal(reduced)
        size = float((c[free] * units).max())
        gains = c[free] * units / size
        for found, X in self._candidates(reduced, gains):
            d = np.zeros(len(M))
            d[free] = found * units
            d = back_off(M, d, lowest)
            best = d if c @ d > c @ best else best
            upper = min(upper, size * upper_bound(reduced, X, gains, lowest))
            if self._gap(float(c @ best), upper, float(c.sum()), M) <= 0.9 * self.tol:
                break
        return best, upper + hidden

    def _gap(self, objective: float, upper: float, trace: float, M: Array) -> float:
        if upper - objective <= 16 * rounding(M) * trace:
            return 0.0
        # With no floor, entries of either sign can add up to nothing.
        least = 0.01 * trace if self.floor is None else 0.0
        return (upper - objective) / max(abs(upper), abs(objective), least)

    def _candidates(self, M: Array, c: Array) -> Iterator[tuple[Array, Array]]:
        floored = self.floor is not None
        if len(M) == 1:
            return iter([(np.ones(1), c[None])])
        if isinstance(self.solver, Fast):
            from ...fast import sdp as fast

            return fast.candidates(M, c, floored, self.tol, self.solver.max_iter)
        from ...exact import sdp as exact

        return exact.candidates(M, c, floored, self.solver.backend)


def _as_gram(value: Any, sdp: Sdp) -> Array:
    """Check G, and return a copy that is exactly Hermitian."""
    if hasattr(value, "matvec"):
        raise TypeError("G must be a matrix, not an operator; `design` takes the operator itself")
    if not (sparse.issparse(value) or isinstance(value, np.ndarray)):
        value = as_array("G", value)
    if value.ndim != 2 or value.shape[0] != value.shape[1]:
        raise ValueError(f"G must be a square matrix, such as AᴴA, got shape {value.shape}")
    sdp.require_small(value.shape[0], value.dtype.kind == "c")
    G = as_array("G", dense(value))
    skew, size = np.abs(G - G.conj().T), float(np.abs(G).max())
    single = value.dtype in (np.float32, np.complex64)
    if skew.max() > (1e-6 if single else _ROUNDED) * size:
        i, j = np.unravel_index(skew.argmax(), G.shape)
        raise ValueError(
            f"G must be symmetric (Hermitian if complex), but G[{i}, {j}] is {G[i, j]:.12g} and "
            f"G[{j}, {i}] is {G[j, i]:.12g}"
        )
    G = G / 2 + G.conj().T / 2
    values = linalg.eigvalsh(G / (size or 1.0), check_finite=False)
    if values[0] < -_ROUNDED * values[-1]:
        raise ValueError(
            f"G must be positive semidefinite, but has the eigenvalue {values[0] * size:.3g} "
            f"(its largest is {values[-1] * size:.3g})"
            + "; form it in double precision if that is rounding error"
            * single
        )
    return G if G.imag.any() else G.real


def _objective_weights(value: ArrayLike | None, order: int, floor: float | None) -> Array:
    if value is None:
        return np.ones(order)
    weights = as_array("weights", value, real=True)
    if weights.shape != (order,):
        raise ValueError(f"weights has shape {weights.shape}, but G has order {order}")
    if weights.min() < 0 or (floor is None and weights.min() == 0):
        need = "positive when there is no floor" if floor is None else "non-negative"
        raise ValueError(f"weights must be {need}, got {weights.min():g}")
    return weights
