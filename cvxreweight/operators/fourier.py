"""Chosen rows of the discrete Fourier transform: spread spectrum, and k-space sampling."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import Array, as_array, as_count, as_flag, as_number, read_only
from ._base import BatchOperator, as_axes, as_shape


class _FourierRows(BatchOperator):
    """Orthonormal rows of a unitary DFT: complex ones, or real and imaginary parts."""

    _even = True
    _signs: Array | None = None  # applied before the transform

    def __init__(self, mask: Array, axes: tuple[int, ...], real: bool, most: int | None = None):
        self._grid, self._real = mask.shape, real
        self._axes = tuple(axis + 1 for axis in axes)
        if real:
            self._half, *rows = _real_rows(mask, axes)
            self._index, self._gain, self._gain_back = (part[:most] for part in rows)
        else:
            self._index = np.flatnonzero(mask)
        super().__init__(np.dtype(float if real else complex), (len(self._index), mask.size))

    def _forward(self, rows: Array) -> Array:
        from scipy import fft

        if self._real and rows.dtype.kind == "c":
            return self._forward(rows.real) + 1j * self._forward(rows.imag)
        if self._signs is not None:
            rows = rows * self._signs
        transform = fft.rfftn if self._real else fft.fftn
        spectra = transform(rows.reshape(len(rows), *self._grid), axes=self._axes, norm="ortho")
        spectra = spectra.reshape(len(rows), -1)
        if self._real:
            return spectra.view(float).take(self._index, axis=1) * self._gain
        return spectra.take(self._index, axis=1)

    def _backward(self, rows: Array) -> Array:
        from scipy import fft

        if self._real and rows.dtype.kind == "c":
            return self._backward(rows.real) + 1j * self._backward(rows.imag)
        spectra = np.zeros((len(rows), *(self._half if self._real else self._grid)), complex)
        flat = spectra.reshape(len(rows), -1)
        if self._real:
            flat.view(float)[:, self._index] = rows * self._gain_back
        else:
            flat[:, self._index] = rows
        transform = fft.irfftn if self._real else fft.ifftn
        sides = [self._grid[axis - 1] for axis in self._axes]
        images = transform(spectra, sides, self._axes, norm="ortho", overwrite_x=True)
        if self._signs is not None:
            images *= self._signs
        return images.reshape(len(rows), -1)

    @property
    def dimsd(self) -> tuple[int]:
        """The shape of the data, under the name that PyLops gives it."""
        return (self.shape[0],)

    def _column_norms(self) -> Array | None:
        if self._real:
            return None
        kept = np.bincount(self._index, minlength=self.shape[1]).reshape(1, *self._grid)
        return np.broadcast_to(np.sqrt(kept.mean(self._axes, keepdims=True)), kept.shape).ravel()


class SubsampledFourier(_FourierRows):
    """The unitary DFT at the frequencies of a mask: ``fftn(image, axes, norm="ortho")[mask]``.

    Its rows are orthonormal, so AAᴴ = I. With time left out of ``axes`` this is the k-t operator
    of dynamic MRI, (86) of Ahmad and Schniter (2015).

    Parameters
    ----------
    mask : array_like of bool
        True at the measured frequencies, with the shape of the image. Zero frequency comes first,
        as in ``numpy.fft``: pass a centred mask through ``ifftshift``. `kt_mask` draws one.
    axes : int or sequence of int, optional
        The axes to transform; all by default.
    real : bool
        Make a real operator for a real image. Each conjugate pair of frequencies that the mask
        touches gives two rows: √2 times the real and the imaginary part of one of them.

    Attributes
    ----------
    mask : ndarray of bool

    Examples
    --------
    >>> from cvxreweight.operators import SubsampledFourier
    >>> abs(SubsampledFourier([True, False, True, False]) @ [3, 1, 3, 1])
    array([4., 2.])
    """

    def __init__(
        self, mask: ArrayLike, *, axes: int | Sequence[int] | None = None, real: bool = False
    ) -> None:
        self.mask = as_mask(mask)
        super().__init__(self.mask, as_axes(axes, self.mask.ndim), as_flag("real", real))

    @property
    def dims(self) -> tuple[int, ...]:
        """The shape of the image."""
        return self.mask.shape


def as_mask(mask: ArrayLike) -> Array:
    """Check a mask. It may be stored as numbers, which in BART's files are complex."""
    values = as_array("mask", mask)
    if values.ndim == 0 or not np.isin(values, (0, 1)).all():
        raise ValueError("mask must be an array of True and False, in the shape of the image")
    if not values.any():
        raise ValueError("mask is all False: it must keep at least one frequency")
    return read_only(values == 1)


class SpreadSpectrum(_FourierRows):
    """Random signs C, the unitary DFT F, and m rows D chosen at random: A = DFC.

    The rows are orthonormal, so AAᴴ = I. See section IV-A of Ahmad and Schniter (2015).

    Parameters
    ----------
    shape : int or tuple of int
        The length n of x, or the shape of the image that it holds.
    m : int
        The number of rows, at most n.
    real : bool
        Make the paper's real operator for a real x: the m rows are √2 times the real and imaginary
        parts at about m/2 frequencies, no two of them conjugate.
    seed : int or numpy.random.Generator, optional
        The source of the signs and the rows.

    Examples
    --------
    >>> from cvxreweight.operators import SpreadSpectrum
    >>> A = SpreadSpectrum((8, 8), 20, real=True, seed=0)
    >>> A.shape, A.dtype
    ((20, 64), dtype('float64'))
    """

    def __init__(
        self, shape: int | Sequence[int], m: int, *, real: bool = False, seed: Any = None
    ) -> None:
        self.dims = as_shape(shape)
        n, m, real = math.prod(self.dims), as_count("m", m), as_flag("real", real)
        if m > n:
            raise ValueError(f"m must be at most the size of x, {n}, got {m}")
        rng = _generator(seed)
        self._signs = rng.choice([-1.0, 1.0], n)
        order = rng.permutation(n // 2 + 1 if real else n)
        rows = np.cumsum(1 + (real & (2 * order % n != 0)))
        mask = np.zeros(n, bool)
        mask[order[: np.searchsorted(rows, m) + 1]] = True
        super().__init__(mask, (0,), real, m)


def kt_mask(
    shape: int | Sequence[int],
    fraction: float,
    *,
    axes: int | Sequence[int] = 0,
    time_axis: int | None = -1,
    decay: float = 2.0,
    real: bool = False,
    seed: Any = None,
) -> Array:
    """Draw a variable-density mask for `SubsampledFourier`, anew for each frame.

    Every frame has the zero frequency. The others are drawn without replacement, with probability
    proportional to (1 + |k|)^−decay, where k counts cycles across the image.

    Parameters
    ----------
    shape : int or tuple of int
        The shape of the sequence of images.
    fraction : float
        The share of each frame to keep, M/N.
    axes : int or sequence of int
        The axes to undersample. Any other but time is a readout, and is kept whole.
    time_axis : int or None
        The axis of the frames, or None for one pattern.
    decay : float
        How fast the density falls; 0 is uniform.
    real : bool
        Keep conjugate frequencies together, so that with ``real=True`` the operator has one row
        for each entry of the mask that is True.
    seed : int or numpy.random.Generator, optional

    Returns
    -------
    ndarray of bool
        The mask, with zero frequency first.

    Examples
    --------
    >>> from cvxreweight.operators import kt_mask
    >>> kt_mask((40, 3), 0.25, seed=0).sum(axis=0)
    array([10, 10, 10])
    """
    grid = as_shape(shape)
    chosen = as_axes(axes, len(grid))
    fraction = as_number("fraction", fraction, above=0, at_most=1)
    decay = as_number("decay", decay, at_least=0)
    time = () if time_axis is None else as_axes(time_axis, len(grid), "time_axis")
    if set(time) & set(chosen):
        raise ValueError("time_axis is one of axes: pass time_axis=None for a single image")
    cycles = np.indices([n if a in chosen else 1 for a, n in enumerate(grid)], sparse=True)
    radius = np.sqrt(sum(np.minimum(k, k.size - k) ** 2 for k in cycles))
    # The largest of these keys are a draw without replacement (the Gumbel trick).
    sides = [n if a in chosen + time else 1 for a, n in enumerate(grid)]
    keys = _generator(seed).gumbel(size=sides) - decay * np.log1p(radius)
    keys = np.where(radius == 0, np.inf, keys)
    if as_flag("real", real):
        keys = np.maximum(keys, _mirrored(keys, chosen))
    dropped = radius.size - max(1, round(fraction * radius.size))
    frames = np.moveaxis(keys, time, range(len(time))).reshape(-1, radius.size)
    least = np.sort(frames)[:, dropped].reshape([n if a in time else 1 for a, n in enumerate(grid)])
    return np.broadcast_to(keys >= least, grid).copy()


def _generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"seed must be a non-negative integer or a NumPy Generator, got {seed!r}"
        ) from error


def _mirrored(values: Array, axes: tuple[int, ...]) -> Array:
    """The values at the conjugate frequencies."""
    return np.roll(np.flip(values, axes), 1, axes)


def _real_rows(mask: Array, axes: tuple[int, ...]) -> tuple[tuple[int, ...], Array, Array, Array]:
    """Locate a mask's real rows in the output of ``rfftn``, seen as pairs of reals.

    Returns that output's shape, the positions, and the factors of the product and of its adjoint.
    """
    last = axes[-1]
    half = (*[slice(None)] * last, slice(mask.shape[last] // 2 + 1))
    number = np.arange(mask.size).reshape(mask.shape)
    own, twin = number[half], _mirrored(number, axes)[half]
    # Only where the last frequency is its own mirror does the half hold both of a pair.
    both = own == _mirrored(number, (last,))[half]
    kept = (mask | _mirrored(mask, axes))[half] & ~(both & (twin < own))
    index = np.flatnonzero(np.stack([kept, kept & (own != twin)], axis=-1))
    gain = np.where(own == twin, 1.0, np.sqrt(2)).ravel()[index // 2]
    return own.shape, index, gain, np.where(both.ravel()[index // 2], gain, gain / 2)
