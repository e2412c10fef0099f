"""Co-L1 on eight simulated coils, beside SigPy's L1WaveletRecon.

The two minimise different costs, so each is judged by its error in the image. SigPy runs as its
users call it, in single precision, with the best of several λ chosen on the true image. Co-L1 gets
only the noise level.
"""

from argparse import Namespace
from collections.abc import Callable
from functools import partial

import numpy as np
import pywt.data

import cvxreweight as cr
from cvxreweight.operators import Differences, Sense, Wavelets, kt_mask

from .._tables import report
from . import _timing as timing

COILS, SHARE, DECIBELS = 8, 0.25, 30
LAMS = (0.4, 0.2, 0.1)  # for SigPy, in units of the noise level


class Scan:
    """An image with a smooth phase, seen by a ring of coils on a quarter of the lines."""

    def __init__(self, magnitude: np.ndarray) -> None:
        rng = np.random.default_rng(0)
        v, u = np.meshgrid(*(np.linspace(-1, 1, side) for side in magnitude.shape), indexing="ij")
        self.image = magnitude * np.exp(1j * (u + v**2))
        ring = 1.5 * np.exp(2j * np.pi * np.arange(COILS) / COILS)
        fields = 1 / (u + 1j * v - ring[:, None, None])
        self.maps = fields / np.linalg.norm(fields, axis=0)
        self.mask = np.fft.fftshift(kt_mask(u.shape, SHARE, time_axis=None, decay=1, seed=rng))
        y = Sense(self.maps, self.mask, centred=True) @ self.image.ravel()
        self.sigma = np.sqrt(np.mean(abs(y) ** 2)) * 10 ** (-DECIBELS / 20)
        y += self.sigma / np.sqrt(2) * (rng.standard_normal((len(y), 2)) @ [1, 1j])
        self.kspace = np.zeros(self.maps.shape, complex)
        self.kspace[:, self.mask] = y.reshape(COILS, -1)

    def error(self, x: np.ndarray) -> float:
        return float(np.linalg.norm(x.ravel() - self.image.ravel()) / np.linalg.norm(self.image))

    def composite(self, dictionary: Callable) -> cr.Reweighted:
        A, y = Sense(self.maps, self.mask, centred=True), self.kspace[:, self.mask].ravel()
        p = cr.Problem(A, y, lam=self.sigma**2 / 2, analysis=dictionary(self.mask.shape))
        return cr.reweight(p, cr.CoL1(), solver="fast", max_iter=3, tol=1e-2)

    def sigpy(self, lam: float) -> np.ndarray:
        from sigpy.mri.app import L1WaveletRecon

        kspace, maps = self.kspace.astype(np.complex64), self.maps.astype(np.complex64)
        return L1WaveletRecon(kspace, maps, lam * self.sigma, show_pbar=False).run()


DICTIONARIES = {
    "differences": Differences,
    "undecimated Haar wavelets": partial(Wavelets, wavelets="db1", undecimated=True),
}


def photograph(side: int) -> np.ndarray:
    return pywt.data.camera().reshape(side, 512 // side, side, -1).mean(axis=(1, 3)) / 255


def run(args: Namespace) -> None:
    side = 32 if args.quick else 256
    scan, small = Scan(photograph(side)), Scan(photograph(16))
    small.sigpy(1)  # both compile on first use
    tries = {lam: timing.best_of(partial(scan.sigpy, lam), 0) for lam in LAMS}
    lam = min(tries, key=lambda lam: scan.error(tries[lam][1]))
    peer = min(seconds for seconds, _ in tries.values())
    rows = [[f"SigPy, λ = {lam}σ", f"{scan.error(tries[lam][1]):.3f}", f"{peer:.1f} s", "1", ""]]
    for name in DICTIONARIES:
        small.composite(DICTIONARIES[name])
        seconds, result = timing.best_of(partial(scan.composite, DICTIONARIES[name]), 0)
        times = f"{seconds:.1f} s", f"{seconds / peer:.1f}"
        rows.append([f"Co-L1, {name}", f"{scan.error(result.x):.3f}", *times, f"{result.gap:.0e}"])
    header = ["Method", "Relative error", "Time", "Over SigPy's", "Proved gap"]
    report(args, "mri", f"{COILS} coils, {side}×{side}.", header, rows)
