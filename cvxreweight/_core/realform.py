"""Every problem in real arithmetic, on flat vectors.

Complex numbers and rows of several measurement vectors are groups of real coordinates, laid out
as (coefficient, real or imaginary part, measurement vector). Certificates and solvers therefore
know one problem: a data term in ``b − Bu``, a weighted sum of norms of ``Du``, and a box.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg.blas import dnrm2

from .checks import Array
from .realmap import RealMap
from .terms import Terms

#: The relative accuracy at which solvers stop trying. No proof rests on it.
ROUNDING = 32 * float(np.finfo(float).eps)
#: A point within so many units in the last place of each entry of x may speak for x.
ULPS = 4


def norm(vector: Array) -> float:
    """The Euclidean norm of a real vector, safe from overflow and underflow."""
    if len(vector) > 1000 and 1e-280 < (squares := float(np.vdot(vector, vector))) < np.inf:
        return squares**0.5  # on long vectors this is twice as fast
    return float(dnrm2(vector)) if len(vector) else 0.0


def unblocked(push: Array, lower: Array | None, upper: Array | None) -> Array:
    """What is left of a push away from zero, where a bound at zero stops it."""
    if lower is None or upper is None:
        return push
    return np.where(np.where(push > 0, upper, lower) == 0, 0.0, push)


@dataclass(frozen=True, eq=False)
class RealForm:
    """A problem in real coordinates. Thresholds ``t`` are the weights, times lam if there is one.

    ``radius`` is None in the penalised form. ``lower`` and ``upper`` are both None or both arrays.
    With an ``origin``, u is measured from that, and the exact b is within ``b_error`` of ``b``.
    """

    fit: RealMap
    b: Array
    radius: float | None
    analysis: RealMap | None
    terms: Terms
    lower: Array | None
    upper: Array | None
    origin: Array | None = None
    b_error: float = 0.0
    #: What `balanced` multiplied each row by, if it did: 1 or more.
    row_factors: Array | None = None

    @property
    def size(self) -> int:
        """The number of real unknowns."""
        return self.fit.shape[1]

    @property
    def maps(self) -> list[RealMap]:
        """B, and D if there is one."""
        return [self.fit] if self.analysis is None else [self.fit, self.analysis]

    @property
    def explicit(self) -> bool:
        """Whether no map is an operator."""
        return all(part.explicit for part in self.maps)

    @cached_property
    def balanced(self) -> "RealForm":
        """The same problem, with the rows of an equality brought to one size if far from it.

        A row far smaller than the rest is still a constraint, but is lost in a residual's norm.
        """
        if self.radius != 0 or not self.fit.explicit:
            return self
        norms = self.fit.row_norms
        if norms.max() <= 100 * norms.min(where=norms > 0, initial=np.inf):
            return self
        # Powers of two change no digit of the data.
        factors = 2.0 ** -np.round(np.log2(np.where(norms > 0, norms / norms.max(), 1.0)))
        fit, error = self.fit.row_scaled(factors), self.b_error * factors.max()
        return replace(self, fit=fit, b=self.b * factors, b_error=error, row_factors=factors)

    def clip(self, u: Array) -> Array:
        """Project on the box."""
        if self.lower is None or self.upper is None:
            return u
        return np.minimum(np.maximum(u, self.lower), self.upper)

    def prox(self, v: Array, t: Array) -> Array:
        """Minimise ½‖u − v‖² + Σ tᵢ‖uᵢ‖ over the box; for a problem with no analysis operator."""
        terms = self.terms
        if self.lower is None or terms.scalar:
            return self.clip(terms.shrink(v, t))
        # Exact when only bounds at zero matter.
        u = terms.shrink(unblocked(v, self.lower, self.upper), t)
        outside = terms.norms(u - self.clip(u)) > 0
        if not outside.any():
            return u
        # Otherwise u = clip(s·v), where (1 − s)·‖u‖ = s·t fixes s in [0, 1] for each term.
        low, high = np.zeros(terms.count), np.ones(terms.count)
        for _ in range(54):
            s = (low + high) / 2
            short = (1 - s) * terms.norms(self.clip(terms.spread(s) * v)) >= s * t
            low, high = np.where(short, s, low), np.where(short, high, s)
        return np.where(terms.spread(outside), self.clip(terms.spread(low) * v), u)

    def materialised(self) -> "RealForm":
        """The same problem, with its operators held as matrices."""
        if self.explicit:
            return self
        analysis = self.analysis and self.analysis.materialised()
        return replace(self, fit=self.fit.materialised(), analysis=analysis)

    def coefficients(self, u: Array) -> Array:
        """``Du``, or ``u`` itself without an analysis operator."""
        return u if self.analysis is None else self.analysis.forward(u)

    def magnitudes(self, u: Array) -> Array:
        """The norm of each term, for rules and reports; no proof uses it.

        A coefficient counts as zero if it is within the last digits of u, or a solver's error.
        The latter does not grow with an offset.
        """
        z = self.coefficients(u)
        if self.analysis is not None:
            sizes, scale = np.abs(z), np.abs(u)
            scale = ULPS * np.finfo(float).eps * scale + ROUNDING * np.minimum(scale, np.ptp(u))
            # Only the entries that a row touches can explain it away, but that test costs more.
            small = (sizes <= (4 * scale.max()) * self.analysis.row_norms) & (sizes > 0)
            if small.any():
                generous = 1 if self.analysis.explicit else 4  # a few probes can fall far short
                z[small & (sizes <= generous * self.analysis.envelope(scale))] = 0.0
        return self.terms.norms(z)
