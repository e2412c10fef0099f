"""How far a point with a small residual can be from a solution of the equations."""

import hashlib
import math
from typing import Any

import numpy as np
from scipy import sparse

from ..._core.checks import Array
from ..._core.compensated import Rounded, gamma
from ..arithmetic.conditioning import least_singular_value
from .inertia import singular_value_bound
from .program import power_of_two, rescaled, row_sizes

# A choice. A smaller guess is right more often, but gives a longer bound on the distance.
_USUAL_SINGULAR_VALUE = 2.0**-10
# New weights seldom change a matrix, so this many bounds are kept under its digest. A choice.
_MEMORY = 64
_remembered: dict[bytes, float] = {}


def distance(matrix: Any, missing: Rounded, exactly: Array | None = None) -> float:
    """A bound on the move of y that removes the residual h − My, or infinity. M is a CSR array.

    With more equations than unknowns it is the move to the least-squares solution. Give h as
    ``exactly`` to accept only a move that is proved to meet every equation.
    """
    sizes, largest = row_sizes(matrix), np.abs(missing.value) + missing.error
    if not largest.any():
        return 0.0
    filled, used = sizes > 0, np.unique(matrix.indices[matrix.data != 0])
    if largest[~filled].any():
        return np.inf
    scales = 1 / power_of_two(sizes[filled])
    matrix = rescaled(matrix[filled][:, used], scales, np.ones(len(used)))
    sigma = _least_singular_value(matrix, None if exactly is None else scales * exactly[filled])
    length = math.hypot(*(scales * largest[filled]).tolist())
    return length / sigma * (1 + gamma(8)) if sigma > 0 else np.inf


def _least_singular_value(matrix: Any, h: Array | None) -> float:
    """A bound on those that are not zero; zero if there is none, or ``h`` may be out of range."""
    if h is None or matrix.shape[0] <= matrix.shape[1]:
        parts = matrix.indptr, matrix.indices, matrix.data
        key = hashlib.blake2b(b"".join(part.tobytes() for part in parts)).digest()
        if (sigma := _remembered.get(key)) is None:
            if len(_remembered) >= _MEMORY:
                _remembered.clear()
            sigma = _remembered[key] = singular_value_bound(matrix, _USUAL_SINGULAR_VALUE)
        if sigma:
            return sigma
    # The matrix is ill conditioned or its rank is not full, which takes dense arithmetic.
    found = least_singular_value(matrix)
    if found is None or not found.exact:
        return 0.0
    if h is not None and found.rank < len(h):
        column = sparse.csr_array(h[:, None] / power_of_two(np.abs(h).max()))
        wider = least_singular_value(sparse.hstack([matrix, column]))
        if wider is None or not wider.exact or wider.rank > found.rank:
            return 0.0
    return found.sigma
