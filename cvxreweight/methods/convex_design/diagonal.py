"""The largest diagonal matrix below a Gram matrix: the SDP of Selesnick and Bayram (2014)."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse

from ..._core.checks import Array, as_array, as_number, as_tolerance
from ..._core.compensated import EPS
from ..._core.linear import dense
from ...certificates.msc.diagonal import back_off, resolution, unit_diagonal, upper_bound
from ...certificates.msc.gram import WholeGram, on_diagonal
from ...certificates.msc.rounding import Interval, dot
from ...certificates.msc.singular import NullSpace
from ...errors import AccuracyWarning, TooLargeError, warn
from ...results.msc import DiagonalBound
from ..solvers import Exact, Fast, SolverLike, as_solver, engine_for, solver_name

_log = logging.getLogger("cvxreweight")

#: The largest order of G for each solver. Clarabel's memory grows as its fourth power.
MAX_ORDER = {"clarabel": 100, "scs": 250, "fast": 5000}
#: From about this order a dense SDP takes over a minute, by extrapolation from the benchmarks.
SLOW_ORDER = {"clarabel": 80, "scs": 200, "fast": 2000}

# Asymmetry and negative eigenvalues up to this fraction of G's size count as rounding error.
_ROUNDED = 1e-12


class Bracket(NamedTuple):
    """A proved diagonal bound r, and an interval that holds the SDP's optimum."""

    r: Array
    lower: float
    upper: float

    def gap(self, weights: Array, r: Array) -> float:
        """The most by which Σ wₙrₙ can differ from the optimum, as a fraction."""
        objective = dot(weights, r)
        width = max(self.upper, objective.high) - min(self.lower, objective.low)
        if width == 0 or not np.isfinite(width):
            return abs(width)
        return width / (max(abs(self.upper), abs(objective.low)) or width)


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
    G = as_gram(G, sdp)
    bound = sdp.solve(G, objective_weights(weights, len(G), sdp.floor))
    sdp.warn_once(bound)
    return bound


@dataclass(frozen=True)
class Sdp:
    """The settings of the SDP, and the way from a checked G to a proved bound."""

    floor: float | None
    solver: Exact | Fast
    tol: float
    deadline: float = math.inf

    @classmethod
    def checked(cls, floor: float | None, solver: SolverLike, tol: float | None) -> Sdp:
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

    def warn_if_slow(self, G: WholeGram) -> None:
        """Say beforehand that the SDP will take minutes."""
        name = solver_name(self.solver)
        slow = SLOW_ORDER[name] / (1 + (G.matrix.dtype.kind == "c" and name != "fast"))
        order = max(map(len, self._blocks(G)[0]), default=1) if len(G.matrix) >= slow else 0
        if order >= slow and (self.floor is None or G.alpha_min.low > 0):
            other = 'bound="eig" or gmc' if name == "fast" else 'solver="fast"'
            warn(
                f"the design needs a dense SDP of order {order:,}, which may take minutes on "
                f"solver {name!r}; {other} is quicker. A large design is quick only if A is a "
                "Convolution, a Blur or sparse, apart from a few columns of weight zero",
                UserWarning,
            )

    def warn_once(self, bound: DiagonalBound | None = None) -> None:
        """Warn of a missed tolerance, of the floor as the paper prints it, or of both."""
        notes, missed = [], bound is not None and bound.status != "optimal"
        if bound is not None and missed:
            notes.append(
                f"solver {bound.solver!r} missed the tolerance {self.tol:g}: the proved gap is "
                f"{bound.gap:.1e}; r is still a lower bound, and is returned as 'inaccurate'. "
                + self.advice(bound.alpha_min)
            )
        if self.floor == 1:
            notes.append(
                "floor=1 leaves the SDP no interior: r is held at the smallest eigenvalue "
                "wherever its eigenvector is not zero; the default, 0.99, avoids that"
            )
        if notes:
            warn("; ".join(notes), AccuracyWarning if missed else UserWarning)

    def advice(self, alpha_min: float) -> str:
        """Why a gap may be out of reach, and what would help."""
        if self.floor is None:
            return "An optimum near zero has no relative accuracy: add a multiple of I to G"
        if alpha_min == 0:
            return (
                "G is singular to within rounding error, so r hangs on its last digits: drop the "
                "dependent columns, or add a small multiple of I"
            )
        return "Rounding error causes this if G is nearly singular: loosen tol, or drop a column"

    def solve(self, G: WholeGram | Array, weights: Array) -> DiagonalBound:
        """The bound, with its status."""
        G = G if isinstance(G, WholeGram) else WholeGram.given(G)
        found = self.bracket(G, weights)
        gap, name = found.gap(weights, found.r), solver_name(self.solver)
        _log.info("SDP of order %d by %s: gap %.1e", len(weights), name, gap)
        status: Any = "optimal" if gap <= self.tol else "inaccurate"
        objective = float(weights @ found.r)
        return DiagonalBound(found.r, objective, found.upper, gap, G.alpha_min.low, status, name)

    def bracket(self, G: WholeGram, weights: Array) -> Bracket:
        """The best r that the solver finds, and what is proved about the optimum."""
        blocks, apart = self._blocks(G)
        alpha = G.alpha_min
        if self.floor is not None and alpha.low == 0:
            return self._singular(G, weights)
        floors = None if self.floor is None else floor_interval(self.floor, alpha)
        # The floor is only known to lie in an interval, whose top may not be a bound.
        start = None if floors is None else min(floors.high, alpha.low)
        r, limits = apart.below.diagonal().real.copy(), apart.above.diagonal().real.copy()
        factors = weights.copy()
        for part in blocks:
            r[part], limits[part] = self.maximise(apart.part(part), weights[part], start, floors)
            factors[part] = np.arange(len(part)) == 0
        lower = dot(weights, r).low
        if floors is not None and r.min() < floors.high:  # only the floor itself is surely feasible
            lower = dot(weights, floors.low).low
        return Bracket(r, lower, dot(factors, limits).high)

    def _blocks(self, G: WholeGram) -> tuple[list[Array], WholeGram]:
        """The blocks of order two or more that no entry ties together, and G without such ties."""
        from scipy.sparse.csgraph import connected_components

        is_complex, sizes = G.matrix.dtype.kind == "c", np.abs(unit_diagonal(G.matrix)[0])
        # Orthogonal columns leave rounding error in G, which need not make the SDP too large.
        for negligible in 0.0, _ROUNDED:
            labels = connected_components(sparse.csr_array(sizes > negligible), directed=False)[1]
            if np.bincount(labels).max() <= self.max_order(is_complex):
                break
        self.require_small(int(np.bincount(labels).max()), is_complex)
        if negligible:
            ties = np.where(labels == labels[:, None], 0, G.matrix)
            error = G.error + on_diagonal(np.abs(ties).dot, G.diagonal)
            G = WholeGram(G.matrix - ties, error * (1 + EPS))
        return [np.flatnonzero(labels == k) for k in np.flatnonzero(np.bincount(labels) > 1)], G

    def _singular(self, G: WholeGram, weights: Array) -> Bracket:
        """Hold r at zero on the null vectors, and solve for the rest on the Schur complement."""
        r, rest = np.zeros(len(weights)), None
        kept = G.matrix.any(axis=1) | (G.error > 0)
        dependent, null = ~kept, None
        if kept.all():
            null = NullSpace(G.above, error=G.error)
            kept = null.untouched & ~null.untouched.all()
            if not kept.any() and null.is_indefinite():
                return Bracket(r, 0.0, 0.0)
            rest, dependent = G.complement(kept)
        elif kept.any():  # rows of zeros need no elimination
            rest = G.part(np.flatnonzero(kept))
        found = Bracket(r, 0.0, 0.0)
        if rest is not None and kept.any():
            found = replace(self, floor=0.0).bracket(rest, weights[kept])
            r[kept] = found.r
        capped = ~dependent & ~(kept & (rest is not None))
        caps = dot(weights[capped], null.caps(capped)).high if null and capped.any() else 0.0
        # Unless αmin is proved to be zero, the floor may be above r.
        lower = found.lower if dependent.any() or self.floor == 0 else 0.0
        return Bracket(r, lower, dot(np.array([found.upper, caps]), 1.0).high)

    def maximise(
        self, G: WholeGram, weights: Array, start: float | None, floors: Interval | None = None
    ) -> tuple[Array, float]:
        """Return a bound r ≥ ``start``, and a limit on Σ wₙrₙ for any bound above the floor."""
        lowest = start if floors is None else floors.low
        M, units = unit_diagonal(G.below, start or 0.0)
        free, extend, fixed = np.ones(len(M), bool), None, 0.0
        if lowest is not None and not (weights.all() and _is_clearly_definite(M)):
            null = NullSpace(G.above, lowest, G.error + ((start or 0.0) - lowest))
            free = null.untouched & (weights > 0)
            caps = lowest + null.caps(~free) if not free.all() else np.zeros(0)
            fixed = dot(weights[~free], caps).high
            if not free.any():
                return np.full(len(M), start), fixed
            reduced, extend = null.complement(free)
            M, units = unit_diagonal(reduced)
        size, root = float(weights[free].max()), np.sqrt(units / units.max())
        gains = np.maximum(weights[free] / size * root**2, np.finfo(float).tiny / EPS)
        # With no floor, a diagonally dominant G − diag(r) stands in until the solver answers.
        dominant = -on_diagonal(np.abs(G.below).dot, G.diagonal) if start is None else start
        best = dominant * np.ones(len(free))
        upper = dot(weights, G.above.diagonal().real).high
        for found, X in self._candidates(M, gains / gains.max()):
            r = np.full(len(free), start or 0.0)
            r[free] += found * units
            r = back_off(G.below, r, start)
            best = r if (weights / size) @ (r - best) > 0 else best
            X = X / root / root[:, None] * gains.max() * size
            X = X if extend is None else extend @ X @ extend.conj().T
            limit = upper_bound(G.above, X, weights * free, lowest)
            upper = min(upper, dot(np.array([limit, fixed]), 1.0).high)
            gap = Bracket(best, upper, upper).gap(weights, best)
            _log.debug("SDP block of order %d: gap %.1e", len(M), gap)
            if gap <= 0.9 * self.tol:
                break
        return best, upper

    def _candidates(self, M: Array, c: Array) -> Iterator[tuple[Array, Array]]:
        if len(M) == 1:
            return iter([(np.ones(1), c[None])])
        return engine_for(self.solver, "sdp")(M, c, self.floor is not None, self.tol, self.deadline)


def floor_interval(floor: float, alpha_min: Interval) -> Interval:
    """Enclose floor·αmin."""
    if floor == 1:
        return alpha_min
    return Interval(max(dot(floor, alpha_min.low).low, 0.0), dot(floor, alpha_min.high).high)


def _is_clearly_definite(M: Array) -> bool:
    lowered = M - 8 * resolution(M) * np.eye(len(M))
    return not linalg.get_lapack_funcs("potrf", (M,))(lowered, overwrite_a=True)[1]


def as_gram(value: Any, sdp: Sdp) -> Array:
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


def objective_weights(value: ArrayLike | None, order: int, floor: float | None) -> Array:
    """Check the weights of the objective."""
    if value is None:
        return np.ones(order)
    weights = as_array("weights", value, real=True)
    if weights.shape != (order,):
        raise ValueError(f"weights has shape {weights.shape}, but G has order {order}")
    if weights.min() < 0 or (floor is None and weights.min() == 0):
        need = "positive when there is no floor" if floor is None else "non-negative"
        raise ValueError(f"weights must be {need}, got {weights.min():g}")
    return weights
