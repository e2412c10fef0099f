"""The certificate of the MSC cost F(x) = ½‖y − Ax‖² + Σ λₙφ(‖xₙ‖; aₙ).

With AᴴA ⪰ diag(r), the data term lies above its tangent at x plus ½Σ rₙ‖zₙ − xₙ‖². That makes a
separable lower bound on F(z), convex if λₙaₙ ≤ rₙ. What each term of it can gain by leaving x is
bounded by its slope there, and by how far it could go.
"""

from typing import NamedTuple, Protocol

import numpy as np

from ..._core.checks import Array
from ..._core.compensated import EPS, TINY, Rounded
from ..._core.realform import RealForm, norm
from ..arithmetic.rounding import Products, term_norms
from ..certificate import Certificate
from ..dual import toward_bounds
from .rounding import Interval, dot, relative_error

# Assumed: the roundings in one value of φ or its derivatives, with a logarithm or an arctangent.
_PENALTY_ROUNDINGS = 12
# A choice: past this relative error, a residual is worth the time of compensated arithmetic.
_PLAIN_ERROR = 1e-12


class Separable(Protocol):
    """What the certificate needs of a penalty; see ``rules.parametric.Parametric``."""

    @property
    def lam(self) -> Array: ...
    @property
    def a(self) -> Array: ...
    @property
    def r(self) -> Array: ...
    def value(self, sizes: Array) -> Array: ...
    def weights(self, sizes: Array) -> Array: ...
    def curvature(self, sizes: Array) -> Array: ...


class Judgement(NamedTuple):
    """A certificate, the interval of F at the point, and the largest violation of (34) there.

    The equation is that of Selesnick and Bayram (2014).
    """

    certificate: Certificate
    value: Interval
    residual: float


def cost(form: RealForm, penalty: Separable, u: Array) -> float:
    """F at ``u``, as computed."""
    misfit = norm(form.b - form.fit.forward(u))
    return misfit * misfit / 2 + float(penalty.value(form.terms.norms(u)).sum())


def correlations(form: RealForm, penalty: Separable, u: Array) -> tuple[Array, Array]:
    """Return Aᴴ(y − Ax), less the part that active bounds carry, and the penalty's gradient."""
    return _unblocked(form, penalty, u, form.fit.adjoint(form.b - form.fit.forward(u)))


def _unblocked(form: RealForm, penalty: Separable, u: Array, c: Array) -> tuple[Array, Array]:
    gradient = form.terms.gradient(u, penalty.lam * penalty.weights(form.terms.norms(u)))
    return c - toward_bounds(form, u, c - gradient, 0.0), gradient


def rounded_residual(fit: Products, b: Array, u: Array) -> Rounded:
    """b − Bu, with its error."""
    image = fit.source.forward(u)
    residual = b - image
    error = fit.forward_error(u, image) + EPS * np.abs(residual)
    blurred = norm(error) > _PLAIN_ERROR * norm(residual)
    return (fit.residual(u, None, b) if blurred else None) or Rounded(residual, error)


def half_square(vector: Rounded) -> Interval:
    """Enclose half the squared norm."""
    total = dot(vector.value, vector.value / 2)
    doubt = dot(vector.error, np.abs(vector.value) + vector.error).high
    return Interval(max(total.low - doubt, 0.0), total.high + doubt)


class Cost(NamedTuple):
    """F on the points that are zero outside the terms ``kept``.

    ``free_margin`` is a lower bound on the smallest eigenvalue of AᴴA on the terms that have
    neither λ nor r. The residual of a term is relative to its λ, or to ``unit`` if that is zero.
    """

    form: RealForm
    fit: Products
    penalty: Separable
    kept: Array
    free_margin: float
    unit: float

    def nearest(self, u: Array) -> Array:
        """The feasible point nearest to ``u``."""
        return self.form.clip(u) * self.form.terms.spread(self.kept)

    @np.errstate(all="ignore")
    def judge(self, u: Array) -> Judgement:
        """Enclose F at ``u``. If that is feasible, the certificate also encloses the least F."""
        form, penalty, terms, lam = self.form, self.penalty, self.form.terms, self.penalty.lam
        sizes, residual = term_norms(terms, u), rounded_residual(self.fit, form.b, u)
        rounding = relative_error(_PENALTY_ROUNDINGS + int(terms.sums(np.ones(len(u))).max()))
        misfit, paid = half_square(residual), dot(penalty.value(sizes), 1.0)
        doubt = rounding * (misfit.high + paid.high) + TINY * np.count_nonzero(u)
        value = Interval(max(misfit.low + paid.low - doubt, 0.0), misfit.high + paid.high + doubt)
        objective = float(np.square(norm(residual.value))) / 2 + float(penalty.value(sizes).sum())

        image = form.fit.adjoint(residual.value)
        error = self.fit.adjoint_error(residual.value, image, tight=True)
        raw = Rounded(image, error + form.fit.envelope(residual.error, transposed=True))
        c, gradient = _unblocked(form, penalty, u, raw.value)
        slopes = np.where(sizes > 0, terms.norms(c - gradient), terms.norms(c) - lam)
        errors = terms.norms(raw.error) + rounding * (
            terms.norms(raw.value) + terms.norms(gradient)
        )
        gain = self._most_gained(sizes, slopes + errors + rounding * abs(slopes), value.high)
        lower = np.fmax((value.low - gain * (1 + rounding)) * (1 - EPS), 0.0)
        misses = (slopes / np.where(lam > 0, lam, self.unit))[self.kept]
        proof = Certificate(objective, 0.0, float(lower), value.high)
        return Judgement(proof, value, float(misses.max(initial=0.0)))

    def _most_gained(self, sizes: Array, slopes: Array, highest: float) -> float:
        """Bound F(u) − min F, given each term's steepest rate of descent and F(u) ≤ ``highest``."""
        lam, a, r = self.penalty.lam, self.penalty.a, self.penalty.r
        norms = self.form.terms.norms(self.form.fit.column_norms)
        # Terms with neither λ nor r could go any distance. But their slopes are Aᴴe for a small e,
        # so they may be handed to the other terms, and to the move in Ax, which is under 2√(2F).
        loose = self.kept & (lam == 0) & (r == 0)
        pull = norm(slopes[loose & (norms > 0)])
        handed = pull and 2 * pull / np.sqrt(self.free_margin)
        slopes = slopes + handed * norms

        # A gain needs r·d²/2 ≤ (slope + 2λ)·d at the distance d. And λφ(‖z‖) ≤ F at a minimiser,
        # where φ(s) ≥ s/2 until a·φ(s) reaches a half.
        distance = np.where(r > 0, 2 * (slopes.clip(0) + 2 * lam) / r, np.inf)
        distance = np.fmin(
            distance, np.where(a * highest < 0.4 * lam, 2 * highest / lam + sizes, np.inf)
        )
        # A user's a may pass the edge of convexity by a little, which is paid for.
        concave = (lam * a * (1 + 2 * EPS) - r).clip(0)
        # Within half its size of u, a term has at least this curvature.
        curved = r + self.penalty.curvature(sizes / 2) * (1 + relative_error(_PENALTY_ROUNDINGS))
        stays = (curved > 0) & ((a == 0) | (4 * slopes < curved * sizes)) & (slopes > 0)
        gains = np.fmin(slopes * distance, np.where(stays, slopes**2 / (2 * curved), np.inf))
        gains += np.where(concave > 0, concave * distance**2 / 2, 0.0)
        return dot(gains[self.kept & ~loose].clip(0), 1.0).high + handed * np.sqrt(8 * highest)
