"""The Gram matrix of chosen columns of A, formed without forming A."""

from typing import Any

import numpy as np
from scipy import sparse

from ..._core.canonical import canonical
from ..._core.checks import Array
from ..._core.linear import Operator, dense
from ...certificates.msc.gram import BandGram, WholeGram
from ...errors import TooLargeError
from ...operators import Convolution
from ...problem import Problem
from .diagonal import MAX_ORDER

_MAX_BANDWIDTH = 1000
_MAX_BAND_ENTRIES = 5e7

# The impulse response is cut where this share of its ℓ1 norm is left.
_TAIL = 1e-13


def gram(problem: Problem, index: Array, whole_up_to: int) -> WholeGram | BandGram:
    """AᴴA on the sorted columns ``index``: as a band if there are many and it is narrow."""
    A = canonical(problem).form.fit.matrix
    if len(index) > whole_up_to:
        band = None
        if isinstance(problem.A, Convolution):
            band = _filter_band(A, index)
        elif sparse.issparse(A):
            band = _sparse_band(A[:, index])
        if band is not None:
            band[0] *= 1 - 4 * np.finfo(float).eps * len(band)
            return BandGram(_for_unknowns(problem, band))
    if len(index) > MAX_ORDER["fast"]:
        raise TooLargeError(
            f"A is too large for MSC: the Gram matrix of {len(index):,} columns has no narrow "
            f"band, and the limit for a full one is {MAX_ORDER['fast']:,}. imsc works on the "
            "support of the ℓ1 solution only, which a larger lam makes smaller"
        )
    if isinstance(A, Operator):
        G = np.stack([_probe(A, index, slice(j, j + 1)) for j in range(len(index))], axis=1)
    else:
        part = A[:, index]
        G = dense(part.conj().T @ part)
    return WholeGram(_for_unknowns(problem, (G + G.conj().T) / 2))


def impulse_response(A: Operator) -> Array:
    """The first column."""
    return A._matvec(np.eye(1, A.shape[1])[0])


def _for_unknowns(problem: Problem, G: Array) -> Array:
    """A real x sees only the real part."""
    return G if canonical(problem).is_complex and G.imag.any() else G.real


def _probe(A: Operator, index: Array, chosen: slice) -> Array:
    """The sum of some columns of the Gram matrix."""
    x = np.zeros(A.shape[1])
    x[index[chosen]] = 1.0
    return A._rmatvec(A._matvec(x))[index]


def _is_narrow(bandwidth: int, order: int) -> bool:
    return bandwidth <= min(order / 2, _MAX_BANDWIDTH) and bandwidth * order <= _MAX_BAND_ENTRIES


def _filter_band(A: Operator, index: Array) -> Array | None:
    """Columns far apart barely overlap, so one product with their sum measures them all."""
    tails = np.cumsum(np.abs(impulse_response(A))[::-1])[::-1]
    length, order = int(np.sum(tails > _TAIL * tails[0])), len(index)
    width = int((np.searchsorted(index, index + max(length, 1)) - np.arange(order)).max())
    if not _is_narrow(width - 1, order):
        return None
    band, period = np.zeros((width, order), A.dtype), 2 * width - 1
    for first in range(min(period, order)):
        image = np.append(_probe(A, index, slice(first, None, period)), np.zeros(width))
        band[:, first::period] = image[np.arange(width)[:, None] + np.arange(first, order, period)]
    # In any row, the entries beyond the band add up to at most 2·tail·‖h‖₁. They are missed once,
    # and picked up in the wrong place by this row's probes and by those of its neighbours.
    band[0] = band[0].real - 10 * _TAIL * tails[0] ** 2
    return band


def _sparse_band(part: Any) -> Array | None:
    rows = part.tocsr()
    rows.sort_indices()
    used = np.flatnonzero(np.diff(rows.indptr))
    spans = rows.indices[rows.indptr[used + 1] - 1] - rows.indices[rows.indptr[used]]
    bandwidth, order = int(spans.max(initial=0)), part.shape[1]
    if not _is_narrow(bandwidth, order):
        return None
    lower = sparse.tril(part.conj().T @ part, format="coo")
    band = np.zeros((bandwidth + 1, order), part.dtype)
    band[lower.row - lower.col, lower.col] = lower.data
    return band
