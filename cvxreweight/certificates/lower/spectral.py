"""Solving Bᵀν = Dᵀp in one step, for dictionaries that treat every place in an image alike."""

from functools import partial
from typing import Any

import numpy as np

from ..._core.checks import Array
from ..._core.compensated import EPS
from ..._core.realform import ROUNDING, RealForm, norm
from ..._core.realmap import RealMap
from ...operators import Differences, Wavelets

_SMALLEST = 256  # a choice: a smaller image is cheaper to factorise
_FAINT = 1e-8  # a choice: an image above this is known to the 1% that the bounds have to spare
_LARGEST_GAIN = 1e3  # a choice: past this, the step enlarges p too much to be of use


class SpectralInverse:
    """Removes a difference Bᵀν − Dᵀp: its mean by moving ν, the rest by moving whole bands of p.

    DᵀD is diagonal in the cosine basis for differences, and in the Fourier basis for undecimated
    wavelets. A difference of unit norm moves ν by at most ``to_nu``, and p by at most ``to_p``.
    """

    def __init__(self, fit: RealMap, psi: RealMap, rows: Array) -> None:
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

        constants = np.tile(np.eye(psi.channels), source.shape[1]) / source.shape[1] ** 0.5
        images = np.array([fit.forward(constant) for constant in constants])
        mixes, sizes, directions = np.linalg.svd(images, full_matrices=False)
        # An operator that takes a constant to its own rounding error is assumed not to see it.
        seen = sizes > fit.from_products * ROUNDING / EPS * fit.eps * fit.column_norms.max()
        #: Whether a matrix takes some constant so near to zero that its image has no digits.
        self.blind = not fit.from_products and sizes.min() <= _FAINT * fit.column_norms.max()
        #: Whether B sees every constant.
        self.complete = np.count_nonzero(seen) == psi.channels
        self._constants = mixes.T[seen] @ constants
        self._lifts = directions[seen] / sizes[seen, None]
        self._forces = np.reshape([fit.adjoint(v) for v in self._lifts], (-1, psi.shape[1]))
        self.to_nu = 1.01 * norm(self._lifts.ravel())
        self.to_p = 1.01 * (1 + norm(self._forces.ravel())) * float(self._inverse.max()) ** 0.5
        #: An estimate of the most that it moves one entry of p: a band's rows are much alike.
        self.to_entry = self.to_p * min(2 * self._inverse.mean() / self._inverse.max(), 1.0) ** 0.5

    def finished(self, nu: Array, p: Array, difference: Array) -> tuple[Array, Array]:
        """The multipliers without their ``difference``."""
        means = self._constants @ difference
        rest = (difference - means @ self._forces).reshape(self._shape)
        potential = self._back(self._to(rest) * self._inverse)
        return nu - means @ self._lifts, p + self._rows * self.psi.forward(potential.ravel())


def spectral_inverse(form: RealForm, rows: Array) -> SpectralInverse | None:
    """The inverse on a mask of the rows of D, if there is one that is well conditioned."""
    psi = form.analysis
    source: Any = psi and psi.source
    invariant = isinstance(source, Differences) or (
        isinstance(source, Wavelets) and source._undecimated
    )
    if (
        psi is None
        or not invariant
        or psi.shape[1] != source.shape[1] * psi.channels
        or source.shape[1] < _SMALLEST * psi.channels
    ):
        return None
    bands = (rows.reshape(-1, psi.channels)[band] for band in source.bands.values())
    if not rows.any() or not all(band.all() or not band.any() for band in bands):
        return None
    with np.errstate(all="ignore"):
        inverse = SpectralInverse(form.fit, psi, rows)
    return inverse if inverse.gain < _LARGEST_GAIN and not inverse.blind else None
