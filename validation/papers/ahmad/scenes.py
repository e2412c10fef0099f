"""The images and measurements of section IV of Ahmad and Schniter (2015)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pywt.data

import cvxreweight as cr
from cvxreweight.operators import Differences, SpreadSpectrum, SubsampledFourier, Wavelets, kt_mask

# The modified Shepp-Logan phantom: grey level, half-axes, centre, and angle in degrees.
ELLIPSES = (
    (1.0, 0.69, 0.92, 0, 0, 0),
    (-0.8, 0.6624, 0.874, 0, -0.0184, 0),
    (-0.2, 0.11, 0.31, 0.22, 0, -18),
    (-0.2, 0.16, 0.41, -0.22, 0, 18),
    (0.1, 0.21, 0.25, 0, 0.35, 0),
    (0.1, 0.046, 0.046, 0, 0.1, 0),
    (0.1, 0.046, 0.046, 0, -0.1, 0),
    (0.1, 0.046, 0.023, -0.08, -0.605, 0),
    (0.1, 0.023, 0.023, 0, -0.606, 0),
    (0.1, 0.023, 0.046, 0.06, -0.605, 0),
)


@dataclass(frozen=True)
class Scene:
    """An image, and the problem of recovering it with lam set by the noise."""

    truth: np.ndarray
    problem: Any


def measure(truth, A, analysis, decibels, rng):
    clean = A @ truth.ravel()
    parts = [1, 1j] if np.iscomplexobj(clean) else [1]
    variance = np.mean(abs(clean) ** 2) / 10 ** (decibels / 10) / len(parts)  # of each part
    y = clean + np.sqrt(variance) * rng.standard_normal((len(clean), len(parts))) @ parts
    return Scene(truth, cr.Problem(A, y, lam=variance, analysis=analysis))


def spread(truth, ratio, analysis, decibels, rng):
    A = SpreadSpectrum(truth.shape, round(ratio * truth.size), real=np.isrealobj(truth), seed=rng)
    return measure(truth, A, analysis, decibels, rng)


def differences(alpha, rng):
    """48×48 with 28 transitions, alpha times as many down the image as across it."""
    across, profiles = round(28 / (1 + alpha)), np.zeros((2, 48))
    for profile, count in zip(profiles, (28 - across, across), strict=True):
        profile[1 + rng.choice(47, count, replace=False)] = rng.standard_normal(count)
    truth = np.add.outer(*profiles.cumsum(axis=1))
    return spread(truth, 0.25, Differences(truth.shape), 40, rng)


def camera(ratio, rng, wavelets=("db1", "db2"), level=1, undecimated=True, whole=False):
    """The 96×104 crop at half resolution, or the whole 512×512 photograph."""
    truth = pywt.data.camera() / 255
    if not whole:
        truth = truth.reshape(256, 2, 256, 2).mean(axis=(1, 3))[30:126, 80:184]
    psi = Wavelets(truth.shape, wavelets, level=level, undecimated=undecimated)
    return spread(truth, ratio, psi, 30, rng)


def phantom(ratio, rng):
    """96×96, with equal real and imaginary parts."""
    line = np.linspace(-1, 1, 96)
    plane, truth = line - 1j * line[:, None], np.zeros((96, 96), complex)
    for grey, a, b, x, y, angle in ELLIPSES:
        z = (plane - complex(x, y)) * np.exp(-1j * np.radians(angle))
        truth[np.hypot(z.real / a, z.imag / b) <= 1] += grey * (1 + 1j)
    return spread(truth, ratio, Wavelets(truth.shape, "db1", undecimated=True), 40, rng)


def cine(truth, ratio, rng):
    """A profile or a sequence of images with time last, undersampled along its first axis."""
    real = np.isrealobj(truth)
    mask = kt_mask(truth.shape, ratio, real=real, seed=rng)
    A = SubsampledFourier(mask, axes=range(truth.ndim - 1), real=real)
    return measure(truth, A, Wavelets(truth.shape, ["db1", "db2", "db3"], level=2), 30, rng)


def generated_profile():
    """A line through a chest over 48 frames: still tissue, and a ventricle that beats."""
    place, beat = np.arange(144)[:, None], np.sin(np.pi * np.arange(48) / 48) ** 2

    def slab(centre, half):
        return (1 - np.tanh(abs(place - centre) - half)) / 2

    still = 0.3 * slab(72, 62) + 0.5 * slab(16, 3) - 0.25 * slab(112, 12) + 0.3 * slab(129, 2)
    still *= 1 + 0.15 * np.random.default_rng(0).standard_normal(place.shape)
    return (
        still + 0.7 * slab(70 + 2 * beat, 15 - 7 * beat) + 0.5 * slab(40 + 4 * beat, 6 - 3 * beat)
    )


def read_cine(path):
    """A cine with time last, scaled to a peak of 1."""
    frames = np.asarray(cr.io.read(path))
    if frames.ndim not in (2, 3):
        raise SystemExit(f"{path} has shape {frames.shape}, but a cine has two or three axes")
    return frames / abs(frames).max()


def busiest_profile(frames):
    """The column of a cine that changes most over time."""
    return frames if frames.ndim == 2 else frames[:, frames.var(axis=2).sum(axis=0).argmax()]
