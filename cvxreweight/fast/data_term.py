"""Proximal maps of the data term: of its conjugate always, and of itself where B allows."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from .._core.checks import Array
from .._core.linear import dense
from .._core.realform import RealForm, norm
from .._core.realmap import RealMap

#: Maps (v, τ) to the u that minimises the data term plus ‖u − v‖²/2τ, and to its multiplier ν.
DataProx = Callable[[Array, float], tuple[Array, Array]]

_SINGULAR = 1e-15  # derived: the rounding error of an SVD or a norm, a few machine epsilons
# The rest are choices.
_FACTOR_FLOPS = 2e10  # the most work on an SVD of B: a few seconds
_FILL, _SMALL = 8, 1e5  # a dense copy of B may have this many times its entries, plus this many
_TIGHT = 1e-13  # BBᵀ is taken for a multiple of the identity if a probe agrees this closely
_NOISE = 16  # or within so many epsilons, for an operator in single precision
_INVARIANT = 1e-10  # Lanczos has found an invariant subspace when so little leaves it
_MARGIN = 1.03  # on an estimate of a norm, which Lanczos approaches from below
_SECULAR_STEPS = 50  # a cap that Newton's method does not reach


def conjugate_prox(form: RealForm, w: Array, sigma: float) -> Array:
    """The proximal map of σG*, where G(r) is ½‖r‖² or the constraint on ‖r‖, and r = Bu − b."""
    if form.radius is None:
        return w / (1 + sigma)
    size = norm(w)
    return w * (1 - sigma * form.radius / size if size > sigma * form.radius else 0.0)


def squared_norm(maps: list[tuple[RealMap, float]], steps: int = 20) -> float:
    """Σ factor·KᵀK's largest eigenvalue, by Lanczos, with a margin unless it is found exactly."""
    if len(maps) == 1 and (known := getattr(maps[0][0].matrix, "squared_norm", None)):
        return float(known * maps[0][1])
    q = np.random.default_rng(0).standard_normal(maps[0][0].shape[1])
    q, before, beta = q / norm(q), np.zeros(len(q)), 0.0
    diagonal: list[float] = []
    off: list[float] = []
    for _ in range(steps):
        v = sum(factor * K.adjoint(K.forward(q)) for K, factor in maps) - beta * before
        diagonal.append(float(q @ v))
        v -= diagonal[-1] * q
        beta = norm(v)
        if beta <= _INVARIANT * max(diagonal):
            return float(linalg.eigvalsh_tridiagonal(diagonal, off)[-1])
        off.append(beta)
        q, before = v / beta, q
    return _MARGIN * float(linalg.eigvalsh_tridiagonal(diagonal, off[:-1])[-1])


def data_prox(form: RealForm) -> DataProx | None:
    """The exact proximal map, if BBᵀ is a multiple of the identity or can be diagonalised."""
    fit = form.fit
    probe = np.random.default_rng(0).standard_normal(fit.shape[0])
    image = fit.forward(fit.adjoint(probe))
    gain = float(image @ probe) / float(probe @ probe)
    if gain > 0 and norm(image - gain * probe) <= max(_TIGHT, _NOISE * fit.eps) * norm(image):

        def tight(v: Array, tau: float) -> tuple[Array, Array]:
            nu = conjugate_prox(form, (fit.forward(v) - form.b) / (tau * gain), 1 / (tau * gain))
            u = fit.adjoint(-tau * nu)
            u += v
            return u, -nu

        return tight
    m, n = fit.shape[0] // fit.channels, fit.shape[1] // fit.channels
    cheap = m * n * min(m, n) <= _FACTOR_FLOPS and m * n <= _FILL * fit.entries + _SMALL
    return _Diagonalised(form) if fit.explicit and cheap and gain > 0 else None


class _Diagonalised:
    """The proximal map in the basis of B's singular vectors."""

    def __init__(self, form: RealForm) -> None:
        channels = form.fit.channels
        block = dense(form.fit.block(np.arange(form.size // channels)))
        U, s, Vt = linalg.svd(block, full_matrices=False, check_finite=False)
        kept = s > _SINGULAR * np.sqrt(len(s)) * s[0]
        self._U, self._s, self._Vt = U[:, kept], s[kept, None], Vt[kept]
        self._radius, b = form.radius, form.b.reshape(-1, channels)
        self._b = self._U.T @ b
        self._outside = b - self._U @ self._b  # the part of the data that no u can fit
        if form.radius == 0 or kept.sum() == len(b):
            self._outside[:] = 0.0
        self._room = (form.radius or 0.0) ** 2 - float(np.vdot(self._outside, self._outside))

    def __call__(self, v: Array, tau: float) -> tuple[Array, Array]:
        V = v.reshape(-1, self._b.shape[1])
        residual, curvature = self._b - self._s * (self._Vt @ V), tau * self._s**2
        mu = 1.0 if self._radius is None else self._multiplier(residual, curvature)
        nu = residual / (mu + curvature)
        full = self._U @ nu + (self._outside / mu if mu else 0.0)
        return (V + tau * self._Vt.T @ (self._s * nu)).ravel(), full.ravel()

    def _multiplier(self, residual: Array, curvature: Array) -> float:
        """The μ at which ‖μ·residual/(μ + curvature)‖ fills the ball: a secular equation."""
        if self._room <= 0:
            return 0.0
        squares, curvature, step = (residual**2).sum(1), curvature[:, 0], 0.0
        for _ in range(_SECULAR_STEPS):  # Newton in 1/μ on the reciprocal norm rises to the root
            damped = 1 / (1 + step * curvature)
            size = float(squares @ damped**2)
            if size <= self._room * (1 + _SINGULAR):
                break
            slope = float(squares @ (curvature * damped**3))
            step += size * (np.sqrt(size / self._room) - 1) / slope
        return 1 / step if step else np.inf
