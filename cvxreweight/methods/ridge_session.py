"""A `Session` for the weighted ℓ2 problem."""

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array
from ..certificates.certificate import Certificate, Search
from ..certificates.ridge import RidgeCertifier
from ..problem import Problem, require_problem
from ..results.core import Solution
from .feasibility import require_feasible, require_pins_within_bounds
from .session import Engine, Session, tolerance
from .solvers import Exact, Fast, SolverLike, as_solver


class _RidgeSearch(Search):
    def _evaluate(self, u):  # type: ignore[no-untyped-def]
        return self.certifier.evaluate(u, self.t)


class RidgeSession(Session):
    """Solves the ℓ2 problem of `irls` for one set of weights after another."""

    def __init__(self, problem: Problem, solver: SolverLike, tol: float | None = None) -> None:
        require_problem(problem)
        self.problem, self.solver = problem, as_solver(solver)
        self.tol = tolerance(problem, self.solver, tol)
        self._builtin = self.solver if isinstance(self.solver, Exact | Fast) else Fast()
        self._engine = self._open() if self._builtin is self.solver else None

    def _open(self) -> Engine:
        form, solver = self.problem._form, self._builtin
        if isinstance(solver, Fast):
            if form.analysis is None or form.lower is None:
                from ..fast.ridge import FastRidge

                return FastRidge(form, solver.max_iter)
            if solver is self.solver:
                raise ValueError(
                    'solver "fast" has no ℓ2 step for an analysis operator together with bounds '
                    '(lower, upper): use solver="clarabel", or reweight in place of irls'
                )
            solver = Exact()  # only to supply the bounds for a user's solver
        from ..exact.limit import require_small

        require_small(form, solver.max_size)
        from ..exact.ridge import ExactRidge

        return ExactRidge(form, solver.backend)

    def search(self, weights: Array) -> Search:
        require_pins_within_bounds(self.problem, weights)
        self._engine = self._engine or self._open()
        with np.errstate(over="ignore"):
            search = _RidgeSearch(
                self._engine.certifier, self.problem._thresholds(weights), self.tol
            )
        doubted = False
        for _ in self._engine.run(search):
            if search.proved:
                break
            if search.certificate.upper_bound == np.inf and not doubted:
                require_feasible(self.problem, weights, self._lower_bound, self.tol)
                doubted = True
        return search

    def certify(self, x: ArrayLike, weights: Array, *, assisted: bool = True) -> Solution:
        u = self.problem._pack(x, "the solver's x")
        certifier = self._engine.certifier if self._engine else RidgeCertifier(self.problem._form)
        alone = _RidgeSearch(certifier, self.problem._thresholds(weights), self.tol)
        alone.offer(u)
        found = alone.judge(u)
        if assisted and not found.proves(self.tol):
            other = self.search(weights).judge(u)
            lower = max(found.lower_bound, other.lower_bound)
            upper = min(found.upper_bound, other.upper_bound)
            found = Certificate(found.objective, found.infeasibility, lower, upper)
        return self._solution(u, weights, found)
