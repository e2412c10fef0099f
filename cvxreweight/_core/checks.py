"""Checks of arguments. Each error names the argument and the cause."""

import importlib
import math
import numbers
from collections.abc import Callable, Collection, Sequence
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
#: The shapes in which a vector may be given as an image.
Grids: TypeAlias = Sequence[tuple[int, ...]]

_RANGE = 1e75


def as_array(name: str, value: object, *, finite: bool = True, real: bool = False) -> Array:
    """Return ``value`` as a non-empty float64 or complex128 array, copying only to convert.

    With ``finite=False`` the entries are not looked at.
    """
    require_unmasked(name, value)
    try:
        array = np.asanyarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is ragged: its rows differ in length") from error
    if type(array) is not np.ndarray:  # a netCDF variable, for one, shows its mask only now
        require_unmasked(name, array)
        array = np.asarray(array)
    if array.dtype == object and all(isinstance(v, numbers.Number) for v in array.flat):
        array = _converted(name, array.astype, complex)
        array = array if array.imag.any() else array.real
    if array.dtype.kind not in "biufc":
        found = type(value).__name__ if array.ndim == 0 else f"entries of type {array.dtype}"
        raise TypeError(f"{name} must be an array of numbers, got {found}")
    if real and array.dtype.kind == "c":
        raise TypeError(f"{name} must be real, got complex entries")
    if array.size == 0:
        raise ValueError(f"{name} is empty: its shape is {array.shape}")
    array = array.astype(complex if array.dtype.kind == "c" else float, copy=False)
    if finite:
        require_finite(name, array)
    return array


def require_unmasked(name: str, value: Any) -> None:
    """Refuse masked entries, whose hidden values a conversion to an array would bring back."""
    if isinstance(value, list | tuple):
        if not set(map(type, value)) <= {float, int, complex, np.float64}:
            for item in value:
                require_unmasked(name, item)
    elif isinstance(value, np.ndarray):
        if np.count_nonzero(getattr(value, "mask", False)):
            raise ValueError(f"{name} has masked entries; fill or remove them")
    elif isinstance(getattr(value, "_meta", None), np.ma.MaskedArray):  # Dask's
        require_unmasked(name, value.compute())


def as_scalar(name: str, value: Any) -> Any:
    """Unwrap an array of no dimensions, from any library. Anything else is returned as it is."""
    is_array = hasattr(value, "__array__") or hasattr(value, "shape")
    if not is_array or np.ndim(value) != 0:
        return value
    require_unmasked(name, value)
    return value.item() if hasattr(value, "item") else np.asarray(value).item()


def flattened(array: Array, grids: Grids) -> Array:
    """An image as a vector, if it has one of the shapes ``grids`` but for axes of length 1."""
    sides = [side for side in array.shape if side != 1]
    matches = any(sides == [side for side in grid if side != 1] for grid in grids)
    return array.ravel() if matches and array.ndim > 1 else array


def _converted(name: str, convert: Callable[[Any], Any], argument: object) -> Any:
    try:
        return convert(argument)
    except OverflowError as error:
        raise ValueError(f"{name} is too large for double precision") from error


def require_range(name: str, size: float) -> None:
    """Refuse data so large or so small that the squares of their products leave the doubles."""
    if size != 0 and not 1 / _RANGE <= size <= _RANGE:
        raise ValueError(
            f"{name} is too {'large' if size > 1 else 'small'} for double precision: "
            f"rescale it to a size between {1 / _RANGE:g} and {_RANGE:g}"
        )


def require_finite(name: str, array: Array) -> None:
    """Refuse NaN and infinity, and say where the first one is."""
    good = np.isfinite(array)
    if np.count_nonzero(good) < good.size:
        where = tuple(int(i) for i in np.unravel_index(np.argmin(good), array.shape))
        what = "NaN" if np.isnan(array[where]) else "infinity"
        at = f" at index {where[0] if len(where) == 1 else where}" if where else ""
        raise ValueError(f"{name} must be finite, but contains {what}{at}")


def as_number(
    name: str,
    value: object,
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
) -> float:
    """Return ``value`` as a finite float in the given range."""
    value = as_scalar(name, value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be one real number, got {type(value).__name__}")
    number = _converted(name, float, value)
    if not math.isfinite(number):
        raise ValueError(f"{name} must be finite, got {'NaN' if np.isnan(number) else number}")
    if above is not None and number <= above:
        need = "positive" if above == 0 else f"greater than {above:g}"
    elif at_least is not None and number < at_least:
        need = "non-negative" if at_least == 0 else f"at least {at_least:g}"
    elif below is not None and number >= below:
        need = f"less than {below:g}"
    elif at_most is not None and number > at_most:
        need = f"at most {at_most:g}"
    else:
        return number
    raise ValueError(f"{name} must be {need}, got {number:g}")


def as_tolerance(tol: object) -> float:
    """Return ``tol`` as a relative tolerance."""
    return as_number("tol", tol, above=0, below=1)


def as_flag(name: str, value: object) -> bool:
    """Check that ``value`` is True or False."""
    value = as_scalar(name, value)
    if not isinstance(value, bool):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return value


def as_count(name: str, value: object, *, at_least: int = 1) -> int:
    """Return ``value`` as an integer no smaller than ``at_least``."""
    value = as_scalar(name, value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    if int(value) < at_least:
        raise ValueError(f"{name} must be at least {at_least}, got {value}")
    return int(value)


def as_choice(name: str, value: object, choices: Collection[str]) -> str:
    """Return ``value`` if it is one of ``choices``."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"unknown {name} {value!r}: choose from {', '.join(map(repr, choices))}")
    return value


def require_sparsity(sparsity: int, terms: int) -> None:
    """Refuse a guess at the number of non-zero terms that leaves none at zero."""
    if sparsity >= terms:
        raise ValueError(f"sparsity must be less than the number of terms, {terms}, got {sparsity}")


def read_only(array: Array) -> Array:
    """Return a view that cannot be written to; the array itself stays as it was."""
    view = array.view()
    view.flags.writeable = False
    return view


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module.partition('.')[0]}, from the '{extra}' extra: "
            f'pip install "cvxreweight[{extra}]" (in a clone: pip install ".[{extra}]")'
        ) from error
