"""From a nearly feasible iterate to one that meets its constraints to rounding error."""

import numpy as np

from .._checks import Array
from .._realform import RealForm
from ..certificates.primal import noise, restore


def finish(form: RealForm, u: Array, t: Array, misfit: float) -> Array:
    """Zero the terms that are no larger than the error, if the rest can meet the constraint."""
    sizes = form.terms.norms(u * form.fit.column_norms)
    for level in (100 * misfit + noise(form, u), 0.0):
        kept = form.clip(u * form.terms.spread(sizes > level))
        found = restore(form, kept, t, sparse=True)
        if found is not None:
            return found
    return u


def feasible_point(form: RealForm, u: Array, t: Array, p: Array) -> Array:
    """The same in analysis form. A term whose weight dwarfs every multiplier is taken as pinned."""
    stiff = np.where(t > 1e3 * np.abs(p).max(), np.inf, t)
    for pins in (stiff, t) if (stiff != t).any() else (t,):
        found = restore(form, u, pins)
        if found is not None:
            return found
    return form.clip(u)
