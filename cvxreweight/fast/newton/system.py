"""The linear systems of Newton's method: as a band if the unknowns can be ordered so, or dense."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..._core.checks import Array
from ..._core.linear import dense
from ..._core.realform import RealForm

#: The most unknowns of a dense system.
MAX_UNKNOWNS = 1500

_BAND_FLOPS = 1e8  # the most work on one banded system: unknowns times the squared width
_LEAST_BANDED = 150  # below this, the overhead of sparse matrices outweighs the factorisation


class Band(NamedTuple):
    """The place of each unknown, and the farthest that two coupled ones are apart."""

    place: Array
    width: int


def find_band(form: RealForm) -> Band | None:
    """An order of the unknowns in which every Hessian is a narrow band, if one is found."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    if form.size < _LEAST_BANDED or any(part.opaque for part in form.maps):
        return None
    form, every, terms = form.materialised(), np.arange(form.size), form.terms
    widest = min(form.size / 8, np.sqrt(_BAND_FLOPS / form.size))
    D = sparse.eye_array(form.size) if form.analysis is None else form.analysis.columns(every)
    members = sparse.csr_array((np.ones(D.shape[0]), (terms.labels(), np.arange(D.shape[0]))))
    # Two unknowns are coupled if they share a measurement or a term.
    parts = form.fit.columns(every), members @ abs(D)
    links = sparse.vstack([sparse.csr_array(part != 0) for part in parts], format="csr")
    counts = np.diff(links.indptr).astype(float)
    if counts.max() > widest + 1 or counts @ counts > _BAND_FLOPS:
        return None
    graph = sparse.csr_array(links.T @ links)
    rows, columns = graph.nonzero()
    places = every, np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True))
    bands = (Band(at, int((at[rows] - at[columns]).max(initial=0))) for at in places)
    band = min(bands, key=lambda band: band.width)
    return band if band.width <= widest else None


def solve(band: Band | None, parts: list[Any], spike: Array | None, gradient: Array) -> Array:
    """(Σ parts + spike·spikeᵀ)⁻¹·gradient, damped just enough for a Cholesky factor to exist."""
    if band is None:
        H: Any = sum(dense(part) for part in parts)
        if spike is not None:
            H += np.outer(spike, spike)
        factor = _damped(linalg.lapack.dpotrf, H, np.diag_indices(len(H)))
        return 0 * gradient if factor is None else linalg.lapack.dpotrs(factor, gradient)[0]
    factor = _damped(lambda H: linalg.lapack.dpbtrf(H, lower=1), _diagonals(band, parts), 0)
    if factor is None:
        return 0 * gradient

    def inverse(rhs: Array) -> Array:
        ordered = np.empty(len(rhs))
        ordered[band.place] = rhs
        return linalg.lapack.dpbtrs(factor, ordered, lower=1)[0][band.place]

    d = inverse(gradient)
    if spike is not None:  # by Sherman and Morrison
        along = inverse(spike)
        d -= along * (float(spike @ d) / (1 + float(spike @ along)))
    return d


def _diagonals(band: Band, parts: list[Any]) -> Array:
    """The sum of symmetric sparse matrices, in LAPACK's storage for a lower band."""
    height, size = band.width + 1, len(band.place)
    flat = np.zeros(height * size)
    for part in map(sparse.coo_array, parts):
        rows, columns = band.place[part.row], band.place[part.col]
        lower = rows >= columns
        flat += np.bincount((rows + band.width * columns)[lower], part.data[lower], len(flat))
    return flat.reshape(size, height).T


def _damped(cholesky: Callable[[Array], Any], H: Array, diagonal: Any) -> Array | None:
    plain = H[diagonal].copy()
    for damping in 10.0 ** np.arange(-15, 1, 2):
        H[diagonal] = plain + damping * plain
        factor, failed = cholesky(H)
        if not failed:
            return factor
    return None
