"""The scales below which the composite rules do not trust a magnitude.

An iterate is shrunk, so it understates a band, whose weight then rises and shrinks it further.
These floors end that spiral. They are set once, so every step lowers the same cost.
"""

from dataclasses import dataclass

import numpy as np

from .._core.canonical import canonical
from .._core.checks import Array
from .._core.realform import norm
from ..problem import Problem
from ._bands import Bands
from ._penalised import Penalised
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
    rough = rough_magnitudes(first.problem).max()
    peak = float(max(first.magnitudes.max(), 0.01 * rough)) or 1.0
    shifts = np.maximum(0.005 * peak, 0.5 * _noise_levels(first.problem, bands))
    return Floors(factor * shifts, max(0.2 * factor, 1e-12) * peak)


def rough_magnitudes(problem: Problem) -> Array:
    """The magnitudes of the multiple of Aᴴy that fits the data best: a scale before any solve."""
    part = Penalised(problem)
    back = part.form.fit.adjoint(part.b)
    if back.any():
        back = back / np.abs(back).max()
        image = part.image(back)
        back = back * (part.b @ image / (norm(image) ** 2 or np.inf))
    return part.magnitudes(part.form.clip(back))


def _noise_levels(problem: Problem, bands: Bands) -> Array:
    """The root mean square of each band for a white x, each entry as uncertain as the data say."""
    part, free, rng = Penalised(problem), canonical(problem).free, np.random.default_rng(0)
    form, norms = part.form, part.form.fit.column_norms
    if free is not None and form.analysis is None:
        norms = norms[form.terms.spread(~free)]
    variance = problem.lam or (problem.radius or 0.0) ** 2 / len(form.b)
    gain = norm(norms) / np.sqrt(len(norms))
    squares = np.zeros(len(bands.labels))
    for _ in range(_PROBES):
        squares += part.magnitudes(rng.choice([-1.0, 1.0], form.size)) ** 2
    return np.sqrt(bands.means(squares) / _PROBES) * (np.sqrt(variance) / gain if gain else 0.0)
