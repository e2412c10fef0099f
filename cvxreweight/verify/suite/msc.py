"""The bank's cases for solvers of the MSC cost, each built around a chosen minimiser."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._core.canonical import canonical
from ..._core.checks import Array, read_only
from ...methods.convex_design.design import design
from ...methods.solvers import Exact, Fast
from ...problem import Problem
from ...results.check import Verdict
from ...rules.parametric import FAMILIES
from ..answer.design import DesignedProblem, judge_design
from ..calling import private_copy
from ..case import Case
from .planting import Random, gaussian

KIND = "msc"
#: In an exported case, ``penalty`` is a place in this list, counted from 1.
PENALTIES = ("atan", "log", "firm")


@dataclass(frozen=True, eq=False, repr=False)
class MSCCase(Case):
    """A case whose solver is called as ``solver(problem, weights, a, penalty)``.

    Attributes
    ----------
    a : ndarray
        The aₙ of each term, for which the cost is convex. Its λₙ is lam·wₙ.
    penalty : {"atan", "log", "firm"}
    """

    a: Array = field(kw_only=True)
    penalty: str = field(kw_only=True)

    @property
    def x(self) -> Array:
        """A certified answer."""
        return self._solved(Exact(), 1e-10) if self._plant is None else self._plant[0].copy()

    @cached_property
    def _stated(self) -> DesignedProblem:
        assert isinstance(self.problem, Problem)
        return DesignedProblem.checked(self.problem, self.weights, self.a, self.penalty)

    def _verdict(self, u: Array, tol: float) -> Verdict:
        return judge_design(self._stated, u, tol)

    def _call(self, solver: Exact | Fast | Callable[..., ArrayLike], tol: float) -> ArrayLike:
        if isinstance(solver, Exact | Fast):
            return self._solved(solver, tol / 10)
        return solver(private_copy(self.problem), self.weights.copy(), self.a.copy(), self.penalty)

    def _solved(self, solver: Exact | Fast, tol: float) -> Array:
        return canonical(self.problem).unpack(self._stated.reference(solver, tol).u)


def planted(
    rng: Random,
    name: str,
    penalty: str = "atan",
    beta: float = 0.9,
    *,
    matrix: str = "gaussian",
    weights: Array | None = None,
    size: float = 1.0,
    unit: float = 1.0,
    lower: float | None = None,
) -> MSCCase:
    """Choose x, with non-zeros of about ``size``/a, and then data that make it the minimiser."""
    draw = partial(gaussian, rng, is_complex=matrix == "complex")
    A, w = draw(30, 10) / np.sqrt(30), np.ones(10) if weights is None else weights
    if matrix == "identity":
        A = np.eye(30, 10)
    elif matrix == "coherent":
        A[:, 1::2] = A[:, ::2] + 0.5 * A[:, 1::2]
    open_, lam, a = w < np.inf, 0.5 * unit, np.zeros(10)
    if matrix == "identity":  # the edge of convexity itself, which no proved design quite reaches
        a[:] = beta / lam
    else:  # three digits are the same on any machine
        r = design(A, 1.0, support=open_, solver="fast").r.round(3) - 1e-3
        a[open_] = np.divide(beta * r, lam * w[open_], out=np.zeros(len(r)), where=w[open_] > 0)
    x = draw(10) if lower is None else np.abs(draw(10))
    x *= size * unit * (open_ & ((np.arange(10) % 3 == 0) | (w == 0)))
    slopes = np.where(x != 0, x / np.where(x != 0, abs(x), 1), rng.uniform(-0.9, 0.9, 10))
    slopes[x == 0] -= 0 if lower is None else 2  # the bound is what holds these at zero
    c = lam * np.where(open_, w, 3.0) * FAMILIES[penalty].unit_slope(a * abs(x)) * slopes
    y = A @ x + np.linalg.lstsq(A.conj().T, c)[0]
    problem, given = Problem(read_only(A), y, lam=lam, lower=lower), read_only(w.copy())
    return MSCCase(name, KIND, problem, given, _plant=(x, None), a=read_only(a), penalty=penalty)


RECIPES: dict[str, Callable[..., Any]] = {
    "atan": planted,
    "log": partial(planted, penalty="log"),
    "firm": partial(planted, penalty="firm"),
    "a-zero": partial(planted, beta=0.0),
    "a-tiny": partial(planted, beta=1e-9),
    "edge": partial(planted, beta=1.0, matrix="identity", size=0.05),
    "edge-log": partial(planted, penalty="log", beta=1.0, matrix="identity", size=0.05),
    "large-coefficients": partial(planted, size=1e3),
    "weighted": partial(planted, weights=np.linspace(0.3, 3, 10)),
    "free-and-pinned": partial(planted, weights=np.r_[1, 0, np.inf, np.ones(7)]),
    "coherent": partial(planted, matrix="coherent", size=10.0),
    "small-units": partial(planted, unit=1e-9),
    "non-negative": partial(planted, lower=0.0),
    "complex": partial(planted, matrix="complex"),
}
