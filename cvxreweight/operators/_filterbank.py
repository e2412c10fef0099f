"""A pair of periodic filters along one axis of an array."""

from typing import Any

import numpy as np
from scipy import sparse

from .._core.checks import Array


class FilterBank:
    """Two periodic filters with taps ``dilation`` apart, read at every ``stride``-th sample.

    It works on arrays of shape (batch, bands, *image), and ``axis`` counts within the image. Each
    tap's shifted copy of a band is laid out as a row, so that both filters are one matrix product.
    """

    def __init__(self, filters: Array, axis: int, length: int, stride: int, dilation: int) -> None:
        self.filters, self.axis, self.length, self.stride = filters, axis, length, stride
        taps = filters.shape[1]
        self.offsets = dilation * (taps // 2 - np.arange(taps))  # PyWavelets' alignment
        # A periodic shift is two runs: (tap, where in the output, where in the input).
        self._runs: list[tuple[Any, Any]] = []
        count, lead = length // stride, (slice(None),) * (axis + 1)
        for tap, offset in enumerate(self.offsets.tolist()):
            shift, phase = divmod(offset % length, stride)
            for start, stop, source in (0, count - shift, shift), (count - shift, count, 0):
                if start < stop:
                    read = slice(stride * source + phase, stride * (source + stop - start), stride)
                    self._runs.append(((tap, *lead, slice(start, stop)), (*lead, read)))

    def matrices(self) -> list[Any]:
        """The low-pass and the high-pass filter as sparse matrices."""
        count = self.length // self.stride
        columns = (self.stride * np.arange(count)[:, None] + self.offsets) % self.length
        where = np.arange(count).repeat(len(self.offsets)), columns.ravel()
        shape = count, self.length
        return [sparse.csr_array((np.tile(f, count), where), shape=shape) for f in self.filters]

    def split(self, bands: Array, out: Array | None = None) -> Array:
        """Filter every band. All the low-pass halves come before the high-pass ones."""
        batch, count = bands.shape[:2]
        image = self._resized(bands, self.length // self.stride)
        if out is None:
            out = np.empty((batch, 2 * count, *image), bands.dtype)
        shifted = np.empty((batch, len(self.offsets), *image), bands.dtype)
        taps = shifted.swapaxes(0, 1)
        for k in range(count):
            band = bands[:, k]
            for tap, source in self._runs:
                taps[tap] = band[source]
            np.matmul(self.filters, _real_rows(shifted), out=_real_rows(out[:, k::count]))
        return out

    def merge(self, halves: Array) -> Array:
        """The adjoint of `split`."""
        batch, count = len(halves), halves.shape[1] // 2
        out = np.zeros((batch, count, *self._resized(halves, self.length)), halves.dtype)
        shifted = np.empty((batch, len(self.offsets), *halves.shape[2:]), halves.dtype)
        taps = shifted.swapaxes(0, 1)
        for k in range(count):
            np.matmul(self.filters.T, _real_rows(halves[:, k::count]), out=_real_rows(shifted))
            band = out[:, k]
            for tap, source in self._runs:
                target = band[source]
                target += taps[tap]
        return out

    def _resized(self, bands: Array, side: int) -> tuple[int, ...]:
        return (*bands.shape[2 : self.axis + 2], side, *bands.shape[self.axis + 3 :])


def _real_rows(bands: Array) -> Array:
    """View each image as a row of reals: a real filter treats both parts of a number alike."""
    return bands.reshape(*bands.shape[:2], -1).view(float)
