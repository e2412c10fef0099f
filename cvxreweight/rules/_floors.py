"""The scales below which the composite rules do not trust a magnitude.

An iterate is shrunk, so it understates a band, whose weight then rises and shrinks it further.
These floors end that spiral. They are set once, so every step lowers the same cost.
"""

from dataclasses import dataclass

import numpy as np

from .._core.canonical import canonical
from .._core.checks import Array
from .._core.realform import RealForm, norm
from ..problem import Problem
from ._bands import Bands
from .base import Iterate

_PROBES = 8


@dataclass(frozen=True, eq=False)
class Floors:
    """What the first iterate and the noise level set."""

    #: δ_d, added to every magnitude of a band.
    shifts: Array
    #: The least ε_d that Co-IRW-L1 may estimate.
    epsilon: float


def find_floors(first: Iterate, bands: Bands, factor: float) -> Floors:
    """The default floors, times ``factor``."""
    # A first iterate that is flat holds only the solver's error, which must not set the scale.
    rough = rough_magnitudes(canonical(first.problem).form).max()
    peak = float(max(first.magnitudes.max(), 0.01 * rough)) or 1.0
    shifts = np.maximum(0.005 * peak, 0.5 * _noise_levels(first.problem, bands))
    return Floors(factor * shifts, max(0.2 * factor, 1e-12) * peak)


def rough_magnitudes(form: RealForm) -> Array:
    """The magnitudes of the multiple of Aᴴy that fits the data best: a scale before any solve."""
    back = form.fit.adjoint(form.b)
    if not back.any():
        return form.magnitudes(form.clip(back))
    back = back / np.abs(back).max()
    image = form.fit.forward(back)
    return form.magnitudes(form.clip(back * (form.b @ image / norm(image) ** 2)))


def _noise_levels(problem: Problem, bands: Bands) -> Array:
    """The root mean square of each band for a white x, each entry as uncertain as the data say."""
    form, rng = canonical(problem).form, np.random.default_rng(0)
    variance = problem.lam or (problem.radius or 0.0) ** 2 / len(form.b)
    gain = norm(form.fit.column_norms) / np.sqrt(form.size)
    squares = np.zeros(form.terms.count)
    for _ in range(_PROBES):
        squares += form.magnitudes(rng.choice([-1.0, 1.0], form.size)) ** 2
    return np.sqrt(bands.means(squares) / _PROBES) * (np.sqrt(variance) / gain if gain else 0.0)
