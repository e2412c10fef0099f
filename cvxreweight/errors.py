"""The exceptions and the warning that the library raises beyond Python's own."""

import sys
import warnings


class InfeasibleError(ValueError):
    """The constraints are proved to have no point in common."""


class TooLargeError(ValueError):
    """The input is past a stated limit, and was refused before memory was taken."""


class DivergenceError(ValueError):
    """The iterates grew without bound: the method or its step does not suit the matrix."""


class AccuracyWarning(UserWarning):
    """A tolerance was missed, and the best iterate was returned."""


def warn(message: str, category: type[Warning] = AccuracyWarning) -> None:
    """Warn at the user's line, however deep in the package the cause was found."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("cvxreweight."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
