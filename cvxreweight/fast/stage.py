"""The contract between the fast engine and its solvers."""

from typing import Protocol

from ..certificates.search import Search
from .budget import Budget

#: A stage works to this gap at least, since its own estimates mean little above it. A choice.
ROUGH_GAP = 1e-3


class Stage(Protocol):
    """A solver bound to one problem. It keeps its work from one set of thresholds to the next."""

    #: What `Solution.algorithm` and the log call it.
    name: str

    def run(self, search: Search, budget: Budget) -> None:
        """Solve for ``search.t`` until a point is proved, progress ends or the budget does.

        A stage offers its best point to ``search`` before it returns, and calls no other stage.
        """
