"""One run of a rule: the part that every loop shares."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._core.canonical import canonical
from ..._core.checks import Array, read_only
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
        self, problem: Problem, rule: Rule, base: Array | None = None, loop: Loop = L1
    ) -> None:
        if not isinstance(rule, Rule):
            hint = f": call it, as {rule.__name__}()" if isinstance(rule, type) else ""
            raise TypeError(f"rule must be a Rule such as LogSum(), got {rule!r}{hint}")
        problem = with_free_terms(problem, base)
        #: Maps x to a vector whose norm measures it, but for its free terms.
        self.penalised = canonical(problem).penalised
        self._problem, self._name = problem, f"the weights from {type(rule).__name__}"
        self._base = None if base is None or not np.count_nonzero(base != 1) else base
        self._update: Callable[[Iterate], Update] = (
            rule.update_squared if loop.squared else rule.update
        )
        start = rule.initial_squared_weights if loop.squared else rule.initial_weights
        self._last = Update(start(problem))
        self._x: Array | None = None
        self._step = 0
        self._accept()

    def observe(self, x: Array, magnitudes: Array) -> None:
        """Show the rule a new point; `weights` then holds those of the next step."""
        self._step += 1
        x, weights = read_only(x), read_only(self._own)  # they belong to a proved step
        seen = Iterate(self._problem, x, magnitudes, weights, self._step, self._x, self._last.state)
        self._last, self._x = self._update(seen), x
        if not isinstance(self._last, Update):
            raise TypeError(f"a rule must return an Update, got {type(self._last).__name__}")
        self._accept()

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
