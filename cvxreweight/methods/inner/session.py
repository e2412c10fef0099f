"""One problem and one solver, kept together so that work carries over between weights."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..._core.canonical import canonical
from ..._core.checks import Array, as_tolerance
from ..._core.realform import norm
from ...certificates.certificate import Certificate, Certifier, Search
from ...certificates.dual import Dual
from ...errors import warn
from ...problem import Problem, require_problem
from ...results.core import Solution
from ..solvers import Exact, Fast, SolverLike, UserSolver, as_solver, solver_name
from .feasibility import require_feasible, require_pins_within_bounds


class Engine(Protocol):
    """A solver bound to one problem."""

    certifier: Certifier

    def run(self, search: Search) -> Iterator[None]:
        """Offer points to ``search``, yielding after each stage; the caller stops once proved."""


def open_engine(problem: Problem, solver: Exact | Fast) -> Engine:
    """Bind a built-in solver. The imports are here so that cvxpy and numba load only when used."""
    if isinstance(solver, Fast):
        from ...fast.engine import FastEngine

        return FastEngine(canonical(problem).form, solver.max_iter)
    from ...exact.limit import require_small

    require_small(canonical(problem).form, solver.max_size)
    from ...exact.l1.engine import ExactEngine

    return ExactEngine(canonical(problem).form, solver.backend)


def tolerance(problem: Problem, solver: Exact | Fast | UserSolver, tol: float | None) -> float:
    """Check ``tol``, or give its default."""
    if tol is not None:
        return as_tolerance(tol)
    usual = 1e-4 if isinstance(solver, Fast) and problem.analysis is not None else 1e-8
    return canonical(problem).default_tolerance(usual)


class Session:
    """Solves one problem for one set of weights after another. It never warns: see `warn_once`."""

    _certifier = Certifier

    def __init__(self, problem: Problem, solver: SolverLike, tol: float | None = None) -> None:
        require_problem(problem)
        self.problem, self.solver = problem, as_solver(solver)
        self.tol = tolerance(problem, self.solver, tol)
        # A user's solver gives no multipliers; the fast path supplies them when they are needed.
        self._builtin = self.solver if isinstance(self.solver, Exact | Fast) else Fast()
        self._nearest: tuple[Array, float] | None = None
        self._engine = self._open() if self._builtin is self.solver else None

    def _open(self) -> Engine:
        return open_engine(self.problem, self._builtin)

    def solve(self, weights: Array) -> Solution:
        """Solve for checked weights (see `Canonical.weights`)."""
        if isinstance(self.solver, Exact | Fast):
            search = self.search(weights)
            return self._solution(search.u, weights, search.certificate, search.algorithm)
        return self.certify(self.solver(self.problem, weights.copy()), weights)

    def search(self, weights: Array) -> Search:
        """Run the built-in solver, and return its best point with the bounds on the optimum."""
        require_pins_within_bounds(self.problem, weights)
        self._engine = self._engine or self._open()
        search = Search(
            self._engine.certifier, canonical(self.problem).thresholds(weights), self.tol
        )
        if self._zero_will_do(search):
            return search
        doubted = False
        for _ in self._engine.run(search):
            if search.proved:
                break
            if search.certificate.upper_bound == np.inf and not doubted:
                require_feasible(self.problem, weights, self._lower_bound, self.tol)
                doubted = True
        if search.certificate.objective == np.inf:  # the solver found no point at all
            search.offer(search.form.clip(search.u), repairs=0)
        return search

    def _zero_will_do(self, search: Search) -> bool:
        """Whether the point nearest zero already meets the data, and is proved optimal."""
        form = search.form
        if self._nearest is None:
            u = form.clip(np.zeros(form.size))
            self._nearest = u, norm(form.b - form.fit.forward(u) if u.any() else form.b)
        u, misfit = self._nearest
        return misfit <= (form.radius or 0.0) and search.offer(u, Dual(0 * form.b))

    def residual(self, u: Array) -> Array:
        """``b − Bu`` in the penalised form, at no cost for the point that was just proved."""
        form = canonical(self.problem).form
        return self._engine.certifier.residual(u) if self._engine else form.b - form.fit.forward(u)

    def certify(self, x: ArrayLike, weights: Array, *, assisted: bool = True) -> Solution:
        """Certify a point from elsewhere, and return it as it is.

        When the point alone proves too little, as is usual for an equality or an analysis
        operator, and ``assisted`` is set, the built-in solver is run for its bounds.
        """
        u = canonical(self.problem).pack(x, "the solver's x")
        certifier = (
            self._engine.certifier
            if self._engine
            else self._certifier(canonical(self.problem).form)
        )
        alone = Search(certifier, canonical(self.problem).thresholds(weights), self.tol)
        alone.offer(u)
        found = alone.judge(u)
        if assisted and not found.proves(self.tol):
            other = self.search(weights).judge(u)
            lower = max(found.lower_bound, other.lower_bound)
            upper = min(found.upper_bound, other.upper_bound)
            found = Certificate(found.objective, found.infeasibility, lower, upper)
        return self._solution(u, weights, found, "user")

    def _lower_bound(self, problem: Problem, weights: Array, floor: float) -> float:
        engine = open_engine(problem, self._builtin)
        search = Search(engine.certifier, canonical(problem).thresholds(weights), 1e-4)
        # Later stages only tighten a bound, and this problem is solved only to explain a failure.
        for _ in islice(engine.run(search), 3):
            if search.proved or search.certificate.objective < floor:
                break
        return search.certificate.lower_bound

    def _solution(
        self, u: Array, weights: Array, certificate: Certificate, algorithm: str
    ) -> Solution:
        return Solution(
            canonical(self.problem).unpack(u),
            weights,
            certificate.objective,
            certificate.lower_bound,
            certificate.gap,
            certificate.infeasibility,
            "optimal" if certificate.proves(self.tol) else "inaccurate",
            solver_name(self.solver),
            algorithm=algorithm,
            intercept=canonical(self.problem).intercept(u),
        )


def warn_once(steps: Sequence[Solution], tol: float) -> None:
    """Give one warning for all the steps that missed the tolerance."""
    missed = [step for step in steps if step.status != "optimal"]
    if missed:
        where = f" in {len(missed)} of {len(steps)} steps" if len(steps) > 1 else ""
        warn(
            f"solver {missed[0].solver!r} missed the tolerance {tol:g}{where}: the proved gap is "
            f"{max(s.gap for s in missed):.1e} and the infeasibility "
            f"{max(s.infeasibility for s in missed):.1e}; the best iterate is returned as "
            "'inaccurate'"
        )
