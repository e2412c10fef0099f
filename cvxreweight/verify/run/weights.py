"""Whether recorded weights are the ones that a rule gives, and how they differ if not."""

from collections.abc import Iterator
from copy import copy
from typing import NamedTuple

import numpy as np

from ..._core.canonical import canonical
from ..._core.checks import Array
from ...methods.reweighting.reweighter import Reweighter
from ...model import Model
from ...problem import Problem


class Mismatch(NamedTuple):
    """The largest relative difference from the rule's weights; no message if it is allowed."""

    error: float = 0.0
    message: str = ""


class WeightChecker:
    """Shows a rule the recorded iterates, and compares its weights with the recorded ones."""

    def __init__(self, problem: Problem | Model, run: Reweighter, tol: float) -> None:
        self._problem, self.run, self._tol = problem, run, tol
        self._before: tuple[Reweighter, Array] | None = None

    def observe(self, u: Array) -> None:
        """Move on to the weights that follow the point ``u``."""
        self._before, self.run = (self.run, u), self._after(self.run, u)

    def _after(self, run: Reweighter, u: Array) -> Reweighter:
        run = copy(run)
        run.observe(canonical(self._problem).unpack(u), canonical(self._problem).magnitudes(u))
        return run

    def compare(self, given: Array, u: Array | None, *, any_factor: bool) -> Mismatch:
        """Judge the weights that led to ``u``. With ``any_factor``, only their ratios count."""
        wanted = self.run.weights
        scaled = given / _factor(given, wanted) if any_factor else given
        errors = _differences(scaled, wanted)
        error = float(errors.max())
        if error > self._tol:
            # A weight such as 1 − |x|/scale magnifies the rounding of a recorded x.
            near = np.array([wanted, *self._perturbed()])
            errors = _differences(scaled, scaled.clip(near.min(axis=0), near.max(axis=0)))
        if errors.max() <= self._tol:
            return Mismatch(error)
        i, count = int(errors.argmax()), int((errors > self._tol).sum())
        message = (
            f"{count} of {len(given)} weights are not the rule's: weights[{i}] is {given[i]:.9g}, "
            f"where the rule gives {wanted[i]:.9g}"
        )
        return Mismatch(error, "; ".join([message, *list(self._causes(given, u))[:1]]))

    def _perturbed(self) -> Iterator[Array]:
        """The rule's weights for points within the tolerance of the last one."""
        if self._before is not None:
            run, u = self._before
            for change in np.random.default_rng(0).uniform(-self._tol, self._tol, (3, len(u))):
                yield self._after(run, u * (1 + change)).weights
                yield self._after(run, u * (1 - change)).weights

    def _causes(self, given: Array, u: Array | None) -> Iterator[str]:
        wanted, near = self.run.weights, 100 * self._tol

        def proportional(other: Array) -> bool:
            return bool(_differences(given / _factor(given, other), other).max() <= near)

        if _differences(given, wanted).max() <= near:
            yield "they differ little: if they were saved with few digits, raise tol"
        if proportional(wanted):
            factor, scale = _factor(given, wanted), self.run.parameters.get("scale")
            usual = {
                "lam, which weights leave out": self._problem.lam,
                "1/scale, but the rule's slope at zero is 1": 1 / scale if scale else None,
            }
            names = [k for k, v in usual.items() if v and abs(factor / v - 1) <= near]
            yield f"all are the rule's times {factor:.6g}" + f" ({'; or '.join(names)})" * bool(
                names
            )
        if self._before is not None and proportional(self._before[0].weights):
            yield "they are the weights that the rule gave one step earlier"
        if u is not None and proportional(self._after(self.run, u).weights):
            yield "they follow from this step's x: record each x with the weights that led to it"
        with np.errstate(divide="ignore", over="ignore"):
            inverse = 1 / wanted
        if proportional(inverse):
            yield "they are the reciprocals of the rule's"
        if proportional(np.sqrt(wanted)):
            yield "they are the square roots of the rule's"


def _differences(first: Array, second: Array) -> Array:
    """From 0 for equal entries to 1 for entries of which only one is zero or infinite."""
    low, high = np.minimum(first, second), np.maximum(first, second)
    return 1 - np.divide(low, high, out=np.ones(len(low)), where=low < high)


def _factor(given: Array, wanted: Array) -> float:
    """The usual ratio of the entries that have one."""
    with np.errstate(all="ignore"):
        ratios = given / wanted
    usable = ratios[(ratios > 0) & (ratios < np.inf)]
    return float(np.sort(usable)[len(usable) // 2]) if len(usable) else 1.0
