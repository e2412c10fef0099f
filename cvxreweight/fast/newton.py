"""The last resort for small problems: an augmented Lagrangian, minimised by Newton's method.

First-order methods crawl on badly scaled or nearly singular problems. Here every term and
constraint is replaced by its Moreau envelope around the current multipliers, the smooth sum is
minimised exactly, and the multipliers are updated. The answer solves the true problem.
"""

from typing import Any

import numpy as np
from scipy import linalg, sparse

from .._checks import Array
from .._linear import dense
from .._realform import RealForm, norm
from ..certificates.certificate import Search
from ..certificates.dual import Dual
from .budget import Budget
from .data_term import conjugate_prox
from .lasso_forms import finish
from .primal_dual import feasible_point

#: The most unknowns for which the Newton system is formed.
MAX_UNKNOWNS = 1500


class AugmentedLagrangian:
    """Three blocks, each a matrix K, a multiplier v and a penalty σ: data, terms and box."""

    def __init__(self, form: RealForm) -> None:
        self.form, every = form, np.arange(form.size)
        identity = sparse.eye_array(form.size, format="csr")
        B = form.fit.columns(every)
        D = identity if form.analysis is None else sparse.csr_array(form.analysis.columns(every))
        self._K = [B, D] if form.lower is None else [B, D, identity]
        self._gram = dense(B.T @ B)
        self._sums = sparse.csr_array(
            (np.ones(D.shape[0]), (form.terms.labels(), np.arange(D.shape[0])))
        )
        # The σ of a term or a bound follows the data's curvature on the unknowns that it touches.
        self._metric = np.maximum(self._gram.diagonal(), 1e-12 * self._gram.diagonal().max() or 1.0)
        reach = self._sums @ (D.multiply(D) @ (1 / self._metric))
        self._stiffness = np.divide(1.0, reach, out=np.ones(len(reach)), where=reach > 0)

    def run(self, search: Search, budget: Budget) -> None:
        """Offer points to ``search``, starting from its best, until one is proved."""
        form, t, u = self.form, search.t, search.u
        nu, p = search.dual or Dual(np.zeros(len(form.b)))
        if p is None:
            p = self._K[0].T @ nu if form.analysis is None else np.zeros(self._K[1].shape[0])
        p = form.terms.project(p, t)
        v = [-nu, p, np.zeros(form.size)][: len(self._K)]
        usual = (t / np.sqrt(self._stiffness))[(t > 0) & (t < np.inf)]
        size = norm(form.b) or norm(u * np.sqrt(self._metric)) or 1.0
        sigma = first = float(np.median(usual)) / size * 10 if len(usual) else 1.0
        for _ in range(60):
            before = u
            u, w, steps = self._minimise(u, v, t, sigma, first)
            v = self._multipliers(w, t, sigma)
            moved = norm((u - before) * np.sqrt(self._metric)) / size
            if moved < 1e-5 and search.offer(self._point(u, w[1], v[1], t), self._dual(v)):
                return
            if not budget.spend(steps):
                break
            sigma *= 1.0 if steps > 25 or sigma > 1e16 * first else 5.0
        search.offer(self._point(u, w[1], v[1], t), self._dual(v))

    def _dual(self, v: list[Array]) -> Dual:
        return Dual(-v[0], None if self.form.analysis is None else v[1])

    def _point(self, u: Array, w: Array, p: Array, t: Array) -> Array:
        form = self.form
        if form.analysis is not None:
            return feasible_point(form, u, t, p)
        u = form.clip(u * form.terms.spread(form.terms.norms(w) > t))
        return u if form.radius is None else finish(form, u, t, 0.0)

    def _sigmas(self, sigma: float) -> list[Any]:
        data = 1e30 if self.form.radius is None else sigma  # a quadratic needs no envelope
        return [data, sigma * self.form.terms.spread(self._stiffness), sigma * self._metric]

    def _multipliers(self, w: list[Array], t: Array, sigma: float) -> list[Array]:
        """The proximal map of each block's conjugate. The data's w is already less σb."""
        form, sigmas = self.form, self._sigmas(sigma)
        v = [conjugate_prox(form, w[0], sigmas[0]), form.terms.project(w[1], t)]
        if form.lower is not None:
            v.append(w[2] - np.clip(w[2], sigmas[2] * form.lower, sigmas[2] * form.upper))
        return v

    def _minimise(
        self, start: Array, v: list[Array], t: Array, sigma: float, first: float
    ) -> tuple[Array, list[Array], int]:
        """Newton's method with an exact line search. Return u, the arguments v + σKu, the steps."""
        sigmas, K = self._sigmas(sigma), self._K
        w = [vj + s * (Kj @ start) for vj, s, Kj in zip(v, sigmas, K, strict=False)]
        w[0] = w[0] - sigmas[0] * self.form.b
        damping = self._metric * max(1e-4 * first**2 / sigma, 1e-15 * sigma)
        shift, initial = np.zeros(len(start)), None
        for steps in range(1, 51):  # noqa: B007
            v = self._multipliers(w, t, sigma)
            gradient = damping * shift + sum(Kj.T @ vj for Kj, vj in zip(K, v, strict=True))
            d = -_solve(self._hessian(w, t, sigmas) + np.diag(damping), gradient)
            slope = float(gradient @ d)
            initial = initial or slope
            if not slope < 1e-16 * initial:
                break
            images = [Kj @ d for Kj in K]
            moves = [s * image for s, image in zip(sigmas, images, strict=False)]

            def derivative(
                a: float,
                w: Any = w,
                moves: Any = moves,
                images: Any = images,
                d: Any = d,
                shift: Any = shift,
            ) -> float:
                there = self._multipliers(
                    [wj + a * mj for wj, mj in zip(w, moves, strict=True)], t, sigma
                )
                return float(d @ (damping * (shift + a * d))) + sum(map(np.dot, images, there))

            length = _line_search(derivative, slope)
            shift = shift + length * d
            w = [wj + length * mj for wj, mj in zip(w, moves, strict=True)]
            if length * norm(d) <= 1e-17 * norm(start + shift):
                break
        return start + shift, w, steps

    def _hessian(self, w: list[Array], t: Array, sigmas: list[Any]) -> Array:
        form, (B, D, *_) = self.form, self._K
        if form.radius is None:
            H = self._gram.copy()
        else:
            size, edge = norm(w[0]), sigmas[0] * form.radius
            H = self._gram * (
                sigmas[0] * (1 - edge / size) if size > edge else sigmas[0] * (edge == 0)
            )
            if size > edge > 0:
                normal = B.T @ w[0] / size
                H += np.outer(normal, normal * (sigmas[0] * edge / size))
        sizes = form.terms.norms(w[1])
        outside = sizes >= t
        factor = np.divide(t, sizes, out=1.0 * ~outside, where=outside & (sizes > 0))
        factor = 1.0 * ~outside if form.terms.scalar else factor
        slopes = sigmas[1] * form.terms.spread(factor)
        H += (D.T @ (sparse.diags_array(slopes) @ D)).toarray()
        if not form.terms.scalar:  # no curvature along a saturated term's own direction
            inverse = np.divide(1.0, sizes, out=np.zeros(len(t)), where=outside & (sizes > 0))
            E = (
                self._sums
                @ sparse.diags_array(np.sqrt(slopes) * w[1] * form.terms.spread(inverse))
                @ D
            )
            H -= (E.T @ E).toarray()
        if form.lower is not None:
            active = (w[2] <= sigmas[2] * form.lower) | (w[2] >= sigmas[2] * form.upper)
            H.flat[:: len(H) + 1] += sigmas[2] * active
        return H


def _solve(H: Array, gradient: Array) -> Array:
    """H⁻¹g, damping H just enough for its Cholesky factor to exist."""
    for damping in 10.0 ** np.arange(-15, 1, 2):
        factor, failed = linalg.lapack.dpotrf(H + np.diag(damping * H.diagonal()))
        if not failed:
            return linalg.lapack.dpotrs(factor, gradient)[0]
    return np.zeros(len(gradient))


def _line_search(derivative: Any, slope: float) -> float:
    """A step up to 1 at which a rising ``derivative``, equal to ``slope`` at 0, nearly vanishes."""
    low, high, below, above = 0.0, 1.0, slope, derivative(1.0)
    if above <= -1e-3 * slope:
        return 1.0
    for attempt in range(60):
        # The secant is quick, but crawls at a sharp kink: alternate it with bisection.
        fraction = below / (below - above) if attempt % 2 == 0 else 0.5 if low else 0.1
        middle = low + fraction * (high - low)
        value = derivative(middle)
        if abs(value) <= -1e-2 * slope:
            return middle
        low, high, below, above = (
            (middle, high, value, above) if value < 0 else (low, middle, below, value)
        )
    return low
