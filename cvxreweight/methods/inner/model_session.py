"""A `Model` bound to a solver, as a `Session` binds a `Problem`."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._core.canonical import canonical
from ..._core.checks import Array, as_tolerance
from ...exact.limit import require_small_model
from ...model import CanonicalModel, Model
from ...results.core import Solution
from ..solvers import Exact, Fast, SolverLike, as_solver, solver_name

if TYPE_CHECKING:  # these load cvxpy
    from ...exact.cone.compiled import Compiled
    from ...exact.cone.engine import Bounds

# Choices, as fractions of the tolerance by which an x from elsewhere is judged.
#: The gap sought of the optimum, and of the objective of x.
_AIM = 0.1
#: The violation that is small enough to stop at, and that the other variables may then have.
_ROOM = 1e-3


class Assessed(NamedTuple):
    """A point, its objective as CVXPY evaluates it, and what is proved of it.

    ``x`` holds the real coordinates of x, and ``u`` those of all the variables. Each pair is an
    interval: around the objective of x, and around its relative violation.
    """

    x: Array
    u: Array
    objective: float
    value: tuple[float, float]
    violation: tuple[float, float]
    optimum: "Bounds"

    @property
    def gap(self) -> float:
        """The most by which the objective can differ from the optimum, as a fraction."""
        return _relative_width(
            self.objective, self.value[1], self.optimum.lower, self.optimum.upper
        )

    def proves(self, tol: float) -> bool:
        """Whether the point is optimal to within ``tol``."""
        return self.gap <= tol and self.violation[1] <= tol

    def obstacle(self, tol: float) -> str:
        """The likely reason why it is not, and what would help."""
        lower, upper = self.optimum.lower, self.optimum.upper
        reasons = {
            "": self.proves(tol),
            "no point could be proved feasible: the inequalities may leave no room, or the "
            "equations be almost dependent. Loosen the former, or drop some of the latter": upper
            == np.inf,
            "no lower bound could be proved: free variables may have almost dependent columns. "
            "Drop some, or centre the data": lower == -np.inf or lower == 0 < upper,
            "the solver ran out of digits: centre the data, or loosen tol": _relative_width(
                upper, lower
            )
            > tol,
            "x is too near the edge of the cost's domain": self.value[1] == np.inf,
        }
        return next((words for words, so in reasons.items() if so), "x is not that accurate")


class ModelSession:
    """Solves one model for one set of weights after another. It never warns: see `warn_once`."""

    def __init__(
        self,
        model: Model,
        solver: SolverLike,
        tol: float | None = None,
        squared: bool = False,
        deadline: float = math.inf,
    ) -> None:
        from ...exact.cone.engine import ConeEngine

        self.solver, self._squared = as_solver(solver), squared
        self._model: Any = model  # a user's function is typed for a Problem
        if isinstance(self.solver, Fast):
            raise ValueError(
                'the solver "fast" takes a Problem, not a Model: use "clarabel", "scs" or a '
                "function of your own, or restate the model as a Problem"
            )
        self.tol, self.deadline = 1e-8 if tol is None else as_tolerance(tol), deadline
        # A user's solver gives no multipliers, so Clarabel supplies the bounds.
        builtin = self.solver if isinstance(self.solver, Exact) else Exact()
        self._view: CanonicalModel = canonical(model)
        entries, lines = self._view.statement.counts()
        require_small_model(entries, lines, builtin.max_size)
        self._compiled = self._view.compiled()
        entries, lines = self._compiled.counts()
        require_small_model(entries, lines, builtin.max_size)
        self._engine = ConeEngine(self._compiled, builtin.backend, squared)

    def solve(self, weights: Array) -> Solution:
        """Solve for checked weights, and give the model's variables their values."""
        if callable(self.solver):
            x = self._view.pack(self.solver(self._model, weights.copy()), "the solver's x")
            found, algorithm = self.assess(x, weights), "user"
        else:
            found, algorithm = self.search(weights, self.tol), "cone program"
        self._view.statement.assign(found.u)
        return Solution(
            self._view.unpack(found.x),
            weights,
            found.objective,
            found.optimum.lower,
            found.gap,
            found.violation[1],
            "optimal" if found.proves(self.tol) else "inaccurate",
            solver_name(self.solver),
            algorithm=algorithm,
            intercept=self._view.intercept(),
            reason=found.obstacle(self.tol),
        )

    @np.errstate(all="ignore")  # a bound that overflows proves nothing
    def search(self, weights: Array, tol: float) -> Assessed:
        """Run the built-in solver until its point is proved, or it has nothing more to try."""
        for best in self._engine.run(self._view.thresholds(weights), tol, self.deadline):
            ends = best.lower, best.upper
            x = best.u[: self._view.statement.x.size * (1 + self._view.is_complex)]
            found = Assessed(x, best.u, self._objective(best), ends, (0.0, best.violation), best)
            if found.proves(tol):
                break
        return found

    @np.errstate(all="ignore")
    def assess(self, x: Array, weights: Array, optimum: "Bounds | None" = None) -> Assessed:
        """Bound the violation and the objective of an x from elsewhere, in real coordinates.

        The other variables take the values that suit x best.
        """
        from ...exact.cone.fixed import FixedModel

        t, aim, room = self._view.thresholds(weights), _AIM * self.tol, _ROOM * self.tol
        optimum = optimum or self.search(weights, aim).optimum
        fixed, paid = FixedModel(self._compiled, t, x, optimum.v), np.where(t < np.inf, t, 0.0)
        low = high = fixed.misshapen
        if fixed.constrained:
            least = self._solved(fixed.violation(), 0 * paid, _AIM, optimum, enough=room)
            low, high = max(low, least.lower), max(high, least.upper)
        # Constraints that must hold exactly may leave the other variables no room for a proof.
        rooms = [0.0] * (high == 0) + [max(2 * high, room)] if fixed.needs_room else [0.0]
        for allowed in rooms:
            value = self._solved(fixed.objective(min(allowed, 1.0)), paid, aim, optimum)
            if _relative_width(value.lower, value.upper) <= aim:
                break
        value = value._replace(u=np.concatenate([x, value.u[len(x) :]]))
        ends, violation = (value.lower, value.upper), (low, max(high, allowed))
        return Assessed(x, value.u, self._objective(value), ends, violation, optimum)

    def _solved(
        self, model: "Compiled", t: Array, gap: float, near: "Bounds", enough: float = -np.inf
    ) -> "Bounds":
        """Bounds on the optimum of a model with x fixed: within ``gap``, or below ``enough``."""
        from ...exact.cone.engine import Bounds, ConeEngine

        try:
            engine = ConeEngine(model, "clarabel", self._squared)
            for found in engine.run(t, _AIM * self.tol, self.deadline):
                if found.upper <= enough or _relative_width(found.lower, found.upper) <= gap:
                    break
        except ValueError:
            return Bounds(model.floor, np.inf, near.u, near.v)
        return found

    def _objective(self, found: "Bounds") -> float:
        # An objective of exactly zero belongs to a point within rounding error of u.
        return found.upper and self._view.statement.cost_at(found.u) + found.penalty


def _relative_width(first: float, *others: float) -> float:
    """The spread of some bounds, over the first. Bounds that cross count as being apart."""
    values = first, *others
    if not all(map(math.isfinite, values)):
        return math.inf
    width = max(values) - min(values)
    return width and (width / abs(first) if first else math.inf)
