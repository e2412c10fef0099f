"""Calling a solver that is under test, and so may do anything to its arguments."""

import traceback
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np
from scipy import sparse

from ..problem import Problem
from .diagonal import DiagonalProblem

AnyProblem = TypeVar("AnyProblem", bound=Problem | DiagonalProblem)


def private_copy(problem: AnyProblem) -> AnyProblem:
    """A copy whose arrays can be written to, and share no memory with those of the judge."""
    copies = {
        name: value.copy()
        for name, value in vars(problem).items()
        if isinstance(value, np.ndarray) or sparse.issparse(value)
    }
    copy = replace(problem, **copies)  # type: ignore[type-var]
    for name in copies:
        if isinstance(array := getattr(copy, name), np.ndarray):
            array.flags.writeable = True
    return copy


def describe_error(error: BaseException) -> str:
    """An exception and its place, in one line."""
    place = traceback.extract_tb(error.__traceback__)[-1]
    words = " ".join(str(error).split())
    return f"raised {type(error).__name__}: {words} ({Path(place.filename).name}:{place.lineno})"
