"""Causal filters of long signals."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._core.checks import Array, as_array, as_count, read_only
from ._base import BatchOperator


class Convolution(BatchOperator):
    """The n×n causal filter H = A⁻¹B, as ``scipy.signal.lfilter(b, a, x)`` applies it.

    ::

        a[0]·y[i] + a[1]·y[i−1] + … = b[0]·x[i] + b[1]·x[i−1] + …

    A and B are the banded lower-triangular Toeplitz matrices of Selesnick and Bayram (2014).
    H is never formed. An FIR filter has a sparse form; an IIR filter has none.

    Parameters
    ----------
    b : array_like
        The numerator: for an FIR filter, the impulse response.
    a : array_like, optional
        The denominator. An unstable filter is refused; poles on the unit circle, such as the
        running sum's ``a=[1, -1]``, are allowed.
    n : int
        The length of the signal.

    Attributes
    ----------
    b, a : ndarray
        The coefficients, divided by ``a[0]`` and without trailing zeros. ``a`` is ``[1.]`` for
        an FIR filter.

    Examples
    --------
    >>> from cvxreweight.operators import Convolution
    >>> Convolution([1], [1, -0.5], n=4) @ [8, 0, 0, 0]
    array([8., 4., 2., 1.])
    """

    def __init__(self, b: ArrayLike, a: ArrayLike | None = None, *, n: int) -> None:
        n = as_count("n", n)
        top, bottom = _coefficients("b", b), _coefficients("a", 1.0 if a is None else a)
        if bottom[0] == 0:
            raise ValueError("a[0] must not be zero: the filter would not be causal")
        self.b, self.a = read_only(top / bottom[0]), read_only(bottom / bottom[0])
        _require_stable(self.a)
        super().__init__(np.result_type(self.b, self.a), (n, n))
        if len(self.a) == 1:
            self.sparse_size = n * int(np.count_nonzero(self.b[:n]))

    def _forward(self, rows: Array) -> Array:
        return _filter(self.b, self.a, rows)

    def _backward(self, rows: Array) -> Array:
        backwards = _filter(self.b.conj(), self.a.conj(), rows[:, ::-1])
        return np.ascontiguousarray(backwards[:, ::-1])

    def _sparse(self) -> Any:
        return _toeplitz(self.b, self.shape[0])

    def _recursion(self) -> tuple[Any, Any] | None:
        n = self.shape[0]  # the two matrices commute, so A⁻¹B is also B·A⁻¹
        return None if len(self.a) == 1 else (_toeplitz(self.b, n), _toeplitz(self.a, n))


def _toeplitz(taps: Array, n: int) -> Any:
    lags = np.flatnonzero(taps[:n])[::-1]
    columns = np.arange(n)[:, None] - lags
    inside = columns >= 0
    values, pointers = np.broadcast_to(taps[lags], inside.shape), np.r_[0, inside.sum(1).cumsum()]
    return sparse.csr_array((values[inside], columns[inside], pointers), shape=(n, n))


def _filter(b: Array, a: Array, rows: Array) -> Array:
    from scipy import signal

    n = rows.shape[1]
    if len(a) == 1 and min(len(b), n) > 256:  # past this the FFT is quicker than direct sums
        return signal.oaconvolve(rows, b[None, :n], axes=1)[:, :n]
    if len(a) == 1 == len(rows):
        return np.convolve(rows[0], b[:n])[None, :n]
    return signal.lfilter(b[:n], a, rows)


def _coefficients(name: str, value: ArrayLike) -> Array:
    array = np.atleast_1d(as_array(name, value))
    if array.ndim != 1:
        raise ValueError(f"{name} must be a flat list of coefficients, got shape {array.shape}")
    if not array.any():
        raise ValueError(f"{name} is all zero: a filter needs a non-zero coefficient")
    return np.trim_zeros(array, "b")


def _require_stable(a: Array) -> None:
    poles = np.roots(a)
    poles = poles[np.abs(poles) > 1]
    # Rounding pushes a repeated pole off the unit circle, but leaves a root on it.
    residual = np.abs(np.polyval(a, poles / np.abs(poles)))
    if (residual > 1e-14 * len(a) * np.abs(a).sum()).any() or (np.abs(poles) > 1.01).any():
        radius = np.abs(poles).max()
        raise ValueError(
            f"a makes the filter unstable: it has a pole of modulus {radius:.8g}, outside the unit "
            "circle (the signs are those of scipy.signal.lfilter)"
        )
