"""The paper's own experiments: Table I and Figures 5, 8 and 9, and the effect of the floor."""

import warnings
from argparse import Namespace
from dataclasses import replace
from functools import partial

import numpy as np
import pywt

import cvxreweight as cr
from cvxreweight.plotting import plot_optimality
from cvxreweight.plotting._figure import panels

from ..._common import run_trials, save_figure, trial_count
from ..._tables import Estimate, report, require

SIGMA, LAM, P = 0.2, 2.01, 0.7
ERRORS = ["L2E", "L1E", "SE", "FZ", "FN"]
#: L2E, L1E and SE in Table I, without and with debiasing.
PUBLISHED = {
    "ℓ1": [(1.443, 10.01, 37.60), (0.989, 7.14, 37.57)],
    "ℓp IRL2": [(0.993, 5.80, 16.32), (0.924, 4.82, 16.32)],
    "ℓp IRL1": [(0.884, 5.29, 14.43), (0.774, 4.18, 14.43)],
    "IMSC (log)": [(0.864, 5.08, 17.98), (0.817, 4.83, 17.98)],
    "IMSC (atan)": [(0.768, 4.29, 15.43), (0.769, 4.35, 15.42)],
    "IMSC/S (atan)": [(0.910, 5.45, 17.93), (0.800, 4.73, 17.92)],
    "GMC": [(None,) * 3] * 2,  # not in that paper
}
#: The paper states these in full, so their L2E must agree with its 200 trials.
REPRODUCED = ("ℓ1", "IMSC (log)", "IMSC (atan)")
FLOORS = [0, 0.5, 0.9, 0.99, 0.999, 1]
SUPPORT = 1e-3  # the ε of (48)


class Lp(cr.Rule):
    """Σ|x|^p with no smoothing, which `Lq` cannot be: its slope at zero is infinite."""

    def update(self, iterate):
        with np.errstate(divide="ignore"):
            return cr.Update(P * iterate.magnitudes ** (P - 1), iterate.magnitudes**P)


def deconvolution(rng, n=1000):
    """The problem of Section III-F, and its true x."""
    H, x = cr.operators.Convolution([1, 0.8], [1, -1.047, 0.81], n=n), np.zeros(n)
    spikes = np.cumsum(rng.integers(5, 36, n // 5))
    spikes = spikes[spikes < n]
    x[spikes] = rng.uniform(-1, 1, len(spikes))
    return cr.Problem(H, H @ x + SIGMA * rng.standard_normal(n), lam=LAM), x


def errors(truth, x):
    true, found = np.abs(truth) > SUPPORT, np.abs(x) > SUPPORT
    wrong = np.sum(true & ~found), np.sum(found & ~true)
    return [np.linalg.norm(truth - x), np.abs(truth - x).sum(), sum(wrong), *wrong]


def with_debiasing(problem, truth, result):
    refitted = cr.debias(problem, result, threshold=SUPPORT, solver="fast").x
    return [errors(truth, result.x), errors(truth, refitted)]


def table_trial(rng):
    problem, x = deconvolution(rng)
    focuss = cr.ChartrandYin(P, epsilon=0, scale=1)  # its penalty is Σ|x|^p/p
    results = [
        cr.solve(problem, solver="fast"),
        cr.irls(replace(problem, lam=P), focuss, "fast", xtol=1e-4),
        cr.reweight(replace(problem, lam=1), Lp(), "fast", 100, xtol=1e-4),
        cr.imsc(problem, "log", solver="fast"),
        cr.imsc(problem, "atan", solver="fast"),
        cr.imsc(problem, "atan", bound="eig", solver="fast"),
        cr.gmc(problem, solver="fast"),
    ]
    proved = all(result.status == "optimal" for result in results)
    return [with_debiasing(problem, x, r) for r in results], len(results[4].stages), proved


def table(args: Namespace) -> None:
    trials = trial_count(args, 200, 6)
    found, stages, proved = map(np.array, zip(*run_trials(table_trial, trials, args), strict=True))
    require(args, proved.all(), "every inner problem of Table I is proved")
    rows = []
    for (name, published), pair in zip(PUBLISHED.items(), np.moveaxis(found, 0, -1), strict=True):
        for suffix, ours, paper in zip(["", " + debiasing"], pair, published, strict=True):
            l2e = Estimate(ours[0], ".3f", paper=paper[0], paper_trials=200 * (name in REPRODUCED))
            others = (
                Estimate(ours[1], ".2f", paper=paper[1]),
                Estimate(ours[2], ".1f", paper=paper[2]),
            )
            rows.append([name + suffix, l2e, *others])
    caption = (
        f"Means of {trials} trials. IMSC (atan) took {stages.mean():.1f} stages (the paper: 3)."
    )
    report(args, "selesnick-table", caption, ["Method", *ERRORS[:3]], rows)
    problem, x = deconvolution(np.random.default_rng(0))
    figure = plot_optimality(problem, cr.imsc(problem, solver="fast"), truth=x)
    save_figure(figure, "msc-optimality", args)


def floor_trial(rng):
    problem, x = deconvolution(rng)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "floor=1")
        results = [cr.imsc(problem, solver="fast", floor=value) for value in FLOORS]
    return [[*errors(x, r.x)[:3], r.stages[0].r.mean(), r.stages[0].r.min()] for r in results]


def floor(args: Namespace) -> None:
    trials = trial_count(args, 40, 2)
    found = np.moveaxis(run_trials(floor_trial, trials, args), 0, -1)
    rows = [[str(value), *map(Estimate, row)] for value, row in zip(FLOORS, found, strict=True)]
    header = ["`floor`", *ERRORS[:3], "Mean r", "Least r"]
    report(args, "selesnick-floor", f"Means of {trials} trials.", header, rows)


def sweep_trial(lams, rng):
    problem, x = deconvolution(rng)
    problems = [replace(problem, lam=lam) for lam in lams]
    return [with_debiasing(p, x, cr.imsc(p, solver="fast")) for p in problems]


def sweep(args: Namespace) -> None:
    lams, trials = [1.0, 1.5, 1.75, 2.0, 2.25, 2.5, 3.0, 3.5], trial_count(args, 30, 2)
    each = np.moveaxis(run_trials(partial(sweep_trial, lams), trials, args), 0, -1)
    picks = {"L2E": (0, 0), "L2E, debiased": (1, 0), "L1E": (0, 1), "SE": (0, 2)}
    rows = [[name, *map(Estimate, each[:, i, j])] for name, (i, j) in picks.items()]
    report(args, "selesnick-sweep", f"Means of {trials} trials.", ["λ", *lams], rows)
    found = each.mean(axis=-1)
    figure, axes = panels(1, 3, size=(3.0, 2.6))
    for k, axis in enumerate(axes):
        axis.plot(lams, found[:, 0, k], "o-", label="IMSC")
        axis.plot(lams, found[:, 1, k], "x--", label="IMSC + debiasing")
        axis.set(xlabel="λ", title=ERRORS[k])
    axes[0].legend()
    save_figure(figure, "msc-sweep", args)


def denoise(rng, sigma=0.4):
    """The bumps signal, and its noisy and thresholded versions (Section II-F)."""
    clean = pywt.data.demo_signal("Bumps", 2048)
    noisy, lam = clean + sigma * rng.standard_normal(len(clean)), 3 * sigma
    a = cr.thresholds.a_from_slope(lam, 2)
    functions = {name: getattr(cr.thresholds, name) for name in ("hard", "soft")}
    functions |= {name: partial(getattr(cr.thresholds, name), a=a) for name in ("log", "atan")}
    coarse, *details = pywt.wavedec(noisy, "db3", "periodization")
    return clean, {"noisy": noisy} | {
        name: pywt.waverec([coarse, *(f(d, lam) for d in details)], "db3", "periodization")
        for name, f in functions.items()
    }


def bumps_trial(rng):
    clean, estimates = denoise(rng)
    flat, peak = clean < 0.01, clean.argmax()
    return [
        [np.sqrt(np.mean((x - clean) ** 2)), np.abs(x - clean)[flat].max(), x[peak] / clean[peak]]
        for x in estimates.values()
    ]


def bumps(args: Namespace) -> None:
    trials = trial_count(args, 200, 20)
    clean, estimates = denoise(np.random.default_rng(0))
    found = np.moveaxis(run_trials(bumps_trial, trials, args), 0, -1)
    rows = [[name, *map(Estimate, row)] for name, row in zip(estimates, found, strict=True)]
    header = ["Threshold", "RMSE", "Largest error where flat", "Share of the top peak"]
    report(args, "selesnick-bumps", f"Means of {trials} trials.", header, rows)
    figure, axes = panels(len(estimates), size=(8.0, 1.4), sharex=True, sharey=True)
    for axis, (name, x) in zip(axes, estimates.items(), strict=True):
        axis.plot(clean, "0.7", x, "C0", linewidth=0.7)
        axis.set(ylabel=name)
    save_figure(figure, "selesnick-bumps", args)
