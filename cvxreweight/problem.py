"""The one problem that every method solves, again and again, with new weights."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ._core.canonical import Canonical
from ._core.checks import (
    Array,
    Grids,
    as_array,
    as_flag,
    as_number,
    flattened,
    read_only,
    require_finite,
    require_range,
    require_unmasked,
)
from ._core.intercept import Intercept
from ._core.linear import Matrix, Operator, as_matrix, grids
from ._core.realform import RealForm
from ._core.realmap import RealMap, pack, real_map
from ._core.terms import Terms
from .errors import InfeasibleError


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A sparse recovery problem, without its weights.

    With weights w, every ℓ1 method solves one of::

        lam:     minimize  ½‖y − Ax‖² + lam · Σ wᵢ‖(Ψx)ᵢ‖
        radius:  minimize  Σ wᵢ‖(Ψx)ᵢ‖   subject to  ‖y − Ax‖ ≤ radius

    with ``lower ≤ x ≤ upper``. A term (Ψx)ᵢ is one real or complex coefficient, one group, or
    one row when y has several columns.

    Parameters
    ----------
    A : array_like, sparse matrix or LinearOperator of shape (m, n)
        A SciPy, PyLops or SigPy operator must be linear, if only over the reals, and have an
        adjoint. Both are tested. A float64 or complex128 matrix is not copied: leave it unchanged
        while the problem is in use.
    y : array_like of shape (m,) or (m, r)
        The data. x has shape (n,) or (n, r) to match. If an operator knows the shapes of its
        images, y may have that of its output, and x and the bounds that of its input. The x in a
        result is flat.
    lam : float, optional
        The positive factor of the penalty. Give exactly one of ``lam`` and ``radius``.
    radius : float, optional
        The bound on the residual's norm. Zero is basis pursuit.
    analysis : array_like, sparse matrix or LinearOperator of shape (L, n), optional
        Ψ. The identity by default.
    groups : array_like, optional
        A label for each coefficient of Ψx. Terms, and so weights, follow the sorted labels.
    lower, upper : float or array_like, optional
        Bounds on a real x. They may be infinite.
    real : bool
        Seek a real x although the data are complex.
    intercept : bool
        Fit Ax + c in place of Ax, where c is a constant for each column of y, with no penalty and
        no bounds. It is complex if the data are. x keeps its shape, and results hold c as
        ``intercept``. Wherever x is given alone, it goes with the c that fits best. A matrix is
        copied once; a sparse one stays sparse.

    Examples
    --------
    >>> import cvxreweight as cr
    >>> cr.Problem([[1, 0, 1], [0, 1, 1]], [1, 1], radius=0)
    Problem(2×3, radius=0)
    """

    A: Any
    y: Any
    _: KW_ONLY
    lam: float | None = None
    radius: float | None = None
    analysis: Any = None
    groups: Any = None
    lower: Any = None
    upper: Any = None
    real: bool = False
    intercept: bool = False

    if TYPE_CHECKING:  # derived in __post_init__; not fields, so `dataclasses.replace` skips them

        @property
        def _canonical(self) -> Canonical: ...

    def __post_init__(self) -> None:
        lam, radius = _lam_or_radius(self.lam, self.radius)
        real, intercept = as_flag("real", self.real), as_flag("intercept", self.intercept)
        A = as_matrix("A", self.A, real=self.real)
        psi = None if self.analysis is None else _analysis(self.analysis, A.shape, self.real)
        x_grids = grids(A) + grids(psi)
        y_grids = grids(A, output=True) + x_grids * (A.shape[0] == A.shape[1])
        term_grids = x_grids if psi is None else grids(psi, output=True)
        y = _data(self.y, A.shape, y_grids)
        shape, tail = (A.shape[1], *y.shape[1:]), y.shape[1:]
        y_complex = "c" in (A.dtype.kind, y.dtype.kind)
        psi_complex = psi is not None and psi.dtype.kind == "c"
        x_complex = (y_complex or psi_complex) and not self.real
        y_complex, z_complex = y_complex or x_complex, psi_complex or x_complex

        lower = _bound("lower", self.lower, shape, x_grids)
        upper = _bound("upper", self.upper, shape, x_grids)
        rows = shape[0] if psi is None else psi.shape[0]
        groups, labels = as_groups(self.groups, rows, term_grids)
        form = RealForm(
            _checked_map("A", real_map(A, tail, x_complex, y_complex)),
            pack(y, y_complex),
            radius,
            None
            if psi is None
            else _checked_map("analysis", real_map(psi, tail, x_complex, z_complex)),
            Terms(rows, math.prod(tail) * (1 + z_complex), labels),
            *_box(lower, upper, shape, x_complex),
        )
        vars(self).update(A=_as_given(A), y=y, lam=lam, radius=radius, analysis=_as_given(psi))
        vars(self).update(groups=groups, lower=lower, upper=upper, real=real, intercept=intercept)
        constant = Intercept(form, len(y)) if intercept else None
        whole = constant.form if constant else form
        view = Canonical(
            whole, shape, x_complex, lam, A, form.terms.count, constant, x_grids, term_grids
        )
        vars(self).update(_canonical=view)

    @property
    def x_shape(self) -> tuple[int, ...]:
        """The shape of a solution."""
        return self._canonical.x_shape

    @property
    def x_dtype(self) -> np.dtype[Any]:
        """The type of a solution: float64 or complex128."""
        return np.dtype(complex if self._canonical.is_complex else float)

    @property
    def n_terms(self) -> int:
        """The number of terms in the penalty, which is the number of weights."""
        return self._canonical.n_terms

    def magnitudes(self, x: ArrayLike) -> Array:
        """Return ‖(Ψx)ᵢ‖ for every term."""
        return self._canonical.magnitudes(self._canonical.pack(x))

    def __reduce__(self) -> tuple[Any, ...]:
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        return partial(Problem, **given), ()

    def __repr__(self) -> str:
        parts = [f"{len(self.y)}×{self.x_shape[0]}"]
        parts.append(f"radius={self.radius:g}" if self.lam is None else f"lam={self.lam:g}")
        notes = {
            "complex": self._canonical.is_complex,
            f"{self.y.shape[-1]} columns of data": self.y.ndim == 2,
            "analysis": self.analysis is not None,
            f"{self.n_terms} groups": self.groups is not None,
            "bounded": self._canonical.form.lower is not None,
            "intercept": self.intercept,
        }
        return f"Problem({', '.join(parts + [note for note, holds in notes.items() if holds])})"


def require_problem(problem: object) -> None:
    """Refuse anything but a `Problem`."""
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem, got {type(problem).__name__}")


def viewed_as(problem: Problem, **changes: Any) -> Problem:
    """The problem with other ``lam`` or ``free`` terms, sharing all that was checked."""
    other, view = object.__new__(type(problem)), replace(problem._canonical, **changes)
    vars(other).update(vars(problem), lam=view.lam, _canonical=view)
    return other


def with_free_terms(problem: Problem, base: Array | None) -> Problem:
    """The problem as a rule is shown it, which knows the terms whose fixed weight is zero."""
    if base is None or base.all() or not base.any():
        return problem
    return viewed_as(problem, free=base == 0)


def without_data(A: Any) -> Problem:
    """A problem with y = 0, for what depends on A alone."""
    return Problem(A, np.zeros(as_matrix("A", A).shape[0]), lam=1)


def _lam_or_radius(lam: object, radius: object) -> tuple[float | None, float | None]:
    if (lam is None) == (radius is None):
        given = "neither" if lam is None else "both"
        raise ValueError(f"give exactly one of lam and radius, not {given}")
    if lam is None:
        return None, as_number("radius", radius, at_least=0)
    if np.ndim(lam) > 0:  # type: ignore[arg-type]
        raise TypeError("lam must be one number; give a factor for each coefficient as weights")
    if isinstance(lam, int | float) and lam == 0:
        raise ValueError("lam must be positive: use radius=0 for an exact fit")
    return as_number("lam", lam, above=0), None


def _data(value: object, shape: tuple[int, int], images: Grids) -> Array:
    y = as_array("y", value)
    if y.ndim > 2 or y.shape[:1] != shape[:1]:
        y = flattened(y, images)
    if y.ndim not in (1, 2) or len(y) != shape[0]:
        other = f", or the shape {images[0]}" if images and len(images[0]) > 1 else ""
        raise ValueError(
            f"y has shape {y.shape}, but A has shape {shape}: y needs one row for each row of A"
            + other
        )
    require_range("y", np.abs(y).max())
    return read_only(y.copy())


def _analysis(value: object, shape: tuple[int, int], real: bool) -> Matrix:
    psi = as_matrix("analysis", value, real=real)
    if psi.shape[1] != shape[1]:
        raise ValueError(
            f"analysis has shape {psi.shape}, but A has shape {shape}: both need the same columns"
        )
    return psi


def _as_given(matrix: Matrix) -> Any:
    return matrix.source if isinstance(matrix, Operator) else matrix


def _checked_map(name: str, mapping: RealMap) -> RealMap:
    """Find NaN from the column norms, which are needed anyway: this saves a pass over A."""
    if mapping.explicit:
        largest = mapping.column_norms.max()
        if isinstance(mapping.matrix, np.ndarray) and not np.isfinite(largest):
            require_finite(name, mapping.matrix)
        require_range(name, largest or abs(mapping.matrix).max())
    return mapping


def as_groups(value: Any, rows: int, images: Grids = ()) -> tuple[Array | None, Array | None]:
    """Return the labels as given, and counted from zero in sorted order."""
    if value is None:
        return None, None
    require_unmasked("groups", value)
    try:
        given = flattened(np.array(value), images)
        labels = np.unique(given, return_inverse=True)[1]
    except (TypeError, ValueError) as error:
        raise ValueError("groups must be a flat list of labels that can be sorted") from error
    if given.shape != (rows,):
        raise ValueError(
            f"groups has shape {given.shape}, but needs one label for each coefficient: {rows}"
        )
    if given.dtype.kind == "f":
        require_finite("groups", given)
    return read_only(given), labels


def _bound(name: str, value: object, shape: tuple[int, ...], images: Grids) -> Any:
    """Return None, a float, or an array that broadcasts against x."""
    if value is None:
        return None
    bound = flattened(as_array(name, value, finite=False, real=True), images)
    if np.isnan(bound).any():
        raise ValueError(f"{name} contains NaN; use infinity for no bound")
    if bound.ndim == 0:
        return float(bound)
    if bound.shape in ((shape[0],), (shape[0], 1)):
        bound = bound.reshape(shape[0], *[1] * (len(shape) - 1))
    elif bound.shape != shape:
        raise ValueError(f"{name} has shape {bound.shape}, but x has shape {shape}")
    return read_only(bound.copy())


def _box(
    lower: Any, upper: Any, shape: tuple[int, ...], is_complex: bool
) -> tuple[Array | None, Array | None]:
    if lower is None and upper is None:
        return None, None
    if is_complex:
        raise ValueError(
            "lower and upper bounds have no meaning for complex x: drop them, or pass real=True"
        )
    low = np.full(shape, -np.inf if lower is None else lower).ravel()
    high = np.full(shape, np.inf if upper is None else upper).ravel()
    empty = (low > high) | (low == np.inf) | (high == -np.inf)
    if empty.any():
        k = int(np.argmax(empty))
        raise InfeasibleError(
            f"the bounds are infeasible: no number lies between lower = {low[k]:g} and "
            f"upper = {high[k]:g} at index {k}"
        )
    return (None, None) if np.isinf(low).all() and np.isinf(high).all() else (low, high)
