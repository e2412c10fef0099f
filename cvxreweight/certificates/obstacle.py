"""Why a proof fell short, and what would help."""

import numpy as np

from .._core.checks import Array
from .._core.realform import ROUNDING, RealForm
from .certificate import Certificate, Certifier


@np.errstate(all="ignore")
def obstacle(certifier: Certifier, u: Array, t: Array, found: Certificate, tol: float) -> str:
    """The likeliest cause and its remedy, for the point ``u`` of a certificate that failed."""
    cause, remedy = _cause(certifier, u, t, found, tol)
    needed = max(found.gap, found.infeasibility)
    looser = f", or loosen tol to {10 ** np.ceil(np.log10(needed)):g}" if 0 < needed <= 0.1 else ""
    return f"{cause}: {remedy}{looser}"


def _cause(
    certifier: Certifier, u: Array, t: Array, found: Certificate, tol: float
) -> tuple[str, str]:
    form, rough = certifier.form, certifier.evaluate(u, t)
    shortfall = max(
        max(found.objective, found.upper_bound) - found.lower_bound, tol * found.objective
    )
    if found.infeasibility > max(tol, _precision(form)):
        return "the constraints are not met", "allow more iterations, or try another solver"
    if found.lower_bound > (1 + tol) * min(found.objective + found.error, found.upper_bound):
        return (
            "the bounds on the optimum cross, since a violation too small to see is worth more "
            "than tol",
            "scale or orthogonalise the columns of A",
        )
    if found.upper_bound - found.objective >= shortfall / 2:
        return (
            "no point near x is proved to meet the constraints exactly, as when their equations "
            "are nearly dependent",
            "scale the columns, drop dependent rows, or give a larger radius",
        )
    if 100 * (rough.high - rough.low) > shortfall:
        if any(part.eps > ROUNDING for part in form.maps):
            return (
                "the operator's single precision hides the rest",
                "compute it in double precision",
            )
        return (
            "the objective is too small beside the rounding error of the data and of x",
            "centre the data, or scale the columns",
        )
    if (t == 0).any() and found.lower_bound < found.objective / 2:
        return (
            "the lower bound is weak, as when the free terms are nearly dependent",
            "centre and scale their columns, or give them a small weight",
        )
    return (
        "x is not accurate enough for a tighter bound",
        "allow more iterations, scale the columns, or try another solver",
    )


def _precision(form: RealForm) -> float:
    """The violation that may be nothing but the rounding error of an operator."""
    return 2**8 * max(part.eps for part in form.maps)
