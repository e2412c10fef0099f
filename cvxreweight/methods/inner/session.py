"""One problem and one solver, kept together so that work carries over between weights."""

import logging
import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..._core.canonical import canonical
from ..._core.checks import Array, as_tolerance
from ..._core.realform import RealForm, norm
from ...certificates.certificate import Certificate, Certifier
from ...certificates.dual import Dual
from ...certificates.obstacle import obstacle
from ...certificates.offset import without_offset
from ...certificates.search import Search
from ...errors import warn
from ...exact.limit import require_small
from ...problem import Problem, require_problem
from ...results.core import Solution
from ..solvers import Exact, Fast, SolverLike, UserSolver, as_solver, engine_for, solver_name
from .feasibility import require_feasible, require_pins_within_bounds

_log = logging.getLogger("cvxreweight")


class Engine(Protocol):
    """A solver bound to one problem."""

    certifier: Certifier

    def run(self, search: Search) -> Iterator[None]:
        """Offer points to ``search``, yielding after each stage; the caller stops once proved."""


def open_engine(form: RealForm, solver: Exact | Fast, kind: str = "l1") -> Engine:
    """Bind a built-in solver to a problem, without any large offset that it has."""
    if isinstance(solver, Exact):
        require_small(form, solver.max_size)
    return engine_for(solver, kind)(without_offset(form))


def tolerance(problem: Problem, solver: Exact | Fast | UserSolver, tol: float | None) -> float:
    """Check ``tol``, or give its default."""
    if tol is not None:
        return as_tolerance(tol)
    usual = 1e-4 if isinstance(solver, Fast) and problem.analysis is not None else 1e-8
    return canonical(problem).default_tolerance(usual)


class Session:
    """Solves one problem for one set of weights after another. It never warns: see `warn_once`."""

    kind, certifier_type = "l1", Certifier

    def __init__(
        self,
        problem: Problem,
        solver: SolverLike,
        tol: float | None = None,
        deadline: float = math.inf,
    ) -> None:
        require_problem(problem)
        self.problem, self.solver, self._deadline = problem, as_solver(solver), deadline
        self.tol = tolerance(problem, self.solver, tol)
        # A user's solver gives no multipliers; the fast path supplies them when they are needed.
        self._builtin = self.solver if isinstance(self.solver, Exact | Fast) else Fast()
        self._nearest: tuple[Array, float] | None = None
        self._engine = self._open() if self._builtin is self.solver else None

    def _open(self) -> Engine:
        return open_engine(canonical(self.problem).form, self._builtin, self.kind)

    def solve(self, weights: Array) -> Solution:
        """Solve for checked weights (see `Canonical.weights`)."""
        if isinstance(self.solver, Exact | Fast):
            search = self.search(weights)
            return self._solution(search, search.located()[0], weights, search.algorithm)
        return self.certify(self.solver(self.problem, weights.copy()), weights)

    def search(self, weights: Array) -> Search:
        """Run the built-in solver, and return its best point with the bounds on the optimum."""
        require_pins_within_bounds(self.problem, weights)
        self._engine = self._engine or self._open()
        search = self._new_search(self._engine.certifier, weights)
        if self._zero_will_do(search):
            return search
        doubted = False
        for _ in self._engine.run(search):
            if search.proved or search.seconds_left <= 0:
                break
            if search.certificate.upper_bound == np.inf and not doubted:
                require_feasible(self.problem, weights, self._lower_bound, self.tol)
                doubted = True
        if search.at is None:  # the solver found no point at all
            search.offer(search.form.clip(search.u), repairs=0)
        return search

    def _new_search(self, certifier: Certifier, weights: Array) -> Search:
        t = canonical(self.problem).thresholds(weights)
        return Search(certifier, t, self.tol, self._deadline)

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
        if self._engine and self._engine.certifier.form.origin is None:
            return self._engine.certifier.residual(u)
        return form.b - form.fit.forward(u)

    @cached_property
    def _own_certifier(self) -> Certifier:
        return self.certifier_type(canonical(self.problem).form)

    def certify(self, x: ArrayLike, weights: Array, *, assisted: bool = True) -> Solution:
        """Certify a point from elsewhere, and return it as it is.

        When the point alone proves too little, as is usual for an equality or an analysis
        operator, and ``assisted`` is set, the built-in solver is run for its bounds.
        """
        u = canonical(self.problem).pack(x, "the solver's x")
        search = self._new_search(self._own_certifier, weights)
        search.offer(u, fixed=True)
        if assisted and not search.proved:
            other = self.search(weights)
            search.lower, search.upper = max(search.lower, other.lower), search.upper | other.upper
        return self._solution(search, u, weights, "user")

    def _lower_bound(self, problem: Problem, weights: Array, floor: float) -> float:
        engine = open_engine(canonical(problem).form, self._builtin)
        search = Search(
            engine.certifier, canonical(problem).thresholds(weights), 1e-4, self._deadline
        )
        # Later stages only tighten a bound, and this problem is solved only to explain a failure.
        for _ in islice(engine.run(search), 3):
            if search.proved or search.certificate.objective < floor:
                break
        return search.lower

    def _solution(self, search: Search, u: Array, weights: Array, algorithm: str) -> Solution:
        found = search.certificate
        if found.proves(self.tol):
            return self._answer(found, u, weights, algorithm)
        reason = obstacle(search.certifier, search.u, search.t, found, self.tol)
        return self._answer(found, u, weights, algorithm, reason)

    def _answer(
        self, found: Certificate, u: Array, weights: Array, algorithm: str, reason: str = ""
    ) -> Solution:
        view = canonical(self.problem)
        _log.info("%s: ends at a gap of %.1e", algorithm, found.gap)
        return Solution(
            view.unpack(u),
            weights,
            found.objective,
            found.lower_bound,
            found.gap,
            found.infeasibility,
            "optimal" if found.proves(self.tol) else "inaccurate",
            solver_name(self.solver),
            algorithm=algorithm,
            intercept=view.intercept(u),
            reason=reason,
        )


def warn_once(steps: Sequence[Solution], tol: float) -> None:
    """Give one warning for all the steps that missed the tolerance."""
    missed = [step for step in steps if step.status != "optimal"]
    if missed:
        where = f" in {len(missed)} of {len(steps)} steps" if len(steps) > 1 else ""
        reason = max(missed, key=lambda step: step.gap).reason
        warn(
            f"solver {missed[0].solver!r} missed the tolerance {tol:g}{where}: the proved gap is "
            f"{max(s.gap for s in missed):.1e} and the infeasibility "
            f"{max(s.infeasibility for s in missed):.1e}; the best iterate is returned as "
            f"'inaccurate'{'. The likely cause is that ' + reason if reason else ''}"
        )
