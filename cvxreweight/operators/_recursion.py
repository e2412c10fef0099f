"""A recursive filter as two sparse matrices.

Such a filter has a dense matrix, but equals N·G⁻¹, where G holds the feedback taps. In the unknown
c with u = Gc, the fit Bu is Nc, and everything in the problem is sparse.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._core.realmap import RealMap


class Recursion(NamedTuple):
    """Sparse matrices with B = N·G⁻¹. G is lower triangular, with ones on its diagonal."""

    N: Any
    G: Any


def recursion(fit: RealMap) -> Recursion | None:
    """The recursion of a map in real coordinates, if it has one in place of a sparse form."""
    found = getattr(fit.source, "_recursion", lambda: None)()
    if found is None:
        return None
    (N, G), every = map(sparse.csc_array, found), np.arange(fit.shape[1])
    width = fit.shape[1] // G.shape[1]
    if G.dtype.kind == "f":
        G = sparse.kron(G, sparse.eye_array(width), format="csc") if width > 1 else G
    elif fit.shape[0] // N.shape[0] == width:
        G = fit.with_matrix(G).columns(every)
    else:  # a real x under complex feedback: not every c gives a real Gc
        return None
    return Recursion(sparse.csc_array(fit.with_matrix(N).columns(every)), sparse.csc_array(G))
