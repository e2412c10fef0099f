"""A diagonal bound on a long banded matrix, from small SDPs on a sliding window.

Each window is solved against the exact Schur complement of everything else: the entries to its
left at their final r, those to its right at their floor. So r is a bound after every window, and
one banded Cholesky factorisation proves it at the end. It is not the optimum of the whole SDP.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._core.checks import Array
from ..._core.parallel import progress
from ...certificates.msc.diagonal import lowest_pair
from ...certificates.msc.gram import WholeGram
from ...certificates.msc.structured import BandGram, lower_block
from .diagonal import Sdp

#: Tuned on Table I's example. The order of each SDP, and how many of its last entries only keep it
#: from being greedy, and are solved again.
WINDOW, _LOOK_AHEAD = 32, 8

# Choices. The share of each window's gain that is kept, since the rest leaves the next window an
# interior; and the gap of its SDP, which is well within that rest.
_KEPT, _TOLERANCE = 1 - 1e-3, 1e-5


class Known(NamedTuple):
    """A bound from before some columns were dropped, and the places where those stood."""

    r: Array
    gaps: Array


def sliding_bound(gram: BandGram, sdp: Sdp, known: Known | None = None) -> Array:
    """Return r ≥ 0 with B − diag(r) proved definite, or zeros if B itself is not."""
    order, floor = len(gram.diagonal), _local_floor(gram, sdp.floor or 0.0)
    windows, stale = list(_windows(order)), _stale(order, known)
    if known is not None and not stale.all():
        floor = np.minimum(_KEPT * known.r, np.where(stale, floor, np.inf))
    backward = gram.reversed().factor(floor[::-1])
    if backward is None:
        return np.zeros(order) if known is None else sliding_bound(gram, sdp)
    sdp, r, taken = replace(sdp, tol=_TOLERANCE), floor.copy(), np.zeros((0, 0))
    with progress("windows", len(windows)) as advance:
        for start, kept, stop in windows:
            # With B − diag(floor) = UUᴴ and U upper triangular, a leading block of U gives the
            # Schur complement of the columns after it.
            end = min(stop + len(gram.band) - 1, order)
            U = lower_block(backward, order - end, order - start)[::-1, ::-1]
            T = U @ U.conj().T
            T[: len(taken), : len(taken)] -= taken
            try:
                gain = np.zeros(kept - start)
                if stale[start]:
                    gain = _window(T, gram.diagonal[start:stop], sdp)[: kept - start]
                taken = _eliminate(T, gain, taken)
            except np.linalg.LinAlgError:  # rounding error has used up the interior
                break
            r[start:kept] += gain
            advance()
    return gram.within(r, floor)


def _windows(order: int) -> Iterator[tuple[int, int, int]]:
    """Yield each window's start, the end of the entries that it settles, and its own end."""
    start = 0
    while start + WINDOW < order:
        yield start, start + WINDOW - _LOOK_AHEAD, start + WINDOW
        start += WINDOW - _LOOK_AHEAD
    yield start, order, order


def _stale(order: int, known: Known | None) -> Array:
    """The entries to solve for: the windows near a gap, or all if most are.

    A longer signal takes more stages of IMSC, but the last ones drop only a few columns.
    """
    stale = np.ones(order, bool)
    if known is not None:
        for start, kept, stop in _windows(order):
            first, last = np.searchsorted(known.gaps, [start - _LOOK_AHEAD, stop + 1])
            stale[start:kept] = first < last
    return stale | (stale.mean() > 0.5)


def _local_floor(gram: BandGram, fraction: float) -> Array:
    """A fraction of the smallest eigenvalue nearby, scaled so that all of it would be a bound.

    The smallest eigenvalue of the whole matrix falls as the signal grows, and one close pair of
    spikes would then lower the floor everywhere.
    """
    local = np.full(len(gram.diagonal), np.inf)
    for start, _, stop in _windows(len(local)):
        lowest = lowest_pair(lower_block(gram.band, start, stop))[0]
        local[start:stop] = np.minimum(local[start:stop], lowest)
    if local.min() <= 0:
        return np.zeros(len(local))
    return fraction * gram.largest_multiple(local) * local


def _window(T: Array, units: Array, sdp: Sdp) -> Array:
    """The gain over the floor on the leading entries of T, with the rest held."""
    size, root = len(units), np.sqrt(units)
    U = np.linalg.cholesky(T[::-1, ::-1])[::-1, ::-1][:size, :size] / root[:, None]
    return _KEPT * units * sdp.maximise(WholeGram.given(U @ U.conj().T), units, 0.0)[0]


def _eliminate(T: Array, gain: Array, taken: Array) -> Array:
    """What the settled columns, and those before them, take from the Schur complement."""
    k = len(gain)
    factor = np.linalg.cholesky(T[:k, :k] - np.diag(gain))
    half = linalg.solve_triangular(factor, T[:k, k:], lower=True)
    total, earlier = half.conj().T @ half, taken[k:, k:]
    total[: len(earlier), : len(earlier)] += earlier
    return total
