"""The experiments of Ravazzi and Magli (2018) on images, with those that PyWavelets ships."""

from functools import partial

import numpy as np
import pywt.data

import cvxreweight as cr
from cvxreweight.plotting._figure import panels

from ..._common import run_trials, save_figure
from ..._tables import Estimate, report, require

NAMES = ("camera", "ascent", "aero")
SHAPE = (256, 256)


def image(name):
    """The image at 256×256, in whole grey levels from 0 to 255."""
    return getattr(pywt.data, name)().reshape(256, 2, 256, 2).mean(axis=(1, 3)).round()


def bin_masses(model, edges):
    tail = (1 - model.p) * np.exp(-abs(edges) / model.alpha)
    tail += model.p * np.exp(-abs(edges) / model.beta)
    # The distribution function less a step at zero, so that the right tail does not cancel.
    return np.diff(-np.sign(edges) * tail / 2) + np.diff(np.sign(edges) / 2)


def fit(args):
    """Table 1 and Figures 2 to 4: one Laplace density and two, on a vertical Haar band."""
    figure, axes = panels(2, 2, size=(4.2, 2.8))
    rows = []
    for name, axis in zip(NAMES, axes, strict=False):
        band = pywt.dwt2(image(name), "haar")[1][1].ravel()
        # The coefficients are multiples of ½: no bin's edge may fall on one.
        width = np.ceil(2 * np.ptp(band) / 255) / 2
        edges = band.min() - 0.25 + width * np.arange(257)
        seen = np.histogram(band, edges)[0] / len(band)
        mean = np.abs(band).mean()
        one, two = cr.TwoLaplace(0.5, mean, mean), cr.TwoLaplace.fit(band, floor=0.125)
        centres, used = edges[1:] - width / 2, seen > 0
        axis.semilogy(centres[used], seen[used], "k.", markersize=2, label="band")
        divergences = []
        for label, model in {"one Laplace": one, "two": two}.items():
            mass = bin_masses(model, edges)
            divergences.append(float(seen[used] @ np.log(seen[used] / mass[used])))
            axis.semilogy(centres, mass, label=label)
        axis.set(title=name, ylim=(1e-5, 1))
        rows.append([name, *(Estimate([value], ".3f") for value in divergences)])
    axes[0].legend(fontsize=8)
    caption = (
        "The paper's nine images have 0.09 to 0.68 with one density, and 0.03 to 0.09 with two."
    )
    report(args, "ravazzi-fit", caption, ["Image", "One Laplace density", "Two"], rows)
    require(args, compressibility(axes[3]) < 0.01, "Proposition 1 describes a long sample")
    save_figure(figure, "ravazzi-fit", args)


def compressibility(axis):
    """Draw Proposition 1 beside one long sample, and return their largest distance."""
    rng, fractions, n, worst = np.random.default_rng(0), np.geomspace(1e-3, 0.9, 60), 10**6, 0.0
    models = {f"p = {p}": cr.TwoLaplace(p, 0.1, 10) for p in (0.02, 0.1)}
    for label, model in (models | {"one Laplace": cr.TwoLaplace(0.5, 1, 1)}).items():
        sample = rng.laplace(0, np.where(rng.random(n) < model.p, model.beta, model.alpha))
        energy = np.cumsum(np.sort(sample**2))
        found = energy[n - 1 - (fractions * n).astype(int)] / energy[-1]
        curve = model.compressibility(fractions)
        (line,) = axis.loglog(fractions, curve, label=label)
        axis.loglog(fractions[::4], found[::4], ".", color=line.get_color())
        worst = max(worst, np.abs(curve - found).max())
    axis.set(title="compressibility", xlabel="κ", ylim=(1e-6, 1.5))
    axis.legend(fontsize=8)
    return worst


#: The rule and λ of each run.
DEBLURRING = {
    "FISTA": (None, 2e-5),
    "2-LMM-FISTA": (cr.LaplaceMixture(10_000, scale=1), 2e-5),
    "FISTA at λ/10": (None, 2e-6),
}


def deblur_trial(name, steps, rng):
    """The blurred image; and each method's last image, and its PSNR at every step."""
    bell = np.exp(-(np.arange(-4, 5) ** 2) / (2 * 4**2))
    R = cr.operators.Blur(SHAPE, np.outer(bell, bell) / bell.sum() ** 2, boundary="reflect")
    W = cr.operators.Wavelets(SHAPE, "haar", level=3)
    truth, found = image(name).ravel() / 255, {}
    y, target = R @ truth + 1e-4 * rng.standard_normal(len(truth)), W @ truth
    for label, (rule, lam) in DEBLURRING.items():
        psnr = []

        def record(step, psnr=psnr):
            psnr.append(-10 * np.log10(np.mean((step.x - target) ** 2)))
            return step.iterations == steps

        x = cr.shrink(cr.Problem(R @ W.H, y, lam=lam), rule, x0=W @ y, callback=record).x
        found[label] = W.H @ x, psnr
    return y, found


def deblur(args):
    """Section 6.4 and Figures 13 to 15."""
    names, shown = (NAMES[:1], [100]) if args.quick else (NAMES[:2], [100, 300, 1000])
    rows, (figure, axes) = [], panels(len(names), 4, size=(2.9, 2.9))
    for name, (*pictures, axis) in zip(names, (axes[:4], axes[4:]), strict=False):
        ((y, found),) = run_trials(partial(deblur_trial, name, shown[-1]), 1, args, name)
        for label, (_, psnr) in found.items():
            axis.plot(psnr, label=label)
            rows.append([name, label, *(Estimate([psnr[step - 1]], ".1f") for step in shown)])
        axis.set(xlabel="step", ylabel="PSNR (dB)")
        axis.legend(fontsize=7)
        for picture, (label, (pixels, _)) in zip(
            pictures, ({"blurred": (y, [])} | found).items(), strict=False
        ):
            picture.imshow(pixels.reshape(SHAPE), cmap="gray", vmin=0, vmax=1)
            picture.set(title=label, xticks=[], yticks=[])
    header = ["Image", "Method", *(f"Step {step}" for step in shown)]
    report(args, "ravazzi-deblur", "PSNR in decibels, for one draw of the noise.", header, rows)
    save_figure(figure, "ravazzi-deblur", args)
