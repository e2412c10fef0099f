"""The complementarity conditions of the interior-point method: on half-lines, and on norms.

Each class owns some rows z = Kc − offset and their multipliers v. Linearised, its conditions say
that after a step z equals g + E·Δv, where E is a positive *compliance* and g is the *target*.
"""

from typing import Protocol

import numpy as np
from scipy import sparse

from ..._core.checks import Array
from ..._core.terms import Terms


class Cones(Protocol):
    """The variables of some cones. The methods are called in this order."""

    #: On the central path, `gap` is this times μ.
    degree: float

    def blend(self, share: float, z: Array, dv: Array) -> None:
        """Move a share of the way from the start to an earlier answer, at which the rows were z."""

    def linearise(self, e: Array) -> None:
        """Add the diagonal part of E to ``e``."""

    def aim(self, q: Array, mu: float) -> None:
        """Add the target to ``q``. For μ > 0 it corrects the curvature of the last direction."""

    def follow(self, dv: Array, extra: Array) -> float:
        """Complete a direction, given its extra unknowns. Return 1 over the longest step."""

    def gap(self, length: float) -> float:
        """The sum of the complementary products, after a step of this length."""

    def advance(self, length: float) -> None:
        """Take the step."""

    def add_rows(self, q: Array) -> None:
        """Add to ``q`` the z that these variables stand for."""


class HalfLines:
    """Limits sign·v ≤ limit on single rows. Each has a slack s, and a part x ≥ 0 of z = Σ sign·x.

    The term t·|z| is the two limits ±v ≤ t. The bound z ≥ 0 is v ≤ 0, or v ≤ t with that term.
    """

    def __init__(self, rows: Array, signs: Array, s: Array, x: Array, height: int) -> None:
        self._rows, self._signs, self.degree = rows, signs, float(len(rows))
        shape, pointers = (height, len(rows)), np.arange(len(rows) + 1)
        self._signed = sparse.csc_array((signs, rows, pointers), shape=shape)
        self._sums = sparse.csc_array((np.abs(signs), rows, pointers), shape=shape)
        self.s, self.x = s, x
        self._ds = self._dx = np.zeros(len(rows))

    def blend(self, share: float, z: Array, dv: Array) -> None:
        self.x = share * np.maximum(self._signs * z[self._rows], 0.0) + (1 - share) * self.x
        self.s = self.s - self._signs * dv[self._rows]

    def linearise(self, e: Array) -> None:
        self._inverse = 1 / self.s
        self._ratio = self.x * self._inverse
        e += self._sums @ self._ratio

    def aim(self, q: Array, mu: float) -> None:
        self._rest = -self.x
        if mu:
            target = (mu - self._dx * self._ds) * self._inverse
            self._rest += target
            q += self._signed @ target

    def follow(self, dv: Array, extra: Array) -> float:
        self._ds = -self._signs * dv[self._rows]
        self._dx = self._rest - self._ratio * self._ds
        return -min((self._ds * self._inverse).min(), (self._dx / self.x).min())

    def gap(self, length: float) -> float:
        if not length:
            return float(self.x @ self.s)
        return float((self.x + length * self._dx) @ (self.s + length * self._ds))

    def advance(self, length: float) -> None:
        self.x, self.s = self.x + length * self._dx, self.s + length * self._ds

    def add_rows(self, q: Array) -> None:
        q += self._signed @ self.x


#: A vector in a product of second-order cones: the first entry of each, and all the others.
_Vector = tuple[Array, Array]


class Norms:
    """Second-order cones ‖z‖ ≤ x₀ and ‖v‖ ≤ s₀, in the scaling of Nesterov and Todd (1997).

    For terms, s₀ is fixed at the threshold. For the ball, x₀ is fixed at the radius. E is then
    η²·I + aaᵀ/κ on each cone, and an extra unknown −aᵀΔv/κ keeps its second part out of the band.
    ``ball`` is the ball's weight on the central path, or zero for terms.
    """

    def __init__(
        self, rows: Array, terms: Terms, extras: Array, x0: Array, s0: Array, *, ball: float = 0.0
    ) -> None:
        self.rows, self._terms, self.extras, self._ball = rows, terms, extras, ball
        self._x, self._s = (x0, np.zeros(len(rows))), (s0, np.zeros(len(rows)))
        self._dx = self._ds = self._x
        self.degree = ball or float(terms.count)

    def blend(self, share: float, z: Array, dv: Array) -> None:
        (x0, _), (s0, _), x1, s1 = self._x, self._s, share * z[self.rows], -dv[self.rows]
        if self._ball:
            x1, s0 = self._terms.project(x1, share * x0), self._terms.norms(s1) + (1 - share) * s0
        else:
            x0 = self._terms.norms(x1) + (1 - share) * x0
        self._x, self._s = (x0, x1), (s0, s1)

    def _dot(self, a: _Vector, b: _Vector) -> Array:
        return a[0] * b[0] + self._terms.sums(a[1] * b[1])

    def _normalised(self, a: _Vector) -> tuple[_Vector, Array]:
        """A vector with a₀² − ‖a₁‖² = 1, and the factor that was taken out."""
        size = self._terms.norms(a[1])
        root = np.sqrt((a[0] - size) * (a[0] + size))
        return (a[0] / root, a[1] / self._terms.spread(root)), root

    def _rotated(self, w: _Vector, a: _Vector, sign: float) -> _Vector:
        """The hyperbolic rotation that takes (1, 0) to w, or for a negative sign its inverse."""
        first = w[0] * a[0] + sign * self._terms.sums(w[1] * a[1])
        return first, a[1] + w[1] * self._terms.spread(sign * (a[0] + first) / (1 + w[0]))

    def linearise(self, e: Array) -> None:
        spread = self._terms.spread
        (x, x_root), (s, s_root) = self._normalised(self._x), self._normalised(self._s)
        self._units = (x, x_root), (s, s_root)
        length = np.sqrt(2 + 2 * self._dot(x, s))
        self._w = w = (x[0] + s[0]) / length, (x[1] - s[1]) / spread(length)
        self._eta2 = x_root / s_root
        e[self.rows] += spread(self._eta2)
        self.a = w[1] / spread(w[0])
        self.kappa = (1 - 2 * w[0] ** 2 if self._ball else 1.0) / (2 * self._eta2 * w[0] ** 2)

    def aim(self, q: Array, mu: float) -> None:
        w, spread = self._w, self._terms.spread
        self._g = 0 * w[0], 0 * w[1]
        if mu:  # solve λ∘d = μ − (W⁻¹Δx)∘(WΔs) for λ = Ws; the target is Wd
            dx, ds = self._rotated(w, self._dx, -1), self._rotated(w, self._ds, 1)
            r0 = mu * (self._ball or 1.0) - self._dot(dx, ds)
            r1 = -spread(dx[0]) * ds[1] - spread(ds[0]) * dx[1]
            s, root = self._units[1]
            lam = self._rotated(w, s, 1)
            d0 = lam[0] * r0 - self._terms.sums(lam[1] * r1)
            d1 = (r1 - spread(d0) * lam[1]) / spread(lam[0] * root)
            self._g = self._rotated(w, (d0 / root, d1), 1)
        self._target = self._g[1]
        if self._ball:
            self._miss = (self._g[0] - self._x[0]) / (2 * w[0] ** 2 - 1)
            self._target = self._g[1] - w[1] * spread(2 * w[0] * self._miss)
        q[self.rows] += self._target

    def follow(self, dv: Array, extra: Array) -> float:
        dv, extra, spread = dv[self.rows], extra[self.extras], self._terms.spread
        dx1 = self._target - self._x[1] + spread(self._eta2) * dv - self.a * spread(extra)
        if self._ball:
            self._dx, self._ds = (0 * extra, dx1), ((self._miss + extra) / self._eta2, -dv)
        else:
            self._dx, self._ds = (self._g[0] - self._x[0] - extra, dx1), (0 * extra, -dv)
        worst = 0.0
        for (unit, root), step in zip(self._units, (self._dx, self._ds), strict=True):
            first, rest = self._rotated(unit, step, -1)
            worst = max(((self._terms.norms(rest) - first) / root).max(), worst)
        return worst

    def _after(self, length: float) -> list[_Vector]:
        pairs = (self._x, self._dx), (self._s, self._ds)
        return [(a[0] + length * d[0], a[1] + length * d[1]) for a, d in pairs]

    def gap(self, length: float) -> float:
        x, s = self._after(length)
        return float(x[0] @ s[0] + x[1] @ s[1])

    def advance(self, length: float) -> None:
        self._x, self._s = self._after(length)

    def add_rows(self, q: Array) -> None:
        q[self.rows] += self._x[1]
