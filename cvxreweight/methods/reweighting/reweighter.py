"""One run of a rule: the part that every loop shares."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

from ..._core.canonical import canonical
from ..._core.checks import Array, read_only
from ...model import Model
from ...problem import Problem, with_free_terms
from ...rules.base import Iterate, Rule, Update
from .kinds import L1, Loop


class PlainL1(Rule):
    """The rule that changes no weight, for methods that were given none."""

    def update(self, iterate: Iterate) -> Update:
        return Update(iterate.weights, iterate.magnitudes)


class Reweighter:
    """One run of a rule: feeds it the iterates, keeps its state and checks its answers.

    ``base`` holds the user's fixed weights, which multiply the rule's. A base weight of 0 or
    infinity stays so whatever the rule says.
    """

    def __init__(
        self, problem: Problem | Model, rule: Rule, base: Array | None = None, loop: Loop = L1
    ) -> None:
        if not isinstance(rule, Rule):
            hint = f": call it, as {rule.__name__}()" if isinstance(rule, type) else ""
            raise TypeError(f"rule must be a Rule such as LogSum(), got {rule!r}{hint}")
        # Rules are typed for the usual kind of problem.
        self._problem: Any = with_free_terms(cast(Problem, problem), base)
        #: Maps x to a vector whose norm measures it, but for its free terms.
        self.penalised = canonical(self._problem).penalised
        self._rule, self._name = type(rule).__name__, f"the weights from {type(rule).__name__}"
        self._base = None if base is None or not np.count_nonzero(base != 1) else base
        self._update: Callable[[Iterate], Update] = (
            rule.update_squared if loop.squared else rule.update
        )
        start = rule.initial_squared_weights if loop.squared else rule.initial_weights
        self._last = Update(self._ask(start, self._problem))
        self._x: Array | None = None
        self._step = 0
        self._accept()

    def observe(self, x: Array, magnitudes: Array) -> None:
        """Show the rule a new point; `weights` then holds those of the next step."""
        self._step += 1
        x, weights = read_only(x), read_only(self._own)  # they belong to a proved step
        seen = Iterate(self._problem, x, magnitudes, weights, self._step, self._x, self._last.state)
        self._last, self._x = self._ask(self._update, seen), x
        if not isinstance(self._last, Update):
            raise TypeError(f"a rule must return an Update, got {type(self._last).__name__}")
        self._accept()

    def _ask(self, method: Callable[[Any], Any], argument: Any) -> Any:
        """Call the rule, and explain if it asks a model for what only a problem has."""
        try:
            return method(argument)
        except AttributeError as error:
            asked = error.obj is self._problem or error.obj is canonical(self._problem)
            if not (asked and isinstance(self._problem, Model)):
                raise
            raise TypeError(
                f"rule {self._rule} needs the matrix A and the data y of a Problem, which a Model "
                "does not have: use a rule that reads only the magnitudes, such as LogSum"
            ) from error

    def _accept(self) -> None:
        if self._last.weights is None:
            raise TypeError(f"{self._name} must be an array, got None")
        self.weights = self._own = canonical(self._problem).weights(self._last.weights, self._name)
        if self._base is not None:
            scaled = (self._base > 0) & (self._base < np.inf)
            self.weights = np.multiply(self._own, self._base, out=self._base.copy(), where=scaled)

    @property
    def penalty(self) -> float:
        """g at the last point seen, or NaN if the rule states none."""
        penalty = self._last.penalty
        if penalty is None or self._base is None:
            return np.nan if penalty is None else float(np.add.reduce(penalty, axis=None))
        if np.ndim(penalty) == 0:
            return np.nan  # a total cannot be shared out among unequal base weights
        return float(np.where(self._base < np.inf, self._base, 0.0) @ penalty)

    @property
    def settled(self) -> bool:
        """Whether the rule lets the loop stop."""
        return self._last.settled

    @property
    def parameters(self) -> dict[str, Any]:
        """The public part of the rule's state."""
        return {key: value for key, value in self._last.state.items() if not key.startswith("_")}
