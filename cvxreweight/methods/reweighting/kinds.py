"""The choice between ℓ1 and ℓ2 steps. Users spell it ``method=``; inside, it is a `Loop`."""

from typing import NamedTuple

from ..._core.checks import as_choice
from ...model import Model
from ...problem import Problem
from ...rules.base import Rule
from ..inner.l2_session import RidgeSession
from ..inner.model_session import ModelSession
from ..inner.session import Session
from ..solvers import SolverLike


class Loop(NamedTuple):
    """What `reweight` and `irls` differ in: the inner problem, and when they stop by default."""

    name: str
    squared: bool
    session: type[Session]
    max_iter: int
    xtol: float

    def open(
        self, problem: Problem | Model, solver: SolverLike, tol: float | None
    ) -> Session | ModelSession:
        """Bind a solver to the inner problem."""
        if isinstance(problem, Model):
            return ModelSession(problem, solver, tol, self.squared)
        return self.session(problem, solver, tol)


L1 = Loop("reweight", False, Session, 20, 1e-6)
L2 = Loop("irls", True, RidgeSession, 1000, 1e-8)
_BY_METHOD = {loop.name: loop for loop in (L1, L2)}


def choose_loop(rule: Rule | None, method: str | None = None) -> Loop:
    """The loop that ``method`` names; by default `reweight`, unless the rule has no ℓ1 form."""
    if method is None:
        return L2 if getattr(rule, "_squared_only", False) else L1
    return _BY_METHOD[as_choice("method", method, _BY_METHOD)]
