"""Problems built around a chosen optimum, by making its optimality conditions hold."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.checks import Array
from ..._core.realmap import pack
from ...certificates.dual import Dual
from ...problem import Problem
from ..diagonal import DiagonalProblem

# NumPy promises the stream of RandomState for ever, and that of Generator for one version.
Random = np.random.RandomState


@dataclass(frozen=True, eq=False)
class Draft:
    """A case without its name. ``plant`` holds the optimum and its multipliers, if known."""

    problem: Problem | DiagonalProblem
    weights: Array | None = None
    plant: tuple[Array, Any] | None = None


def gaussian(rng: Random, *shape: int, is_complex: bool = False) -> Array:
    """Entries of unit variance."""
    values = rng.standard_normal(shape)
    return (values + 1j * rng.standard_normal(shape)) / np.sqrt(2) if is_complex else values


def _sizes(values: Array, labels: Array) -> Array:
    """The norm of each term."""
    return np.sqrt(np.bincount(labels, (np.abs(values) ** 2).reshape(len(labels), -1).sum(axis=1)))


def _rows(factors: Array, like: Array) -> Array:
    return factors.reshape(-1, *[1] * (like.ndim - 1))


def _slopes(z: Array, weights: Array, labels: Array) -> tuple[Array, Array]:
    """The gradient of the penalty, and the rows where it is the only subgradient."""
    sizes = _sizes(z, labels)
    used = sizes > 1e-12 * sizes.max()
    factors = np.divide(weights, sizes, out=np.zeros(len(sizes)), where=used)
    return z * _rows(factors[labels], z), (used | (weights == 0))[labels]


def _labels(options: dict[str, Any], rows: int) -> Array:
    return np.unique(options.get("groups", np.arange(rows)), return_inverse=True)[1]


def synthesis(
    rng: Random,
    A: Array,
    x: Array,
    form: str,
    level: float,
    weights: Array | None = None,
    ties: int = 0,
    **options: Any,
) -> Draft:
    """Choose ν with Aᴴν = w·sign(x) on the support; shorten the columns that then pull too hard.

    Scaling a column keeps its angles to the others, so coherence and duplicates survive. The
    ``ties`` terms off the support that pull hardest are put exactly on their thresholds.
    """
    labels = _labels(options, len(x))
    w = np.ones(labels.max() + 1) if weights is None else weights
    slopes, fixed = _slopes(x, w, labels)
    inverse = np.linalg.pinv(A[:, fixed].conj().T, rcond=1e-10)
    nu = inverse @ slopes[fixed]
    stray = gaussian(rng, *nu.shape, is_complex=np.iscomplexobj(nu))
    stray -= inverse @ (A[:, fixed].conj().T @ stray)
    if np.linalg.norm(stray) > 1e-6:
        nu = nu + 0.5 * np.linalg.norm(nu) / np.linalg.norm(stray) * stray
    c = A.conj().T @ nu
    # The bound x ≥ 0 carries any pull towards the negative.
    pulls = _sizes(c.clip(0) if "lower" in options else c, labels)
    waiting = (np.bincount(labels, fixed) == 0) & (pulls > 0)
    pressure = np.divide(pulls, w, out=np.zeros(len(w)), where=waiting)
    # A copy of a column on the support is tied already, and must stay a copy.
    allowed = np.where(np.abs(pressure - 1) < 1e-9, pressure, 0.95 * np.tanh(pressure / 0.95))
    allowed = np.where(pressure < 0.9, pressure, allowed)
    allowed[np.argsort(-pressure, kind="stable")[:ties]] = 1.0
    factors = np.divide(allowed, pressure, out=np.ones(len(w)), where=pressure > 0)
    return _finished(A * factors[labels], x, nu, None, form, level, weights, options)


def analysis(
    rng: Random,
    A: Array,
    psi: Array,
    x: Array,
    form: str,
    level: float,
    weights: Array | None = None,
    **options: Any,
) -> Draft:
    """Choose a subgradient p at Ψx, and ν with Aᴴν = Ψᴴp; a wide A is bent to allow that."""
    labels = _labels(options, len(psi))
    w = np.ones(labels.max() + 1) if weights is None else weights
    slopes, fixed = _slopes(psi @ x, w, labels)
    stray = gaussian(rng, len(psi), is_complex=np.iscomplexobj(slopes))
    lengths = rng.uniform(0.1, 0.9, len(w)) * np.minimum(w, 2.0) / _sizes(stray, labels)
    p = np.where(fixed, slopes, stray * lengths[labels])
    wanted = psi.conj().T @ p
    nu = np.linalg.lstsq(A.conj().T, wanted)[0]
    if A.shape[0] < A.shape[1]:
        A = A + np.outer(nu, (wanted - A.conj().T @ nu).conj()) / np.vdot(nu, nu).real
    return _finished(A, x, nu, p, form, level, weights, {"analysis": psi, **options})


def _finished(
    A: Array,
    x: Array,
    nu: Array,
    p: Array | None,
    form: str,
    level: float,
    weights: Array | None,
    options: dict[str, Any],
) -> Draft:
    """Leave a residual along ν, of ``level`` times the size of Ax; none for an "exact" fit."""
    clean = A @ x
    price = 0.0 if form == "exact" else level * np.linalg.norm(clean) / np.linalg.norm(nu)
    size = {"lam": price} if form == "lam" else {"radius": price * np.linalg.norm(nu)}
    problem = Problem(A, clean + price * nu, **size, **options)
    scale, is_complex = problem.lam or 1.0, np.iscomplexobj(clean)
    dual = Dual(pack(scale * nu, is_complex), None if p is None else pack(scale * p, is_complex))
    return Draft(problem, weights, (x, dual))


def diagonal(
    rng: Random,
    r: Array,
    floor: float | None,
    rank: int = 2,
    units: Array | float = 1.0,
    is_complex: bool = False,
    weighted: bool = False,
) -> Draft:
    """Choose a dual X = VVᴴ, and G = diag(r) + S with S ⪰ 0 and SX = 0. ``floor`` is 0 or None.

    Where r is zero the diagonal of X exceeds the weight, so that the floor is what holds r up.
    """
    order = len(r)
    root = np.sqrt(units * np.ones(order))
    weights = rng.uniform(0.3, 3.0, order) if weighted else np.ones(order)
    V = gaussian(rng, order, rank, is_complex=is_complex)
    V *= (root * np.sqrt(weights * np.where(r == 0, 2, 1)) / np.linalg.norm(V, axis=1))[:, None]
    factor = gaussian(rng, order, 2 * order, is_complex=is_complex) / np.sqrt(2 * order)
    factor -= V @ np.linalg.lstsq(V, factor)[0]
    G = (factor @ factor.conj().T + np.diag(r)) * root * root[:, None]
    V = V / root[:, None]
    return Draft(DiagonalProblem(G, floor), weights, (r * root**2, V @ V.conj().T))
