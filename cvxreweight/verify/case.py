"""One problem of the bank: its certified answer, and the judge of anyone else's."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._core.canonical import canonical
from .._core.checks import Array, as_tolerance
from ..certificates.dual import Dual
from ..methods.convex_design.diagonal import Bracket, Sdp
from ..methods.inner.session import Session
from ..methods.solvers import Exact, Fast, as_solver
from ..problem import Problem
from ..results.audit import Outcome
from ..results.check import Verdict
from .answer.check import explained
from .answer.evidence import Evidence, Subproblem
from .answer.judge import Judge
from .calling import describe_error, private_copy
from .diagnosis.causes import CRASH, NOT_FINITE, UNDECIDED, UNUSABLE
from .diagonal import DiagonalProblem, brackets, judge_diagonal, planted_bracket

AuditedSolver: TypeAlias = str | Exact | Fast | Callable[[Any, Array], ArrayLike]

_CERTIFIED = 1e-9  # the gap within which every answer of the bank is proved


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """A small problem with a certified answer; see `bank`.

    Attributes
    ----------
    name : str
        Unique, and safe as a file name: the kind, then what makes the case hard.
    kind : str
    problem : Problem or DiagonalProblem
    weights : ndarray
    """

    name: str
    kind: str
    problem: Problem | DiagonalProblem
    weights: Array
    # The optimum and the multipliers (Dual, or X of the SDP) that the data were made from.
    _plant: tuple[Array, Any] | None = field(default=None, kw_only=True)

    @property
    def planted(self) -> bool:
        """Whether the data were built around a chosen optimum, which owes nothing to a solver."""
        return self._plant is not None

    @property
    def x(self) -> Array:
        """A certified answer. There may be others."""
        if isinstance(self.problem, DiagonalProblem):
            return self._bracket[0].copy()
        assert self._evidence.u is not None
        return canonical(self.problem).unpack(self._evidence.u)

    def judge(self, x: Any, tol: float = 1e-6) -> Outcome:
        """Judge one answer. NaN or a wrong shape fails the case, and raises nothing."""
        problem, tol = self.problem, as_tolerance(tol)
        try:
            u = canonical(problem).pack(x, "the answer")
        except (TypeError, ValueError) as error:
            return self._failure(NOT_FINITE if _has_nan(x) else UNUSABLE, str(error))
        verdict = self._verdict(u, tol)
        intercept = 0.0
        if isinstance(problem, Problem):
            u, intercept = canonical(problem).unpack(u), canonical(problem).intercept(u)
        words = [f"{verdict.verdict}: {verdict.reason}", *(h.message for h in verdict.hints[:1])]
        status: Any = "passed" if verdict.ok else "failed"
        cause = UNDECIDED if verdict.verdict == "undecided" else ""
        return Outcome(self.name, self.kind, status, "; ".join(words), u, verdict, cause, intercept)

    def run(self, solver: AuditedSolver, tol: float = 1e-6) -> Outcome:
        """Call a solver on its own copy of the data, and judge what it returns or raises."""
        solver, tol = as_solver(solver), as_tolerance(tol)
        try:
            x = self._call(solver, tol)
        except NotImplementedError as error:
            return Outcome(self.name, self.kind, "skipped", str(error) or "not implemented")
        except (Exception, SystemExit) as error:
            # NumPy raises these in place of returning NaN, if it is set to.
            overflow = isinstance(error, FloatingPointError | OverflowError | RuntimeWarning)
            message = f"{describe_error(error)}, on {self.problem!r}"
            return self._failure(NOT_FINITE if overflow else CRASH, message)
        return self.judge(x, tol)

    def test(self, solver: AuditedSolver, tol: float = 1e-6) -> None:
        """Be the body of a pytest or unittest test: return, raise AssertionError, or skip."""
        __tracebackhide__ = True  # pytest then points at the caller
        outcome = self.run(solver, tol)
        if outcome.status == "skipped":
            from unittest import SkipTest

            raise SkipTest(outcome.message)
        if outcome.status == "failed":
            report = outcome.message if outcome.verdict is None else outcome.verdict
            raise AssertionError(f"{self.name}: {report}")

    def _verdict(self, u: Array, tol: float) -> Verdict:
        if isinstance(self.problem, DiagonalProblem):
            return judge_diagonal(self.problem, self.weights, u, tol, [self._bracket])
        return explained(Judge(Subproblem(self.problem, self.weights), u, tol), [self._evidence])

    def _failure(self, cause: str, message: str) -> Outcome:
        return Outcome(self.name, self.kind, "failed", message, cause=cause)

    def _call(self, solver: Exact | Fast | Callable[..., ArrayLike], tol: float) -> ArrayLike:
        problem, weights = private_copy(self.problem), self.weights.copy()
        if not isinstance(solver, Exact | Fast):
            return solver(problem, weights)
        tighter = min(1e-8, tol / 10)
        if isinstance(problem, DiagonalProblem):
            return Sdp(problem.floor, solver, tighter).solve(problem.G, weights).r
        return Session(problem, solver, tighter).solve(weights).x

    @cached_property
    def _evidence(self) -> Evidence:
        """The plant is not trusted either: it is only offered to the certificate."""
        problem = self.problem
        assert isinstance(problem, Problem)
        subproblem = Subproblem(problem, self.weights)
        if self._plant is None:
            return next(subproblem.from_solvers(100 * _CERTIFIED))
        x, dual = self._plant
        # Certificates bring the rows of an equality to one size.
        ratio = (
            canonical(problem).form.fit.row_norms / canonical(problem).form.balanced.fit.row_norms
        )
        dual = Dual(dual.nu * ratio, dual.p)
        return subproblem.from_point(canonical(problem).pack(x), _CERTIFIED / 10, 20, dual)

    @cached_property
    def _bracket(self) -> Bracket:
        problem = self.problem
        assert isinstance(problem, DiagonalProblem)
        if self._plant is None:
            return next(brackets(problem, self.weights, 100 * _CERTIFIED))
        return planted_bracket(problem, self.weights, *self._plant)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Keep the fields only. A proof that another release cached is made afresh."""
        vars(self).update({f.name: state[f.name] for f in fields(self) if f.name in state})

    def __repr__(self) -> str:
        return f"Case({self.name!r}, {self.problem!r})"

    def __str__(self) -> str:
        return self.name


def _has_nan(x: Any) -> bool:
    try:
        return not np.isfinite(x).all()
    except (TypeError, ValueError):
        return False
