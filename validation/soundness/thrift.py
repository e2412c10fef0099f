"""Savings that make 20,000 cases affordable. None touches how a claim is proved."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest.mock import patch

from cvxreweight import Fast, InfeasibleError
from cvxreweight.verify.answer.evidence import Subproblem

#: Problems this small are solved within these iterations, or stall.
MAX_ITER = 300


class _Replayed:
    """An iterator that can be read from the start again, up to the error that ended it."""

    def __init__(self, source: Iterator[Any]) -> None:
        self._source, self._seen, self._error = source, [], None

    def __iter__(self) -> Iterator[Any]:
        yield from self._seen
        if self._error:
            raise self._error
        try:
            for item in self._source:
                self._seen.append(item)
                yield item
        except InfeasibleError as error:
            self._error = error
            raise


@contextmanager
def thrifty() -> Iterator[None]:
    """For one problem and one set of weights: cap the fast path's iterations, let `check` repeat
    its reference solves from memory, and leave out its explanations of a verdict.
    """
    solve, kept = Subproblem.from_solvers, {}

    def from_solvers(self: Subproblem, tol: float, *args: Any, **kwargs: Any) -> Iterator[Any]:
        key = self.problem, self.weights.tobytes(), tol
        return iter(kept.setdefault(key, _Replayed(solve(self, tol, *args, **kwargs))))

    def capped(self: Fast) -> None:
        vars(self).update(max_iter=self.max_iter or MAX_ITER)

    with ExitStack() as stack:
        stack.enter_context(patch.object(Subproblem, "from_solvers", from_solvers))
        stack.enter_context(patch.object(Fast, "__post_init__", capped))
        for name in ("hints", "offenders"):
            stack.enter_context(patch(f"cvxreweight.verify.answer.check.{name}", lambda *_: ()))
        yield
