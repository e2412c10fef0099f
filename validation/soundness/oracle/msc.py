"""The minimum of the MSC cost ½‖b − Ax‖² + Σ λφ(|x|; a), for real x."""

from dataclasses import dataclass
from decimal import Decimal, localcontext
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from .active_set import Kink, minimise
from .rational import (
    WIDTH,
    ZERO,
    Optimum,
    exponent,
    identity,
    is_semidefinite,
    root,
    shortened,
    solve,
    zeros,
)
from .recovery import Recovery


def relative_penalty(kind: str, t: Fraction) -> tuple[Fraction, Fraction]:
    """Bounds on φ(x; a)/|x| at t = a|x|, for the "log" or the "atan" penalty."""
    if t < WIDTH**2:
        return 1 - t, Fraction(1)
    if kind == "log":
        with localcontext(prec=120):  # `ln` rounds correctly
            value = Fraction((1 + Decimal(t.numerator) / t.denominator).ln()) / t
        return value * (1 - WIDTH**2), value * (1 + WIDTH**2)
    # Euler's series for the arctangent of √3·t/(2 + t), in fixed point and rounded down. Its
    # terms fall by a factor of at least 3/4, so each is under 8 units short, as is the tail.
    ratio = int(3 * t * t / (4 * (1 + t + t * t)) * 2**160)
    term, total, count = 2**160, 0, 0
    while term:
        total, count = total + term, count + 1
        term = term * ratio * 2 * count // (2 * count + 1) >> 160
    factor = (2 + t) / (2 * (1 + t + t * t)) / 2**160
    return total * factor, (total + 8 * count + 32) * factor


@dataclass(frozen=True, eq=False)
class Cost:
    """The cost on the columns of one support."""

    A: np.ndarray
    b: np.ndarray
    lam: np.ndarray
    a: np.ndarray
    kind: str

    @cached_property
    def gram(self) -> np.ndarray:
        return self.A.T @ self.A

    @cached_property
    def convex(self) -> bool:
        """Whether AᵀA − diag(λa) is semidefinite."""
        return is_semidefinite(self.gram - np.diag(self.lam * self.a))

    def objective(self, x: np.ndarray, reach: np.ndarray | None = None) -> tuple[Any, Any]:
        """Bounds on the cost at x, or at all points within ``reach`` of it in each entry."""
        reach = zeros(len(x)) if reach is None else reach
        residual, change = abs(self.b - self.A @ x), abs(self.A) @ reach
        ends = []
        for k, sign in enumerate((-1, 1)):
            r, sizes = (
                np.maximum(v + sign * h, ZERO) for v, h in [(residual, change), (abs(x), reach)]
            )
            shares = [relative_penalty(self.kind, t)[k] for t in self.a * sizes]
            ends.append(r @ r / 2 + (self.lam * sizes) @ np.array(shares, object))
        return ends[0], ends[1]

    @cached_property
    def optimum(self) -> Optimum:
        """Take proximal Newton steps. The lower end is zero unless the cost is convex."""
        eye = identity(len(self.a))
        box = np.full(len(eye), np.inf, object)
        terms = [(lam, row[None]) for lam, row in zip(self.lam, eye, strict=True)]
        plain = Recovery(self.A, self.b, terms, None, -box, box).optimum
        if not self.a.any():
            return plain
        kinks = [Kink(row[0], 0, -lam, lam) for lam, row in terms if lam]
        inverse, x = solve(self.gram, eye), plain.x
        best = Optimum(ZERO, self.objective(x)[1], x)
        for _ in range(40):
            gradient, curvature = self._smooth_part(x)
            if self.convex and inverse is not None:
                best = best._replace(low=self._lower_bound(x, gradient, inverse))
                if best.high - best.low <= WIDTH * best.high:
                    break
            H = self.gram + np.diag(curvature)
            H = H if is_semidefinite(H, strictly=True) else self.gram
            step = minimise(H, H @ x - gradient, kinks, x) - x
            for length in (Fraction(1, 4**k) for k in range(30)):
                trial = np.array([shortened(v, 240) for v in x + length * step], object)
                low, high = self.objective(trial)
                if low <= best.high:
                    break
            if low > best.high or not step.any():
                break
            x, best = trial, Optimum(best.low, high, trial)
        return best

    def _smooth_part(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient of the cost less Σ λ|x|, and nearly what the penalty adds to its Hessian."""
        t = self.a * abs(x)
        slope = 1 / (1 + t) if self.kind == "log" else 1 / (1 + t + t * t)
        bend = self.lam * self.a * slope**2 * (1 if self.kind == "log" else 1 + 2 * t)
        gradient = (self.A @ x - self.b) @ self.A + self.lam * (slope - 1) * np.sign(x)
        unit = [Fraction(2) ** (exponent(v) - 100) for v in bend]
        return gradient, -np.array([v // u * u for v, u in zip(bend, unit, strict=True)], object)

    def _lower_bound(self, x: np.ndarray, gradient: np.ndarray, inverse: np.ndarray) -> Fraction:
        """The cost lies above its tangent, and a better point z has ‖A(z − x)‖² ≤ 8·cost."""
        low, high = self.objective(x)
        at_zero = np.maximum(abs(gradient) - self.lam, ZERO)
        least = np.where(x != 0, abs(gradient + self.lam * np.sign(x)), at_zero)
        distances = np.array([root(8 * high * v)[1] for v in inverse.diagonal()], object)
        return max(low - least @ distances, ZERO)
