"""A weighted recovery problem in rational numbers, and its optimum."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from . import groups
from .active_set import Kink, minimise
from .rational import (
    INF,
    INFEASIBLE,
    WIDTH,
    ZERO,
    Optimum,
    exact,
    exponent,
    identity,
    norm,
    real_matrix,
    root,
    shortened,
    zeros,
)


@dataclass(frozen=True, eq=False)
class Recovery:
    """Minimise Σ t‖Dx‖ over the ``terms`` (t, D), or Σ ½t‖Dx‖² if ``squared``, within bounds.

    With no ``radius``, ½‖b − Ax‖² is added; with one, ‖b − Ax‖ may not exceed it. A term with
    an infinite t must be zero.
    """

    A: np.ndarray
    b: np.ndarray
    terms: list[tuple[Any, np.ndarray]]
    radius: Fraction | None
    lower: np.ndarray
    upper: np.ndarray
    squared: bool = False

    @classmethod
    def of(
        cls,
        A: np.ndarray,
        y: np.ndarray,
        weights: np.ndarray,
        *,
        lam: float | None = None,
        radius: float | None = None,
        analysis: np.ndarray | None = None,
        groups: np.ndarray | None = None,
        lower: Any = -INF,
        upper: Any = INF,
        squared: bool = False,
    ) -> "Recovery":
        """Take floats as the numbers they denote. A complex x is its real parts, then the rest."""
        D = np.eye(A.shape[1]) if analysis is None else analysis
        labels = np.arange(len(D)) if groups is None else np.asarray(groups)
        if np.iscomplexobj(y):
            A, D, y, labels = (
                real_matrix(A),
                real_matrix(D),
                np.r_[y.real, y.imag],
                np.tile(labels, 2),
            )
        factors = [w if w == INF else w * Fraction(lam or 1) for w in exact(weights)]
        blocks = [exact(D[labels == label]) for label in np.unique(labels)]
        return cls(
            exact(A),
            exact(y),
            list(zip(factors, blocks, strict=True)),
            None if radius is None else Fraction(radius),
            *(exact(np.full(A.shape[1], side, float)) for side in (lower, upper)),
            squared,
        )

    @cached_property
    def paid(self) -> list[tuple[Fraction, np.ndarray]]:
        """The terms that are neither free nor pinned."""
        return [(t, D) for t, D in self.terms if 0 < t < INF]

    @cached_property
    def pins(self) -> np.ndarray:
        """The rows that must be zero."""
        return np.vstack([self.A[:0], *(D for t, D in self.terms if t == INF)])

    @cached_property
    def size(self) -> Fraction:
        """‖b‖ over the largest norm of a column: what an entry needs to explain the data."""
        largest = max((self.A * self.A).sum(axis=0))
        return largest and root(self.b @ self.b / largest)[1]

    def misfit(self, x: np.ndarray) -> Fraction:
        """‖b − Ax‖²."""
        residual = self.b - self.A @ x
        return residual @ residual

    def objective(self, x: np.ndarray, reach: np.ndarray | None = None) -> tuple[Any, Any]:
        """Bounds on the objective at x, or at all points within ``reach`` of it in each entry."""
        parts = [(t, self.squared, _sizes(D, D @ x, reach)) for t, D in self.paid]
        if self.radius is None:
            parts.append((1, True, _sizes(self.A, self.b - self.A @ x, reach)))
        low, high = (
            sum(
                (t * (z[k] @ z[k] / 2 if square else norm(z[k])[k]) for t, square, z in parts), ZERO
            )
            for k in (0, 1)
        )
        return low, high

    def violation(self, x: np.ndarray, reach: np.ndarray | None = None) -> Fraction:
        """A lower bound on the infeasibility of x, or of all points within ``reach`` of it.

        That of the ball is relative to ‖b‖. That of a bound or a pin is the distance to it,
        relative to the largest entry of x, or to `size` if that is larger.
        """
        slack = zeros(len(x)) if reach is None else reach
        outside = [v - h - u for v, h, u in zip(x, slack, self.upper, strict=True) if u < INF]
        outside += [u - v - h for v, h, u in zip(x, slack, self.lower, strict=True) if u > -INF]
        for t, D in self.terms:
            if t == INF and D.any():
                outside.append(norm(_sizes(D, D @ x, reach)[0])[0] / norm(D.ravel())[1])
        worst = max([ZERO, *outside])
        worst = worst and worst / max(worst, self.size, *(abs(x) + slack))
        if self.radius is None:
            return worst
        excess = norm(_sizes(self.A, self.b - self.A @ x, reach)[0])[0] - self.radius
        return max(worst, excess / norm(self.b)[1])

    @cached_property
    def closest(self) -> np.ndarray | None:
        """A point of least misfit within the bounds and pins, or None if those conflict."""
        x = np.minimum(np.maximum(zeros(len(self.lower)), self.lower), self.upper)
        if (self.pins @ x).any():
            x = minimise(self.pins.T @ self.pins, 0 * x, self._box, x)
        return None if (self.pins @ x).any() else minimise(*self._fit, self._limits(x), x)

    @cached_property
    def optimum(self) -> Optimum:
        """The optimal value: exact, unless there is a ball or a term of several rows."""
        x = self.closest
        if x is None or (self.radius is not None and self.misfit(x) > self.radius**2):
            return INFEASIBLE
        # Every point of least misfit has the same Ax.
        fixed = self.radius is not None and self.misfit(x) == self.radius**2
        smooth = not self.squared and any(len(D) > 1 for _, D in self.paid)
        if smooth or (self.radius is not None and not fixed):
            all_pinned = replace(self, terms=[(INF if t else t, D) for t, D in self.terms])
            free = all_pinned.closest
            if free is not None and self.misfit(free) <= (self.radius or 0) ** 2:
                return Optimum(ZERO, ZERO, free)
            return groups.enclose(self, fixed) if smooth else self._on_the_sphere()
        x = self._penalised(Fraction(1), x, fixed)
        return Optimum(*self.objective(x), x)

    @cached_property
    def _fit(self) -> tuple[np.ndarray, np.ndarray]:
        return self.A.T @ self.A, self.b @ self.A

    @cached_property
    def _ridge(self) -> np.ndarray:
        return sum((D.T @ D * t for t, D in self.paid), 0 * self._fit[0])

    @cached_property
    def _box(self) -> list[Kink]:
        sides = list(zip(identity(len(self.lower)), self.lower, self.upper, strict=True))
        kinks = [Kink(row, low, -INF, 0) for row, low, _ in sides if low > -INF]
        return kinks + [Kink(row, high, 0, INF) for row, _, high in sides if high < INF]

    def _limits(self, x: np.ndarray, fixed: bool = False) -> list[Kink]:
        rows = [*self.pins, *self.A] if fixed else self.pins
        return [Kink(row, row @ x, -INF, INF) for row in rows] + self._box

    def _penalised(self, lam: Fraction, x: np.ndarray, fixed: bool = False) -> np.ndarray:
        """Minimise ½‖b − Ax‖² + lam·penalty from x, keeping Ax if that is ``fixed``."""
        H, g = (0 * part for part in self._fit) if fixed else self._fit
        kinks = self._limits(x, fixed)
        if self.squared:
            return minimise(H + lam * self._ridge, g, kinks, x)
        return minimise(H, g, kinks + [Kink(D[0], 0, -lam * t, lam * t) for t, D in self.paid], x)

    def _on_the_sphere(self) -> Optimum:
        """Search for the lam whose penalised minimiser has a misfit of radius².

        Each lam gives a lower bound by duality, and a mixture of minimisers from the two sides
        is feasible.
        """
        x, target = self.closest, self.radius**2
        lam = shortened((target - self.misfit(x)) / self.objective(x)[1] / 4, 8)  # too small
        low = replace(self, A=0 * self.A, b=0 * self.b, radius=None).optimum.low  # with no ball
        leap, tried, inside, outside = 8, [], None, None
        best = Optimum(low, self.objective(x)[1], x)
        for _ in range(200):
            x = self._penalised(lam, x)
            excess = self.misfit(x) - target
            low = max(low, self.objective(x)[0] + excess / (2 * lam))
            tried.append((lam, excess, x))
            inside, outside = (tried[-1], outside) if excess <= 0 else (inside, tried[-1])
            mixture = inside[2]
            if outside is not None:
                share = shortened(inside[1] / (inside[1] - outside[1]) * (1 - WIDTH**2), 200)
                mixture = mixture + share * (outside[2] - mixture)
            best = Optimum(low, self.objective(mixture)[1], mixture)
            if best.high - low <= WIDTH * low:
                break
            if outside is None:
                lam, leap = lam * leap, min(leap**2, 2**256)
            else:
                lam = _next_multiplier(inside[0], outside[0], tried)
        return best


def _next_multiplier(low: Fraction, high: Fraction, tried: list[Any]) -> Fraction:
    """A secant step in lam², in which the misfit of an ℓ1 problem is piecewise linear."""
    (first, before, _), (second, after, _) = tried[-2:]
    slow = len(tried) % 2 and (exponent(high / low) > 1 or 4 * abs(after) > abs(before))
    if before != after and not slow:
        square = (first**2 * after - second**2 * before) / (after - before)
        if low**2 < square < high**2:
            return root(square)[0]
    return shortened(root(low * high)[0], 12 - min(exponent(high / low - 1), 0))


def _sizes(M: np.ndarray, values: np.ndarray, reach: np.ndarray | None) -> tuple[Any, Any]:
    """The least and the most that each |value| can be when M's argument moves within reach."""
    if reach is None:
        return values, values
    change = abs(M) @ reach
    return np.maximum(abs(values) - change, ZERO), abs(values) + change
