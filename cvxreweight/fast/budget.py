"""The iterations and the time that one stage of the fast path may still spend."""

import math
from collections.abc import Callable
from typing import Protocol


class _Timed(Protocol):
    @property
    def seconds_left(self) -> float: ...


class Budget:
    """A count of iterations, drawn from a parent's if there is one. ``report`` hears of each.

    It also ends when the time of ``search`` does.
    """

    def __init__(
        self,
        left: float = math.inf,
        parent: "Budget | None" = None,
        report: Callable[[], object] | None = None,
        *,
        search: _Timed | None = None,
    ) -> None:
        self._left, self._parent, self._report, self._search = left, parent, report, search
        self.spent = 0

    def __bool__(self) -> bool:
        in_time = self._search is None or self._search.seconds_left > 0
        return self._left > 0 and in_time and (self._parent is None or bool(self._parent))

    @property
    def left(self) -> float:
        """The iterations that are left."""
        return self._left if self._parent is None else min(self._left, self._parent.left)

    def spend(self, count: int = 1) -> bool:
        """Count iterations, and return whether any are left."""
        self._left -= count
        self.spent += count
        if self._report is not None:
            self._report()
        if self._parent is not None:
            self._parent.spend(count)
        return bool(self)

    def exhaust(self) -> None:
        """End this stage, and leave the rest to the next."""
        self._left = 0
