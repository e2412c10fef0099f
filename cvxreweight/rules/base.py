"""What a rule is given, and what it returns."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._core.checks import Array
from ..problem import Problem


@dataclass(frozen=True, eq=False)
class Iterate:
    """What a rule sees after a step. Copy ``x`` or ``weights`` to change them.

    Attributes
    ----------
    problem : Problem
    x : ndarray
        The new point.
    magnitudes : ndarray
        ‖(Ψx)ᵢ‖ for every term.
    weights : ndarray
        The rule's weights that led to ``x``.
    iterations : int
        The number of steps taken so far, from 1.
    previous : ndarray or None
        The point before ``x``.
    state : mapping
        The ``state`` of the rule's last `Update`; empty after the first step.
    """

    problem: Problem
    x: Array
    magnitudes: Array
    weights: Array
    iterations: int = 1
    previous: Array | None = None
    state: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Update:
    """What a rule answers.

    Attributes
    ----------
    weights : ndarray
        The next weights, from 0 to infinity, one for each term.
    penalty : float, ndarray or None
        The penalty g at the point just seen, without lam: a total, or a share for each term.
    state : mapping
        Whatever the rule wants back at its next step. Results show the keys that do not start
        with an underscore as their ``parameters``.
    settled : bool
        False while a schedule is still running, so that the loop does not stop early.
    """

    weights: Array
    penalty: float | Array | None = None
    state: Mapping[str, Any] = field(default_factory=dict)
    settled: bool = True


class Rule(ABC):
    """A way to turn an iterate into weights. Subclass it and write `update`.

    A rule keeps nothing in itself between steps (that is what ``Update.state`` is for), so one
    object can serve many runs at once.

    Examples
    --------
    Free the largest coefficient:

    >>> import cvxreweight as cr
    >>> class FreeLargest(cr.Rule):
    ...     def update(self, iterate):
    ...         size = iterate.magnitudes
    ...         return cr.Update(weights=1.0 * (size < size.max()))
    >>> cr.reweight(cr.Problem([[1, 0], [0, 1]], [4, 2], lam=1), FreeLargest()).x.round(9)
    array([4., 1.])
    """

    def initial_weights(self, problem: Problem) -> Array:
        """Return the weights of the first step, or raise if the rule cannot serve the problem."""
        return np.ones(problem.n_terms)

    @abstractmethod
    def update(self, iterate: Iterate) -> Update:
        """Return the weights of the next ℓ1 step."""

    def initial_squared_weights(self, problem: Problem) -> Array:
        """Return the weights of the first ℓ2 step of `irls`, or raise as `initial_weights`."""
        return np.ones(problem.n_terms)

    def update_squared(self, iterate: Iterate) -> Update:
        """Return the weights of the next ℓ2 step of `irls`."""
        raise TypeError(f"rule {type(self).__name__} has no ℓ2 form: use it with reweight")
