"""Thresholds of any range, cut down to the range that one conic model can hold."""

import numpy as np

from ..._core.checks import Array

# A choice, two orders short of the solvers' tolerance: they fail on weights further apart.
_RANGE = 1e6
_SPACING = 1e3  # of the ceilings; a choice that lets the ranges of neighbours overlap


def ceilings(t: Array, penalised: bool) -> tuple[Array, int]:
    """The ceilings worth trying, in rising order, and the index of the one to try first."""
    usual = np.sort(t[(t > 0) & (t < np.inf)])
    if not len(usual):
        return np.zeros(1), 0
    # Against data of unit norm, most weights above one already keep their terms at zero.
    middle = min(_median(usual), 1.0 if penalised else np.inf)
    first = usual[usual / _RANGE <= middle].max(initial=0.0)
    steps = np.floor((np.log(usual) - np.log(first or usual[0])) / -np.log(_SPACING))
    found = np.unique([0.0, first, *usual[np.diff(steps, append=-np.inf) < 0]])
    return found, int(np.searchsorted(found, first))


class Thresholds:
    """Normalised thresholds as one model sees them.

    Attributes
    ----------
    t : ndarray
        The thresholds over `factor`. Above the ceiling they are infinite, or are only capped for
        the ``forced`` terms, whose bounds exclude zero.
    factor : float
        Keeps the multipliers of a constrained form, where no common factor matters, near one.
    typical : float
        A weight of those near the ceiling.
    units : list of float
        Estimates of the optimum, the likeliest first.
    limits : ndarray
        A term whose multiplier reaches its limit shows that the ceiling is too low.
    """

    def __init__(self, t: Array, ceiling: float, forced: Array, penalised: bool) -> None:
        above, near = t > ceiling, t[(t <= ceiling) & (t > ceiling / _RANGE)]
        typical = _median(np.sort(near)) if len(near) else 1.0
        self.factor = 1.0 if penalised else typical
        self.typical = typical / self.factor
        # The misfit is ½ at zero. The optimum is less, unless the bounds force a penalty.
        self.units = sorted({typical, 0.5}) if penalised else [1.0]
        self.pinned = above & ~forced
        t = np.where(above & forced, np.minimum(t, _RANGE * typical), t) / self.factor
        self.t, self.limits = np.where(self.pinned, np.inf, t), np.where(above, t, np.inf)


def _median(ordered: Array) -> float:
    return float(ordered[(len(ordered) - 1) // 2])
