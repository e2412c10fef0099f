"""Lower bounds when the penalty acts on Ψx."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._core.checks import Array
from ..._core.compensated import EPS, dot
from ..._core.realform import RealForm, norm
from ..arithmetic.enclosure import Arithmetic, Enclosure
from ..arithmetic.least_squares import LeastSquares
from ..arithmetic.rounding import Products, term_norms
from ..dual import absorb, box_costs, dual_value, inner_product, largest_factor, toward_bounds
from .spectral import SpectralInverse, spectral_inverse

_ROUNDS = 9  # a choice: repairs and projections in all
_NEAR = 1e-3  # a choice: an iterate only comes this near to the bounds that it will meet
_SETTLED = 8  # a choice: a repair can do no better than so many times the error of its products
_BELOW_NOISE = 1e-3  # a choice: what is left then has about the norm of one entry of the noise
_LEVEL_BITS = 13  # a choice: weights within 1e4 share a level, and so a factorisation
_SPECTRAL_FROM = 1024  # a choice: with fewer unknowns, a factorisation is cheap and proves more


class Equation(NamedTuple):
    """Bᵀν − Dᵀp as computed, a bound on its error, and the part s that the box is to take.

    ``noise`` is the part of ``error`` that comes from one product in single precision. Its entries
    are assumed to be independent, so that a sum of them with weights of unit norm is within the
    largest (Hoeffding 1963: each bound is tens of standard deviations).
    """

    difference: Array
    error: Array
    s: Array
    noise: Array | float

    @property
    def settled(self) -> bool:
        """Whether it holds as well as working precision can tell."""
        return bool((np.abs(self.difference - self.s) <= self.slack).all())

    @property
    def slack(self) -> Array:
        """What a repair may leave of each entry."""
        return _SETTLED * (self.error - self.noise) + _BELOW_NOISE * self.noise


class _Transpose:
    """Products of a transpose with vectors near the first one, with their errors.

    In single precision each product would bring new rounding errors, which no repair could remove.
    So only the change from the first vector is multiplied.
    """

    def __init__(self, products: Products, *, tight: bool) -> None:
        self._products, self._tight = products, tight
        self._first: tuple[Array, Array, Array] | None = None

    def _plain(self, v: Array) -> tuple[Array, Array]:
        image = self._products.source.adjoint(v)
        return image, self._products.adjoint_error(v, image, tight=self._tight)

    def __call__(self, v: Array) -> tuple[Array, Array, Array | float]:
        """The product, a bound on its error, and the part of that which is the first product's."""
        if not self._products.coarse:
            return *self._plain(v), 0.0
        self._first = start, base, noise = self._first or (v, *self._plain(v))
        change, error = self._plain(v - start)
        return base + change, error + noise, noise


class Measurer:
    """Measures Bᵀν = Dᵀp + s, for one guess at the multipliers and for its repairs."""

    def __init__(self, arithmetic: Arithmetic, u: Array, near: float) -> None:
        assert arithmetic.psi is not None
        self._form, self._u, self._near = arithmetic.form, u, near
        self._fit = _Transpose(arithmetic.fit, tight=False)
        self._psi = _Transpose(arithmetic.psi, tight=True)

    def __call__(self, nu: Array, p: Array, held: Array) -> Equation:
        """With s on the entries that are ``held`` and near a bound."""
        (c, error, noise), (force, more, other) = self._fit(nu), self._psi(p)
        difference = c - force
        s = toward_bounds(self._form, self._u, difference, self._near) * held
        return Equation(difference, error + more + EPS * np.abs(difference), s, noise + other)


class Correction(NamedTuple):
    """Exact multipliers lie within ``nu_error`` of ν, and at p + ``p_error``·w for some ‖w‖ ≤ 1.

    No entry of w is larger than ``peak``.
    """

    nu_error: float
    p_error: Array
    box_cost: float
    peak: float = 1.0


def correction(
    arithmetic: Arithmetic, at: Enclosure, nu: Array, p: Array, found: Equation, room: Array
) -> Correction | None:
    """Bound the move that makes the equation exact. Each term of p moves with its ``room``."""
    form, balance = arithmetic.form, arithmetic.balance
    assert arithmetic.psi is not None
    rows, every = form.terms.spread(_levels(arithmetic, nu, p, room)), np.ones(form.size, bool)
    miss = np.abs(found.difference - found.s) + found.error

    def least(columns: Array) -> float:
        inverse = arithmetic.inverse(True, rows, columns, of_rows=False)
        if not inverse.trusted or (inverse.rank < columns.sum() and found.s[columns].any()):
            return np.inf
        return 1.01 * norm(inverse.scale * miss[columns]) / inverse.sigma

    def share(scale: Array | float) -> float:
        """The part of the move that one entry of p, or one sum of its entries, can see."""
        if not np.any(found.noise):
            return 1.0
        seen = norm(scale * (miss - found.noise)) + float(np.max(scale * found.noise))
        return min(seen / norm(scale * miss), 1.0)

    cost = dot(box_costs(form, at, found.s, 0.0), 1.0 * every) if found.s.any() else 0.0
    spectral = form.size > _SPECTRAL_FROM and not ((rows > 0) & (rows < 1)).any()
    inverse = _spectral(arithmetic, rows > 0) if spectral else None
    if inverse is not None and (inverse.complete or not found.s.any()):
        size, peak = norm(miss), inverse.to_entry / inverse.to_p if np.any(found.noise) else 1.0
        return Correction(
            inverse.to_nu * size, rows * (share(1.0) * inverse.to_p * size), cost, peak
        )
    if (distance := least(every)) < np.inf:
        scale = arithmetic.inverse(True, rows, every, of_rows=False).scale
        return Correction(balance * distance, rows * (share(scale) * distance), cost)
    if not found.s.any():
        return None
    # The maps leave some direction open, which only the box closes.
    miss = np.abs(found.difference) + found.error
    reach = balance * arithmetic.fit.column_bounds + arithmetic.psi.column_bounds
    found = found._replace(s=0 * (s := found.s))
    boxed = absorb(form, at, s, found.error, every, reach, least)
    return boxed and Correction(balance * boxed.distance, rows * boxed.distance, boxed.cost)


def _levels(arithmetic: Arithmetic, nu: Array, p: Array, room: Array) -> Array:
    """Powers of two that follow ``room`` where it is far below the multipliers; 0 where it is 0."""
    usual = max(_usual(p), _usual(nu) / arithmetic.balance)
    if room.min(where=room > 0, initial=np.inf) > usual / 2**_LEVEL_BITS:
        return 1.0 * (room > 0)
    exponents = np.ceil(np.log2(np.minimum(room / usual, 1.0)) / _LEVEL_BITS) * _LEVEL_BITS
    return np.exp2(np.maximum(exponents, -900)) * (room > 0)


def _usual(values: Array) -> float:
    return norm(values) / (int(np.count_nonzero(values)) or 1) ** 0.5


def _spectral(arithmetic: Arithmetic, rows: Array) -> SpectralInverse | None:
    key = "spectral", rows.tobytes()
    return arithmetic.remembered(key, lambda: spectral_inverse(arithmetic.form, rows))


def analysis_bounds(
    arithmetic: Arithmetic, at: Enclosure, t: Array, nu: Array, p: Array | None
) -> Iterator[float]:
    """Yield lower bounds from a guess at the multipliers: as it is, then repaired.

    A repair moves ν and p together, by the least that makes Bᵀν = Dᵀp + s hold. Moving ν is what
    serves the null space of the penalised rows, such as the constants under differences.
    """
    form, u = arithmetic.form, arithmetic.form.clip(at.u)
    terms, equation = form.terms, Measurer(arithmetic, u, _NEAR * float(np.abs(u).max()))
    if p is None:
        p = terms.gradient(at.z, np.where(t < np.inf, t, 0.0) * (form.magnitudes(u) > 0))
    p = _projected(form, p, t)
    held, last = np.ones(len(u), bool), np.inf  # where a bound may still take up the difference
    for _ in range(_ROUNDS):
        found = equation(nu, p, held)
        size, fresh = norm(found.difference - found.s), last == np.inf
        if found.settled or size > last / 2:
            yield _bound(arithmetic, at, t, nu, p, found)
            if largest_factor(term_norms(terms, p), t) >= 1 - 1e-12:
                return
            p, last = _projected(form, p, t), np.inf
            continue
        held = held & (found.s != 0)
        inverse = _spectral(arithmetic, terms.spread(t > 0)) if fresh and not held.any() else None
        if fresh and inverse is None:  # the caller may stop here, before the costly part
            yield _bound(arithmetic, at, t, nu, p, found) if size <= _NEAR * norm(p) else 0.0
        elif fresh and inverse is not None:
            quick = inverse.finished(nu, p, found.difference)
            yield _bound(arithmetic, at, t, *quick, equation(*quick, held))
        # A solve leaves its error spread over all entries; if that is not enough, try in earnest.
        accuracy = float(np.median(found.slack)) * (max(len(u) ** 0.5 / 10, 1.0) if fresh else 1.0)
        if inverse:  # iterating then only has to leave an error that the lightest weight can take
            usual = _usual(term_norms(terms, p)) or 1.0
            lightest = min(t.min(where=t > 0, initial=np.inf) / usual, 1)
            accuracy = max(accuracy, 0.3 * lightest / inverse.gain * size)
        nu, p = _repaired(arithmetic, t, nu, p, found.difference, ~held, accuracy)
        if inverse:
            nu, p = inverse.finished(nu, p, equation(nu, p, held).difference)
        last = size


def _projected(form: RealForm, p: Array, t: Array) -> Array:
    sizes = term_norms(form.terms, p)
    return p * form.terms.spread(np.divide(t, sizes, out=np.ones(len(t)), where=sizes > t))


def _bound(
    arithmetic: Arithmetic, at: Enclosure, t: Array, nu: Array, p: Array, found: Equation
) -> float:
    form, exact = arithmetic.form, correction(arithmetic, at, nu, p, found, t)
    if exact is None:
        return 0.0
    sizes = term_norms(form.terms, np.abs(p) + exact.peak * exact.p_error)
    most = largest_factor(sizes, t) * (1 - 3 * EPS - arithmetic.term_error)
    z = np.abs(at.z) + (0.0 if at.z_error is None else at.z_error)
    rest = inner_product(p, None, at) - 1.01 * norm(exact.p_error * z) - exact.box_cost
    return dual_value(form, at, nu, exact.nu_error, rest, most)


def _repaired(
    arithmetic: Arithmetic,
    t: Array,
    nu: Array,
    p: Array,
    difference: Array,
    where: Array,
    accuracy: float,
) -> tuple[Array, Array]:
    """Remove ``difference`` on a mask, moving each pᵢ in proportion to the room it has."""
    terms = arithmetic.form.terms
    usual = _usual(term_norms(terms, p))
    room = terms.spread(np.minimum(t / usual, 1.0) if usual else 1.0 * (t > 0))
    return repaired(arithmetic, nu, p, room, difference, where, accuracy)


def repaired(
    arithmetic: Arithmetic,
    nu: Array,
    p: Array,
    room: Array,
    difference: Array,
    where: Array,
    accuracy: float,
) -> tuple[Array, Array]:
    """Remove ``difference`` on a mask, by the least move in units of each entry's ``room``."""
    parts = arithmetic.parts(True, room)
    formed = all(
        products.source.shape[1] <= _SPECTRAL_FROM or products.source.explicit
        for products, _ in parts
    )
    maps = [(products.formed if formed else products.source, f) for products, f in parts]
    to_nu, to_p = LeastSquares(maps, np.flatnonzero(where)).solve_transposed(difference, accuracy)
    return nu - arithmetic.balance * to_nu, p + room * to_p
