"""Which real coordinates make up each term of the penalty."""

import numpy as np

from .checks import Array


class Terms:
    """A partition of a flat real vector into the terms ‖(Ψx)ᵢ‖.

    Parameters
    ----------
    rows : int
        The number of coefficients.
    width : int
        Real coordinates in each: the measurement vectors, twice over if complex.
    groups : ndarray, optional
        The term, counted from zero, of each coefficient.
    """

    def __init__(self, rows: int, width: int = 1, groups: Array | None = None) -> None:
        self.rows, self.width, self.groups = rows, width, groups
        self.count = rows if groups is None else int(groups.max()) + 1
        #: Every term is one real coordinate, in order.
        self.scalar = width == 1 and groups is None

    def sums(self, values: Array) -> Array:
        """Add up the coordinates of each term."""
        if self.width > 1:
            values = values.reshape(-1, self.width) @ np.ones(self.width)
        return values if self.groups is None else np.bincount(self.groups, values, self.count)

    def norms(self, values: Array) -> Array:
        """The Euclidean norm of each term."""
        return np.abs(values) if self.scalar else np.sqrt(self.sums(values * values))

    def spread(self, values: Array) -> Array:
        """Give each coordinate the value of its term."""
        if self.groups is not None:
            values = values[self.groups]
        return values if self.width == 1 else np.repeat(values, self.width)

    def project(self, values: Array, radii: Array) -> Array:
        """Project each term on the ball of its radius, which may be zero or infinite."""
        if self.scalar:
            return np.minimum(np.maximum(values, -radii), radii)
        norms = self.norms(values)
        factors = np.divide(radii, norms, out=np.ones(self.count), where=norms > radii)
        return values * self.spread(factors)

    def shrink(self, values: Array, thresholds: Array) -> Array:
        """Soft-threshold each term: the proximal map of the weighted sum of norms."""
        return values - self.project(values, thresholds)

    def gradient(self, values: Array, weights: Array) -> Array:
        """The gradient of the weighted sum of norms, taken as zero on terms that are zero."""
        norms = self.norms(values)
        directions = values / self.spread(np.where(norms > 0, norms, np.inf))
        return directions * self.spread(np.where(norms > 0, weights, 0.0))

    def select(self, chosen: Array) -> "Terms":
        """The partition that is left when only the terms in a mask are kept."""
        if self.groups is None:
            return Terms(int(chosen.sum()), self.width)
        groups = (np.cumsum(chosen) - 1)[self.groups[chosen[self.groups]]]
        return Terms(len(groups), self.width, groups if len(groups) else None)

    def labels(self) -> Array:
        """The term of each coordinate."""
        return self.spread(np.arange(self.count))
