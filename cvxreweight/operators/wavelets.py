"""Orthogonal and undecimated wavelet transforms, from PyWavelets' filters."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from .._core.checks import Array, as_count, as_flag
from ._base import BatchOperator, as_axes, as_shape, consecutive, separable
from ._filterbank import FilterBank


class Wavelets(BatchOperator):
    """The dictionary of one or several periodic wavelet transforms, with a band for each sub-band.

    The coefficients are those of ``pywt.wavedecn(mode="periodization")``, or of
    ``pywt.swtn(norm=True, trim_approx=True)`` when undecimated. With k orthogonal wavelets
    ΨᴴΨ = k·I at any size, so one transform serves for synthesis as ``A @ W.H``. For biorthogonal
    wavelets ``W.H`` is the true adjoint, and so not the inverse.

    Parameters
    ----------
    shape : int or tuple of int
        The shape of the signal or image, which x holds flattened in C order. The decimated
        transform pads each side with zeros to a multiple of ``2**level``.
    wavelets : str or sequence of str
        Names from ``pywt.wavelist(kind="discrete")``. Several transforms are stacked.
    level : int
        The number of levels of decomposition.
    undecimated : bool
        Keep every shift, so that each band has the size of x.
    axes : int or sequence of int, optional
        The axes to transform. By default, all that are longer than 1.

    Attributes
    ----------
    bands : dict
        The slice of rows of each band, coarsest first. ``"db2/approx"`` is an approximation band;
        ``"db2/ad1"`` is smooth along the first axis and a detail along the second, at level 1.

    Examples
    --------
    >>> from cvxreweight.operators import Wavelets
    >>> W = Wavelets((6, 5), "db2", undecimated=True)
    >>> W.shape, list(W.bands)
    ((120, 30), ['db2/approx', 'db2/ad1', 'db2/da1', 'db2/dd1'])
    """

    def __init__(
        self,
        shape: int | Sequence[int],
        wavelets: str | Sequence[str],
        *,
        level: int = 1,
        undecimated: bool = False,
        axes: int | Sequence[int] | None = None,
    ) -> None:
        self._grid = grid = as_shape(shape)
        chosen = as_axes(axes, len(grid))
        self._axes = tuple(axis for axis in chosen if grid[axis] > 1) or chosen[-1:]
        level = _level(level, max(grid[axis] for axis in self._axes))
        self._undecimated = self._even = as_flag("undecimated", undecimated)
        unit = 1 if undecimated else 2**level
        self._padded = tuple(n + -n % unit if a in self._axes else n for a, n in enumerate(grid))
        self._trees = {
            name: _Tree(filters, self._padded, self._axes, level, undecimated)
            for name, filters in _filters(wavelets).items()
        }
        sizes = {
            f"{name}/{band}": size
            for name, tree in self._trees.items()
            for band, size in tree.band_sizes()
        }
        super().__init__(np.dtype(float), (sum(sizes.values()), math.prod(grid)))
        self.bands = consecutive(sizes.items())
        self.sparse_size = sum(tree.sparse_size() for tree in self._trees.values())

    def _forward(self, rows: Array) -> Array:
        images = rows.reshape(len(rows), *self._grid)
        if self._padded != self._grid:
            extra = np.subtract(self._padded, self._grid)
            images = np.pad(images, [(0, 0), *((0, k) for k in extra)])
        out = np.empty((len(rows), self.shape[0]), rows.dtype)
        parts = np.split(out, len(self._trees), axis=1)
        for tree, part in zip(self._trees.values(), parts, strict=True):
            tree.analyse(images, part)
        return out

    def _backward(self, rows: Array) -> Array:
        parts = zip(self._trees.values(), np.split(rows, len(self._trees), axis=1), strict=True)
        each = (tree.synthesise(part) for tree, part in parts)
        images = next(each)
        for other in each:
            images += other
        return images[:, *map(slice, self._grid)].reshape(len(rows), self.shape[1])

    def _sparse(self) -> Any:
        pad = {axis: sparse.eye_array(self._padded[axis], self._grid[axis]) for axis in self._axes}
        blocks = [block for tree in self._trees.values() for block in tree.factors(pad)]
        return sparse.vstack([separable(self._grid, factors) for factors in blocks])


class _Tree:
    """One wavelet's transform: at each level a filter bank along each axis.

    The sub-bands of a level lie side by side, approximation first. The next level overwrites that
    approximation, so the finest details stay at the end.
    """

    def __init__(
        self,
        filters: Array,
        shape: tuple[int, ...],
        axes: tuple[int, ...],
        levels: int,
        undecimated: bool,
    ) -> None:
        self.axes, self.taps = axes, filters.shape[1]
        self.keys = ["".join(key) for key in itertools.product("ad", repeat=len(axes))]
        self.banks: list[list[FilterBank]] = []
        self.shapes = []
        for level in range(levels):
            if undecimated:
                banks = [FilterBank(filters / np.sqrt(2), a, shape[a], 1, 2**level) for a in axes]
            else:
                banks = [FilterBank(filters, a, shape[a], 2, 1) for a in axes]
                shape = tuple(side // 2 if a in axes else side for a, side in enumerate(shape))
            self.banks.append(banks)
            self.shapes.append(shape)

    def band_sizes(self) -> list[tuple[str, int]]:
        sizes = [("approx", math.prod(self.shapes[-1]))]
        for level, shape in reversed(list(enumerate(self.shapes, 1))):
            sizes += [(f"{key}{level}", math.prod(shape)) for key in self.keys[1:]]
        return sizes

    def _levels(self, coefficients: Array) -> list[Array]:
        """For each level, finest first, a view of its details and of the room just before them."""
        views, stop = [], coefficients.shape[1]
        for shape in self.shapes:
            size = math.prod(shape)
            view = coefficients[:, stop - len(self.keys) * size : stop]
            views.append(view.reshape(len(view), len(self.keys), *shape))
            stop -= (len(self.keys) - 1) * size
        return views

    def analyse(self, images: Array, out: Array) -> None:
        for banks, view in zip(self.banks, self._levels(out), strict=True):
            bands = images[:, None]
            for bank in banks[:0:-1]:  # the last axis is the slowest: do it while bands are few
                bands = bank.split(bands)
            images = banks[0].split(bands, out=view)[:, 0]

    def synthesise(self, coefficients: Array) -> Array:
        images = None
        for banks, bands in zip(self.banks[::-1], self._levels(coefficients)[::-1], strict=True):
            if images is not None:
                bands = np.concatenate([images, bands[:, 1:]], axis=1)
            for bank in banks:
                bands = bank.merge(bands)
            images = bands
        return bands[:, 0]

    def factors(self, smooth: dict[int, Any]) -> list[dict[int, Any]]:
        """For each band, the sparse matrix along each axis, applied after those given."""
        blocks: list[dict[int, Any]] = []
        for banks in self.banks:
            pairs = [[half @ smooth[bank.axis] for half in bank.matrices()] for bank in banks]
            smooth, *details = (
                dict(zip(self.axes, choice, strict=True)) for choice in itertools.product(*pairs)
            )
            blocks = details + blocks
        return [smooth, *blocks]

    def sparse_size(self) -> int:
        total = 0
        for level, shape in enumerate(self.shapes, 1):
            reach = (self.taps - 1) * (2**level - 1) + 1
            row = math.prod(min(reach, bank.length) for bank in self.banks[0])
            total += row * math.prod(shape) * (len(self.keys) - (level < len(self.shapes)))
        return total


def _level(value: object, longest: int) -> int:
    level, most = as_count("level", value), longest.bit_length()
    if level > most:
        raise ValueError(f"level must be at most {most} for a side of {longest}, got {level}")
    return level


def _filters(wavelets: Any) -> dict[str, Array]:
    """The low-pass and high-pass analysis filters of each wavelet."""
    import pywt

    names = (
        list(wavelets) if np.iterable(wavelets) and not isinstance(wavelets, str) else [wavelets]
    )
    if not names:
        raise ValueError("wavelets is empty: name at least one, such as 'db2'")
    filters = {}
    for name in names:
        if not isinstance(name, str | pywt.Wavelet):
            raise TypeError(f"wavelets must be names such as 'db2', got {name!r}")
        if isinstance(name, str) and name.lower() not in pywt.wavelist(kind="discrete"):
            raise ValueError(
                f"unknown wavelet {name!r} in wavelets: see pywt.wavelist(kind='discrete')"
            )
        wavelet = pywt.Wavelet(name) if isinstance(name, str) else name
        if wavelet.name in filters:
            raise ValueError(f"wavelets names {wavelet.name!r} twice")
        filters[wavelet.name] = np.array([wavelet.dec_lo, wavelet.dec_hi])
    return filters
