"""The saddle point of GMC, from products with A and its adjoint alone.

A step is that of Condat (2013) and Vũ (2013): a proximal gradient step down in x, and then one up
in v against the extrapolated x. Anderson's method combines the last few steps.
"""

import logging
import time
from collections.abc import Iterator

import numpy as np

from .._core.checks import Array
from .._core.compensated import EPS
from .._core.realform import RealForm, norm

_log = logging.getLogger("cvxreweight")

_MAX_ITER = 50_000  # a choice: as for one Lasso
# Tuned on the Fourier frame and on Table I: the steps that Anderson's method remembers, the ridge
# that keeps its equations solvable, and the growth of a step past which it is not trusted.
_MEMORY, _RIDGE, _GROWTH = 10, 1e-10, 2.0
# Choices. Power iterations for ‖A‖², and a margin for what they leave.
_POWER_STEPS, _MARGIN = 30, 1.1
# A choice: a pair is offered each time that the step has shrunk by this factor.
_PROGRESS = 10.0


def candidates(
    form: RealForm, t: Array, gamma: float, tol: float, deadline: float, max_iter: int | None
) -> Iterator[tuple[Array, Array]]:
    """Yield ever better pairs (x, v), for thresholds ``t`` and 0 < γ < 1."""
    step, history = _Step(form, t, gamma), _Anderson(2 * form.size)
    state, wanted = step.start(), None
    for iteration in range(max_iter or _MAX_ITER):
        if time.monotonic() >= deadline:
            break
        after = step(state)
        move = step.move(state, after)
        size = norm(move)
        if history.distrusts(size):
            state = history.retreat()
            continue
        wanted = size * tol**0.5 if wanted is None else wanted
        if size <= wanted:
            _log.debug("GMC step %d: moves %.1e", iteration, size)
            yield after[0], after[1]
            if size <= EPS * norm(step.move(0 * after, after)):
                return
            wanted = size / _PROGRESS
        state = history.extrapolate(after, move)
    after = step(state)
    yield after[0], after[1]


class _Step:
    """The map whose fixed points are the saddle points. A state is x, v, AᴴAx and AᴴAv."""

    def __init__(self, form: RealForm, t: Array, gamma: float) -> None:
        self._form, self._t, self._gamma, terms = form, t, gamma, form.terms
        energies = terms.sums(form.fit.column_norms**2)
        if not form.fit.explicit:  # estimated norms would only spoil a tight frame
            energies = np.ones(terms.count)
        self._energies = np.where(energies > 0, energies, energies.max() or 1.0)
        self._root = terms.spread(np.sqrt(self._energies))
        self._energies *= _MARGIN * self._squared_norm()
        self._pull = form.fit.adjoint(form.b)

    def _gram(self, u: Array) -> Array:
        return self._form.fit.adjoint(self._form.fit.forward(u))

    def _squared_norm(self) -> float:
        """That of A with its columns scaled, on the terms that are not pinned."""
        scale = self._form.terms.spread(self._t < np.inf) / self._root
        z, size = np.random.default_rng(0).standard_normal(self._form.size), 1.0
        for _ in range(_POWER_STEPS):
            z = scale * self._gram(scale * z / (norm(z) or 1.0))
            size = norm(z)
        return size or 1.0

    def start(self) -> Array:
        x = self._form.clip(np.zeros(self._form.size))
        return np.array([x, 0 * x, self._gram(x), 0 * x])

    def move(self, before: Array, after: Array) -> Array:
        """The change of x and v, in the units of the columns."""
        return ((after[:2] - before[:2]) * self._root).ravel()

    def __call__(self, state: Array) -> Array:
        """The lengths 2/(1 + γ) and 2/(3γ) meet the condition of Condat's proof."""
        form, gamma, (x, v, Gx, Gv) = self._form, self._gamma, state
        lengths = 2 / (1 + gamma) / self._energies
        slope = (1 - gamma) * Gx + gamma * Gv - self._pull
        x = form.prox(x - form.terms.spread(lengths) * slope, lengths * self._t)
        image, lengths = self._gram(x), 2 / 3 / self._energies
        v = v + form.terms.spread(lengths) * (2 * image - Gx - Gv)
        v = form.terms.shrink(v, lengths * self._t / gamma)
        return np.array([x, v, image, self._gram(v)])


class _Anderson:
    """The combination of the last states whose moves cancel best (Walker and Ni 2011)."""

    def __init__(self, size: int) -> None:
        self._moves, self._states = np.zeros((_MEMORY, size)), np.zeros((_MEMORY, 2 * size))
        self._products = np.zeros((_MEMORY, _MEMORY))
        self._count, self._least = 0, np.inf
        self._last: tuple[Array, Array] | None = None

    def distrusts(self, size: float) -> bool:
        """Whether the last extrapolation has led to a step much longer than the shortest yet."""
        return self._count > 0 and not size <= _GROWTH * self._least

    def retreat(self) -> Array:
        """Forget the past, and return the state before that extrapolation."""
        assert self._last is not None
        state, self._last, self._count = self._last[0], None, 0
        return state

    def extrapolate(self, state: Array, move: Array) -> Array:
        last, self._last = self._last, (state, move)
        self._least = min(self._least, norm(move))
        if last is None:
            return state
        slot, self._count = self._count % _MEMORY, self._count + 1
        self._states[slot], self._moves[slot] = (state - last[0]).ravel(), move - last[1]
        moves = self._moves[: self._count]
        held = len(moves)
        self._products[slot, :held] = self._products[:held, slot] = moves @ moves[slot]
        system = self._products[:held, :held]
        ridge = _RIDGE * (system.trace() + move @ move) + np.finfo(float).tiny
        mix = np.linalg.solve(system + ridge * np.eye(held), moves @ move)
        return state - (mix @ self._states[:held]).reshape(state.shape)
