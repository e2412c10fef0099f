"""The experiments of Ahmad and Schniter (2015): median recovery SNRs in decibels, and costs."""

from dataclasses import replace
from functools import cache, partial

import numpy as np

import cvxreweight as cr
from cvxreweight.plotting._figure import panels

from ..._common import print_table, run_trials, save_figure, snr
from . import scenes
from .cost import cost

# The SNR settles long before the gap does: the study "steps" shows what a tighter tol changes.
TOL, STEPS = 1e-2, 6
PRINTED = {"floor": 0, "redundancy": 1, "start": 1}


def reweighted(problem, rule, weights=None):
    return cr.reweight(problem, rule, "fast", STEPS, TOL, weights=weights)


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


def compare(make, rng):
    """The truth, and every method's result on one draw."""
    scene = make(rng)
    problem, free = scene.problem, np.ones(scene.problem.n_terms)
    for name, band in problem.analysis.bands.items():
        free[band] = not name.endswith("/approx")
    tuned, best = tuned_l1(scene, free)
    return scene.truth, {
        "ℓ1": cr.solve(problem, None, "fast", TOL),
        "tuned ℓ1": best,
        "IRW-L1": reweighted(tuned, cr.LogSum(), free),
        "Co-L1": reweighted(problem, cr.CoL1()),
        "Co-IRW-L1": reweighted(problem, cr.CoIRWL1()),
    }


def show(truth, results, name, args):
    save_figure(cr.plotting.plot_images(results, truth), f"ahmad-{name}-images", args)
    composite = {label: result for label, result in results.items() if label.startswith("Co-")}
    save_figure(cr.plotting.plot_band_weights(composite), f"ahmad-{name}-weights", args)


def sweep(name, claim, make, axis_label, values, shown, args):
    """Compare the methods at each value, draw one case, and return its SNRs in every trial."""
    table, rows = {}, []
    for value in [shown] if args.quick else values:
        trials = run_trials(partial(compare, partial(make, value)), args.trials, args, name)
        labels = list(trials[0][1])
        table[value] = np.array([[snr(t.ravel(), r[k].x) for k in labels] for t, r in trials])
        proved = sum(r.status == "optimal" for _, results in trials for r in results.values())
        medians = np.median(table[value], axis=0)
        rows.append([value, *(f"{m:.1f}" for m in medians), f"{proved}/{table[value].size}"])
        if value == shown:
            show(*trials[0], name, args)
    print_table(f"{claim} Trials: {args.trials}", [axis_label, *labels, "proved"], rows)
    figure, (axis,) = panels()
    axis.plot(list(table), np.median(list(table.values()), axis=1), "o-", label=labels)
    axis.set(title=name, xlabel=axis_label, ylabel="median recovery SNR (dB)")
    axis.legend()
    save_figure(figure, f"ahmad-{name}", args)
    return dict(zip(labels, np.median(table[shown], axis=0), strict=True))


def differences(args):
    claim = "Figure 2. The paper: ℓ1 and IRW-L1 are flat in α, and the composite rules rise."
    found = sweep("differences", claim, scenes.differences, "α", (1, 3, 6, 27), 27, args)
    for label in "Co-L1", "Co-IRW-L1":
        gains = (f"{base} by {found[label] - found[base]:.1f} dB" for base in ("ℓ1", "tuned ℓ1"))
        print(f"At α = 27, {label} beats {' and '.join(gains)}.")


def camera(args):
    claim = "Figure 4. The paper: the composite rules lead, most of all at low M/N."
    found = sweep("camera", claim, scenes.camera, "M/N", (0.1, 0.25, 0.4), 0.4, args)
    print(f"At M/N = 0.4, Co-IRW-L1 reaches {found['Co-IRW-L1']:.1f} dB.")


def phantom(args):
    claim = "Figure 5. The paper: the composite rules lead; IRW-L1 catches up from M/N = 0.35."
    sweep("phantom", claim, scenes.phantom, "M/N", (0.15, 0.25, 0.35), 0.25, args)


def cine(args):
    frames = scenes.read_cine(args.cine) if args.cine else scenes.generated_profile()
    make = partial(scenes.cine, frames if args.whole_cine else scenes.busiest_profile(frames))
    claim = "Figure 7. The paper: Co-L1 leads ℓ1 and IRW-L1, as does Co-IRW-L1 up to M/N = 0.4."
    name = "cine" if args.cine else "generated-cine"
    sweep(name, claim, make, "M/N", (0.15, 0.3, 0.45), 0.3, args)


def dictionary_trial(count, options, rng):
    scene = scenes.camera(0.4, rng, [f"db{k + 1}" for k in range(count)], **options)
    return snr(scene.truth.ravel(), reweighted(scene.problem, cr.CoIRWL1()).x)


def dictionary(args):
    counts, levels = ((1, 2), (1,)) if args.quick else ((1, 2, 4), (1, 2))
    rows, (figure, (axis,)) = [], panels()
    for kind in "OWT", "UWT":
        for level in levels:
            options = {"level": level, "undecimated": kind == "UWT"}
            trials = (partial(dictionary_trial, count, options) for count in counts)
            medians = [np.median(run_trials(t, args.trials, args, kind)) for t in trials]
            rows.append([f"{kind}, level {level}", *(f"{m:.1f}" for m in medians)])
            axis.plot(counts, medians, "o-", label=rows[-1][0])
    axis.set(xlabel="transforms: db1, db2, …", xticks=counts, ylabel="median recovery SNR (dB)")
    axis.legend()
    claim = "Figure 9. The paper: a second OWT helps much; the UWT is better, and nearly flat."
    print_table(f"{claim} Trials: {args.trials}", ["transforms", *counts], rows)
    save_figure(figure, "ahmad-dictionary", args)


def steps(args):
    """The SNR after each step on one draw of the camera crop, by default and as printed."""
    scene, count = scenes.camera(0.4, np.random.default_rng(0)), 3 if args.quick else 10
    variants = {"defaults": ({}, TOL), "printed": (PRINTED, TOL)}
    if not args.quick:
        variants["defaults, tol=1e-3"] = {}, 1e-3
        variants["redundancy=1"] = {"redundancy": 1}, TOL
    rows, (figure, axes) = [], panels(1, 2, size=(4.5, 3.6), sharey=True)
    for axis, rule in zip(axes, (cr.CoL1, cr.CoIRWL1), strict=True):
        for label, (options, tol) in variants.items():
            result = cr.reweight(scene.problem, rule(**options), cr.Fast(max_iter=500), count, tol)
            course = [snr(scene.truth.ravel(), step.x) for step in result.steps]
            axis.plot(range(1, len(course) + 1), course, label=label)
            figures = (f"{v:.1f}" for v in (course[0], max(course), course[-1]))
            rows.append([rule.__name__, label, *figures, result.status])
        axis.set(title=rule.__name__, xlabel="step", ylabel="recovery SNR (dB)")
    axes[0].legend(fontsize=8)
    print_table(f"Up to {count} steps", ["rule", "form", "first", "best", "last", "status"], rows)
    save_figure(figure, "ahmad-steps", args)


STUDIES = {f.__name__: f for f in (differences, camera, phantom, cine, dictionary, steps, cost)}


def add_arguments(parser):
    parser.add_argument("--only", nargs="+", choices=STUDIES, default=list(STUDIES))
    parser.add_argument("--trials", type=int, help="draws behind each median: 3, or 1 if quick")
    parser.add_argument("--cine", help="an array with time last, such as dataCine8fr.mat")
    parser.add_argument("--whole-cine", action="store_true", help="all columns, not one profile")


def run(args):
    args.trials = args.trials or (1 if args.quick else 3)
    for name in args.only:
        STUDIES[name](args)
