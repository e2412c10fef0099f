"""The penalty of MSC: one of the rules' penalties, with its own λ and a for every term."""

from dataclasses import dataclass

import numpy as np

from .._core.checks import Array
from .._core.compensated import EPS
from ..results.msc import Design
from .separable import MCP, Atan, LogSum

#: Each penalty's rule. All have φ″ ≥ −1, and a φ″ that only rises.
FAMILIES = {"atan": Atan(), "log": LogSum(), "firm": MCP()}


@dataclass(frozen=True, eq=False)
class Parametric:
    """The terms λₙ·φ(sₙ; aₙ) in (25) of Selesnick and Bayram (2014), at magnitudes s.

    ``r`` is the curvature that the data term lends to each, and the cost is convex if r ≥ λa.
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
        t, values = self.a * sizes, self.lam * sizes
        bent = np.flatnonzero(t > EPS)
        values[bent] *= FAMILIES[self.name].unit_value(t[bent]) / t[bent]
        return values

    def weights(self, sizes: Array) -> Array:
        """φ′(s; a), without λ."""
        return FAMILIES[self.name].unit_slope(self.a * sizes)

    def curvature(self, sizes: Array) -> Array:
        """λφ″(s; a)."""
        return self.lam * self.a * FAMILIES[self.name]._unit_curvature(self.a * sizes)
