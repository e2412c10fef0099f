"""A problem as explicit matrices in normalised units.

The conic solvers' tolerances are absolute, so in the user's units they call wrong answers optimal.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from .._core.checks import Array
from .._core.linear import dense
from .._core.realform import RealForm, norm, unblocked
from .._core.terms import Terms
from ..certificates.dual import Dual
from .recursive import RecursiveMatrix, sparse_factors

# All of these are choices.
_SPARSE_SHARE, _SPARSE_SIZE = 0.05, 10**4  # a dense B this empty and this large is made sparse
_MAX_NULL_SPACE, _MAX_FREE_FIT = 10**6, 10**7  # entries of the dense matrices of `free_fit`
_DEPENDENT = 1e-10  # free columns closer to dependent than this would give a huge origin
_SMALL_PART = 1e-2  # of the data: a remainder below this has lost digits to the tolerances


class Point(NamedTuple):
    """A primal point with the multipliers of the data and of the terms."""

    u: Array
    nu: Array
    p: Array


@dataclass(frozen=True, eq=False)
class Scaled:
    """The parts of a `RealForm`. B is dense, sparse or a `RecursiveMatrix`; D is sparse or None."""

    B: Any
    b: Array
    radius: float | None
    D: Any
    terms: Terms
    lower: Array | None
    upper: Array | None

    def select(self, chosen: Array) -> "Scaled":
        """Keep a mask of the terms, and their unknowns. Only without an analysis operator."""
        if chosen.all():
            return self
        kept = self.terms.spread(chosen)
        lower, upper = (None if side is None else side[kept] for side in (self.lower, self.upper))
        terms = self.terms.select(chosen)
        return replace(self, B=self.B[:, kept], terms=terms, lower=lower, upper=upper)

    def prox(self, v: Array, t: Array) -> Array:
        """The proximal map of the penalty within the box. Only without an analysis operator."""
        no_fit: Any = None
        return RealForm(no_fit, self.b, None, None, self.terms, self.lower, self.upper).prox(v, t)

    def mu(self, nu: Array, unit: float) -> float:
        """The μ of Bu + μν = b at the optimum, where ν is measured in ``unit``."""
        return unit if self.radius is None else self.radius / (norm(nu) or 1.0)

    def pull(self, nu: Array) -> Array:
        """How hard the data's multiplier pulls each term away from zero. Only without D."""
        return self.unblocked_norms(self.B.T @ nu)

    def unblocked_norms(self, c: Array) -> Array:
        """The norm of each term of ``c``, less what a bound at zero stops."""
        return self.terms.norms(unblocked(c, self.lower, self.upper))

    def clip(self, u: Array) -> Array:
        """Project on the box."""
        return u if self.lower is None else np.clip(u, self.lower, self.upper)


class Units:
    """Converts between a problem and its `Scaled` twin: unit data, unit columns, unit terms.

    The twin's unknowns are measured from ``origin``, a point on which no penalty falls.
    """

    def __init__(self, form: RealForm, origin: Array | None = None) -> None:
        self._origin = origin = np.zeros(form.size) if origin is None else origin
        b = form.b - form.fit.forward(origin)
        terms, every = form.terms, np.arange(form.size)
        widths = terms.sums(np.ones(terms.rows * terms.width))
        self._form, self._column = form, form.fit.column_norms
        if form.analysis is None:  # a group's columns must share their factor
            self._term = 1 / _positive(terms.norms(self._column) / np.sqrt(widths))
            self._column, D = terms.spread(1 / self._term), None
        else:
            other = form.analysis.column_norms
            ratio = (norm(self._column) or 1.0) / (norm(other) or 1.0)
            self._column = _positive(np.hypot(self._column, ratio * other))
            D = sparse.csr_array(form.analysis.columns(every)) @ sparse.diags_array(
                1 / self._column
            )
            self._term = _positive(np.sqrt(terms.sums(D.multiply(D).sum(axis=1)) / widths))
            D = sparse.csr_array(sparse.diags_array(terms.spread(1 / self._term)) @ D)
        self._data = max(norm(b), norm(self._column * (form.clip(origin) - origin))) or 1.0
        B = _scaled_fit(form, self._column)
        lower, upper = (
            None if side is None else (side - origin) * self._column / self._data
            for side in (form.lower, form.upper)
        )
        radius = None if form.radius is None else form.radius / self._data
        self.scaled = Scaled(B, b / self._data, radius, D, terms, lower, upper)

    def thresholds(self, t: Array) -> Array:
        """Thresholds in normalised units."""
        with np.errstate(over="ignore"):  # a weight past the largest number is a pin
            return t * (self._term / self._data)

    def objective(self, value: float) -> float:
        """An objective in normalised units."""
        return value / self._data**2

    def original(self, point: Point, factor: float = 1.0) -> tuple[Array, Dual]:
        """A point, and ``factor`` times its multipliers, in the user's units.

        A bound that is met stays exact.
        """
        form, scaled, factor = self._form, self.scaled, factor * self._data
        u = self._origin + point.u * (self._data / self._column)
        if form.lower is not None and form.upper is not None:
            u = np.where(point.u <= scaled.lower, form.lower, u)
            u = form.clip(np.where(point.u >= scaled.upper, form.upper, u))
        p = None if scaled.D is None else point.p * form.terms.spread(factor / self._term)
        return u, Dual(point.nu * factor, p)


def _scaled_fit(form: RealForm, sizes: Array) -> Any:
    """B with its columns divided by ``sizes``, in the cheapest way to hold it."""
    if (factors := sparse_factors(form)) is not None:
        return RecursiveMatrix.of(factors) @ sparse.diags_array(1 / sizes)
    B = form.fit.columns(np.arange(form.size))
    if sparse.issparse(B) or B.size > max(np.count_nonzero(B) / _SPARSE_SHARE, _SPARSE_SIZE):
        return (sparse.csc_array(B) @ sparse.diags_array(1 / sizes)).tocsc()
    return B / sizes


def free_fit(form: RealForm, t: Array) -> Array | None:
    """The best fit that costs no penalty, if it leaves only a small part of the data.

    A large intercept would otherwise set the units, and the rest would drown in the tolerances.
    """
    free = form.terms.spread(t == 0)
    if form.analysis is None:
        basis = sparse.eye_array(form.size, format="csc")[:, free]
    elif form.analysis.shape[0] * form.size <= _MAX_NULL_SPACE:
        rows = dense(form.analysis.columns(np.arange(form.size)))[~free]
        basis = linalg.null_space(rows) if len(rows) else np.eye(form.size)
    else:
        return None
    if not 0 < basis.shape[1] * len(form.b) <= _MAX_FREE_FIT:
        return None
    if form.analysis is None:
        images = dense(form.fit.columns(np.flatnonzero(free)))
    else:
        images = np.column_stack([form.fit.forward(column) for column in basis.T])
    sizes = _positive(np.linalg.norm(images, axis=0))
    mix = np.linalg.lstsq(images / sizes, form.b, rcond=_DEPENDENT)[0] / sizes
    return basis @ mix if norm(form.b - images @ mix) < _SMALL_PART * norm(form.b) else None


def _positive(sizes: Array) -> Array:
    """Give an empty column or row the size of the largest."""
    return np.where(sizes > 0, sizes, sizes.max() or 1.0)
