"""One step of a cross-check: an answer and the reference's, on the same weights."""

from dataclasses import replace
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from ..._core.canonical import canonical
from ..._core.checks import Array
from ..._core.realform import norm
from ...errors import InfeasibleError
from ...exact.limit import require_small
from ...methods.reweighting.kinds import Loop
from ...methods.reweighting.reweighter import Reweighter
from ...methods.solvers import Exact, Fast, UserSolver
from ...model import Model
from ...problem import Problem
from ...results.check import Verdict, findings
from ...results.crosscheck import CheckedStep, Fault
from ..answer.check import explained
from ..answer.evidence import Evidence, Subproblem, gathered
from ..answer.judge import Judge
from ..calling import describe_error, private_copy


class Answer(NamedTuple):
    """A point with what its solver could prove; or None, and the reason."""

    u: Array | None
    evidence: Evidence = Evidence()
    failure: str = ""
    seconds: float = np.nan


def as_answer(problem: Problem | Model, x: object) -> Answer:
    """Take in anything that a solver may have returned."""
    try:
        u = canonical(problem).pack(x, "the answer")  # type: ignore[arg-type]
    except (TypeError, ValueError) as error:
        return Answer(None, failure=str(error))
    size = float(np.abs(u).max())
    return (
        Answer(u) if size < 1e100 else Answer(None, failure=f"the answer has grown to {size:.3g}")
    )


class BoundSolver:
    """A solver bound to one problem. ``role`` is the name of the argument that chose it."""

    def __init__(
        self,
        role: str,
        problem: Problem,
        solver: Exact | Fast | UserSolver,
        tol: float,
        loop: Loop,
    ) -> None:
        self._problem, self._solver = problem, solver
        if not isinstance(solver, Exact | Fast):
            self._copy = private_copy(problem)
            return
        slow = isinstance(solver, Fast) and problem.analysis is not None
        aim = tol / 3 if slow else max(min(tol / 100, 1e-8), 1e-13)
        if isinstance(solver, Exact):
            require_small(canonical(problem).form, solver.max_size, role)
        self._session = loop.session(problem, solver, aim)

    def solve(self, weights: Array) -> Answer:
        """The solver's answer for these weights."""
        if not isinstance(self._solver, Exact | Fast):
            return called(self._solver, self._copy, weights)
        start = perf_counter()
        search = self._session.search(weights)
        return Answer(
            search.located()[0], seconds=perf_counter() - start, evidence=gathered(search)
        )


def called(solver: UserSolver, problem: Any, weights: Array) -> Answer:
    """What a user's function does wrong is part of its answer."""
    start = perf_counter()
    try:
        x = solver(problem, weights.copy())
    except (Exception, SystemExit) as error:
        return Answer(None, failure=f"the solver {describe_error(error)}")
    return as_answer(problem, x)._replace(seconds=perf_counter() - start)


class StepChecker:
    """Judges one answer after another, while ``own_run`` gives the reference weights of its own."""

    def __init__(
        self,
        problem: Any,
        reference: BoundSolver,
        own_run: Reweighter | None,
        tol: float,
        loop: Loop,
    ) -> None:
        self._problem, self._reference, self._own_run = problem, reference, own_run
        self._tol, self.loop = tol, loop
        self.steps: list[CheckedStep] = []

    @property
    def failed(self) -> bool:
        """Whether some step so far was wrong."""
        return not all(step.ok for step in self.steps)

    def judge(self, weights: Array, answer: Answer) -> CheckedStep:
        """Judge an answer for these weights, and then the reference's."""
        unpack, u = canonical(self._problem).unpack, answer.u
        if u is None:
            return CheckedStep("solve", answer.failure, weights)
        other = self._reference.solve(weights)
        verdict, second = self._verdicts(weights, u, answer, other)
        faults: dict[str, Fault | None] = {"optimal": None, "undecided": "undecided"}
        fault = faults.get(verdict.verdict, "solve")
        step = CheckedStep(fault, findings(verdict), weights, unpack(u), verdict=verdict)
        step = replace(step, seconds=answer.seconds, reference_seconds=other.seconds)
        if isinstance(self._problem, Problem):
            step = replace(step, intercept=canonical(self._problem).intercept(u))
        failure = other.failure
        if other.u is not None and second is not None:
            failure = "" if second.verdict in faults else findings(second)
            step = replace(
                step,
                reference_x=unpack(other.u),
                reference_objective=second.objective,
                reference_gap=second.gap,
                distance=_distance(u, other.u),
                drift=_distance(u, self._own_step(weights, other.u)),
            )
        if step.ok and failure:
            return replace(step, fault="reference", message=f"the reference is wrong: {failure}")
        return step

    def _verdicts(
        self, weights: Array, u: Array, answer: Answer, other: Answer
    ) -> tuple[Verdict, Verdict | None]:
        """The verdicts on both answers. Only the first fault of a run is worth an explanation."""
        subproblem = Subproblem(self._problem, weights, self.loop)
        judge, known = Judge(subproblem, u, self._tol), [answer.evidence | other.evidence]
        known = [found for found in known if found.u is not None]
        if self.failed:
            judge.run(known)
        verdict = judge.verdict() if self.failed else explained(judge, known)
        if other.u is None:
            return verdict, None
        second = Judge(subproblem, other.u, self._tol)
        second.evidence = judge.evidence
        if verdict.ok:
            second.run([judge.evidence])
        return verdict, second.verdict()

    def _own_step(self, weights: Array, shared: Array) -> Array | None:
        """The reference's next iterate on its own weights, for as long as it has one."""
        run, problem, self._own_run = self._own_run, self._problem, None
        if run is None:
            return None
        try:
            u = shared if (run.weights == weights).all() else self._reference.solve(run.weights).u
        except InfeasibleError:
            return None
        if u is not None:
            run.observe(canonical(problem).unpack(u), canonical(problem).magnitudes(u))
            self._own_run = run
        return u


def _distance(u: Array, v: Array | None) -> float:
    return np.nan if v is None else norm(u - v) / (max(norm(u), norm(v)) or 1.0)
