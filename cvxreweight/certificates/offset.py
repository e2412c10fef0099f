"""Taking a large constant out of the data, where the penalty cannot see it."""

from dataclasses import replace

import numpy as np

from .._core.compensated import EPS, two_sum
from .._core.realform import RealForm, norm
from .arithmetic.rounding import Products

_WORTHWHILE = 16  # a choice: an offset is taken out if it leaves less than 1/16 of the data


@np.errstate(all="ignore")
def without_offset(form: RealForm) -> RealForm:
    """The same problem in u less a constant ``origin``, or ``form`` itself if that gains little.

    Solvers then spend their digits on what varies. The change is exact but for ``b_error``.
    """
    psi = form.analysis
    if psi is None:
        return form
    constants = np.tile(np.eye(psi.channels), form.size // psi.channels)
    images = np.transpose([form.fit.forward(constant) for constant in constants])
    levels = np.linalg.lstsq(images, form.b)[0]
    left = norm(form.b - images @ levels)
    if not _WORTHWHILE * left < norm(form.b):
        return form
    levels += np.linalg.lstsq(images, form.b - images @ levels)[0]
    origin, fit = levels @ constants, Products(form.fit)
    exact = None if psi.opaque else Products(psi).residual(origin, None, None)
    if psi.forward(origin).any() if exact is None else exact.value.any() or exact.error.any():
        return form
    lower = upper = None
    if form.lower is not None:
        (lower, upper), lost = two_sum(np.array([form.lower, form.upper]), -origin)
        if np.nan_to_num(lost).any():  # an infinite bound gives NaN, and stays as it is
            return form
    found = fit.residual(origin, None, form.b)
    if found is None:
        b = form.b - form.fit.forward(origin)
        error = fit.forward_error_norm(origin, norm(form.b)) + EPS * norm(b)
    else:
        b, error = found.value, norm(found.error)
    return replace(form, b=b, b_error=error, origin=origin, lower=lower, upper=upper)
