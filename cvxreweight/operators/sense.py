"""Parallel MRI: several coils, each of which samples the same part of k-space."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import Array, as_array, as_flag, read_only
from ._base import BatchOperator
from .fourier import as_mask


class Sense(BatchOperator):
    """The SENSE model of Pruessmann et al. (1999), on a Cartesian grid.

    With the unitary DFT over the axes of the image::

        fftn(maps * image, norm="ortho")[:, mask].ravel()

    So the data are ``kspace[:, mask].ravel()``: the samples of one coil after another.

    Parameters
    ----------
    maps : array_like of shape (coils, *image.shape)
        The sensitivity of each coil.
    mask : array_like of bool
        True at the measured frequencies, with the shape of the image. A side of 1 stands for a
        whole axis, such as the readout.
    centred : bool
        Whether zero frequency, and the image's origin, are in the middle of the array, as in
        BART and SigPy: the transform is then ``fftshift(fftn(ifftshift(…)))``. By default they
        come first, as in ``numpy.fft``.

    Attributes
    ----------
    maps : ndarray of complex
    mask : ndarray of bool, with the shape of the image
    centred : bool
    dims, dimsd : tuple of int
        The shape of the image, and that of the data: coils by samples.

    Examples
    --------
    >>> from cvxreweight.operators import Sense
    >>> abs(Sense([[1, 1, 1, 1], [1, 1, 0, 0]], [True, False, True, False]) @ [3, 1, 3, 1])
    array([4., 2., 2., 1.])
    """

    def __init__(self, maps: ArrayLike, mask: ArrayLike, *, centred: bool = False) -> None:
        self.maps = read_only(np.array(as_array("maps", maps), complex, order="C"))
        given, grid = as_mask(mask), self.maps.shape[1:]
        if given.ndim != len(grid) or any(
            side not in (1, whole) for side, whole in zip(given.shape, grid, strict=True)
        ):
            raise ValueError(
                f"maps has shape {self.maps.shape}, but mask has shape {given.shape}: maps needs "
                "the coils first, and then the axes of the mask"
            )
        self.mask, self.centred = np.broadcast_to(given, grid), as_flag("centred", centred)
        self._conjugates = self.maps.conj()
        self._squared_norm = float((np.abs(self.maps) ** 2).sum(axis=0).max())

        # Shifting k-space renames its frequencies, and shifting the image turns their phases.
        shifts = [side // 2 * self.centred for side in grid]
        frequencies = (np.argwhere(self.mask) - shifts) % grid
        turns = (frequencies * shifts % grid / grid).sum(axis=1)
        self._phases = np.exp(2j * np.pi * turns) if self.centred else None
        # The sparsest axis is transformed first, so that the others see only its measured lines.
        used = [np.unique(each, return_inverse=True) for each in frequencies.T]
        order = sorted(range(len(grid)), key=lambda axis: len(used[axis][0]) / grid[axis])
        self._lines = [(axis, used[axis][0]) for axis in order]
        self._box = tuple(len(lines) for lines, _ in used)
        self._index = np.ravel_multi_index([place for _, place in used], self._box)

        self.dims, self.dimsd = grid, (len(self.maps), len(self._index))
        super().__init__(np.dtype(complex), (len(self.maps) * len(self._index), self.mask.size))

    def _forward(self, rows: Array) -> Array:
        from scipy import fft

        images, out = rows.reshape(-1, *self.dims), np.empty((len(rows), *self.dimsd), complex)
        for coil, sensitivity in enumerate(self.maps):  # one at a time stays in the cache
            part = images * sensitivity
            for axis, lines in self._lines:
                part = fft.fft(part, axis=axis + 1, norm="ortho", overwrite_x=True)
                if len(lines) < self.dims[axis]:
                    part = part.take(lines, axis + 1)
            out[:, coil] = part.reshape(len(rows), -1).take(self._index, axis=1)
        if self._phases is not None:
            out *= self._phases
        return out.reshape(len(rows), -1)

    def _backward(self, rows: Array) -> Array:
        from scipy import fft

        samples = rows.reshape(-1, *self.dimsd)
        if self._phases is not None:
            samples = samples * self._phases.conj()
        images = np.zeros((len(rows), *self.dims), complex)
        for coil, conjugate in enumerate(self._conjugates):
            part = np.zeros((len(rows), *self._box), complex)
            part.reshape(len(rows), -1)[:, self._index] = samples[:, coil]
            for axis, lines in reversed(self._lines):
                if len(lines) < self.dims[axis]:
                    part = _spread(part, lines, axis + 1, self.dims[axis])
                part = fft.ifft(part, axis=axis + 1, norm="ortho", overwrite_x=True)
            part *= conjugate
            images += part
        return images.reshape(len(rows), -1)

    def _column_norms(self) -> Array:
        return np.sqrt(self.mask.mean() * (np.abs(self.maps) ** 2).sum(axis=0)).ravel()


def _spread(part: Array, lines: Array, axis: int, side: int) -> Array:
    """Put lines in their places along an axis, with zeros between them."""
    whole = np.zeros((*part.shape[:axis], side, *part.shape[axis + 1 :]), complex)
    whole.swapaxes(0, axis)[lines] = part.swapaxes(0, axis)
    return whole
