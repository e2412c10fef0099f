"""Total-variation and undecimated-wavelet recovery of an image, against PyProximal and SigPy.

The peers get our operators, the closed-form proximal map of the data term, and their best step.
Everyone, we too, stops at the first iteration whose objective is within 1e-4 of the optimum.
"""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pywt.data

import cvxreweight as cr
from cvxreweight.operators import Differences, SpreadSpectrum, Wavelets

from .._tables import report
from . import _timing as timing

TARGET = 1e-4
MOST = 1500


class Scene:
    """The photograph from 0.4·N spread-spectrum measurements at 30 dB. lam is near its best."""

    def __init__(self, side: int, wavelets: bool) -> None:
        image = pywt.data.camera().reshape(side, 512 // side, side, -1).mean(axis=(1, 3)) / 255
        self.A = SpreadSpectrum(image.shape, round(0.4 * image.size), real=True, seed=0)
        clean = self.A @ image.ravel()
        noise = np.sqrt(np.mean(clean**2)) * 10 ** (-30 / 20)
        self.y = clean + noise * np.random.default_rng(0).standard_normal(len(clean))
        self.lam = 0.3 * noise
        if wavelets:
            self.D, self.norm = Wavelets(image.shape, ["db1", "db2"], undecimated=True), np.sqrt(2)
        else:
            self.D, self.norm = Differences(image.shape), np.sqrt(8)
        self.weights = np.ones(self.D.shape[0])
        for name, band in self.D.bands.items():
            self.weights[band] = "approx" not in name
        self.t = self.lam * self.weights

    def problem(self) -> cr.Problem:
        return cr.Problem(self.A, self.y, lam=self.lam, analysis=self.D)

    def objective(self, x: np.ndarray) -> float:
        return np.sum((self.y - self.A @ x) ** 2) / 2 + self.t @ np.abs(self.D @ x)

    def data_prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        return x - tau / (1 + tau) * self.A.rmatvec(self.A.matvec(x) - self.y)


def pyproximal(scene: Scene, tau: float, count: int, watch: Any = None) -> np.ndarray:
    import pylops
    import pyproximal as pp

    class Data(pp.ProxOperator):
        def __call__(self, x: np.ndarray) -> float:
            return 0.0  # only printed

        def prox(self, x: np.ndarray, tau: float) -> np.ndarray:
            return scene.data_prox(x, tau)

    D = pylops.FunctionOperator(scene.D.matvec, scene.D.rmatvec, *scene.D.shape)
    start, sigma = scene.A.rmatvec(scene.y), 0.999 / (tau * scene.norm**2)
    return pp.optimization.primaldual.PrimalDual(
        Data(), pp.L1(scene.t), D, start, tau, sigma, niter=count, callback=watch
    )


def sigpy(scene: Scene, tau: float, count: int, watch: Any = None) -> np.ndarray:
    from sigpy.alg import PrimalDualHybridGradient

    x, low = scene.A.rmatvec(scene.y), -scene.t
    method = PrimalDualHybridGradient(
        lambda _, v: np.clip(v, low, scene.t, out=v),
        lambda step, v: scene.data_prox(v, step),
        scene.D.matvec,
        scene.D.rmatvec,
        x,
        np.zeros(len(low)),
        tau,
        0.999 / (tau * scene.norm**2),
        max_iter=count,
    )
    while not method.done():
        method.update()
        if watch:
            watch(x)
    return x


def ours(scene: Scene, count: int | None = None) -> cr.Solution:
    return cr.solve(scene.problem(), scene.weights, cr.Fast(max_iter=count), TARGET)


def iterations(run: Callable[..., Any], good: Callable[[np.ndarray], bool], most: int) -> int:
    """How many iterations a peer needs, or one more than ``most``."""
    count = 0

    def watch(x: np.ndarray) -> None:
        nonlocal count
        count += 1
        if good(x):
            raise InterruptedError

    try:
        run(most, watch)
    except InterruptedError:
        return count
    return most + 1


def tuned(scene: Scene, good: Callable[[np.ndarray], bool]) -> float:
    """The best primal step on a grid of ratio √2. Both peers run the same method."""
    tau = 0.005 / scene.lam
    fewest = iterations(partial(sigpy, scene, tau), good, MOST)
    for factor in (2**0.5, 2**-0.5):
        while (count := iterations(partial(sigpy, scene, tau * factor), good, fewest)) < fewest:
            tau, fewest = tau * factor, count
    return tau


def row(scene: Scene) -> list:
    bound = cr.solve(scene.problem(), scene.weights, "fast", 1e-5).lower_bound

    def error(x: np.ndarray) -> float:
        return 1 - bound / scene.objective(x)

    def good(x: np.ndarray) -> bool:
        return error(x) <= TARGET

    tau, peers = tuned(scene, good), []
    for peer in (pyproximal, sigpy):
        run = partial(peer, scene, tau)
        count = iterations(run, good, MOST)
        peers.append(timing.loosest(peer.__name__, run, [count], error, TARGET))
    counts = range(40, MOST, 5)
    capped = timing.loosest("ours", lambda count: ours(scene, count).x, counts, error, TARGET)
    seconds, proved = timing.best_of(partial(ours, scene))
    alone = timing.Timed(
        "ours", seconds, proved.gap, proved.status == "optimal", partial(ours, scene)
    )
    capped, alone, *peers = timing.race(capped, alone, *peers)
    best = timing.better(peers)
    return [capped, *peers, timing.ratio(capped, best), alone, timing.ratio(alone, best)]


def run(args: Namespace) -> None:
    side = 64 if args.quick else 256
    names = {"Total variation": False, "Undecimated db1 and db2": True}
    rows = [[name, *row(Scene(side, wavelets))] for name, wavelets in names.items()]
    header = ["Problem", "Ours", "PyProximal", "SigPy", "Ratio", "Ours with its own proof", "Ratio"]
    report(args, "imaging", f"A {side}×{side} image, to within 1e-4.", header, rows)
