"""From a nearly feasible iterate to one that meets its constraints to rounding error."""

import numpy as np

from .._core.checks import Array
from .._core.realform import ROUNDING, RealForm, norm
from ..certificates.certificate import Certifier
from ..certificates.primal.restore import residual_floor, restore
from ..certificates.primal.value import misfit_range
from ..certificates.search import Search

# All are choices.
_INSIDE = 2.0  # a point is put this many rounding errors inside a ball, where its proof is cheap
_BALL_STEPS = 4  # each may bring more entries to their bounds
_ERROR_GAIN = 100.0  # a term under this many times the misfit may be nothing but error
_AS_PINNED = 1e3  # a weight this many times the largest multiplier acts as a pin


def finish(search: Search, u: Array, misfit: float = 0.0) -> Array:
    """Zero the terms that are no larger than the error, if the rest can meet the constraint."""
    form = search.form
    sizes = form.terms.norms(u * form.fit.column_norms)
    for level in (_ERROR_GAIN * misfit + residual_floor(form, u), 0.0):
        kept = form.clip(u * form.terms.spread((sizes > level) & (search.t < np.inf)))
        # The proof needs this residual too, so it costs no product.
        if form.radius == 0 and norm(search.certifier.residual(kept)) <= residual_floor(form, kept):
            return kept
        found = _into_ball(search.certifier, kept) if form.radius else None
        found = restore(form, kept, search.t, sparse=True) if found is None else found
        if found is not None:
            return found
    return u


def _into_ball(certifier: Certifier, u: Array) -> Array | None:
    """Move the terms in use down the misfit's gradient, until the point is just inside the ball."""
    form, squares = certifier.form, certifier.form.fit.column_norms**2
    used = form.terms.spread(form.terms.norms(u) > 0) & (squares > 0)
    for _ in range(_BALL_STEPS):
        at = certifier.arithmetic.plain(u)
        highest = misfit_range(at)[1]
        if highest <= (form.radius or 0.0):
            return u
        aim = (form.radius or 0.0) - _INSIDE * (highest - at.misfit)
        movable = used if form.lower is None else used & (u > form.lower) & (u < form.upper)
        d = np.divide(certifier.correlations(at.r), squares, out=0 * u, where=movable)
        image, excess = form.fit.forward(d), (at.misfit - aim) * (at.misfit + aim)
        slope = float(image @ at.r)
        if aim <= 0 or (room := slope**2 - excess * norm(image) ** 2) <= 0:
            break
        u = form.clip(u + d * (excess / (slope + room**0.5)))
    return None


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
