"""Lower bounds when the penalty acts on Ψx."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._core.checks import Array
from .._core.realform import ROUNDING, RealForm, norm
from .._core.realmap import RealMap
from .dual import box_support, dual_value, largest_factor, toward_bounds
from .least_squares import LeastSquares
from .spectral import SpectralInverse, spectral_inverse

_ROUNDS = 4


def analysis_bounds(
    form: RealForm, psi: RealMap, u: Array, t: Array, nu: Array, p: Array | None
) -> Iterator[float]:
    """Yield lower bounds from a guess at the multipliers: as it is, then repaired.

    A repair moves ν and p together, by the least that makes Bᵀν = Dᵀp + s hold. Moving ν is what
    serves the null space of the penalised rows, such as the constants under differences.
    """
    terms = form.terms
    if p is None:
        p = terms.gradient(psi.forward(u), np.where(t < np.inf, t, 0.0) * (form.magnitudes(u) > 0))
    p = terms.project(p, t)
    held = np.ones(len(u), bool)  # where a bound may still take up the difference
    solved = True
    for _ in range(1 + 2 * _ROUNDS):
        found = _examine(form, psi, u, t, nu, p, held)
        if found.bound is not None:
            yield found.bound
            if largest_factor(terms.norms(p), t) >= 1 - 1e-12:
                return
            p, solved = terms.project(p, t), True
            continue
        held = held & (found.s != 0)
        inverse = spectral_inverse(psi, terms.spread(t > 0)) if solved and not held.any() else None
        if solved:  # the caller may stop here, before the costly part
            quick = inverse and _examine(form, psi, u, t, *_finished(form, inverse, nu, p), held)
            yield (quick and quick.bound) or 0.0
        # A solve leaves its error spread over all entries; if that is not enough, try in earnest.
        accuracy = float(np.median(found.slack)) * (max(len(u) ** 0.5 / 10, 1.0) if solved else 1.0)
        if inverse:  # iterating then only has to leave an error that the lightest weight can take
            lightest = min(t.min(where=t > 0, initial=np.inf) / (_usual(terms.norms(p)) or 1.0), 1)
            accuracy = max(accuracy, 0.3 * lightest / inverse.gain * norm(found.difference))
        nu, p = _repaired(form, psi, t, nu, p, found.difference, ~held, accuracy)
        if inverse:
            nu, p = _finished(form, inverse, nu, p)
        solved = False


class _Examined(NamedTuple):
    """Bᵀν − Dᵀp, the part that the box takes, the error allowed, and the bound if that holds."""

    difference: Array
    s: Array
    slack: Array
    bound: float | None


def _examine(
    form: RealForm, psi: RealMap, u: Array, t: Array, nu: Array, p: Array, held: Array
) -> _Examined:
    difference = form.fit.adjoint(nu) - psi.adjoint(p)
    # An iterate only comes near the bounds that it will meet, and the distance left is paid for.
    s = toward_bounds(form, u, difference, 1e-3 * float(np.abs(u).max())) * held
    error, bound = np.abs(difference - s), None
    slack = rounding(form, psi, nu, form.terms.spread(np.minimum(t, norm(p))), error)
    if (error <= slack).all():
        cost = box_support(form, s) + float(slack @ np.abs(u))
        bound = dual_value(form, nu, cost, largest_factor(form.terms.norms(p), t))
    return _Examined(difference, s, slack, bound)


def rounding(form: RealForm, psi: RealMap, nu: Array, sizes: Array, error: Array) -> Array:
    """The rounding error in each entry of Bᵀν − Dᵀp, for a p with entries up to ``sizes``.

    A free row must add nothing, or it would make a small column of B pass for zero. That takes
    more work, so a rough figure is returned if it settles whether ``error`` is within it.
    """
    least = (ROUNDING * norm(nu)) * form.fit.column_norms
    if (error <= least).all():
        return least
    most = least + (4 * ROUNDING * sizes.max()) * psi.column_norms
    if (error > most).any() or sizes.min() == sizes.max():
        return most
    return least + 4 * ROUNDING * psi.envelope(sizes, transposed=True)


def _repaired(
    form: RealForm,
    psi: RealMap,
    t: Array,
    nu: Array,
    p: Array,
    difference: Array,
    where: Array,
    accuracy: float,
) -> tuple[Array, Array]:
    """Remove ``difference`` on a mask, moving each pᵢ in proportion to the room it has."""
    usual = _usual(form.terms.norms(p))
    room = form.terms.spread(np.minimum(t / usual, 1.0) if usual else 1.0 * (t > 0))
    ease = (norm(psi.column_norms) or 1.0) / (norm(form.fit.column_norms) or 1.0)
    solver = LeastSquares([(form.fit, ease), (psi, room)], np.flatnonzero(where))
    to_nu, to_p = solver.solve_transposed(difference, accuracy)
    return nu - ease * to_nu, p + room * to_p


def _usual(sizes: Array) -> float:
    return norm(sizes) / (int(np.count_nonzero(sizes)) or 1) ** 0.5


def _finished(form: RealForm, inverse: SpectralInverse, nu: Array, p: Array) -> tuple[Array, Array]:
    """Remove the whole difference at once: its mean by moving ν, and the rest by moving p."""
    force, channels = inverse.psi.adjoint(p), inverse.psi.channels
    constants = np.tile(np.eye(channels), form.size // channels)
    images = np.array([form.fit.forward(constant) for constant in constants])
    nu = nu + np.linalg.lstsq(images, constants @ force - images @ nu)[0]
    return nu, p + inverse(form.fit.adjoint(nu) - force)
