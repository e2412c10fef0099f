"""What the dictionary (Figure 9), the floor and the printed form do to the composite rules."""

import warnings
from functools import partial
from itertools import product

import numpy as np

import cvxreweight as cr
from cvxreweight.plotting._figure import panels

from ..._common import run_trials, save_figure, snr, trial_count
from ..._tables import report
from . import scenes
from .comparisons import TOL, decibels, reweighted

FLOORS = (0.1, 0.3, 1, 3)
FLOOR_SCENES = {
    "Camera, undecimated, M/N = 0.25": partial(scenes.camera, 0.25),
    "Phantom, undecimated, M/N = 0.25": partial(scenes.phantom, 0.25),
    "Differences, α = 6": partial(scenes.differences, 6),
    "Differences, α = 27": partial(scenes.differences, 27),
    "Camera, one orthogonal basis, M/N = 0.15": partial(
        scenes.camera, 0.15, wavelets="db1", level=2, undecimated=False
    ),
}
FORMS = {
    "defaults": ({}, TOL),
    "printed": ({"floor": 0, "redundancy": 1, "start": 1}, TOL),
    "`redundancy=1`": ({"redundancy": 1}, TOL),
    "`tol=1e-3`": ({}, 1e-3),
}


def last_snr(make, rule, rng, discount=1):
    """A band's fixed weight is divided by ``discount`` for each level past the first."""
    scene = make(rng)
    weights, bands = np.ones(scene.problem.n_terms), scene.problem.analysis.bands
    if discount > 1:
        levels = {name: int(name[-1]) for name in bands if not name.endswith("approx")}
        for name, band in bands.items():
            weights[band] /= discount ** (levels.get(name, max(levels.values())) - 1)
    return snr(scene.truth.ravel(), reweighted(scene.problem, rule, weights).x)


def dictionary(args):
    """Figure 9."""
    counts, levels = ((1, 2), (1,)) if args.quick else ((1, 2, 3, 4, 5), (1, 2, 3))
    draws, rows, (figure, (axis,)) = trial_count(args, 3, 1), [], panels(size=(7.0, 3.4))
    cases = [*product(("Orthogonal", "Undecimated"), levels, [{}])]
    cases += [] if args.quick else [("Undecimated", 3, {"discount": 4})]
    for kind, level, more in cases:
        found, options = [], {"level": level, "undecimated": kind == "Undecimated"}
        for count in counts:
            wavelets = [f"db{k + 1}" for k in range(count)]
            task = partial(
                last_snr,
                partial(scenes.camera, 0.4, wavelets=wavelets, **options),
                cr.CoIRWL1(),
                **more,
            )
            found.append(run_trials(task, draws, args, kind))
        rows.append([f"{kind}, level {level}" + ", discounted" * bool(more), *map(decibels, found)])
        axis.plot(counts, np.median(found, axis=1), "o-", label=rows[-1][0])
    axis.set(xlabel="transforms: db1, db2, …", xticks=counts, ylabel="median recovery SNR (dB)")
    figure.legend(loc="outside right", fontsize=8)
    caption = f"Recovery SNR of Co-IRW-L1 in decibels: the median of {draws} draws."
    report(args, "ahmad-dictionary", caption, ["Transforms", *counts], rows)
    save_figure(figure, "ahmad-dictionary", args)


def floors(args):
    draws, rows = trial_count(args, 5, 1), []
    for name, make in list(FLOOR_SCENES.items())[3 * args.quick :]:
        tasks = (partial(last_snr, make, cr.CoIRWL1(floor=floor)) for floor in FLOORS)
        rows.append([name, *(decibels(run_trials(task, draws, args, "floors")) for task in tasks)])
    caption = f"Recovery SNR of Co-IRW-L1 in decibels: the median of {draws} draws."
    report(args, "ahmad-floors", caption, ["`floor`", *FLOORS], rows)


def course(rule, tol, rng):
    """The SNR after each of ten steps, of at most 300 iterations."""
    scene = scenes.camera(0.4, rng)
    with warnings.catch_warnings(action="ignore", category=cr.AccuracyWarning):
        steps = cr.reweight(scene.problem, rule, cr.Fast(max_iter=300), 10, tol).steps
    return [snr(scene.truth.ravel(), steps[min(k, len(steps) - 1)].x) for k in range(10)]


def steps(args):
    draws, rows = trial_count(args, 3, 1), []
    for name, rule in {"Co-L1": cr.CoL1, "Co-IRW-L1": cr.CoIRWL1}.items():
        for form, (options, tol) in list(FORMS.items())[: 1 if args.quick else None]:
            found = np.array(
                run_trials(partial(course, rule(**options), tol), draws, args, "steps")
            )
            rows.append(
                [name, form, *map(decibels, (found[:, 0], found.max(axis=1), found[:, -1]))]
            )
    caption = f"Recovery SNR in decibels: the median of {draws} draws."
    report(args, "ahmad-steps", caption, ["Rule", "Form", "First step", "Best", "Tenth"], rows)
