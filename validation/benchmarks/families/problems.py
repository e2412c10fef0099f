"""One problem of each family that people bring, at the size and the lam that they would use."""

from collections.abc import Callable
from functools import partial
from itertools import combinations_with_replacement
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pywt.data
from scipy import integrate, sparse, spatial

import cvxreweight as cr
from cvxreweight.operators import Blur, Convolution, Differences

from . import tools


class Case(NamedTuple):
    """The arguments of a `Problem`, the gap to reach, and the field's own tool if there is one."""

    A: Any
    y: np.ndarray
    options: dict[str, Any]
    tol: float
    tool: type[tools.Tool] | None

    def problem(self) -> cr.Problem:
        return cr.Problem(self.A, self.y, **self.options)


def noise(size: int, level: float) -> np.ndarray:
    return level * np.random.default_rng(1).standard_normal(size)


def trend(order: int, n: int, tol: float) -> Case:
    """ℓ1 trend filtering (Kim, Koh, Boyd and Gorinevsky 2009), at 1e-3·λmax."""
    t, D = np.linspace(0, 1, n), sparse.eye_array(n, format="csr")
    y = np.sin(9 * t) + 2 * np.abs(t - 0.4) + noise(n, 0.2)
    pull = y - np.polynomial.Legendre.fit(t, y, order - 1)(t)
    for _ in range(order):
        D, pull = D[1:] - D[:-1], np.cumsum(pull)[:-1]
    options = {"lam": 1e-3 * np.abs(pull).max(), "analysis": D}
    return Case(sparse.eye_array(n), y, options, tol, None)


def calcium(baseline: bool) -> Case:
    """Spikes under an AR(2) response (Friedrich, Zhou and Paninski 2017)."""
    H = Convolution([1], [1, -1.7, 0.712], n=(n := 20_000))
    y = H @ (1.0 * (np.random.default_rng(0).random(n) < 0.02)) + noise(n, 0.3)
    if baseline:
        options = {"radius": 0.3 * n**0.5, "intercept": True, "lower": 0}
        return Case(H, y + 2, options, 1e-8, tools.ConstrainedOasis)
    return Case(H, y, {"lam": 2, "lower": 0}, 1e-8, tools.Oasis)


def recorded_calcium(file: Path) -> Case:
    """GCaMP6f at 60 Hz, taken to rise in 25 ms and to decay in 400 ms."""
    y = np.load(file)["dff"].astype(float)
    H = Convolution([1], np.poly(np.exp(-1 / 60 / np.array([0.025, 0.4]))), n=len(y))
    return Case(H, y, {"lam": 1, "lower": 0}, 1e-8, tools.Oasis)


def seismic(n: int) -> Case:
    """Reflectors under a Ricker wavelet of 45 taps, at 1e-3·λmax."""
    t, rng = np.arange(-22, 23) / 5, np.random.default_rng(0)
    H = Convolution((1 - t**2) * np.exp(-(t**2) / 2), n=n)
    y = H @ (rng.standard_normal(n) * (rng.random(n) < 0.05)) + noise(n, 0.05)
    return Case(H, y, {"lam": 1e-3 * cr.lambda_max(H, y)}, 1e-8, tools.PyLops)


def sindy() -> Case:
    """One equation of Lorenz's system among the monomials up to degree 5 (Brunton et al. 2016)."""

    def field(_: float, s: np.ndarray) -> np.ndarray:
        return np.array([10 * (s[1] - s[0]), s[0] * (28 - s[2]) - s[1], s[0] * s[1] - 8 / 3 * s[2]])

    times = np.linspace(0, 20, 2000)
    states = integrate.solve_ivp(field, (0, 20), [-8, 7, 27], t_eval=times, rtol=1e-8).y
    powers = [list(c) for k in range(6) for c in combinations_with_replacement(range(3), k)]
    A = np.array([states[c].prod(axis=0) for c in powers]).T
    A, y = A / np.linalg.norm(A, axis=0), field(0, states)[1] + noise(len(times), 1)
    return Case(A, y, {"lam": 1e-4 * cr.lambda_max(A, y)}, 1e-8, tools.ScikitLearn)


def relaxation() -> Case:
    """An NMR decay as a non-negative sum of 200 exponentials."""
    times = np.geomspace(1e-3, 10, 200)
    A = np.exp(-np.linspace(1e-3, 3, 1000)[:, None] / times)
    y = A[:, [60, 110, 150]] @ [1, 0.6, 0.8] + noise(1000, 0.005)
    return Case(A, y, {"lam": 0.01, "lower": 0}, 1e-8, tools.ScikitLearn)


def super_resolution() -> Case:
    """Point sources on a grid eight times finer than the pixels, under a Gaussian spot."""
    A = np.exp(-((np.arange(128)[:, None] - np.arange(1024) / 8) ** 2) / (2 * 1.5**2))
    rng = np.random.default_rng(0)
    y = A[:, rng.choice(1024, 20, replace=False)] @ rng.uniform(1, 2, 20) + noise(128, 0.02)
    return Case(A, y, {"lam": 0.05, "lower": 0}, 1e-8, tools.Celer)


def graph() -> Case:
    """The fused Lasso on the Delaunay graph of 3,000 random places."""
    places = np.random.default_rng(0).random((3000, 2))
    corners = np.sort(spatial.Delaunay(places).simplices)
    edges = np.unique(corners[:, [0, 1, 0, 2, 1, 2]].reshape(-1, 2), axis=0)
    D = sparse.eye_array(3000, format="csr")
    y = (places[:, 0] > 0.4) + 1.0 * (np.hypot(*(places - 0.6).T) < 0.25) + noise(3000, 0.3)
    options = {"lam": 0.2, "analysis": D[edges[:, 0]] - D[edges[:, 1]]}
    return Case(D, y, options, 1e-6, tools.PyProximal)


def photograph(side: int) -> np.ndarray:
    """The top left of PyWavelets' `camera`, reduced to 64×64."""
    return pywt.data.camera().reshape(64, 8, 64, 8).mean(axis=(1, 3))[:side, :side].ravel() / 255


def image(A: Any, side: int, level: float, lam: float, **options: Any) -> Case:
    y = A @ photograph(side) + noise(A.shape[0], level)
    options |= {"lam": lam, "analysis": Differences((side, side))}
    return Case(A, y, options, 1e-4, tools.PyProximal)


def tomography() -> Case:
    """Sixteen parallel projections, each pixel shared between its two nearest detectors."""
    side, blocks = 48, []
    across, down = np.indices((side, side)).reshape(2, -1) - (side - 1) / 2
    for angle in np.linspace(0, np.pi, 16, endpoint=False):
        place = across * np.cos(angle) + down * np.sin(angle) + 0.75 * side
        blocks.append(np.maximum(1 - np.abs(np.arange(1.5 * side)[:, None] - place), 0))
    return image(sparse.csc_array(np.vstack(blocks) / side**0.5), side, 0.01, 0.01, lower=0)


def denoising() -> Case:
    """Isotropic: the two differences at each pixel are one group."""
    pixels = np.arange(64 * 64).reshape(64, 64)
    groups = np.r_[pixels[:-1].ravel(), pixels[:, :-1].ravel()]
    case = image(sparse.eye_array(64 * 64), 64, 0.1, 0.08, groups=groups)
    return case._replace(tool=tools.ScikitImage)


def inpainting() -> Case:
    seen = np.random.default_rng(0).random(64 * 64) < 0.5
    return image(sparse.eye_array(64 * 64, format="csr")[seen], 64, 0.01, 0.01)


def deblurring() -> Case:
    return image(Blur((48, 48), sigma=0.8, boundary="reflect"), 48, 0.01, 0.002)


def families(calcium_file: Path | None) -> dict[str, Callable[[], Case]]:
    recorded = {"Calcium, recorded, n = 11,000": partial(recorded_calcium, calcium_file)}
    return {
        "Trend, first differences, n = 10,000": partial(trend, 1, 10_000, 1e-8),
        "Trend, second differences, n = 10,000": partial(trend, 2, 10_000, 1e-8),
        "Trend, second differences, n = 100,000": partial(trend, 2, 100_000, 1e-6),
        "Trend, third differences, n = 10,000": partial(trend, 3, 10_000, 1e-6),
        "Trend, fourth differences, n = 1,000": partial(trend, 4, 1000, 1e-6),
        "Calcium, AR(2), n = 20,000": partial(calcium, False),
        "Calcium, with a radius and a baseline": partial(calcium, True),
        **(recorded if calcium_file else {}),
        "Seismic, n = 200": partial(seismic, 200),
        "Seismic, n = 3,000": partial(seismic, 3000),
        "SINDy, 2,000×56": sindy,
        "NMR relaxation, 1,000×200": relaxation,
        "Super-resolution, 128×1,024": super_resolution,
        "Graph fused Lasso, 3,000 nodes": graph,
        "Tomography, 48×48": tomography,
        "TV denoising, 64×64": denoising,
        "TV inpainting, 64×64": inpainting,
        "TV deblurring, 48×48": deblurring,
    }
