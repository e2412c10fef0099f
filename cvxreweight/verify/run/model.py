"""The parts of a cross-check that differ for a `Model`."""

from time import perf_counter

from ..._core.canonical import canonical
from ..._core.checks import Array
from ...methods.inner.model_session import Assessed, ModelSession
from ...methods.reweighting.kinds import Loop
from ...methods.reweighting.reweighter import Reweighter
from ...methods.solvers import Exact, Fast, UserSolver
from ...model import Model
from ...results.check import Verdict
from ...results.crosscheck import CheckedStep
from ..answer.model import model_verdict
from .step import Answer, BoundSolver, StepChecker, called


class ModelSolver(BoundSolver):
    """A solver bound to a model. A function gets the model itself, whose variables it must use."""

    def __init__(
        self, role: str, problem: Model, solver: Exact | Fast | UserSolver, tol: float, loop: Loop
    ) -> None:
        self._model, self._solver = problem, solver
        #: It finds the bounds, with Clarabel if the solver is a function.
        self.session = ModelSession(problem, solver, tol, loop.squared)
        #: What the built-in solver proved of its last answer.
        self.last: Assessed | None = None

    def solve(self, weights: Array) -> Answer:
        if callable(self._solver):
            return called(self._solver, self._model, weights)
        start = perf_counter()
        self.last = self.session.search(weights, min(self.session.tol / 100, 1e-8))
        canonical(self._model).statement.assign(self.last.u)
        return Answer(self.last.x, seconds=perf_counter() - start)


class ModelChecker(StepChecker):
    """Judges answers to a model, which give x but not the other variables."""

    _reference: ModelSolver

    def __init__(
        self,
        problem: Model,
        reference: ModelSolver,
        own_run: Reweighter | None,
        tol: float,
        loop: Loop,
    ) -> None:
        super().__init__(problem, reference, own_run, tol, loop)
        self._point: Array | None = None

    def judge(self, weights: Array, answer: Answer) -> CheckedStep:
        """Also leave all the variables at the answer, where the rule will read its terms."""
        step = super().judge(weights, answer)
        if self._point is not None:
            canonical(self._problem).statement.assign(self._point)
        return step

    def _verdicts(
        self, weights: Array, u: Array, answer: Answer, other: Answer
    ) -> tuple[Verdict, Verdict | None]:
        session, second = self._reference.session, self._reference.last
        first = session.assess(u, weights, second.optimum if second else None)
        if second is None and other.u is not None:
            second = session.assess(other.u, weights, first.optimum)
            canonical(self._problem).statement.assign(second.u)
        self._point = first.u
        verdict = model_verdict(self._problem, first, self._tol)
        return verdict, model_verdict(self._problem, second, self._tol) if second else None
