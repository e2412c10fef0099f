"""The fast path for weighted ℓ2 problems: which system is solved, how, and for which δ.

Every form is min ‖b − Bu‖²/(2δ) + penalty: δ is one if penalised, zero for an equality, and for a
ball the value at which the residual's norm is the radius.
"""

import logging
import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ..._core.checks import Array
from ..._core.realform import RealForm, norm
from ...certificates.certificate import Certifier
from ...certificates.dual import Dual
from ...certificates.ridge import RidgeCertifier, proves_nearest
from ...certificates.search import Search
from ..budget import Budget
from .dual import DualSystem, UnpinnedSystem, Window
from .inverses import Factorised, Iterated, can_factorise, stacked
from .saddle import SaddleSystem

_log = logging.getLogger("cvxreweight")

# All of these are choices.
_MAX_ITER = 20_000  # conjugate-gradient iterations on one problem, unless the user says otherwise
_PATIENCE = 2000  # the same, for an operator that could be turned into a matrix instead
_FEW_UNPINNED = 0.5  # below this share of the columns, copying them out saves time
_AIM = 1e-8  # a factorisation gives this at no cost, and a loose answer would mislead the rule
_USUAL = Window(1.0, 1e-14)
# Wider, then lower: for when the largest variances are too few to fit the data.
_CAREFUL = (Window(1.0, 1e-22), *(Window(10.0**-k, 10.0 ** -(k + 20)) for k in (10, 20, 35, 50)))
# The search for a ball's δ is on its logarithm, and on that of the residual over the radius.
_FIRST_OFFSET = -5.0  # from the system's scale
_LONGEST_STEP, _FARTHEST = 25.0, 150.0
_LOG_RANGE = 700.0  # exp overflows at 709.8
_ON_SPHERE = 4e-15  # about 18 ε
_ROOT_ATOL, _ROOT_RTOL = 1e-14, 1e-15  # the second is about the least that SciPy accepts
_RETREATS = 6  # from just outside the ball

Answer = tuple[Array, Dual]
System = DualSystem | SaddleSystem


class FastRidge:
    """The fast path for one problem."""

    def __init__(self, form: RealForm, max_iter: int | None) -> None:
        self.certifier: Certifier = RidgeCertifier(form)
        self._max_iter = max_iter
        self._form = form = self.certifier.form
        self._start: Answer | None = None
        self._offset = (
            _FIRST_OFFSET  # the log of δ over the system's scale, in the last ball problem
        )
        # An analysis operator is hard on conjugate gradients, so it is a matrix if it can be.
        self._direct = (form.explicit or form.analysis is not None) and self._can_factorise

    def run(self, search: Search) -> Iterator[None]:
        """Offer points to ``search``, yielding after each stage; the caller stops once proved."""
        if proves_nearest(search):
            yield
        t = self._form.terms.spread(search.t)
        if not self._direct:
            rescue = self._max_iter is None and self._can_factorise
            budget = Budget(self._max_iter or (_PATIENCE if rescue else _MAX_ITER), search=search)
            search.begin("conjugate gradients")
            self._attempt(search, t, _USUAL, budget, search.tol)
            if search.proved or not rescue or search.seconds_left <= 0:
                yield
                return
            self._direct = True
        search.begin("factorisation")
        self._attempt(search, t, _USUAL, Budget(search=search), min(search.tol, _AIM))
        for window in _CAREFUL:
            if not search.proved and search.seconds_left > 0:
                search.begin("careful factorisation")
                self._attempt(search, t, window, Budget(search=search), search.tol)
        yield

    def _attempt(
        self, search: Search, t: Array, window: Window, budget: Budget, tol: float
    ) -> None:
        radius = self._form.radius
        with np.errstate(all="ignore"):  # whatever overflows is refused by the certificate
            system = self._system(t, window, budget, tol)
            answer = self._on_sphere(system, radius) if radius else None
            answer = answer or system.solve(1.0 if radius is None else 0.0, self._start)
            if search.offer(*answer, tol=tol):
                self._start = answer
            elif window is _USUAL and (t.min() == 0 or self._form.analysis is not None):
                # An optimum of zero has no digits to spare: every penalised term must vanish.
                system = self._system(np.where(t > 0, np.inf, 0.0), window, budget, tol)
                search.offer(system.solve(1.0, None)[0], Dual(np.zeros(len(self._form.b))), tol=tol)
        _log.debug("variances from %.0e to %.0e: gap %.1e", *window, search.certificate.gap)

    def _system(self, t: Array, window: Window, budget: Budget, tol: float) -> System:
        if self._form.analysis is not None:
            matrix = self._stacked if self._direct else None
            return SaddleSystem(self._form, t, matrix, window, budget, tol)
        if self._form.explicit and self._direct and 0 < np.mean(t < np.inf) < _FEW_UNPINNED:
            return UnpinnedSystem(self._form, t, window, budget, careful=window is not _USUAL)
        inverses: Factorised | Iterated = self._factorised if self._direct else self._iterated
        inverses.budget = budget
        if isinstance(inverses, Factorised):
            inverses.careful = window is not _USUAL
        return DualSystem(self._form, t, inverses, window)

    def _on_sphere(self, system: System, radius: float) -> Answer | None:
        """The answer at the δ whose residual is the radius, or None if no δ gives that."""
        last, answers = self._start, {}

        def excess(log_delta: float) -> float:
            nonlocal last
            if log_delta not in answers:
                answers[log_delta] = last = system.solve(math.exp(log_delta), last)
            misfit = norm(self.certifier.residual(answers[log_delta][0]))
            return math.log(max(misfit / radius, np.finfo(float).tiny))

        log_scale = math.log(system.scale or 1.0)
        edge = _LOG_RANGE - 2 * _LONGEST_STEP
        found = _crossing(excess, min(max(log_scale + self._offset, -edge), edge))
        if found is None:
            return None
        self._offset = found - log_scale
        return answers[found]

    @cached_property
    def _can_factorise(self) -> bool:
        return can_factorise(self._form.maps)

    @cached_property
    def _factorised(self) -> Factorised:
        return Factorised(self._form.fit.materialised())

    @cached_property
    def _iterated(self) -> Iterated:
        return Iterated(self._form.fit)

    @cached_property
    def _stacked(self) -> Any:
        return stacked(self._form.materialised().maps)


def _crossing(excess: Callable[[float], float], start: float) -> float | None:
    """Where a rising function, of slope at most one, reaches zero from below; or None."""
    from scipy.optimize import brentq

    near, step = start, min(max(-2 * excess(start), -_LONGEST_STEP), _LONGEST_STEP)
    while abs(step) > _ON_SPHERE and excess(near) * excess(near + step) > 0:
        near, step = near + step, math.copysign(min(4 * abs(step), _LONGEST_STEP), step)
        if abs(near - start) > _FARTHEST or abs(near + step) > _LOG_RANGE:
            return None
    if abs(step) <= _ON_SPHERE:
        return near
    if not excess(near) * excess(near + step) <= 0:  # NaN
        return None

    def rounded(at: float) -> float:
        return excess(at) if abs(excess(at)) > _ON_SPHERE / 2 else 0.0

    root = brentq(rounded, near, near + step, xtol=_ROOT_ATOL, rtol=_ROOT_RTOL, disp=False)
    # An inexact solver may land just outside the ball: step back inside.
    for _ in range(_RETREATS):
        if excess(root) <= _ON_SPHERE:
            break
        root -= 4 * excess(root) + _ROOT_RTOL * abs(root)
    excess(root)
    return float(root)
