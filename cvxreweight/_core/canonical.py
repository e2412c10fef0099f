"""What the package may know of a problem beyond its public attributes."""

import math
from dataclasses import dataclass
from typing import Any, Protocol, overload

import numpy as np
from numpy.typing import ArrayLike

from .checks import Array, Grids, as_array, flattened
from .intercept import Intercept
from .linear import Matrix
from .realform import RealForm
from .realmap import pack, unpack

# Products with a larger epsilon than this cannot prove the usual 1e-8. In single precision, random
# problems with an equality, free terms or an analysis operator stop at gaps of up to 5e-4.
_COARSE, _COARSE_TOLERANCE = 1e-11, 1e-3


class _Recovery(Protocol):
    @property
    def _canonical(self) -> "Canonical": ...


@overload
def canonical(problem: _Recovery) -> "Canonical": ...
@overload
def canonical(problem: object) -> Any: ...
def canonical(problem: Any) -> Any:
    """The internal view of a problem. It is a function so that problems gain no public name."""
    return problem._canonical


@dataclass(frozen=True, eq=False)
class Canonical:
    """A `Problem` in real coordinates, with the maps between the user's terms and those.

    With an intercept, a point of ``form`` holds its coordinates after those of x, and any terms
    beyond the user's are free.
    """

    form: RealForm
    x_shape: tuple[int, ...]
    is_complex: bool
    lam: float | None
    #: A as it was checked, with a row for each row of y and a column for each row of x.
    A: Matrix
    n_terms: int
    constant: Intercept | None = None
    #: The shapes in which x, and the coefficients Ψx, may be given as images.
    x_grids: Grids = ()
    term_grids: Grids = ()
    #: The terms of fixed weight zero, in the problem that a rule is shown; None if there are none.
    free: Array | None = None

    @property
    def centred(self) -> RealForm:
        """The form in x alone. With an intercept it is rounded, and so of no use in a proof."""
        return self.form if self.constant is None else self.constant.centred

    def default_tolerance(self, usual: float) -> float:
        """``usual``, unless the products with A or Ψ are too coarse to prove it."""
        coarse = any(part.eps > _COARSE for part in self.form.maps)
        return max(usual, _COARSE_TOLERANCE) if coarse else usual

    def x_part(self, u: Array) -> Array:
        """The coordinates of x, which make a point of `centred`."""
        return u if self.constant is None else u[: -self.constant.size]

    def completed(self, x_part: Array) -> Array:
        """Undo `x_part`, with the intercept that fits best."""
        return x_part if self.constant is None else self.constant.completed(x_part)

    def intercept(self, u: Array) -> Any:
        """The user's intercept at a point: a number, or one for each column of y."""
        if self.constant is None:
            return 0.0
        value, tail = self.constant.value(u) + 0.0, self.x_shape[1:]
        value = unpack(value, (1, *tail), len(value) > math.prod(tail))[0]
        return value if tail else value.item()

    def magnitudes(self, u: Array) -> Array:
        """The norm of each of the user's terms."""
        return self.form.magnitudes(u)[: self.n_terms]

    def penalised(self, x: Array) -> Array:
        """A real vector, linear in the user's x, whose norm measures x but for its free terms."""
        u = pack(x, self.is_complex)
        if self.free is None:
            return u
        form = self.form if self.constant is None else self.constant.given
        return form.coefficients(u) * form.terms.spread(~self.free)

    def require_complex_linear(self, user: str) -> None:
        """Refuse, for a method that needs A's complex matrix, an operator that has none."""
        if self.form.fit.matrix.shape[0] != self.A.shape[0]:
            raise ValueError(
                f"{user} needs the matrix of A, but A is linear over the reals only, and so has no "
                "complex matrix. If x is real, build the problem with real=True"
            )

    def support(self, u: Array) -> Array:
        """Which terms are not zero. Those of Ψx can only be zero to rounding error."""
        form = self.form
        reach = 0.0 if form.analysis is None else form.analysis.column_norms.max()
        return self.magnitudes(u) > 1e-12 * reach * np.abs(self.x_part(u)).max()

    def pack(self, x: ArrayLike, name: str = "x") -> Array:
        """Check a point, and return a copy in real coordinates."""
        return self.flat(as_point(name, x, self.x_shape, self.is_complex, self.x_grids)).copy()

    def flat(self, x: Array) -> Array:
        """Real coordinates of a point of the right shape, with no check and perhaps no copy."""
        return self.completed(pack(x, self.is_complex))

    def unpack(self, u: Array) -> Array:
        """Return a copy of a point in the user's shape and type, with no negative zeros."""
        return unpack(self.x_part(u) + 0.0, self.x_shape, self.is_complex)

    def weights(self, weights: ArrayLike | None, name: str = "weights") -> Array:
        """Check weights, and return a copy with one for each term."""
        grouped = self.form.terms.groups is not None
        return as_weights(name, weights, self.n_terms, grouped, self.term_grids)

    def thresholds(self, weights: Array) -> Array:
        """The factor of each term of `form` in the objective."""
        if extra := self.form.terms.count - len(weights):
            weights = np.append(weights, np.zeros(extra))
        return weights if self.lam is None else self.lam * weights


def as_point(
    name: str, x: ArrayLike, shape: tuple[int, ...], is_complex: bool, images: Grids = ()
) -> Array:
    """Check a value of x. A vector may be given as a row or a column."""
    point = flattened(as_array(name, x), images)
    if point.shape != shape:
        if not point.size == math.prod(shape) == math.prod(shape[:1]) or point.squeeze().ndim > 1:
            raise ValueError(f"{name} has shape {point.shape}, but the problem needs {shape}")
        point = point.reshape(shape)
    if not is_complex and point.dtype.kind == "c" and point.imag.any():
        raise ValueError(f"{name} is complex, but this problem's x is real")
    return point


def as_weights(
    name: str, weights: ArrayLike | None, count: int, grouped: bool, images: Grids = ()
) -> Array:
    """Check weights for ``count`` terms, and return a copy."""
    if weights is None:
        return np.ones(count)
    values = flattened(as_array(name, weights, finite=False, real=True), images)
    if values.ndim and not values.size == max(values.shape) == count:
        unit = "group" if grouped else "coefficient"
        raise ValueError(
            f"{name} has shape {values.shape}, but needs one entry for each {unit}: {count}"
        )
    values = values.flatten() if values.ndim else np.full(count, values)
    if np.count_nonzero(values >= 0) < count:
        k = int(np.argmin(values >= 0))
        found = "NaN" if np.isnan(values[k]) else f"the negative value {values[k]:g}"
        raise ValueError(f"{name} must be from 0 to infinity, but has {found} at index {k}")
    return values
