"""The exact path for weighted ℓ1 problems: which models are solved, and in what order."""

import logging
from collections.abc import Iterator
from itertools import islice

from ..._core.realform import RealForm
from ...certificates.certificate import Certifier
from ...certificates.search import Search
from ..backends import AIM
from ..recursive import with_matrices
from ..scaled import Units, free_fit
from .conic import ConicStage, Outcome
from .subspace import SubspaceStage, suits
from .thresholds import ceilings

_log = logging.getLogger("cvxreweight")

# A choice. An estimate of the optimum that is wrong by less than this factor costs no digits.
_CLOSE_ESTIMATE = 10.0
# Choices. A trend with more knots than the first is often well enough conditioned as a whole.
_SMALL_SUBSPACE, _LARGE_SUBSPACE = 150, 1000
_SHORT = 300  # a choice: up to this many unknowns, the whole model is tried before any subspace


class ExactEngine:
    """The exact path for one problem."""

    def __init__(self, form: RealForm, backend: str) -> None:
        self.certifier = Certifier(with_matrices(form))
        self._backend, units = backend, Units(self.certifier.form)
        self._conic = ConicStage(units, backend)
        self._subspace = SubspaceStage(units, self._solve_small) if suits(units) else None

    def run(self, search: Search) -> Iterator[None]:
        """Offer points to ``search``, yielding after each attempt; the caller stops once proved."""
        form, subspace = self.certifier.form, self._subspace
        if subspace and form.size > _SHORT and subspace.run(search, _SMALL_SUBSPACE):
            return
        attempts = _attempts(self._conic, search)
        yield from islice(attempts, 1)
        if subspace and subspace.run(search, _LARGE_SUBSPACE):
            return
        # A large part of the data that free terms can fit drowns the rest in the tolerances.
        if search.seconds_left > 0 and (origin := free_fit(form, search.t)) is not None:
            yield from _attempts(ConicStage(Units(form, origin), self._backend), search)
        yield from attempts

    def _solve_small(self, search: Search) -> None:
        """Solve the problem in a subspace."""
        any(search.proved for _ in _attempts(ConicStage(Units(search.form), self._backend), search))


def _attempts(stage: ConicStage, search: Search) -> Iterator[None]:
    """Find the weights that matter, then correct the objective's unit, then ask for more digits."""
    last = _at_lowest_ceiling(stage, search)
    # A linear or quadratic program can be solved to rounding error, so try for that.
    if not stage.polyhedral or search.certificate.proves(10 * AIM):
        yield
    tried = 0
    for effort in (0, 1, 1):
        close = last.unit / _CLOSE_ESTIMATE < last.optimum < last.unit * _CLOSE_ESTIMATE
        if search.seconds_left > 0 and (effort > tried or not close):
            last, tried = stage.attempt(search, last.ceiling, last.optimum, effort), effort
            if effort or not stage.polyhedral or search.certificate.proves(10 * AIM):
                yield


def _at_lowest_ceiling(stage: ConicStage, search: Search) -> Outcome:
    """Bisect for the lowest ceiling on the weights above which every term is zero.

    One model can tell weights apart only over a few orders of magnitude. It pins the terms above
    its ceiling, and those far below it are as good as free. Usually the first try is proved.
    """
    candidates, index = ceilings(stage.thresholds(search.t), search.form.radius is None)
    low, high, best = 0, len(candidates) - 1, None
    while True:
        outcome = stage.attempt(search, candidates[index])
        _log.debug("ceiling %.1e, too low: %s", outcome.ceiling, outcome.too_low)
        if search.proved or search.seconds_left <= 0:
            return outcome
        if outcome.too_low:
            low = index + 1
        else:
            high, best = index - 1, outcome
        if low > high:
            return best or outcome
        index = (low + high) // 2
