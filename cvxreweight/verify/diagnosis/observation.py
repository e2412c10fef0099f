"""One case of an audit as the patterns see it, and what a pattern finds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._core.checks import Array
from ..._core.realform import norm
from ...results.audit import Outcome
from ...results.check import Hint
from .causes import NOT_FINITE
from .claim import Claim

#: Errors below this are not told apart: the bank's answers are certified no more closely.
RESOLUTION = 1e-9

# By the end of a case's name: where any iteration converges at once, and where most are slow.
_EASY = ("diagonal", "one-column", "tall", "below-lambda-max")
_SLOW = (
    *("coherent", "badly-scaled", "tiny-lam", "tiny-radius", "wide-range", "noisy", "trend"),
    *("deconvolution", "large-free", "not-sparse", "ill-conditioned"),
)


@dataclass(frozen=True, eq=False)
class Observation:
    """An outcome with its ``claim``, whose x is the certified answer if the solver gave none."""

    outcome: Outcome
    claim: Claim
    optimum: Array

    def named(self, *words: str) -> bool:
        """Whether the case's name holds one of these words."""
        return any(word in self.outcome.name for word in words)

    @property
    def right(self) -> Claim:
        """The claim for the certified answer."""
        return replace(self.claim, x=self.optimum)

    @property
    def failed(self) -> bool:
        """Whether the case was failed."""
        return self.outcome.status == "failed"

    @property
    def answered(self) -> bool:
        """Whether there was an answer to judge."""
        return self.outcome.verdict is not None

    @property
    def hints(self) -> tuple[Hint, ...]:
        """The slips that explain this answer."""
        return () if self.outcome.verdict is None else self.outcome.verdict.hints

    @cached_property
    def error(self) -> float:
        """The larger of the gap and the violation; infinite without an answer."""
        verdict = self.outcome.verdict
        error = np.nan if verdict is None else np.max([verdict.gap, verdict.infeasibility])
        return np.inf if np.isnan(error) else max(float(error), RESOLUTION)

    @property
    def is_trivial(self) -> bool:
        """Whether the answer is zero, which most faulty solvers find too."""
        return not self.optimum.any()

    @property
    def is_easy(self) -> bool:
        """Whether the case is among the best conditioned."""
        return self.named(*_EASY)

    @property
    def is_slow(self) -> bool:
        """Whether the case takes a right solver many iterations."""
        return self.named(*_SLOW)

    @property
    def diverged(self) -> bool:
        """Whether the answer is not finite, or is out of all proportion."""
        size = np.abs(self.optimum).max() or np.inf
        return self.outcome.cause == NOT_FINITE or np.abs(self.claim.x).max() > 1e4 * size

    @property
    def has_settled(self) -> bool:
        """Whether x is too exact in most respects to be an iterate on its way."""
        claim, count = self.claim, int(np.count_nonzero(self.claim.sizes))
        if self.answered and claim.problem.radius == 0:  # a sparse and exact fit
            return count <= len(claim.problem.y) and norm(claim.residual) < 1e-12 * norm(
                claim.form.b
            )
        if not self.answered or not claim.is_lasso or count < 2:
            return False
        return bool(np.median(claim.violations[claim.sizes > 0]) <= 1e-7 * claim.violations.max())

    @property
    def visibility(self) -> float:
        """‖Ae‖/(‖A‖‖e‖) for the error e of x. An iteration removes last what A hardly shows."""
        claim = self.claim
        error = claim.u - self.right.u
        return norm(claim.form.fit.forward(error)) / (claim.lipschitz**0.5 * norm(error) or 1.0)


@dataclass(frozen=True, eq=False)
class Finding:
    """A bug, the failures that have ``shown`` it, and others that it would cause as well."""

    cause: str
    sentence: str
    shown: Sequence[Observation]
    suspected: Sequence[Observation] = ()
