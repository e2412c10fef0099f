"""A point with its residual and its coefficients, each known to within a stated error."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..._core.checks import Array
from ..._core.compensated import EPS, gamma
from ..._core.realform import RealForm, norm
from ..._core.realmap import RealMap
from .conditioning import least_singular_value, probed_singular_value
from .correlations import Correlations
from .least_squares import LeastSquares, column_scale, stacked
from .rounding import Products, length

_T = TypeVar("_T")
_REMEMBERED = 8  # a choice: the factorisations whose results are kept
_FACTORISED_ENTRIES = 10**6  # a choice: a larger operator is probed, though it has a sparse form


class Enclosure(NamedTuple):
    """An exact point v, of which ``u`` is the nearest floating-point vector that we have.

    ‖b − Bv − r‖ ≤ ``r_error``, and |Dv − z| ≤ ``z_error`` and |v − u| ≤ ``u_error`` in each entry.
    ``u + low`` is v to twice the precision. None stands for zeros.
    """

    u: Array
    r: Array
    misfit: float
    r_error: float
    z: Array
    z_error: Array | None
    low: Array | None = None
    u_error: Array | None = None
    precise: bool = False


class Inverse(NamedTuple):
    """What is known of M·diag(``scale``), where M is some columns of the stacked maps.

    The rank is ``exact`` if it is proved. It is ``assumed`` where only products were to be had.
    """

    scale: Array
    sigma: float
    rank: int
    exact: bool
    assumed: bool

    @property
    def trusted(self) -> bool:
        """Whether a bound may rest on it."""
        return self.sigma > 0 and (self.exact or self.assumed)


class _Remembered:
    """A product that is not repeated when its argument is."""

    def __init__(self, product: Callable[[Array], Array]) -> None:
        self._product = product
        self._last: tuple[bytes, Array] | None = None

    def __call__(self, vector: Array) -> Array:
        key = vector.tobytes()
        if self._last is None or self._last[0] != key:
            self._last = key, self._product(vector)
            self._last[1].flags.writeable = False
        return self._last[1]


class Arithmetic:
    """The products of one problem with their errors, and the conditioning of its maps."""

    def __init__(self, form: RealForm) -> None:
        self.form, self.fit = form, Products(form.fit)
        self.psi = None if form.analysis is None else Products(form.analysis)
        self.residual = _Remembered(lambda u: form.b - form.fit.forward(u))
        self.correlations = Correlations(form)
        self.data_size = norm(form.b)
        #: The same before any rows were brought to one size.
        self.given_size = (
            self.data_size if form.row_factors is None else norm(form.b / form.row_factors)
        )
        #: Columns that were seen to span the data, whatever the weights were then.
        self.spanning: Array | None = None
        self._kept: dict[Hashable, Any] = {}

    @cached_property
    def term_error(self) -> float:
        """The relative error of a term's norm."""
        terms = self.form.terms
        longest = 1 if terms.groups is None else int(np.bincount(terms.groups).max())
        return 0.0 if terms.scalar else gamma(longest * terms.width + 3)

    @cached_property
    def balance(self) -> float:
        """The power of two that brings B to the size of D."""
        sizes = [norm(part.column_norms) or 1.0 for part in self.form.maps]
        return 2.0 ** round(np.log2(sizes[-1] / sizes[0]))

    @cached_property
    def column_sizes(self) -> Array:
        """The norms of B's columns, with the largest for one that is zero."""
        sizes = self.form.fit.column_norms
        return np.where(sizes > 0, sizes, sizes.max() or 1.0)

    @cached_property
    def coefficient_size(self) -> float:
        """The size that one entry of the point needs, at least, to explain the data."""
        return self.data_size / float(self.column_sizes.max())

    def plain(self, u: Array) -> Enclosure:
        """Enclose ``u`` in working precision."""
        r = self.residual(u)
        misfit = length(r)
        error = self.fit.forward_error_norm(u, self.data_size + misfit)
        error += (EPS * misfit if error else 0.0) + self.form.b_error
        if self.psi is None:
            return Enclosure(u, r, misfit, error, u, None)
        z = self.psi.source.forward(u)
        return Enclosure(u, r, misfit, error, z, self.psi.forward_error(u, z))

    def precise(self, u: Array, low: Array | None = None) -> Enclosure:
        """Enclose ``u + low`` in twice that precision, where the maps can be had as matrices."""
        off = None if low is None or not low.any() else np.abs(low)
        fitted = self.fit.residual(u, low, self.form.b)
        negative = None if self.psi is None else self.psi.residual(u, low, None)
        at = Enclosure(u, u, 0.0, 0.0, u, off)
        if fitted is None or (self.psi and negative is None):
            at = self.plain(u) if off is None else self.widened(self.plain(u), off)
        if fitted is not None:
            error = norm(fitted.error) + self.form.b_error
            at = at._replace(r=fitted.value, misfit=length(fitted.value), r_error=error)
        if negative is not None:
            at = at._replace(z=-negative.value, z_error=negative.error)
        return at._replace(low=None if off is None else low, u_error=off, precise=True)

    def widened(self, at: Enclosure, moves: Array) -> Enclosure:
        """An enclosure of every point that is within ``moves`` of this one in each entry."""
        reach = moves if self.psi is None else self.psi.reach(moves)
        fit = self.fit.source
        few = fit.entries <= _FACTORISED_ENTRIES and not fit.opaque
        shift = norm(self.fit.reach(moves)) if few else float(fit.column_norms @ moves)
        return at._replace(
            r_error=at.r_error + 1.01 * shift,
            z_error=1.01 * reach + (0.0 if at.z_error is None else at.z_error),
            u_error=moves + (0.0 if at.u_error is None else at.u_error),
        )

    def parts(self, fit: bool, rows: Array | None) -> list[tuple[Products, Any]]:
        """B if ``fit``, above D with a factor for each of its ``rows``, in balanced units."""
        with_psi: list[tuple[Products, Any]]
        with_psi = [] if self.psi is None or rows is None else [(self.psi, rows)]
        return [(self.fit, self.balance if with_psi else 1.0)] * fit + with_psi

    def inverse(self, fit: bool, rows: Array | None, columns: Array, *, of_rows: bool) -> Inverse:
        """The conditioning of a mask of the ``columns`` of `parts`, for solving with M or Mᵀ.

        The factors in ``rows`` must be powers of two or zero, so that they round nothing.
        """
        key = fit, of_rows, None if rows is None else rows.tobytes(), columns.tobytes()
        parts, index = self.parts(fit, rows), np.flatnonzero(columns)
        return self.remembered(key, lambda: _inverse(parts, index, of_rows))

    def remembered(self, key: Hashable, make: Callable[[], _T]) -> _T:
        """The result of ``make``, which is called only if ``key`` is not among the latest."""
        self._kept[key] = found = self._kept.pop(key) if key in self._kept else make()
        if len(self._kept) > _REMEMBERED:
            del self._kept[next(iter(self._kept))]
        return found


def _inverse(parts: list[tuple[Products, Any]], index: Array, of_rows: bool) -> Inverse:
    sources: list[RealMap] = [products.source for products, _ in parts]
    eps, found = max(source.eps for source in sources), None
    assumed = any(source.from_products for source in sources)
    blocks = []
    for products, factor in parts:
        source = products.source
        cheap = source.explicit or source.opaque or source.entries <= _FACTORISED_ENTRIES
        if not cheap or (block := products.columns(index)) is None:
            break
        blocks.append((block, factor))
    else:
        matrix = stacked(blocks)
        scale = column_scale(matrix)
        found = least_singular_value(matrix * scale, eps)
    if found is None:
        system = LeastSquares([(products.source, factor) for products, factor in parts], index)
        scale, assumed = system.scale, True
        found = probed_singular_value(system.operator if of_rows else system.operator.T, eps)
    return Inverse(scale, *found, assumed)
