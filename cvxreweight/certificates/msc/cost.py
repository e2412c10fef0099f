"""The certificate of the MSC cost F(x) = ½‖y − Ax‖² + Σ λₙφ(‖xₙ‖; aₙ).

With AᴴA ⪰ diag(r), the data term lies above its tangent at x plus ½Σ rₙ‖zₙ − xₙ‖². That makes a
separable lower bound on F(z), convex if λₙaₙ ≤ rₙ, which a threshold function minimises exactly.
"""

from typing import NamedTuple, Protocol

import numpy as np

from ..._core.checks import Array
from ..._core.realform import RealForm, norm
from ..certificate import Certificate
from ..dual import toward_bounds
from ..primal import noise


class Separable(Protocol):
    """What the certificate needs of a penalty; see ``rules.parametric.Parametric``."""

    @property
    def lam(self) -> Array: ...
    @property
    def r(self) -> Array: ...
    def value(self, sizes: Array) -> Array: ...
    def weights(self, sizes: Array) -> Array: ...
    def minimiser(self, pull: Array) -> Array: ...


class Judgement(NamedTuple):
    """A certificate, and the largest violation of (34) in Selesnick and Bayram (2014)."""

    certificate: Certificate
    residual: float


def cost(form: RealForm, penalty: Separable, u: Array) -> float:
    """F at ``u``."""
    misfit = norm(form.b - form.fit.forward(u))
    return misfit**2 / 2 + float(penalty.value(form.terms.norms(u)).sum())


def correlations(form: RealForm, penalty: Separable, u: Array) -> tuple[Array, Array]:
    """Return Aᴴ(y − Ax), less the part that active bounds carry, and the penalty's gradient."""
    c = form.fit.adjoint(form.b - form.fit.forward(u))
    gradient = form.terms.gradient(u, penalty.lam * penalty.weights(form.terms.norms(u)))
    return c - toward_bounds(form, u, c - gradient, 0.0), gradient


def judge(form: RealForm, penalty: Separable, u: Array, kept: Array, unit: float) -> Judgement:
    """Judge a feasible ``u`` among the points that are zero outside the terms ``kept``.

    The residual of a term is relative to its λ, or to ``unit`` if that is zero.
    """
    terms, lam, r = form.terms, penalty.lam, penalty.r
    sizes, objective = terms.norms(u), cost(form, penalty, u)
    c, gradient = correlations(form, penalty, u)
    excess = terms.norms(c) - lam
    misses = np.where(sizes > 0, terms.norms(c - gradient), excess) / np.where(lam > 0, lam, unit)

    pull = c + terms.spread(r) * u
    best = penalty.minimiser(terms.norms(pull))
    move = terms.gradient(pull, best) - u
    gains = penalty.value(sizes) - penalty.value(best)
    gains += terms.sums(c * move) - r * terms.sums(move * move) / 2

    # Where r is zero the term is λ‖z‖, which is at most F at a minimiser. A correlation is known
    # only to rounding error: allow for that, and pay for it.
    slack = noise(form, u) * terms.norms(form.fit.column_norms) * (lam == 0)
    over = (r == 0) & (excess > slack)
    with np.errstate(divide="ignore"):
        gains[over] += objective * excess[over] / lam[over]
    gains += (r == 0) * slack * sizes

    lower = max(objective - float(np.abs(gains[kept]).sum()), 0.0)
    residual = float(misses[kept].max(initial=0.0))
    return Judgement(Certificate(objective, 0.0, lower, objective), residual)
