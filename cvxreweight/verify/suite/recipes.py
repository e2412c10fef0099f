"""How each case of the bank is made. A case's name seeds it, so adding one changes no other."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg

from ..._core.checks import Array
from ...methods.solve import lambda_max
from ...problem import Problem
from ..diagonal import DiagonalProblem
from . import planting
from .planting import Draft, Random, gaussian

Recipe = Callable[[Random], Draft]

#: The matrices that one word stands for, from a Gaussian matrix with columns of about unit norm.
_MATRICES: dict[str, Callable[[Random, Array], Array]] = {
    "gaussian": lambda rng, A: A,
    "coherent": lambda rng, A: 0.2 * A + A[:, :1],
    "bad columns": lambda rng, A: A * 10 ** rng.uniform(-1.5, 1.5, A.shape[1]),
    "bad rows": lambda rng, A: A * np.logspace(-1.5, 1.5, len(A))[:, None],
    "zero columns": lambda rng, A: A * (np.arange(A.shape[1]) % 7 != 6),
    "duplicates": lambda rng, A: np.hstack([A[:, :-8], A[:, :8]]),
    "repeated rows": lambda rng, A: np.vstack([A[:-3], A[:3]]),
    "identity": lambda rng, A: np.eye(len(A)),
    "fourier": lambda rng, A: linalg.dft(A.shape[1], "sqrtn")[
        rng.permutation(A.shape[1])[: len(A)]
    ],
    "thinned": lambda rng, A: A * (rng.uniform(size=A.shape) < 0.1) / np.sqrt(0.1),
    "nearly empty": lambda rng, A: A * (rng.uniform(size=A.shape) < 0.03) / np.sqrt(0.03),
    "random walk": lambda rng, A: np.cumsum(A, axis=1) / np.sqrt(1 + np.arange(A.shape[1])),
    "blur": lambda rng, A: linalg.toeplitz(np.exp(-0.5 * (np.arange(len(A)) / 1.5) ** 2)),
    "decaying spectrum": lambda rng, A: _with_spectrum(A, np.logspace(0.5, -4.5, min(A.shape))),
}


def _with_spectrum(A: Array, singular_values: Array) -> Array:
    left, _, right = np.linalg.svd(A, full_matrices=False)
    return left * singular_values @ right


def _weights(rng: Random, sort: str, used: Array) -> Array | None:
    """Weights with a trap on and off the support, which is the mask ``used``."""
    if sort == "ones":
        return None
    w = 10 ** rng.uniform(-0.5, 0.5, len(used))
    on, off = np.flatnonzero(used), rng.permutation(np.flatnonzero(~used))
    if sort == "zero":
        w[[*on[:2], off[0]]] = 0.0
    elif sort == "tiny":  # as after a few reweightings
        w[on[1:]] = 10 ** rng.uniform(-4, -1, len(on) - 1)
    elif sort != "varied":
        w[off[: len(off) // 2]] = {"huge": 1e6, "infinite": np.inf}[sort]
    return w


def sparse(
    rng: Random,
    form: str,
    level: float = 0.2,
    *,
    shape: tuple[int, int] = (20, 40),
    k: int = 5,
    matrix: str = "gaussian",
    weights: str = "ones",
    decades: float = 0.5,
    free_unit: float = 1.0,
    units: tuple[float, float] = (1.0, 1.0),
    complex_parts: str = "",
    group_sizes: tuple[int, ...] = (),
    vectors: tuple[int, ...] = (),
    **options: Any,
) -> Draft:
    """Plant k terms whose sizes span ``decades``. ``units`` are those of A and of x."""
    A = gaussian(rng, *shape, is_complex="A" in complex_parts) / np.sqrt(shape[0])
    A = _MATRICES[matrix](rng, A) * units[0]
    labels = np.arange(shape[1])
    if group_sizes:  # the members of a group are scattered
        labels = np.repeat(labels, np.resize(group_sizes, len(labels)))[: len(labels)]
        labels = options["groups"] = rng.permutation(labels)
    count = labels.max() + 1
    candidates = np.flatnonzero(np.bincount(labels, np.abs(A).sum(axis=0)))
    # The first columns are the ones that "duplicates" repeats.
    chosen = rng.permutation(candidates[: 8 if matrix == "duplicates" else count])[:k]
    sizes = np.zeros(count)
    sizes[chosen] = np.logspace(0, -decades, k) * units[1]
    x = gaussian(rng, shape[1], *vectors, is_complex="x" in complex_parts)
    x = (x / np.abs(x) * rng.uniform(0.5, 1.5, x.shape)).T * sizes[labels]
    x = np.abs(x.T) if "lower" in options else x.T
    w = _weights(rng, weights, sizes > 0)
    if w is not None and weights in ("huge", "infinite"):
        # Bait: one column explains all the data, and only its weight keeps it out.
        A[:, w[labels].argmax()] = 2 * A @ x / np.abs(x).max()
    if w is not None and free_unit != 1:  # a floor under the weights then shows
        A[:, w[labels] == 0] /= free_unit
        x[w[labels] == 0] *= free_unit
    return planting.synthesis(rng, A, x, form, level, w, **options)


def noisy(
    rng: Random,
    form: str,
    level: float = 0.0,
    *,
    k: int = 12,
    blur: bool = False,
    is_complex: bool = False,
    **options: Any,
) -> Draft:
    """Data as they come, with nothing planted. ``level`` is lam/λmax or radius/‖y‖."""
    A = gaussian(rng, 20, 40, is_complex=is_complex) / np.sqrt(20)
    if blur:
        A = np.exp(-0.5 * ((np.arange(40)[:, None] - np.arange(40)) / 1.5) ** 2)
    x = gaussian(rng, 40, is_complex=is_complex) * (rng.permutation(40) < k)
    y = A @ (np.abs(x) if "lower" in options else x)
    if form != "exact":
        y = y + 0.05 * gaussian(rng, len(y), is_complex=is_complex) * (k > 0)
    if form != "lam":
        return Draft(Problem(A, y, radius=level * float(np.linalg.norm(y)), **options))
    lam = level * (lambda_max(A, y, groups=options.get("groups")) or 1.0)
    return Draft(Problem(A, y, lam=lam, **options))


def _differences(n: int, order: int = 1) -> Array:
    return np.diff(np.eye(n), order, axis=0)


def cosparse(
    rng: Random,
    form: str,
    level: float = 0.2,
    *,
    operator: str = "differences",
    rows: int = 20,
    weights: str = "ones",
    unit: float = 1.0,
) -> Draft:
    """Plant a piecewise constant or linear signal of 36 samples, seen whole if ``rows`` is 36."""
    n, options = 36, {}
    A = np.eye(n) if rows == n else gaussian(rng, rows, n) / np.sqrt(rows)
    x = np.cumsum(gaussian(rng, n) * (rng.permutation(n) < 5)) + 1.0
    psi = _differences(n)
    if operator == "second differences":
        x, psi = np.cumsum(x - x.mean()) / 6, _differences(n, 2)
    elif operator == "fused":
        x, psi = np.where(np.arange(n) < 12, 0.0, x), np.vstack([psi, np.eye(n)])
    elif operator == "isotropic":
        image, step = np.ones((6, 6)), np.vstack([_differences(6), np.zeros(6)])
        image[1:4, 2:5], image[4:, :2] = 3.0, -1.0
        x, psi = image.ravel(), np.vstack([np.kron(step, np.eye(6)), np.kron(np.eye(6), step)])
        pixels, kept = np.tile(np.arange(n), 2), psi.any(axis=1)
        psi, options = psi[kept], {"groups": pixels[kept]}
    elif operator == "square":
        psi = np.eye(n) + 0.4 * gaussian(rng, n, n) / np.sqrt(n)
        x = np.linalg.solve(psi, gaussian(rng, n) * (rng.permutation(n) < 5))
    w = _weights(rng, weights, np.abs(psi @ x) > 1e-9)
    return planting.analysis(rng, A, psi * unit, x, form, level, w, **options)


def planted_bound(
    rng: Random, floor: float | None = 0.0, order: int = 8, first: float = 0.5, **options: Any
) -> Draft:
    """Plant a diagonal bound with a given ``first`` entry."""
    return planting.diagonal(rng, np.r_[first, rng.uniform(0.3, 1.5, order - 1)], floor, **options)


def given_bound(rng: Random, matrix: str, floor: float | None = 0.99) -> Draft:
    """A matrix that was not made for its answer."""
    H, pair = gaussian(rng, 24, 10), np.array([[1.0, 2.0], [2.0, 4.0]])
    G = {
        "gram": H.T @ H,
        "toeplitz": linalg.toeplitz(0.8 ** np.arange(12)),
        "diagonal": np.diag(rng.uniform(0.5, 5, 5)),
        "equicorrelated": 0.4 * np.eye(6) + 0.6,
        "singular": linalg.block_diag(pair, H[:, :4].T @ H[:, :4]),
    }[matrix]
    return Draft(DiagonalProblem(G, floor))


def _common(form: str, **fixed: Any) -> dict[str, Recipe]:
    """The traps that each of the three plain forms gets."""
    make = partial(sparse, form=form, **fixed)
    return {
        "plain": make,
        "weighted": partial(make, weights="varied"),
        "zero-weights": partial(make, weights="zero"),
        "tiny-weights": partial(make, weights="tiny"),
        "huge-weights": partial(make, weights="huge"),
        "infinite-weights": partial(make, weights="infinite"),
        "ties": partial(make, ties=3),
        "duplicate-columns": partial(make, matrix="duplicates"),
        "zero-columns": partial(make, matrix="zero columns"),
        "badly-scaled-columns": partial(make, matrix="bad columns"),
        "small-units": partial(make, units=(1e-3, 1e-6)),
        "large-units": partial(make, units=(1e3, 1e6)),
        "coherent": partial(make, matrix="coherent"),
        "wide-range": partial(make, decades=4, level=1e-2),
        "tall": partial(make, shape=(30, 12), weights="varied"),
    }


def _three_forms(**fixed: Any) -> dict[str, Recipe]:
    """What each structure gets."""
    make = partial(sparse, form="lam", **fixed)
    return {
        "plain": make,
        "weighted": partial(make, weights="varied"),
        "zero-weights": partial(make, weights="zero"),
        "huge-weights": partial(make, weights="huge"),
        "coherent": partial(make, matrix="coherent"),
        "small-units": partial(make, units=(1e-3, 1e-6)),
        "basis-pursuit": partial(make, form="exact", weights="varied"),
        "ball": partial(make, form="ball", weights="varied"),
    }


RECIPES: dict[str, dict[str, Recipe]] = {
    "lasso": {
        **_common("lam"),
        "diagonal": partial(
            sparse, form="lam", shape=(12, 12), matrix="identity", weights="varied"
        ),
        "large-free-coefficients": partial(sparse, form="lam", weights="zero", free_unit=100.0),
        "one-column": partial(sparse, form="lam", shape=(5, 1), k=1),
        "one-row": partial(sparse, form="lam", shape=(1, 6), k=1),
        "tiny-lam": partial(sparse, form="lam", level=1e-4),
        "noisy": partial(noisy, form="lam", level=0.02),
        "deconvolution": partial(noisy, form="lam", level=0.02, k=5, blur=True),
        "below-lambda-max": partial(noisy, form="lam", level=0.95),
        "at-lambda-max": partial(noisy, form="lam", level=1.0),
        "above-lambda-max": partial(noisy, form="lam", level=3.0),
        "zero-data": partial(noisy, form="lam", level=1.0, k=0),
    },
    "basis pursuit": {
        **_common("exact"),
        "repeated-rows": partial(sparse, form="exact", matrix="repeated rows"),
        "badly-scaled-rows": partial(sparse, form="exact", matrix="bad rows"),
        "not-sparse": partial(noisy, form="exact", k=30),
    },
    "ball": {
        **_common("ball"),
        "tiny-radius": partial(sparse, form="ball", level=1e-4),
        "noisy": partial(noisy, form="ball", level=0.1),
        "holds-zero": partial(noisy, form="ball", level=1.5),
    },
    "non-negative": {
        **_three_forms(lower=0.0, k=8),
        "noisy": partial(noisy, form="lam", level=0.01, lower=0.0),
        "deconvolution": partial(noisy, form="lam", level=0.002, k=5, blur=True, lower=0.0),
    },
    "group": {
        **_three_forms(group_sizes=(4, 1, 3, 2), k=3),
        "noisy": partial(noisy, form="lam", level=0.1, groups=np.arange(40) // 4),
        "at-lambda-max": partial(noisy, form="lam", level=1.0, groups=np.arange(40) // 4),
        "several-vectors": partial(sparse, form="lam", vectors=(3,), weights="varied"),
        "several-vectors-basis-pursuit": partial(sparse, form="exact", vectors=(3,)),
    },
    "complex": {
        **_three_forms(complex_parts="Ax"),
        "real-matrix": partial(sparse, form="lam", complex_parts="x"),
        "fourier": partial(sparse, form="exact", complex_parts="x", matrix="fourier"),
        "noisy": partial(noisy, form="lam", level=0.1, is_complex=True),
    },
    "analysis": {
        "denoising": partial(cosparse, form="lam", rows=36),
        "weighted": partial(cosparse, form="lam", weights="varied"),
        "zero-weights": partial(cosparse, form="lam", weights="zero"),
        "infinite-weights": partial(cosparse, form="lam", weights="infinite"),
        "trend": partial(cosparse, form="lam", rows=36, operator="second differences"),
        "fused": partial(cosparse, form="lam", operator="fused"),
        "isotropic": partial(cosparse, form="lam", rows=36, operator="isotropic"),
        "not-orthogonal": partial(cosparse, form="lam", operator="square"),
        "scaled-operator": partial(cosparse, form="lam", unit=100.0),
        "basis-pursuit": partial(cosparse, form="exact"),
        "ball": partial(cosparse, form="ball", weights="varied"),
    },
    "sdp": {
        "plain": planted_bound,
        "weighted": partial(planted_bound, weighted=True),
        "no-floor": partial(planted_bound, floor=None, first=-0.02),
        "active-floor": partial(planted_bound, first=0.0),
        "badly-scaled": partial(planted_bound, units=np.logspace(-1, 1, 8)),
        "small-units": partial(planted_bound, units=1e-9),
        "complex": partial(planted_bound, order=6, is_complex=True),
        "gram": partial(given_bound, matrix="gram"),
        "toeplitz": partial(given_bound, matrix="toeplitz"),
        "diagonal": partial(given_bound, matrix="diagonal"),
        "equicorrelated": partial(given_bound, matrix="equicorrelated"),
        "singular": partial(given_bound, matrix="singular"),
    },
}
