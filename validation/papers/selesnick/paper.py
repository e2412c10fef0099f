"""The paper's own experiments: Table I and Figures 5, 8 and 9, and the effect of the floor."""

import warnings
from argparse import Namespace
from dataclasses import replace
from functools import partial
from itertools import zip_longest

import numpy as np
import pywt

import cvxreweight as cr
from cvxreweight.plotting import plot_optimality
from cvxreweight.plotting._figure import panels

from ..._common import print_table, run_trials, save_figure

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
    "GMC": [(), ()],  # not in that paper
}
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
    trials = args.trials or (4 if args.quick else 200)
    found, stages, proved = map(np.array, zip(*run_trials(table_trial, trials, args), strict=True))
    mean, error = found.mean(axis=0), found.std(axis=0, ddof=1) / np.sqrt(trials)
    rows = [
        [name + suffix]
        + [f"{m:#.4g}" + f" ({p})" * bool(p) for m, p in zip_longest(ours[:3], paper)]
        + [f"{m:.1f}" for m in ours[3:]]
        for (name, published), pair in zip(PUBLISHED.items(), mean, strict=True)
        for suffix, ours, paper in zip(["", " + debiasing"], pair, published, strict=True)
    ]
    print_table(f"Table I, {trials} trials (the paper's in brackets)", ["", *ERRORS], rows)
    print(
        f"\nIMSC (atan): standard errors {error[4, 0, 0]:.3f} (L2E) and {error[4, 0, 2]:.2f} (SE); "
        f"{stages.mean():.2f} stages on average (the paper: 3)."
        f"\nTrials in which every inner problem was proved optimal: {proved.sum()} of {trials}."
    )
    problem, x = deconvolution(np.random.default_rng(0))
    figure = plot_optimality(problem, cr.imsc(problem, solver="fast"), truth=x)
    save_figure(figure, "selesnick-optimality", args)


def floor_trial(rng):
    problem, x = deconvolution(rng)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "floor=1")
        results = [cr.imsc(problem, solver="fast", floor=value) for value in FLOORS]
    return [[*errors(x, r.x)[:3], r.stages[0].r.mean(), r.stages[0].r.min()] for r in results]


def floor(args: Namespace) -> None:
    trials = 2 if args.quick else 200
    found = np.mean(run_trials(floor_trial, trials, args), axis=0)
    print_table(
        f"IMSC (atan) by floor, {trials} trials; r is that of the first stage",
        ["floor", *ERRORS[:3], "mean r", "least r"],
        [[value, *row] for value, row in zip(FLOORS, found, strict=True)],
    )


def sweep_trial(lams, rng):
    problem, x = deconvolution(rng)
    problems = [replace(problem, lam=lam) for lam in lams]
    return [with_debiasing(p, x, cr.imsc(p, solver="fast")) for p in problems]


def sweep(args: Namespace) -> None:
    lams, trials = [1.0, 1.5, 1.75, 2.0, 2.25, 2.5, 3.0, 3.5], 2 if args.quick else 100
    found = np.mean(run_trials(partial(sweep_trial, lams), trials, args), axis=0)
    print_table(
        f"Figure 9, {trials} trials. The paper: λ = 2 serves well, and SE is least somewhat higher",
        ["λ", "L2E", "L2E, debiased", "L1E", "L1E, debiased", "SE"],
        [[lam, *row[:, 0], *row[:, 1], row[0, 2]] for lam, row in zip(lams, found, strict=True)],
    )
    figure, axes = panels(1, 3, size=(3.0, 2.6))
    for k, axis in enumerate(axes):
        axis.plot(lams, found[:, 0, k], "o-", label="IMSC")
        axis.plot(lams, found[:, 1, k], "x--", label="IMSC + debiasing")
        axis.set(xlabel="λ", title=ERRORS[k])
    axes[0].legend()
    save_figure(figure, "selesnick-sweep", args)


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
    trials = 10 if args.quick else 200
    clean, estimates = denoise(np.random.default_rng(0))
    found = np.mean(run_trials(bumps_trial, trials, args), axis=0)
    print_table(
        f"Figure 5, {trials} trials. The paper: hard has the least RMSE but bursts of noise, "
        "soft lowers the peaks, and atan lies between",
        ["threshold", "RMSE", "largest burst", "share of the top peak"],
        [[name, *row] for name, row in zip(estimates, found, strict=True)],
    )
    figure, axes = panels(len(estimates), size=(8.0, 1.4), sharex=True, sharey=True)
    for axis, (name, x) in zip(axes, estimates.items(), strict=True):
        axis.plot(clean, "0.7", x, "C0", linewidth=0.7)
        axis.set(ylabel=name)
    save_figure(figure, "selesnick-bumps", args)
