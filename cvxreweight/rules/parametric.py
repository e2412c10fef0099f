"""The penalty of MSC: one of the rules' penalties, with its own λ and a for every term."""

from dataclasses import dataclass

import numpy as np

from .._core.checks import Array
from ..results.msc import Design
from . import thresholds
from .separable import Atan, LogSum

#: Each penalty's name, its rule and its threshold function.
FAMILIES = {"atan": (Atan(), thresholds.atan), "log": (LogSum(), thresholds.log)}


@dataclass(frozen=True, eq=False)
class Parametric:
    """The terms λₙ·φ(sₙ; aₙ) in (25) of Selesnick and Bayram (2014), at magnitudes s.

    ``r`` is the curvature that the data term lends to each, which is at least λa.
    """

    name: str
    lam: Array
    a: Array
    r: Array

    @classmethod
    def of(cls, name: str, design: Design, count: int) -> "Parametric":
        """The penalty of a design, on ``count`` terms: it is zero outside the support."""
        full = np.zeros((3, count))
        full[:, design.support] = design.lam, design.a, design.r
        return cls(name, *full)

    def value(self, sizes: Array) -> Array:
        """λφ(s; a), which is λs where a is zero."""
        t, rule = self.a * sizes, FAMILIES[self.name][0]
        ratio = np.divide(rule.unit_value(t), t, out=np.ones(len(t)), where=t > 1e-20)
        return self.lam * sizes * ratio

    def weights(self, sizes: Array) -> Array:
        """φ′(s; a), without λ."""
        return FAMILIES[self.name][0].unit_slope(self.a * sizes)

    def curvature(self, sizes: Array) -> Array:
        """λφ″(s; a)."""
        return self.lam * self.a * FAMILIES[self.name][0]._unit_curvature(self.a * sizes)

    def minimiser(self, pull: Array) -> Array:
        """The s that minimises ½rs² + λφ(s; a) − pull·s; zero where r is."""
        r = np.where(self.r > 0, self.r, 1.0)
        return FAMILIES[self.name][1]((self.r > 0) * pull / r, self.lam / r, self.a)
