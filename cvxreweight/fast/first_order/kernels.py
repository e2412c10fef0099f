"""Compiled twins of the dictionaries' inner loops. Certificates go on using the plain ones."""

import copy
import math
from typing import Any

import numpy as np

from ..._core.checks import Array
from ..._core.linear import Operator
from ..._core.realmap import RealMap
from ...operators import Differences, Wavelets
from ...operators._filterbank import FilterBank
from .._jit import kernel

_WORTHWHILE = 2**14  # a choice: with fewer rows, compiling would cost more than it saves
_CHUNK = 512  # derived: eight arrays of this many entries fill a first-level cache of 32 kB


def compiled(psi: RealMap) -> RealMap:
    """The same map, faster if it is a dictionary of differences or of undecimated wavelets."""
    source = psi.source
    if psi.shape[0] < _WORTHWHILE:
        return psi
    if isinstance(source, Differences):
        twin: Any = FusedDifferences(source._grid, axes=source._axes)
    elif isinstance(source, Wavelets) and source._undecimated:
        twin = copy.deepcopy(source)
        for tree in twin._trees.values():
            tree.banks = [[_Bank(bank) for bank in level] for level in tree.banks]
    else:
        return psi
    return psi.with_matrix(Operator(twin, float))


class FusedDifferences(Differences):
    """Differences whose adjoint and whose dual steps make one pass for each axis."""

    def _backward(self, rows: Array) -> Array:
        out = np.zeros((len(rows), self.shape[1]), rows.dtype)
        for image, row in zip(out, rows, strict=True):
            for axis, band in zip(self._axes, self.bands.values(), strict=True):
                lines = math.prod(self._grid[:axis])
                x, z = (part.view(float).reshape(lines, -1) for part in (image, row[band]))
                _spread(z, x)
        return out

    def sweep(self, p: Array, z: Array, t: Array, reach: float, count: int) -> None:
        """Repeat p ← clip(p + Dz, ±t) and z ← z − reach·Dᵀ(the change in p), on a real image."""
        for left in reversed(range(count)):
            ahead = z.copy() if left else z
            for axis, band in zip(self._axes, self.bands.values(), strict=True):
                shape = math.prod(self._grid[:axis]), -1
                own, radii = p[band].reshape(shape), t[band].reshape(shape)
                _sweep(own, radii, z.reshape(shape), ahead.reshape(shape), reach if left else 0.0)
            z = ahead


@kernel
def _sweep(p: Array, t: Array, z: Array, ahead: Array, reach: float) -> None:
    size, stride, push = p.shape[1], z.shape[1] - p.shape[1], np.empty(_CHUNK)
    for line in range(len(p)):
        for start in range(0, size, _CHUNK):
            own, radii = p[line, start : start + _CHUNK], t[line, start:]
            before, after = z[line, start:], z[line, start + stride :]
            for i in range(len(own)):
                new = min(max(own[i] + (after[i] - before[i]), -radii[i]), radii[i])
                push[i], own[i] = reach * (new - own[i]), new
            if reach:
                before, after = ahead[line, start:], ahead[line, start + stride :]
                for i in range(len(own)):
                    before[i] += push[i]
                for i in range(len(own)):
                    after[i] -= push[i]


@kernel
def _spread(z: Array, x: Array) -> None:
    """Add each difference to the entry after it, and take it from the one before."""
    for line in range(len(x)):
        after, before, values = x[line, x.shape[1] - z.shape[1] :], x[line], z[line]
        for i in range(len(values)):
            after[i] += values[i]
        for i in range(len(values)):
            before[i] -= values[i]


class _Bank(FilterBank):
    """An undecimated filter bank that reads its taps in place."""

    def __init__(self, plain: FilterBank) -> None:
        vars(self).update(vars(plain))
        self._shifts = self.offsets % self.length

    def _lines(self, image: Array) -> Array:
        """View an image as rows of reals, each of which is periodic."""
        return image.reshape(math.prod(image.shape[: self.axis]), -1).view(float)

    def split(self, bands: Array, out: Array | None = None) -> Array:
        batch, count, *image = bands.shape
        if out is None:
            out = np.empty((batch, 2 * count, *image), bands.dtype)
        elif np.may_share_memory(bands, out):
            bands = bands.copy()
        for b, k in np.ndindex(batch, count):
            x = self._lines(np.ascontiguousarray(bands[b, k]))
            low, high = self._lines(out[b, k]), self._lines(out[b, k + count])
            _split(x, self.filters, self._shifts * (x.shape[1] // self.length), low, high)
        return out

    def merge(self, halves: Array) -> Array:
        batch, count = len(halves), halves.shape[1] // 2
        out = np.empty((batch, count, *halves.shape[2:]), halves.dtype)
        for b, k in np.ndindex(batch, count):
            x, low, high = map(self._lines, (out[b, k], halves[b, k], halves[b, k + count]))
            shifts = -self._shifts % self.length * (x.shape[1] // self.length)
            _merge(low, high, self.filters, shifts, x)
        return out


@kernel
def _split(x: Array, filters: Array, shifts: Array, low: Array, high: Array) -> None:
    size = x.shape[1]
    for row in range(len(x)):
        for start in range(0, size, _CHUNK):
            stop = min(start + _CHUNK, size)
            a, d = low[row, start:stop], high[row, start:stop]
            for i in range(len(a)):
                a[i] = d[i] = 0.0
            for tap in range(len(shifts)):
                f, g, first = filters[0, tap], filters[1, tap], (start + shifts[tap]) % size
                head = x[row, first : first + len(a)]
                for i in range(len(head)):
                    a[i] += f * head[i]
                    d[i] += g * head[i]
                rest, others = a[len(head) :], d[len(head) :]
                for i in range(len(rest)):
                    rest[i] += f * x[row, i]
                    others[i] += g * x[row, i]


@kernel
def _merge(low: Array, high: Array, filters: Array, shifts: Array, x: Array) -> None:
    size = x.shape[1]
    for row in range(len(x)):
        for start in range(0, size, _CHUNK):
            out = x[row, start : min(start + _CHUNK, size)]
            for i in range(len(out)):
                out[i] = 0.0
            for tap in range(len(shifts)):
                f, g, first = filters[0, tap], filters[1, tap], (start + shifts[tap]) % size
                a, d = low[row, first : first + len(out)], high[row, first : first + len(out)]
                for i in range(len(a)):
                    out[i] += f * a[i] + g * d[i]
                rest = out[len(a) :]
                for i in range(len(rest)):
                    rest[i] += f * low[row, i] + g * high[row, i]
