"""A problem without its free part, which is all that a rule may learn from.

The free part is the intercept and the terms of fixed weight zero. It can be of any size, and says
nothing of the size of the other terms.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, wraps
from typing import TypeVar

import numpy as np

from .._core.canonical import canonical
from .._core.checks import Array
from .._core.realform import norm
from ..certificates.arithmetic.least_squares import LeastSquares, Part
from ..problem import Problem
from .base import Iterate, Update

_Self = TypeVar("_Self")

# Rows of Ψ are held at zero by this weight, relative to A. A fit then takes in about a hundredth
# of what they carry, but all of what they do not, and stays well conditioned.
_STIFFNESS = 10.0


def penalised_only(problem: Problem, values: Array) -> Array:
    """Of one value for each term, those of the terms that are not free."""
    free = canonical(problem).free
    return values if free is None else values[~free]


def count_penalised(problem: Problem) -> int:
    """The number of terms that are not free."""
    free = canonical(problem).free
    return problem.n_terms - (0 if free is None else int(free.sum()))


def with_free(problem: Problem, values: Array, fill: float) -> Array:
    """Undo `penalised_only`, with ``fill`` for each free term."""
    free = canonical(problem).free
    if free is None:
        return values
    whole = np.full(len(free), fill)
    whole[~free] = values
    return whole


def ignoring_free(
    update: Callable[[_Self, Iterate], Update],
) -> Callable[[_Self, Iterate], Update]:
    """Give a rule's update the magnitudes and weights of the penalised terms alone."""

    @wraps(update)
    def wrapped(rule: _Self, iterate: Iterate) -> Update:
        problem = iterate.problem
        if canonical(problem).free is None:
            return update(rule, iterate)
        sizes, weights = (penalised_only(problem, v) for v in (iterate.magnitudes, iterate.weights))
        found = update(rule, replace(iterate, magnitudes=sizes, weights=weights))
        penalty = found.penalty
        if isinstance(penalty, np.ndarray):
            penalty = with_free(problem, penalty, 0.0)
        return replace(found, weights=with_free(problem, found.weights, 1.0), penalty=penalty)

    return wrapped


class Penalised:
    """The data and the products of a problem, less whatever its free part can fit."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._free = problem, canonical(problem).free
        #: The form in x alone, with the free terms still in it.
        self.form = canonical(problem).centred

    @cached_property
    def b(self) -> Array:
        """The data."""
        return self._unexplained(self.form.b)

    def image(self, u: Array) -> Array:
        """``Bu``."""
        return self._unexplained(self.form.fit.forward(u))

    def magnitudes(self, u: Array) -> Array:
        """The norm of each penalised term."""
        return penalised_only(self._problem, self.form.magnitudes(u))

    def free_fit(self, values: Array) -> Array:
        """The point that fits ``values`` best with its free terms alone."""
        if self._free is None:
            return np.zeros(self.form.size)
        psi = self.form.analysis
        return self._solver.solve(values if psi is None else np.pad(values, (0, psi.shape[0])))

    def _unexplained(self, values: Array) -> Array:
        if self._free is None:
            return values
        return values - self.form.fit.forward(self.free_fit(values))

    @cached_property
    def _solver(self) -> LeastSquares:
        form = self.form
        free, psi = form.terms.spread(np.asarray(self._free)), form.analysis
        parts: list[Part] = [(form.fit, 1.0)]
        if psi is None:
            return LeastSquares(parts, np.flatnonzero(free))
        ratio = (norm(form.fit.column_norms) or 1.0) / (norm(psi.column_norms) or 1.0)
        return LeastSquares([*parts, (psi, _STIFFNESS * ratio * ~free)], np.arange(form.size))
