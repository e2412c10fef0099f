"""What the package may know of a problem beyond its public attributes."""

from dataclasses import dataclass
from typing import Any, Protocol, overload

import numpy as np
from numpy.typing import ArrayLike

from .checks import Array, as_array
from .linear import Matrix
from .realform import RealForm
from .realmap import pack, unpack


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
    """A `Problem` in real coordinates, with the maps between the user's terms and those."""

    form: RealForm
    x_shape: tuple[int, ...]
    is_complex: bool
    lam: float | None
    #: A as it was checked, with a row for each row of y and a column for each row of x.
    A: Matrix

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
        return form.magnitudes(u) > 1e-12 * reach * np.abs(u).max()

    def pack(self, x: ArrayLike, name: str = "x") -> Array:
        """Check a point, and return a copy in real coordinates."""
        point = as_array(name, x)
        shape = self.x_shape
        if point.shape != shape:
            if point.size != shape[0] or np.squeeze(point).ndim > 1 or np.prod(shape) != shape[0]:
                raise ValueError(f"{name} has shape {point.shape}, but the problem needs {shape}")
            point = point.reshape(shape)
        if not self.is_complex and point.dtype.kind == "c" and point.imag.any():
            raise ValueError(f"{name} is complex, but this problem's x is real")
        return self.flat(point).copy()

    def flat(self, x: Array) -> Array:
        """Real coordinates of a point of the right shape, with no check and perhaps no copy."""
        return pack(x, self.is_complex)

    def unpack(self, u: Array) -> Array:
        """Return a copy of a point in the user's shape and type, with no negative zeros."""
        return unpack(u + 0.0, self.x_shape, self.is_complex)

    def weights(self, weights: ArrayLike | None, name: str = "weights") -> Array:
        """Check weights, and return a copy with one for each term."""
        count = self.form.terms.count
        if weights is None:
            return np.ones(count)
        values = as_array(name, weights, finite=False, real=True)
        if values.ndim and not values.size == max(values.shape) == count:
            unit = "coefficient" if self.form.terms.groups is None else "group"
            raise ValueError(
                f"{name} has shape {values.shape}, but needs one entry for each {unit}: {count}"
            )
        values = values.flatten() if values.ndim else np.full(count, values)
        if np.count_nonzero(values >= 0) < count:
            k = int(np.argmin(values >= 0))
            found = "NaN" if np.isnan(values[k]) else f"the negative value {values[k]:g}"
            raise ValueError(f"{name} must be from 0 to infinity, but has {found} at index {k}")
        return values

    def thresholds(self, weights: Array) -> Array:
        """The factor of each term in the objective."""
        return weights if self.lam is None else self.lam * weights
