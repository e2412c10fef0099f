"""The exact path for weighted ℓ2 problems: a CVXPY model, and a polish of its answer."""

from collections.abc import Iterator
from dataclasses import replace

import cvxpy as cp
import numpy as np

from ..._core.checks import Array
from ..._core.realform import RealForm, norm
from ...certificates.certificate import Certifier
from ...certificates.ridge import RidgeCertifier, proves_nearest, variances
from ...certificates.search import Search
from ..backends import AIM, run
from ..l1.model import DataTerm
from ..recursive import with_matrices
from ..scaled import Point, Scaled, Units
from .polish import polish

_LEAST_OPTIMUM = 1e-30  # of ‖ν‖; about ε², and a choice: the next attempt divides by it


class RidgeModel:
    """Minimise ½‖z‖² (+ ½‖r‖²) with a∘Du = g∘z and Bu + ρr = b (and ‖r‖ ≤ 1).

    A weight is (a/g)², with the larger of a and g equal to one. So every weight from zero to
    infinity is a pair of parameters between 0 and 1, and one DPP model serves a whole run.
    """

    def __init__(self, problem: Scaled) -> None:
        self._u = cp.Variable(problem.B.shape[1])
        coefficients = self._u if problem.D is None else problem.D @ self._u
        z = cp.Variable(coefficients.size)
        self._a, self._g = cp.Parameter(z.size, nonneg=True), cp.Parameter(z.size, nonneg=True)
        self._link = cp.multiply(self._a, coefficients) == cp.multiply(self._g, z)
        self._data = data = DataTerm(problem, self._u)
        cost = cp.sum_squares(z) / 2 + data.cost
        self.cvxpy = cp.Problem(cp.Minimize(cost), [*data.constraints, self._link])

    def solve(
        self, t: Array, unit: float, backend: str, effort: int, seconds: float
    ) -> Point | None:
        """Solve for a weight on each coordinate, or fail. ``unit`` estimates the optimum."""
        root = np.sqrt(t) / np.sqrt(unit)
        self._a.value, self._g.value = np.minimum(root, 1.0), np.minimum(variances(root), 1.0)
        self._data.rescale(unit)
        answer = run(self.cvxpy, backend, effort, seconds)
        if not answer.has_point or (nu := self._data.multiplier()) is None:
            return None
        p = self._a.value * np.ravel(self._link.dual_value)
        point = Point(self._u.value, unit * nu, unit * p)
        return point if all(np.isfinite(part).all() for part in point) else None


class ExactRidge:
    """The exact path for one problem."""

    def __init__(self, form: RealForm, backend: str) -> None:
        self.certifier: Certifier = RidgeCertifier(with_matrices(form))
        self._backend, self._units = backend, Units(self.certifier.form)
        self._model = RidgeModel(self._units.scaled)

    def run(self, search: Search) -> Iterator[None]:
        """Offer points to ``search``, yielding after each attempt; the caller stops once proved."""
        if proves_nearest(search):
            yield
        problem, units = self._units.scaled, self._units
        with np.errstate(over="ignore"):
            roots = units.thresholds(np.sqrt(search.t)) / np.sqrt(units.objective(1.0))
            t = problem.terms.spread(roots**2)
        usual = np.sort(t[(t > 0) & (t < np.inf)])
        # The cheapest terms carry the solution, unless they are too few to fit the data.
        guesses = usual[[0, len(usual) // 2, -1]] if len(usual) else np.ones(1)
        guesses = np.minimum(guesses, 1.0) if problem.radius is None else guesses
        found = self._attempt(search, t, guesses[0], 0)
        yield
        if (t == 0).any() or problem.D is not None:
            # An optimum of zero has no digits to spare: every penalised term must vanish.
            self._attempt(search, np.where(t > 0, np.inf, 0.0), 1.0, 0)
            yield
        for unit in dict.fromkeys([found or guesses[0], *guesses[1:]]):
            self._attempt(search, t, unit, 1)
            yield

    def _attempt(self, search: Search, t: Array, unit: float, effort: int) -> float:
        """Solve, offer the answer and its polished forms, and return the objective or zero."""
        problem = self._units.scaled
        seconds, aim = search.seconds_left, min(AIM, search.tol)
        point = self._model.solve(t, unit, self._backend, effort, seconds) if seconds > 0 else None
        if point is None:
            return 0.0
        if not ((t > 0) & (t < np.inf)).any():  # nothing pushes against a ball: take the best fit
            problem = replace(problem, radius=None)
        with np.errstate(all="ignore"):
            search.begin("polish")
            for guess in polish(problem, t, point):
                if search.offer(*self._units.original(guess), tol=aim) or search.seconds_left <= 0:
                    break
            if not search.proved:
                search.begin("conic solver")
                search.offer(*self._units.original(point))
        return max(float(point.nu @ problem.b), _LEAST_OPTIMUM * norm(point.nu))
