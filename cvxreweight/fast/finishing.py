"""From a nearly feasible iterate to one that meets its constraints to rounding error."""

import numpy as np

from .._core.checks import Array
from .._core.realform import ROUNDING, RealForm
from ..certificates.primal import noise, restore

# Both are choices.
_ERROR_GAIN = 100.0  # a term under this many times the misfit may be nothing but error
_AS_PINNED = 1e3  # a weight this many times the largest multiplier acts as a pin


def finish(form: RealForm, u: Array, t: Array, misfit: float) -> Array:
    """Zero the terms that are no larger than the error, if the rest can meet the constraint."""
    sizes = form.terms.norms(u * form.fit.column_norms)
    for level in (_ERROR_GAIN * misfit + noise(form, u), 0.0):
        kept = form.clip(u * form.terms.spread(sizes > level))
        found = restore(form, kept, t, sparse=True)
        if found is not None:
            return found
    return u


def feasible_point(form: RealForm, u: Array, t: Array, p: Array) -> Array:
    """The same in analysis form. A term whose weight dwarfs every multiplier is taken as pinned."""
    stiff = np.where(t > _AS_PINNED * np.abs(p).max(), np.inf, t)
    for pins in (stiff, t) if (stiff != t).any() else (t,):
        found = restore(form, u, pins)
        if found is not None:
            return _snapped(form, found)
    return form.clip(u)


def _snapped(form: RealForm, u: Array) -> Array:
    """Zero what is rounding error, both in x and in its share of the data."""
    sizes = np.abs(u)
    shares = sizes * form.fit.column_norms
    kept = (sizes > ROUNDING / 8 * sizes.max()) | (shares > ROUNDING / 8 * shares.max())
    return form.clip(u * kept)
