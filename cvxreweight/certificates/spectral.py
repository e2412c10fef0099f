"""Solving Dᵀp = d in one step, for dictionaries that treat every place in an image alike."""

from functools import partial

import numpy as np

from .._core.checks import Array
from .._core.realmap import RealMap
from ..operators import Differences, Wavelets


class SpectralInverse:
    """The least p with Dᵀp = d that is zero off some whole bands, for a d of mean zero.

    DᵀD is diagonal in the cosine basis for differences, and in the Fourier basis for undecimated
    wavelets. Nothing here is trusted: callers evaluate whatever comes out.
    """

    def __init__(self, psi: RealMap, rows: Array) -> None:
        from scipy import fft

        source = psi.source
        self.psi, self._rows, self._shape = psi, rows, (*source._grid, psi.channels)
        axes = tuple(range(len(source._grid)))
        if isinstance(source, Differences):
            self._to, self._back = partial(fft.dctn, axes=axes), partial(fft.idctn, axes=axes)
        else:
            self._to = partial(fft.rfftn, axes=axes)
            self._back = partial(fft.irfftn, s=source._grid, axes=axes)
        every = self._back(np.ones_like(self._to(np.zeros(self._shape)))).ravel()
        values = self._to(psi.adjoint(rows * psi.forward(every)).reshape(self._shape)).real
        values[(0,) * len(axes)] = np.inf  # the constants
        self._inverse = 1 / np.maximum(values, 1e-300)
        #: How much larger p comes out, for white noise, than it would with a tight frame.
        self.gain = float(np.sqrt(self._inverse.mean() * values[values < np.inf].mean()))

    def __call__(self, d: Array) -> Array:
        potential = self._back(self._to(d.reshape(self._shape)) * self._inverse)
        return self._rows * self.psi.forward(potential.ravel())


def spectral_inverse(psi: RealMap, rows: Array) -> SpectralInverse | None:
    """The inverse on a mask of rows, if there is one that is well conditioned."""
    source = psi.source
    invariant = isinstance(source, Differences) or (
        isinstance(source, Wavelets) and source._undecimated
    )
    if (
        not invariant
        or psi.shape[1] != source.shape[1] * psi.channels
        or source.shape[1] < 256 * psi.channels
    ):
        return None
    bands = (rows.reshape(-1, psi.channels)[band] for band in source.bands.values())
    if not rows.any() or not all(band.all() or not band.any() for band in bands):
        return None
    with np.errstate(all="ignore"):
        inverse = SpectralInverse(psi, rows)
    return inverse if inverse.gain < 1e3 else None
