"""One set of weights: scale, solve, prove, and try again in better units if that falls short."""

import logging
import math
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from ..._core.checks import Array
from ..._core.compensated import EPS, gamma, residual
from ...certificates.cone.dual import lower_bound
from ...certificates.cone.primal import Feasible, feasible_points
from ...certificates.cone.program import ConeProgram, Guess, power_of_two
from ...errors import InfeasibleError
from .compiled import Compiled
from .penalty import pinned, with_norms, with_squares
from .scaling import likely_sizes, observed_sizes, scale
from .solver import solve_near, solve_program

_log = logging.getLogger("cvxreweight")

_REGULARISATION = "static_regularization_constant"  # at its default, degenerate programs stall
# Each attempt: the solver's tolerance as a fraction of the gap to prove, and its other options.
# Every other one seeks the move from the last answer. Tuned on `python -m validation models` and
# the tests of models.
_ATTEMPTS: dict[str, list[tuple[float, dict[str, Any]]]] = {
    "clarabel": [
        (1e-2, {_REGULARISATION: 1e-7, "equilibrate_enable": False}),
        (1e-4, {_REGULARISATION: 1e-7, "max_step_fraction": 0.9}),
        (1e-4, {_REGULARISATION: 1e-10}),
        (1e-4, {_REGULARISATION: 1e-6, "max_step_fraction": 0.8}),
    ],
    "scs": [(1e-3, {"max_iterations": 10_000}), (1e-4, {"max_iterations": 50_000})],
}
# Choices: the least tolerance that is asked of a solver, and the largest.
_SOLVER_TOLERANCES = 1e-14, 1e-7
# The range of ℓ1 thresholds that a solver can resolve, over the typical one. A choice. Smaller
# ones are dropped and larger ones cut down, which can only lower the optimum.
_RESOLVED = 1e-13, 1e3
_LARGEST = 1e300  # derived: a threshold that would overflow when scaled is cut down to this


class Bounds(NamedTuple):
    """An interval that holds the optimum, and the point that gave its upper end.

    ``u`` holds the user's variables and ``v`` the cone program's. If ``upper`` is infinite they
    are only the solver's own point. ``penalty`` is the weighted penalty there.
    """

    lower: float
    upper: float
    u: Array
    v: Array
    penalty: float = np.inf
    violation: float = np.inf


class ConeEngine:
    """Solves a compiled model for one set of thresholds after another."""

    def __init__(self, model: Compiled, backend: str, squared: bool = False) -> None:
        self.model, self._backend, self._squared = model, backend, squared
        self._scaled = scale(model, likely_sizes(model))
        #: The last answer, from which the size of the next is guessed.
        self._last: Array | None = None

    def run(self, t: Array, tol: float, deadline: float = math.inf) -> Iterator[Bounds]:
        """Yield ever tighter bounds, each with a point; the caller stops once it has enough.

        Only Clarabel takes a ``deadline``, which is on the clock of `time.monotonic`.
        """
        best: Bounds | None = None
        lower, status = self.model.floor, ""
        for count, (fraction, options) in enumerate(_ATTEMPTS[self._backend]):
            if count and self._last is not None:
                sizes = observed_sizes(self.model, self._last, self._scaled.columns)
                self._scaled = scale(self.model, sizes)
            weighted = self._weighted(t, whole=status.startswith(cp.UNBOUNDED))
            aim = float(np.clip(fraction * tol, *_SOLVER_TOLERANCES))
            if deadline < math.inf:
                options = options | {"time_limit": max(deadline - time.monotonic(), 0.0)}
            if count % 2 and self._last is not None:
                start = self._last / self._scaled.columns
                status, guess = solve_near(weighted.program, start, self._backend, aim, **options)
            else:
                status, guess = solve_program(weighted.program, self._backend, aim, **options)
            if time.monotonic() >= deadline:
                nowhere = Feasible(np.zeros(len(weighted.program.c)), np.inf, np.inf)
                yield best or self._bounds(weighted, nowhere, lower)
                return
            if guess is None or status.startswith(cp.UNBOUNDED):
                continue
            if status.startswith(cp.INFEASIBLE):
                _refuse_if_infeasible(weighted.program, guess, t)
                continue
            lower = max(lower, lower_bound(weighted.program, guess) * weighted.size)
            for point in feasible_points(weighted.program, guess, costless=lower == 0):
                found = self._bounds(weighted, point, lower)
                _log.debug("cone program: the optimum is in [%.12g, %.12g]", lower, found.upper)
                if best is None or found.upper <= best.upper:
                    best, self._last = found, found.v
                yield best._replace(lower=lower)
        if best is None:
            raise ValueError(_no_point(status, self._backend))

    def _weighted(self, t: Array, whole: bool) -> "_Weighted":
        """The scaled program with its penalty. Unless ``whole``, ℓ1 thresholds are cut to range."""
        model, columns, units = self._scaled
        program = pinned(model, t)
        with np.errstate(over="ignore"):
            t = np.where(t < np.inf, t, 0.0) * units * (units if self._squared else 1.0)
        used = np.minimum(t * (1 - EPS), _LARGEST)  # lam·w was rounded, perhaps up
        size, total = 0.0, 0.0
        if self._last is not None:
            v = self._last / columns
            sizes = model.terms.norms(model.sparse(v))
            size = v @ (program.P @ v) / 2 + abs(program.c @ v) + used @ self._powers(sizes)
            total = float(sizes[t > 0].sum())
        if not 0 < size < np.inf:
            middle = np.median(used[used > 0]) if used.any() else 0.0
            own = max(np.abs(program.c).max(), np.abs(program.P.data).max(initial=0))
            size = own or middle or 1.0
        if not (self._squared or whole):
            least, largest = (limit * size / (total or 1.0) for limit in _RESOLVED)
            used = np.where(used < least, 0.0, np.minimum(used, largest))
        size = float(power_of_two(size))
        add = with_squares if self._squared else with_norms
        return _Weighted(*add(program.times(1 / size), model, used / size), size, t, used)

    def _powers(self, sizes: Array) -> Array:
        return sizes * sizes / 2 if self._squared else sizes

    def _bounds(self, weighted: "_Weighted", point: Feasible, lower: float) -> Bounds:
        """A point of the weighted program, in the user's units and with the whole thresholds."""
        model, columns, _ = self._scaled
        v, added = np.split(point.v, [len(columns)])
        # A term whose own variables are zero is zero to rounding error, which has been charged.
        nonzero = np.bincount(weighted.owners, added != 0, model.terms.count) > 0
        paid = (weighted.t > 0) & (nonzero | (weighted.used == 0))
        terms = residual(model.sparse.matrix, v, model.sparse.offset)
        powers = self._powers(model.terms.norms(np.abs(terms.value) + terms.error))[paid]
        penalty = float(weighted.t[paid] @ powers)
        rest = (weighted.t * (1 + EPS) - weighted.used)[paid] @ powers
        upper = point.upper_bound * weighted.size + rest * (1 + gamma(len(model.sparse.offset) + 8))
        return Bounds(
            lower, float(upper), model.variables(v), v * columns, penalty, point.violation
        )


class _Weighted(NamedTuple):
    """A program whose objective is over ``size``, and has the thresholds ``used`` in place of t."""

    program: ConeProgram
    #: The term of each variable that the penalty added.
    owners: Array
    size: float
    t: Array
    used: Array


def _refuse_if_infeasible(program: ConeProgram, guess: Guess, t: Array) -> None:
    """A positive lower bound on the objective zero is a proof that there is no point."""
    ray = guess._replace(z=guess.z / (np.abs(guess.z).max() or 1.0))
    if lower_bound(program.without_objective(), ray) > 0:
        pins = ", with the terms of infinite weight at zero," if (t == np.inf).any() else ""
        raise InfeasibleError(
            f"the model is infeasible: its constraints{pins} have no common point"
        )


def _no_point(status: str, backend: str) -> str:
    if status.startswith(cp.UNBOUNDED):
        return (
            f"the model appears to be unbounded: {backend} finds a direction in which the "
            "objective falls without end. Add a constraint, or raise lam or the weights"
        )
    if status.startswith(cp.INFEASIBLE):
        return (
            f"the model appears to be infeasible: {backend} says so, but that could not be proved"
        )
    return f"{backend} found no point of the model: rescale its data, or try the other solver"
