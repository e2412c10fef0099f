"""Convolution of an image with a point spread function."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._core.checks import Array, as_array, as_choice, as_number, read_only
from ._base import BatchOperator, as_shape, separable

_PAD_MODES = {"periodic": "wrap", "zero": "constant", "reflect": "symmetric"}


class Blur(BatchOperator):
    """Convolution with a centred kernel, as ``scipy.ndimage.convolve``; the image keeps its shape.

    Parameters
    ----------
    shape : int or tuple of int
        The shape of the image, which x holds flattened in C order.
    kernel : array_like, optional
        The point spread function, with as many axes as the image and its centre at
        ``side // 2``. It is not normalised. Give exactly one of ``kernel`` and ``sigma``.
    sigma : float, optional
        The standard deviation, in samples, of a Gaussian kernel of sum 1, cut off at 4·sigma.
    boundary : {"periodic", "zero", "reflect"}
        What lies beyond the edges: ndimage's modes "wrap", "constant" and "reflect".

    Attributes
    ----------
    kernel : ndarray

    Examples
    --------
    >>> from cvxreweight.operators import Blur
    >>> (Blur(4, [1, 2, 1], boundary="zero") @ [4, 0, 0, 1]).round(9)
    array([8., 4., 1., 2.])
    """

    def __init__(
        self,
        shape: int | Sequence[int],
        kernel: ArrayLike | None = None,
        *,
        sigma: float | None = None,
        boundary: str = "periodic",
    ) -> None:
        from scipy import fft

        self._grid = self._output_grid = grid = as_shape(shape)
        self._mode = _PAD_MODES[as_choice("boundary", boundary, _PAD_MODES)]
        self.kernel = read_only(_kernel(kernel, sigma, grid))
        n, taps = math.prod(grid), self.kernel.shape
        super().__init__(self.kernel.dtype, (n, n))
        self.sparse_size = n * min(n, int(np.count_nonzero(self.kernel)))

        # Every boundary is a periodic convolution of the image, extended unless it is periodic.
        self._margins = [((k - 1) // 2, k // 2) for k in taps]
        self._canvas, self._window = grid, tuple(map(slice, grid))
        if self._mode != "wrap":
            sides = zip(grid, taps, strict=True)
            self._canvas = tuple(fft.next_fast_len(n + k - 1, real=True) for n, k in sides)
            starts = zip(grid, self._margins, strict=True)
            self._window = tuple(slice(before, before + n) for n, (before, _) in starts)
        spread = np.zeros(self._canvas, self.dtype)
        lags = [(np.arange(k) - k // 2) % n for k, n in zip(taps, self._canvas, strict=True)]
        np.add.at(spread, np.ix_(*lags), self.kernel)
        self._transfer = fft.fftn(spread)

    def _convolve(self, images: Array, adjoint: bool) -> Array:
        from scipy import fft

        real = images.dtype.kind == self.dtype.kind == "f"
        there, back = (fft.rfftn, fft.irfftn) if real else (fft.fftn, fft.ifftn)
        spectra = there(images, self._canvas)
        transfer = self._transfer[..., : spectra.shape[-1]]
        spectra *= transfer.conj() if adjoint else transfer
        return back(spectra, self._canvas, overwrite_x=True)

    def _forward(self, rows: Array) -> Array:
        images = rows.reshape(len(rows), *self._grid)
        if self._mode != "wrap":
            images = np.pad(images, [(0, 0), *self._margins], self._mode)  # type: ignore[call-overload]
        return self._convolve(images, False)[:, *self._window].reshape(rows.shape)

    def _backward(self, rows: Array) -> Array:
        images = np.zeros((len(rows), *self._canvas), rows.dtype)
        images[:, *self._window] = rows.reshape(len(rows), *self._grid)
        images = self._convolve(images, True)
        if self._mode == "symmetric":
            for axis, window in enumerate(self._window):
                lines, sources = np.moveaxis(images, axis + 1, 0), self._sources(axis)
                for k in *range(window.start), *range(window.stop, len(sources)):
                    lines[window.start + sources[k]] += lines[k]
        return images[:, *self._window].reshape(rows.shape)

    def _sources(self, axis: int) -> Array:
        """The sample that each place of an extended axis repeats, or −1 for a zero."""
        numbers = np.arange(1, self._grid[axis] + 1)
        return np.pad(numbers, self._margins[axis], self._mode) - 1  # type: ignore[call-overload]

    def _extension(self) -> tuple[Any, list[int]]:
        """The sparse matrix that extends an image beyond its edges, and the extended shape."""
        extension = {}
        for axis, side in enumerate(self._grid):
            sources = self._sources(axis)
            extension[axis] = sparse.eye_array(side + 1, side, k=-1, format="csr")[sources + 1]
        return separable(self._grid, extension), [part.shape[0] for part in extension.values()]

    def _columns(self, index: Array) -> Any:
        """Some columns of the sparse form, without the memory for all of it."""
        extension, extended = self._extension()
        copies, flipped = sparse.coo_array(extension[:, index]), np.flip(self.kernel)
        taps = np.nonzero(flipped)
        places = (
            np.array(np.unravel_index(copies.row, extended))[..., None] - np.array(taps)[:, None]
        )
        inside = ((places >= 0) & (places < np.reshape(self._grid, (-1, 1, 1)))).all(axis=0)
        copy, tap = np.nonzero(inside)
        rows = np.ravel_multi_index(tuple(places[:, inside]), self._grid)
        shape = self.shape[0], len(index)
        return sparse.csc_array((flipped[taps][tap], (rows, copies.col[copy])), shape=shape)

    def _sparse(self) -> Any:
        extension, extended = self._extension()
        flipped, n = np.flip(self.kernel), self.shape[0]
        corners = np.ravel_multi_index(tuple(np.indices(self._grid)), extended).reshape(n, 1)
        taps = np.nonzero(flipped)
        columns = corners + np.ravel_multi_index(taps, extended)
        entries = np.tile(flipped[taps], n), columns.ravel(), columns.shape[1] * np.arange(n + 1)
        inner = sparse.csr_array(entries, shape=(n, math.prod(extended)))
        return inner @ extension


def _kernel(kernel: ArrayLike | None, sigma: float | None, grid: tuple[int, ...]) -> Array:
    if (kernel is None) == (sigma is None):
        given = "neither" if kernel is None else "both"
        raise ValueError(f"give exactly one of kernel and sigma, not {given}")
    if kernel is None:
        sigma = as_number("sigma", sigma, above=0, at_most=max(grid))
        reach = int(4 * sigma + 0.5)
        bell = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
        return reduce(np.multiply.outer, [bell / bell.sum()] * len(grid))
    values = as_array("kernel", kernel).copy()
    if values.ndim != len(grid):
        hint = "; for a Gaussian, pass sigma=" if values.ndim == 0 else ""
        raise ValueError(
            f"kernel has shape {values.shape}, but needs one axis for each of shape {grid}{hint}"
        )
    if not values.any():
        raise ValueError("kernel is all zero")
    return values
