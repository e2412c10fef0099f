"""The iterations that one stage of the fast path may still spend."""

import math
from collections.abc import Callable


class Budget:
    """A count of iterations, drawn from a parent's if there is one. ``report`` hears of each."""

    def __init__(
        self,
        left: float = math.inf,
        parent: "Budget | None" = None,
        report: Callable[[], object] | None = None,
    ) -> None:
        self._left, self._parent, self._report = left, parent, report

    def __bool__(self) -> bool:
        return self._left > 0 and (self._parent is None or bool(self._parent))

    def spend(self, count: int = 1) -> bool:
        """Count iterations, and return whether any are left."""
        self._left -= count
        if self._report is not None:
            self._report()
        if self._parent is not None:
            self._parent.spend(count)
        return bool(self)

    def exhaust(self) -> None:
        """End this stage, and leave the rest to the next."""
        self._left = 0
