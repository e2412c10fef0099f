"""The steps of ISTA, FISTA and AMP. Each costs one product with A and one with its adjoint."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._core.checks import Array
from ..._core.realform import RealForm, norm
from ...certificates.dual import Dual
from ...fast.data_term import squared_norm

_EPS, _HUGE = float(np.finfo(float).eps), float(np.finfo(float).max)
#: AMP's default χ over the minimax one, at which the support all but fills the rows of A.
_MARGIN = 1.2
#: AMP looks for oscillation over this many steps at a time.
_WINDOW = 10


class Ista:
    """Proximal gradient steps (Daubechies, Defrise and De Mol 2004). ``u`` is the iterate."""

    name = "ista"
    #: Steps up to this multiple of 1/‖A‖² are known to converge.
    longest = 2.0

    def __init__(self, form: RealForm, lam: float, u: Array, step: float | None) -> None:
        self.form, self.u, self.residual = form, u, form.b - form.fit.forward(u)
        self._lam, self._step_given = lam, step is not None
        self.step = step or 1 / (self._gain() or 1.0)
        self.parameters: dict[str, Any] = {}

    def _gain(self) -> float:
        return squared_norm([(self.form.fit, 1.0)])

    def advance(self, weights: Array) -> None:
        """Take one step."""
        self._descend(self.u, self.residual, self._lam * weights)

    def _descend(self, point: Array, residual: Array, thresholds: Array) -> None:
        form = self.form
        self.u = form.prox(point + self.step * form.fit.adjoint(residual), self.step * thresholds)
        self.residual = form.b - form.fit.forward(self.u)

    def lam(self, weights: Array) -> float:
        """The lam of the weighted problem that the iterate solves, if it is a fixed point."""
        return self._lam

    def hints(self) -> Iterator[tuple[Array, Dual | None]]:
        """Other points from which a lower bound may follow."""
        yield from ()

    def trouble(self) -> str:
        """What in the arguments may keep the method from converging; empty if nothing."""
        gain = self._gain() if self._step_given else 0.0
        if self.step * gain <= self.longest:
            return ""
        return (
            f"step={self.step:g} is too long for this A: keep it under {self.longest / gain:.3g}, "
            "or leave it out"
        )


class AcceleratedIsta(Ista):
    """FISTA (Beck and Teboulle 2009), with the restart of O'Donoghue and Candès (2015) if asked."""

    name = "fista"
    longest = 1.0

    def __init__(
        self, form: RealForm, lam: float, u: Array, step: float | None, restart: bool
    ) -> None:
        super().__init__(form, lam, u, step)
        self._restart, self._zeta = restart, 1.0
        self._ahead = self.u, self.residual

    def advance(self, weights: Array) -> None:
        u, residual = self.u, self.residual
        self._descend(*self._ahead, self._lam * weights)
        move = self.u - u
        if self._restart and float((self._ahead[0] - self.u) @ move) > 0:
            self._zeta = 1.0
        zeta = (1 + (1 + 4 * self._zeta**2) ** 0.5) / 2
        push, self._zeta = (self._zeta - 1) / zeta, zeta
        # The residual is affine in u, so the extrapolated one needs no product.
        self._ahead = self.u + push * move, self.residual + push * (self.residual - residual)


class Amp(Ista):
    """Approximate message passing (Donoho, Maleki and Montanari 2009).

    With z = y − Ax + (div/m)·z_prev, the point x + step·Aᵀz is the signal plus white noise, and is
    thresholded at χ times the size of that noise. At a fixed point z is a multiple of y − Ax, so
    x solves the weighted problem at a lam that follows from ‖y − Ax‖.
    """

    name = "amp"

    def __init__(
        self, form: RealForm, lam: float, u: Array, step: float | None, chi: float | None
    ) -> None:
        super().__init__(form, lam, u, step)
        rows, width = len(form.b), form.size / form.terms.count
        chi = chi or _MARGIN * minimax_threshold(min(rows / form.size, 0.5), width)
        self.parameters = {"chi": chi}
        self._factor = chi * (width / (rows * self.step)) ** 0.5
        self._floor, self._z = _EPS * norm(form.b), self.residual
        self._full_step, self._move = self.step, np.zeros(len(u))
        self._count, self._energy, self._turning, self._last_energy = 0, 0.0, 0.0, np.inf

    def _gain(self) -> float:
        return float(np.mean(self.form.fit.column_norms**2))

    def advance(self, weights: Array) -> None:
        before, thresholds = self.u, self._level(self._z, weights) * weights
        self._descend(self.u, self._z, thresholds)
        onsager = self._divergence(self.step * thresholds) / len(self._z)
        self._z = self.residual + onsager * self._z
        if not self._step_given:
            self._calm(self.u - before)

    def _calm(self, move: Array) -> None:
        """Shorten the step when x swings to and fro without settling. Fixed points stay the same.

        A rule favours the columns that such a swing has made large, and so feeds it.
        """
        self._energy += float(move @ move)
        self._turning += float(move @ self._move)
        self._count, self._move = self._count + 1, move
        if self._count % _WINDOW == 0:
            if self._turning < 0 and self._energy > self._last_energy / 2:
                self.step = max(0.8 * self.step, self._full_step / 4)
            self._last_energy, self._energy, self._turning = self._energy, 0.0, 0.0

    def lam(self, weights: Array) -> float:
        return self._level(self.residual, weights)

    def _level(self, residual: Array, weights: Array) -> float:
        return self._factor * max(norm(residual), self._floor) / self._unit(weights) or self._lam

    def _unit(self, weights: Array) -> float:
        """The weight that χ refers to: the median of terms at zero, which give the false alarms."""
        idle = self.form.terms.norms(self.u) == 0
        for candidates in weights[idle], weights:
            ranked = np.sort(candidates)
            first, end = ranked.searchsorted((0.0, _HUGE), "right")
            if first < end:
                return float(ranked[(first + end) // 2])
        return 1.0

    def _divergence(self, thresholds: Array) -> float:
        """The trace of the thresholding's Jacobian: ‖x‖₀ for real coefficients with no bounds."""
        form, u = self.form, self.u
        moving = u != 0
        if form.lower is not None:
            moving &= (u > form.lower) & (u < form.upper)
        if form.terms.scalar:
            return int(np.count_nonzero(moving))
        counts, sizes = form.terms.sums(1.0 * moving), form.terms.norms(u)
        on = (counts > 0) & (sizes > 0)
        # Slope 1 along a term, and the shrinkage factor in each direction across it.
        return float(np.sum(1 + (counts[on] - 1) * sizes[on] / (sizes[on] + thresholds[on])))

    def hints(self) -> Iterator[tuple[Array, Dual | None]]:
        """On exact data lam falls with the error, and the false alarms shrink but never vanish."""
        terms = self.form.terms
        noise = self._full_step * self._factor * norm(self._z) / self.parameters["chi"]
        clear = terms.spread(terms.norms(self.u) > 100 * noise)
        yield self.u * clear, Dual(np.zeros(len(self._z)))

    def trouble(self) -> str:
        needs = ["a large A with independent entries of mean zero and equal variance"]
        if self.form.fit.channels > 1:
            needs.append("columns of y (or real and imaginary parts) that are unrelated")
        if self._step_given:
            needs.append(f"a step of about {1 / (self._gain() or 1.0):.3g}")
        return (
            f"AMP needs {', '.join(needs)}, and a chi (here {self.parameters['chi']:.3g}) that is "
            "not too small for the rule; method='fista' needs none of these"
        )


def minimax_threshold(ratio: float, width: float = 1.0) -> float:
    """The χ at which AMP recovers the most terms from ``ratio`` measurements for each unknown.

    A term has ``width`` real coordinates, and R is the norm of unit-size noise on it. The worst
    signal with a fraction ε of non-zero terms has the risk ε(1 + χ²) + (1 − ε)·E(R − χ)₊², and
    recovery needs that to be less than ``ratio``.
    """
    reach = 8 / width**0.5
    radii = np.linspace(max(1 - reach, 0.0), 1 + reach, 401)
    radii = (radii[1:] + radii[:-1]) / 2
    density = np.exp((width - 1) * np.log(radii) - width * (radii**2 - 1) / 2)
    chi = np.linspace(0, 1 + reach, 901)[1:]
    false_alarms = np.maximum(radii - chi[:, None], 0) ** 2 @ density / density.sum()
    return float(chi[np.argmax((ratio - false_alarms) / (1 + chi**2 - false_alarms))])
