"""First differences along the axes of an array."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from .._core.checks import Array
from ._base import BatchOperator, as_axes, as_shape, consecutive, separable


class Differences(BatchOperator):
    """The dictionary of first differences, x[i + 1] − x[i], with one band for each axis.

    ‖Ψx‖₁ is the anisotropic total variation. Nothing wraps around the edges, so a band is
    ``np.diff(image, axis=axis).ravel()``.

    Parameters
    ----------
    shape : int or tuple of int
        The shape of the signal or image, which x holds flattened in C order.
    axes : int or sequence of int, optional
        The axes to difference. By default, all that are longer than 1.

    Attributes
    ----------
    bands : dict
        The slice of rows of each band, named ``"axis0"``, ``"axis1"`` and so on.

    Examples
    --------
    >>> from cvxreweight.operators import Differences
    >>> D = Differences((2, 3))
    >>> (D @ [1, 2, 4, 1, 2, 8])[D.bands["axis0"]]
    array([0., 0., 4.])
    """

    def __init__(self, shape: int | Sequence[int], *, axes: int | Sequence[int] | None = None):
        self._grid = grid = as_shape(shape)
        self._axes = tuple(axis for axis in as_axes(axes, len(grid)) if grid[axis] > 1)
        if not self._axes:
            raise ValueError(f"shape {grid} has no differences: a chosen side must be at least 2")
        n = math.prod(grid)
        sizes = {f"axis{axis}": n - n // grid[axis] for axis in self._axes}
        super().__init__(np.dtype(float), (sum(sizes.values()), n))
        self.bands = consecutive(sizes.items())
        self.sparse_size = 2 * self.shape[0]
        self._even, self._squared_norm = True, 4.0 * len(self._axes)

    def _along(self, rows: Array, axis: int) -> Array:
        """View images, or one band of their differences, with ``axis`` third of four axes."""
        before, after = math.prod(self._grid[:axis]), math.prod(self._grid[axis + 1 :])
        return rows.reshape(len(rows), before, rows.shape[1] // (before * after), after)

    def _forward(self, rows: Array) -> Array:
        out = np.empty((len(rows), self.shape[0]), rows.dtype)
        for axis, band in zip(self._axes, self.bands.values(), strict=True):
            x = self._along(rows, axis)
            np.subtract(x[:, :, 1:], x[:, :, :-1], out=self._along(out[:, band], axis))
        return out

    def _backward(self, rows: Array) -> Array:
        out = np.zeros((len(rows), self.shape[1]), rows.dtype)
        for axis, band in zip(self._axes, self.bands.values(), strict=True):
            x, z = self._along(out, axis), self._along(rows[:, band], axis)
            x[:, :, 1:] += z
            x[:, :, :-1] -= z
        return out

    def _sparse(self) -> Any:
        blocks = []
        for axis in self._axes:
            side = self._grid[axis]
            step = sparse.eye_array(side - 1, side, k=1) - sparse.eye_array(side - 1, side)
            blocks.append(separable(self._grid, {axis: step}))
        return sparse.vstack(blocks)
