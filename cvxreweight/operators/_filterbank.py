"""A pair of periodic filters along one axis of an array."""

from typing import Any

import numpy as np
from scipy import sparse

from .._checks import Array


class FilterBank:
    """Two periodic filters with taps ``dilation`` apart, read at every ``stride``-th sample."""

    def __init__(self, filters: Array, length: int, stride: int, dilation: int) -> None:
        self.filters, self.length, self.stride = filters, length, stride
        taps = filters.shape[1]
        self.offsets = dilation * (taps // 2 - np.arange(taps))  # PyWavelets' alignment
        self._pair = self.matrices()

    def matrices(self) -> list[Any]:
        """The low-pass and the high-pass filter as sparse matrices."""
        count = self.length // self.stride
        columns = (self.stride * np.arange(count)[:, None] + self.offsets) % self.length
        where = np.arange(count).repeat(len(self.offsets)), columns.ravel()
        shape = count, self.length
        return [sparse.csr_array((np.tile(f, count), where), shape=shape) for f in self.filters]

    def split(self, bands: Array, axis: int) -> Array:
        halves = np.stack([_along(m, bands, axis) for m in self._pair], axis=2)
        return halves.reshape(len(bands), -1, *halves.shape[3:])

    def merge(self, bands: Array, axis: int) -> Array:
        low, high = self._pair
        return _along(low.T, bands[:, 0::2], axis) + _along(high.T, bands[:, 1::2], axis)


def _along(matrix: Any, array: Array, axis: int) -> Array:
    moved = np.moveaxis(array, axis, 0)
    product = matrix @ moved.reshape(len(moved), -1)
    return np.moveaxis(product.reshape(-1, *moved.shape[1:]), 0, axis)
