"""A `Session` for the weighted ℓ2 problem."""

import numpy as np
from numpy.typing import ArrayLike

from ..._core.checks import Array
from ...certificates.ridge import RidgeCertifier
from ...certificates.search import Search
from ...results.core import Solution
from .session import Session


class RidgeSession(Session):
    """Solves the ℓ2 problem of `irls` for one set of weights after another."""

    kind, certifier_type = "l2", RidgeCertifier

    # ℓ2 weights grow without limit. One that overflows on its way to infinity pins its term.

    def search(self, weights: Array) -> Search:
        with np.errstate(over="ignore"):
            return super().search(weights)

    def certify(self, x: ArrayLike, weights: Array, *, assisted: bool = True) -> Solution:
        with np.errstate(over="ignore"):
            return super().certify(x, weights, assisted=assisted)
