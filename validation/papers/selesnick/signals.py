"""IMSC on long signals: its growth with the length, and a recorded calcium trace."""

from argparse import Namespace
from functools import partial
from operator import attrgetter, itemgetter

import numpy as np
from scipy import ndimage

import cvxreweight as cr
from cvxreweight._core.checks import import_extra
from cvxreweight.plotting._figure import panels

from ..._common import save_figure
from ..._tables import report, require
from .paper import deconvolution, errors
from .sdp import timed, with_peak

# In seconds: the baseline's window, and how far a detection may come before or after its spike.
BASELINE, EARLY, LATE = 30.0, 0.02, 0.1
#: The response's time constant in seconds, and λ in standard deviations. The first is drawn.
SETTINGS = [(0.25, 12), (0.25, 3), (0.5, 12), (0.5, 3)]
#: Beside OASIS: the time constant, the least detection in units of σ, and the samples in a bin.
DECAY, DETECTED, BIN = 0.5, 2, 6


def _deconvolve(n, seed, args):
    cr.imsc(deconvolution(np.random.default_rng(seed), 6000)[0], solver="fast")  # imports
    problem, x = deconvolution(np.random.default_rng(seed), n)
    seconds, result = timed(partial(cr.imsc, problem, solver="fast"), args, 1.0)
    l2e = errors(x, result.x)[0] * np.sqrt(1000 / n)
    return seconds, [result.status, len(result.stages[0].support), len(result.stages), f"{l2e:.2f}"]


def long(args: Namespace) -> None:
    rows, times = [], []
    for n in 10_000, 20_000 if args.quick else 100_000:
        (seconds, row), peak = with_peak(partial(_deconvolve, n, 0, Namespace(cpu=args.cpu)))
        times.append(seconds)
        rows.append([f"{n:,}", *row, round(peak), f"{seconds:.3g}", f"{seconds / times[0]:.1f}"])
    header = ["Samples", "Status", "First support", "Stages", "L2E per 1,000", "Peak MB", "Seconds"]
    report(args, "selesnick-long", "IMSC (atan), on one signal each.", [*header, "Ratio"], rows)


def score(detections, spikes):
    """Hits and false alarms, where each spike explains at most one detection."""
    hits, k = 0, 0
    for time in detections:  # in order of time, the earliest spike still open is the best match
        while k < len(spikes) and spikes[k] < time - LATE:
            k += 1
        if k < len(spikes) and spikes[k] <= time + EARLY:
            hits, k = hits + 1, k + 1
    return hits, len(detections) - hits


def calcium(args: Namespace) -> None:
    with np.load(args.calcium) as data:
        t, trace, spikes = data["t"], data["dff"], np.sort(data["spike_times"])
    step = np.median(np.diff(t))
    y = trace - ndimage.percentile_filter(trace, 20, round(BASELINE / step))
    sigma = np.median(np.abs(np.diff(y))) / 0.6745 / np.sqrt(2)
    rows, results = [], []
    for decay, factor in SETTINGS[:1] if args.quick else SETTINGS:
        H = cr.operators.Convolution([1], [1, -np.exp(-step / decay)], n=len(y))
        lam = cr.lambda_from_noise(H, sigma, factor=factor)
        result = cr.imsc(cr.Problem(H, y, lam=lam, lower=0), solver="fast")
        results.append((H, result))
        require(args, result.status == "optimal", "every stage on the calcium trace is proved")
        each = [found.x > 0 for found in (result.l1, result)]
        onsets = [np.diff(on, prepend=False) & on for on in each]
        counts = ("{} / {:,}".format(*score(t[on], spikes)) for on in each + onsets)
        rows.append([f"{decay} s", factor, *counts])
    header = [
        f"{name}, {kind}" for kind in ("each sample", "runs merged") for name in ("ℓ1", "IMSC")
    ]
    caption = f"Hits / false alarms, for {len(spikes)} recorded spikes."
    report(args, "selesnick-calcium", caption, ["Decay", "Factor", *header], rows)
    (H, result), shown = results[0], t < t[0] + 25
    figure, axes = panels(3, size=(9.0, 1.8), sharex=True)
    axes[0].plot(t[shown], y[shown], "0.6", t[shown], (H @ result.x)[shown], "C0", linewidth=0.8)
    axes[0].set(ylabel="ΔF/F")
    for axis, name, x in zip(axes[1:], ["ℓ1", "IMSC"], [result.l1.x, result.x], strict=True):
        axis.vlines(t[shown & (x > 0)], 0, x[shown & (x > 0)])
        axis.plot(spikes, np.full(len(spikes), -0.1), "C3|")
        axis.set(ylabel=name, xlim=(t[0], t[shown][-1]))
    axes[-1].set(xlabel="seconds; recorded spikes in red")
    save_figure(figure, "selesnick-calcium", args)


def baseline(args: Namespace) -> None:
    """The trace as it was recorded, with one unknown constant for a baseline, beside OASIS."""
    oasis = import_extra("oasis.functions", "bench")
    with np.load(args.calcium) as data:
        t, y, spikes = data["t"], data["dff"].astype(float), np.sort(data["spike_times"])
    decay = np.exp(-np.median(np.diff(t)) / DECAY)
    sigma = np.median(np.abs(np.diff(y))) / 0.6745 / np.sqrt(2)
    H, rows = cr.operators.Convolution([1], [1, -decay], n=len(y)), []

    def add(name, call, spikes_of):
        seconds, result = timed(call, args, 0.2)
        on = spikes_of(result) > DETECTED * sigma
        hits, false = score(t[np.diff(on, prepend=False) & on], spikes)
        f1 = 2 * hits / (len(spikes) + hits + false)
        binned = (
            np.histogram(spikes, t[::BIN])[0],
            np.histogram(t, t[::BIN], weights=spikes_of(result))[0],
        )
        figures = f"{f1:.2f}", f"{np.corrcoef(*binned)[0, 1]:.2f}", f"{seconds:.2g}"
        rows.append([name, hits, false, *figures])
        return result

    cr.imsc(
        cr.Problem(cr.operators.Convolution([1], [1, -decay], n=2000), y[:2000], lam=1, lower=0),
        solver="fast",
    )
    for factor in 3, 12:
        lam = cr.lambda_from_noise(H, sigma, factor=factor)
        unknown = cr.Problem(H, y, lam=lam, lower=0, intercept=True)
        x = attrgetter("x")
        add(f"ℓ1, factor {factor}", partial(cr.solve, unknown, solver="fast"), x)
        found = add(f"IMSC, factor {factor}", partial(cr.imsc, unknown, solver="fast"), x)
        known = cr.Problem(H, y - found.l1.intercept, lam=lam, lower=0)
        add(f"IMSC, factor {factor}, baseline given", partial(cr.imsc, known, solver="fast"), x)
    for penalty in 1, 0:
        call = partial(oasis.deconvolve, y, g=(decay,), sn=sigma, b_nonneg=False, penalty=penalty)
        add(f"OASIS ℓ{penalty}, same decay and σ", call, itemgetter(1))
    add("OASIS, its defaults", partial(oasis.deconvolve, y), itemgetter(1))
    header = ["Method", "Hits", "False alarms", "F1", "Correlation", "Seconds"]
    report(args, "selesnick-baseline", f"For {len(spikes)} recorded spikes.", header, rows)
