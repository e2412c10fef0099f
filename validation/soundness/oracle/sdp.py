"""The largest diagonal matrix below G, between a feasible point and a dual one."""

from dataclasses import dataclass
from decimal import Decimal, localcontext
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from .barrier import decimals, follow
from .rational import (
    WIDTH,
    ZERO,
    Optimum,
    echelon,
    exact,
    identity,
    is_semidefinite,
    null_space,
    real_matrix,
    solve,
    zeros,
)


@dataclass(frozen=True, eq=False)
class Diagonal:
    """Maximise wᵀr with G − diag(r) ⪰ 0, and r ≥ floor·αmin if there is a floor, which is below 1.

    G is semidefinite. A complex G is held as a real matrix of twice the order.
    """

    G: np.ndarray
    weights: np.ndarray
    floor: Fraction | None

    @classmethod
    def of(cls, G: np.ndarray, weights: np.ndarray, floor: float | None) -> "Diagonal":
        """Take floats as the numbers they denote."""
        G = real_matrix(G) if np.iscomplexobj(G) else G
        return cls(exact(G), exact(weights), None if floor is None else Fraction(floor))

    def is_below(self, r: np.ndarray) -> bool:
        """Whether G − diag(r) is semidefinite."""
        return is_semidefinite(self.G - np.diag(np.resize(r, len(self.G))))

    @cached_property
    def lowest(self) -> tuple[Fraction, Fraction]:
        """Bounds on floor·αmin; zero if there is no floor."""
        if not self.floor or not is_semidefinite(self.G, strictly=True):
            return ZERO, ZERO
        with localcontext(prec=150):
            power = inverse = solve(decimals(self.G), decimals(identity(len(self.G))))
            for _ in range(100):  # squaring leaves the eigenvector, however near the next one is
                power = power @ (power / power.trace() ** 2)
                if abs(power.trace() - 1) < 1e-40:
                    break
            estimate = Fraction(power.trace() / (power * inverse).sum())
        for width in (WIDTH / 10**6, WIDTH, 1):
            low, high = estimate * (1 - width), estimate * (1 + width)
            if self.is_below(np.array([low])) and not self.is_below(np.array([high])):
                return self.floor * low, self.floor * high
        raise RuntimeError("the oracle found no smallest eigenvalue")

    @cached_property
    def optimum(self) -> Optimum:
        """An interval around the optimal value, and the r that reaches its lower end."""
        count, (low, high) = len(self.weights), self.lowest
        owners, kept, free = np.arange(len(self.G)) % count, slice(None), np.ones(count, bool)
        if self.floor is not None:
            # A null vector forces r = 0 on its support. The rest has an interior.
            free[owners[(null_space(self.G) != 0).any(axis=1)]] = False
            kept = echelon(self.G)[1]
        r = zeros(count)
        if not free.any():
            return Optimum(ZERO, ZERO, r)
        G, w = self.G[kept][:, kept], self.weights[free]
        spread = (owners[kept, None] == np.flatnonzero(free)).astype(int).astype(object)
        r[free], X = self._follow(G, spread, w, high)
        if not self.is_below(r) or (self.floor is not None and min(r) < high):
            raise RuntimeError("the oracle left the feasible set")
        # ⟨X, G − diag(r)⟩ ≥ 0 bounds wᵀr, if X ⪰ 0 has the diagonal w, or more above a floor.
        short = (w - X.diagonal() @ spread) / spread.sum(axis=0)
        X = X + np.diag(spread @ (short if self.floor is None else np.maximum(short, ZERO)))
        if not is_semidefinite(X):
            X = np.diag(spread @ (w / spread.sum(axis=0)))
        surplus = X.diagonal() @ spread - w
        return Optimum(self.weights @ r, (G * X).sum() - low * surplus.sum(), r)

    def _follow(self, G: Any, spread: Any, w: Any, lowest: Fraction) -> tuple[Any, Any]:
        """A nearly optimal r, and a guess at the dual matrix."""
        with localcontext(prec=130):
            floored, eye = self.floor is not None, decimals(identity(len(G)))
            G, w, lowest = decimals(G), decimals(w), decimals(lowest)
            sizes = (G.diagonal() @ spread) / spread.sum(axis=0)
            if floored:  # diag(1/(K·G⁻¹ₙₙ)) lies below a G of order K
                room = solve(G - lowest * eye, eye).diagonal() @ spread
                start = lowest + 1 / (2 * len(G) * room)
            else:
                start = -np.where(sizes > 0, sizes, max(sizes))

            def inverse(r: np.ndarray) -> np.ndarray | None:
                slack = G - np.diag(spread @ r)
                return solve(slack, eye) if is_semidefinite(slack, strictly=True) else None

            def derivatives(r: np.ndarray, mu: Decimal) -> Any:
                if (floored and min(r) <= lowest) or (Y := inverse(r)) is None:
                    return None
                push = 1 / (r - lowest) if floored else 0 * r
                drift = Y.diagonal() @ spread - push
                return mu * drift - w, drift, mu * (spread.T @ (Y * Y) @ spread + np.diag(push**2))

            def done(r: np.ndarray, mu: Decimal) -> bool:
                return mu <= decimals(WIDTH) * max(abs(w @ r), decimals(WIDTH) * (w @ sizes))

            r, mu = follow(derivatives, start, w @ abs(start), done)
            X = inverse(r) * mu
            return exact(r), exact((X + X.T) / 2)
