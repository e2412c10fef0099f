"""What the digits of an answer show of how it was computed or written."""

import numpy as np

from ..._core.checks import Array

_DIGITS = 8  # an answer with more than this many loses nothing that the default tol could see


def is_single(values: Array) -> bool:
    """Whether these are single-precision numbers, as they are or printed with nine digits."""
    values = np.unique(np.abs(values))
    single = values.astype(np.float32)
    # A short number such as 2.5 is exact in any precision, and shows nothing.
    long = int(np.count_nonzero(np.frexp(single)[0] * 2.0**16 % 1))
    if (single == values).all():
        return long >= 2
    # One number in five is this close to a single by chance.
    return long >= 12 and bool((np.abs(single - values) <= 5.1e-9 * values).all())


def rounding(values: Array) -> tuple[str, int] | None:
    """The format, "f" or "g", and the digits that print all these values exactly; if few do."""
    values = np.unique(np.abs(values[values != 0]))
    if len(values) < 12:
        return None
    formats = ((style, digits) for digits in range(1, _DIGITS + 1) for style in "fg")
    return next(
        ((s, d) for s, d in formats if all(float(f"{v:.{d}{s}}") == v for v in values)), None
    )
