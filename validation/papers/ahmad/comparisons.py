"""Figures 2, 4, 5 and 7 and Table I of Ahmad and Schniter (2015): the rules beside their rivals."""

import time
import warnings
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

import cvxreweight as cr
from cvxreweight.plotting._figure import panels

from ..._common import run_trials, save_figure, snr, trial_count
from ..._tables import Estimate, report, require
from . import scenes

# The SNR settles long before the gap does: the part "steps" shows what a tighter tol changes.
TOL, STEPS = 1e-2, 6
#: Table I, in seconds.
PUBLISHED = {
    "ℓ1": (8.12, 9.88, 22.0),
    "Co-L1": (8.83, 12.8, 21.7),
    "Algorithm 2": (7.95, 12.7, 24.1),
    "Co-IRW-L1": (9.29, 16.9, 29.6),
}
TIMED = ("phantom", "camera", "generated-cine")


@dataclass(frozen=True)
class Algorithm2(cr.Rule):
    """The paper's IRW-L1. Its ε = 0 would pin every exact zero, which its inexact solves lack."""

    epsilon: float

    def update(self, iterate):
        return cr.Update(1 / (self.epsilon + iterate.magnitudes))


def reweighted(problem, rule, weights=None, most=None):
    """A step that is not proved shows in the result's status."""
    with warnings.catch_warnings(action="ignore", category=cr.AccuracyWarning):
        return cr.reweight(problem, rule, cr.Fast(max_iter=most), STEPS, TOL, weights=weights)


def decibels(trials):
    return Estimate(trials, ".1f", np.median)


def tuned_l1(scene, weights):
    """Climb to the lam whose ℓ1 answer is nearest the truth, by factors of 2."""

    @cache
    def attempt(k):
        problem = replace(scene.problem, lam=2.0**k * np.sqrt(scene.problem.lam) / 8)
        found = cr.solve(problem, weights, "fast", TOL)
        return snr(scene.truth.ravel(), found.x), problem, found

    k, step = 0, 1 if attempt(1)[0] > attempt(0)[0] else -1
    while attempt(k + step)[0] > attempt(k)[0] + 0.02:
        k += step
    return max(attempt(k), attempt(k + step), key=lambda tried: tried[0])[1:]


def compare(make, rng, epsilon=1e-2, most=None):
    """The truth; each method's x; the CPU seconds of the paper's four; and if all is proved.

    Algorithm 2 has this ``epsilon``. If a step of it has at ``most`` some iterations, it need not
    be proved.
    """
    scene = make(rng)
    problem, truth, free = scene.problem, scene.truth.ravel(), np.ones(scene.problem.n_terms)
    seen = cr.Iterate(problem, truth, problem.magnitudes(truth), free, 1, None, {})
    ideal = cr.CoL1().update(seen).weights
    for name, band in problem.analysis.bands.items():
        free[band] = not name.endswith("/approx")
    tuned, best = tuned_l1(scene, free)
    found, seconds = {}, {}
    runs = {
        "ℓ1": partial(cr.solve, problem, None, "fast", TOL),
        "Algorithm 2": partial(reweighted, problem, Algorithm2(epsilon), most=most),
        "Co-L1": partial(reweighted, problem, cr.CoL1()),
        "Co-IRW-L1": partial(reweighted, problem, cr.CoIRWL1()),
    }
    for name, run in runs.items():
        start = time.process_time()
        found[name], seconds[name] = run(), time.process_time() - start
    found |= {
        "Co-L1, first step": found["Co-L1"].steps[0],
        "Tuned ℓ1": best,
        "Tuned IRW-L1": reweighted(tuned, cr.LogSum(), free),
        "True band weights": cr.solve(problem, ideal, "fast", TOL),
    }
    proved = all(r.status == "optimal" for n, r in found.items() if not most or n != "Algorithm 2")
    return scene.truth, {name: result.x for name, result in found.items()}, seconds, proved


def sweep(name, make, label, values, shown, draws, args, **rival):
    """Compare the methods at each value, and draw the images of one case."""
    table, count, seconds = {}, trial_count(args, draws, 1 + draws // 10), []
    for value in [shown] if args.quick else values:
        trials = run_trials(partial(compare, partial(make, value), **rival), count, args, name)
        require(args, all(trial[3] for trial in trials), f"every step of {name} {value} is proved")
        names = list(trials[0][1])
        table[value] = np.array([[snr(t.ravel(), x[k]) for k in names] for t, x, *_ in trials])
        seconds += [trial[2] for trial in trials]
        if value == shown:
            truth, found = trials[0][:2]
            images = {method: found[method] for method in names[:4]}
            save_figure(cr.plotting.plot_images(images, truth), f"ahmad-{name}-images", args)
    args.seconds[name] = {method: np.median([s[method] for s in seconds]) for method in PUBLISHED}
    rows = [[n, *(decibels(at[:, i]) for at in table.values())] for i, n in enumerate(names)]
    caption = f"Recovery SNR in decibels: the median of {count} draws."
    report(args, f"ahmad-{name}", caption, [label, *table], rows)
    figure, (axis,) = panels(size=(6.4, 3.4))
    axis.plot(list(table), np.median(list(table.values()), axis=1), "o-", label=names)
    axis.set(xlabel=label, ylabel="median recovery SNR (dB)")
    figure.legend(loc="outside right", fontsize=8)
    save_figure(figure, f"ahmad-{name}", args)


def differences(args):
    sweep("differences", scenes.differences, "α", (1, 3, 6, 27), 27, 25, args)


def camera(args):
    sweep("camera", scenes.camera, "M/N", (0.1, 0.25, 0.4), 0.4, 7, args)


def phantom(args):
    # Only here are the details exactly sparse, so that Algorithm 2 gains from a smaller ε.
    rival = {"epsilon": 1e-4, "most": 150}
    sweep("phantom", scenes.phantom, "M/N", (0.15, 0.25, 0.35), 0.25, 7, args, **rival)


def cine(args):
    """A generated profile, and the one in a file if there is one."""
    sources = {"generated-cine": scenes.generated_profile()}
    sources |= {"cine": scenes.read_cine(args.cine)} if args.cine else {}
    for name, frames in sources.items():
        make = partial(scenes.cine, frames if args.whole_cine else scenes.busiest_profile(frames))
        sweep(name, make, "M/N", (0.15, 0.3, 0.45), 0.3, 7, args)


def times(args):
    """Table I, from the runs behind the figures, if they were all made."""
    if set(TIMED) <= args.seconds.keys():
        rows = [
            [
                method,
                *(
                    f"{args.seconds[n][method]:.1f} ({p})"
                    for n, p in zip(TIMED, paper, strict=True)
                ),
            ]
            for method, paper in PUBLISHED.items()
        ]
        caption = "Median CPU seconds over draws and sampling ratios; the paper's are in brackets."
        report(args, "ahmad-times", caption, ["Method", "Phantom", "Camera", "Cine"], rows)
