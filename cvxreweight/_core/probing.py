"""What products with trial vectors show of an operator: its field, its precision, its linearity.

A wrong adjoint, or a map that is not linear, would make every bound wrong.
"""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import norm

from .checks import Array, require_range

DOUBLE, SINGLE = float(np.finfo(np.float64).eps), float(np.finfo(np.float32).eps)

# A linear map commutes with these. The powers of two reveal clipping, thresholds and offsets, yet
# stay within single precision; the sign reveals |x|; the other factors change the rounding.
_FACTORS = (-0.7 * 2.0**60, 0.6 * 2.0**-60)


def allowed_error(eps: float) -> float:
    """The relative error in a product that is put down to rounding."""
    return max(1e-11, 256 * eps)


@dataclass(frozen=True)
class Product:
    """A user's matvec or rmatvec, given fresh one-dimensional vectors of a type that it takes."""

    function: Callable[[Array], Any]
    takes: np.dtype[Any]
    #: Pass only the real part.
    real: bool = False
    #: Bring each vector to unit size first, since single precision has a narrow range.
    rescaled: bool = False

    def __call__(self, vector: Array) -> Array:
        vector = vector.real if self.real or self.takes.kind == "f" else vector
        if not self.rescaled:
            return self._apply(vector)
        unit = 2.0 ** min(max(math.frexp(np.abs(vector).max())[1], -1000), 1000)
        return self._apply(vector / unit) * unit

    def _apply(self, vector: Array) -> Array:
        # Both copies matter: an operator may write to its input, or reuse its output.
        result = np.asarray(self.function(vector.astype(self.takes)))
        return result.astype(complex if result.dtype.kind == "c" else float).ravel()


class Behaviour(NamedTuple):
    """How to call an operator, and what may be assumed of the results."""

    forward: Product
    adjoint: Product
    is_complex: bool
    eps: float = DOUBLE
    #: A(ix) = iA(x), or else x is real.
    complex_linear: bool = True


def examine(
    name: str, source: Any, real: bool, *, is_complex: bool = False, briefly: bool = False
) -> Behaviour:
    """Test an operator, or raise. With ``real`` it need only be right on real vectors.

    ``briefly`` is for our own operators, whose foreign parts have had the whole test.
    """
    (m, n), rng = source.shape, np.random.default_rng(0)
    is_complex = is_complex or np.dtype(getattr(source, "dtype", None)).kind == "c"
    x = random_vector(rng, n, is_complex and not real)
    forward, image = _first_product(name, source, "matvec", x, m, is_complex)
    if np.iscomplexobj(image) and not is_complex:
        return examine(name, source, real, is_complex=True, briefly=briefly)
    require_range(name, np.abs(image).max())
    # Where every image is real, the adjoint is defined by its action on real vectors.
    y = random_vector(rng, m, bool(image.imag.any()))
    adjoint, back = _first_product(name, source, "rmatvec", y, n, is_complex)
    if not (is_complex or real) and norm(back.imag) > allowed_error(SINGLE) * norm(back):
        return examine(name, source, real, is_complex=True, briefly=briefly)
    adjoint = replace(adjoint, real=np.isrealobj(y))

    # The scale of a random sum such as <y, Ax>, rather than its far larger Cauchy-Schwarz bound.
    scale = float(norm(image) + norm(back)) or 1.0
    factors = _FACTORS[:1] if briefly else _FACTORS
    defect = _scaling_defect(name, forward, x, image, factors, scale)
    if not briefly:
        defect = max(
            defect, _scaling_defect(f"the adjoint of {name}", adjoint, y, back, factors, scale)
        )
    eps = DOUBLE if defect <= allowed_error(DOUBLE) else SINGLE
    allowed = allowed_error(eps) * scale

    error = abs(float(np.vdot(y, image).real) - float(np.vdot(back, x).real))
    if error > allowed:
        other = random_vector(rng, n, np.iscomplexobj(x))
        if norm(forward(x + other) - forward(other) - image) > allowed:
            raise ValueError(f"{name} is not linear: the image of a sum is not the sum of images")
        raise ValueError(
            f"the adjoint of {name} is wrong: <{name} x, y> and <x, rmatvec(y)> differ by "
            f"{error / scale:.1e} of their size"
        )
    complex_linear = np.isrealobj(x) or bool(norm(forward(1j * x) - 1j * image) <= allowed)
    forward, adjoint = (replace(part, rescaled=eps == SINGLE) for part in (forward, adjoint))
    return Behaviour(forward, adjoint, is_complex, eps, complex_linear)


def examine_on_complex(name: str, source: Any) -> Behaviour | None:
    """What an operator of a real type does to complex vectors, if it has an action of its own.

    One that fails on them, or drops their imaginary part, is taken for a real matrix, unless it
    says otherwise through PyLops's ``clinear``.
    """
    try:
        with _casts_allowed():
            found = examine(name, source, real=False, is_complex=True)
    except (TypeError, ValueError, RuntimeError, AssertionError):
        return None
    drops = found.adjoint.real and getattr(source, "clinear", True)
    return None if drops or found.complex_linear else found


def random_vector(rng: np.random.Generator, size: int, is_complex: bool) -> Array:
    """A Gaussian vector."""
    return rng.standard_normal(2 * size).view(complex) if is_complex else rng.standard_normal(size)


@contextmanager
def _casts_allowed() -> Iterator[None]:
    """Hide NumPy's ComplexWarning. Unlike `catch_warnings`, this is safe among threads."""
    filters: Any = warnings.filters
    entry = ("ignore", None, np.exceptions.ComplexWarning, None, 0)
    filters.insert(0, entry)
    try:
        yield
    finally:
        filters.remove(entry)


def _first_product(
    name: str, source: Any, method: str, vector: Array, size: int, is_complex: bool
) -> tuple[Product, Array]:
    """Find the widest type of vector that a method takes, and check its result."""
    role = "adjoint (rmatvec)" if method == "rmatvec" else method
    errors = []
    for code in "DFdf" if is_complex else "df":
        try:
            product = Product(getattr(source, method), np.dtype(code))
            result = product(vector)
            break
        except (NotImplementedError, AttributeError) as error:
            raise TypeError(f"the {role} of {name} is missing: define {method}") from error
        except (TypeError, ValueError, RuntimeError, AssertionError) as error:
            errors.append(error)
    else:
        first = errors[0]
        raise ValueError(f"the {role} of {name} failed on a trial vector: {first}") from first
    if result.size != size:
        raise ValueError(f"the {role} of {name} returned {result.size} values, not {size}")
    if not np.isfinite(result).all():
        raise ValueError(f"the {role} of {name} returned NaN or infinity on a finite vector")
    return product, result


def _scaling_defect(
    name: str, product: Product, x: Array, image: Array, factors: tuple[float, ...], scale: float
) -> float:
    """‖A(cx)/c − A(x)‖ over ``scale``: the rounding error, if the map is linear."""
    worst = 0.0
    for factor in factors:
        with np.errstate(all="ignore"):
            defect = float(norm(product(factor * x) / factor - image)) / scale
        if not defect <= allowed_error(SINGLE):
            raise ValueError(
                f"{name} is not linear, or is computed in less than single precision: multiplying "
                f"a vector by {factor:.0e} does not multiply its image by the same. Look for an "
                "offset, an absolute value, clipping or a threshold"
            )
        worst = max(worst, defect)
    return worst
