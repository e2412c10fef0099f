"""Lower bounds when the penalty acts on Ψx."""

from collections.abc import Iterator

import numpy as np

from .._checks import Array
from .._realform import ROUNDING, RealForm, RealMap, norm
from .dual import box_support, dual_value, largest_factor, toward_bounds
from .least_squares import LeastSquares
from .spectral import spectral_inverse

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
    # An iterate only comes near the bounds that it will meet, and the distance left is paid for.
    near = 1e-3 * float(np.abs(u).max())
    for _ in range(1 + 2 * _ROUNDS):
        difference = form.fit.adjoint(nu) - psi.adjoint(p)
        s = toward_bounds(form, u, difference, near) * held
        slack = rounding(form, psi, nu, form.terms.spread(np.minimum(t, norm(p))))
        if (np.abs(difference - s) <= slack).all():
            cost = box_support(form, s) + float(slack @ np.abs(u))
            most = largest_factor(terms.norms(p), t)
            yield dual_value(form, nu, cost, most)
            if most >= 1 - 1e-12:
                return
            p, solved = terms.project(p, t), True
            continue
        if solved:
            yield 0.0  # the caller may stop here, before the costly part
        # A solve leaves its error spread over all entries; if that is not enough, try in earnest.
        accuracy = float(np.median(slack)) * (max(len(u) ** 0.5 / 10, 1.0) if solved else 1.0)
        held = held & (s != 0)
        inverse = spectral_inverse(psi, terms.spread(t > 0)) if solved and not held.any() else None
        if inverse is not None:
            # Iterating only has to leave an error that the lightest weight can take.
            lightest = min(t.min(where=t > 0, initial=np.inf) / (_usual(terms.norms(p)) or 1.0), 1)
            accuracy = max(accuracy, 0.3 * lightest * norm(difference) / inverse.gain)
        nu, p = _repaired(form, psi, t, nu, p, difference, ~held, accuracy)
        if inverse is not None:
            nu = _without_mean(form, nu, psi.adjoint(p), psi.channels)
            p = p + inverse(form.fit.adjoint(nu) - psi.adjoint(p))
        solved = False


def rounding(form: RealForm, psi: RealMap, nu: Array, sizes: Array) -> Array:
    """The rounding error in each entry of Bᵀν − Dᵀp, for a p with entries up to ``sizes``.

    A free row must add nothing, or it would make a small column of B pass for zero.
    """
    alike = sizes.min() == sizes.max()
    reach = sizes[0] * psi.column_norms if alike else psi.envelope(sizes, transposed=True)
    return ROUNDING * (norm(nu) * form.fit.column_norms + 4 * reach)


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
    return norm(sizes) / max(np.count_nonzero(sizes), 1) ** 0.5


def _without_mean(form: RealForm, nu: Array, force: Array, channels: int) -> Array:
    """Move ν by the least that gives Bᵀν the mean of ``force``, in each channel."""
    constants = np.tile(np.eye(channels), form.size // channels)
    images = np.array([form.fit.forward(constant) for constant in constants])
    return nu + np.linalg.lstsq(images, constants @ force - images @ nu)[0]
