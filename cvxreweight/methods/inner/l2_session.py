"""A `Session` for the weighted ℓ2 problem."""

import numpy as np
from numpy.typing import ArrayLike

from ..._core.canonical import canonical
from ..._core.checks import Array
from ...certificates.certificate import Search
from ...certificates.ridge import RidgeCertifier
from ...results.core import Solution
from ..solvers import Fast
from .session import Engine, Session


class RidgeSession(Session):
    """Solves the ℓ2 problem of `irls` for one set of weights after another."""

    _certifier = RidgeCertifier

    def _open(self) -> Engine:
        form, solver = canonical(self.problem).form, self._builtin
        if isinstance(solver, Fast):
            from ...fast.l2.engine import FastRidge

            return FastRidge(form, solver.max_iter)
        from ...exact.limit import require_small

        require_small(form, solver.max_size)
        from ...exact.l2.engine import ExactRidge

        return ExactRidge(form, solver.backend)

    # ℓ2 weights grow without limit. One that overflows on its way to infinity pins its term.

    def search(self, weights: Array) -> Search:
        with np.errstate(over="ignore"):
            return super().search(weights)

    def certify(self, x: ArrayLike, weights: Array, *, assisted: bool = True) -> Solution:
        with np.errstate(over="ignore"):
            return super().certify(x, weights, assisted=assisted)
