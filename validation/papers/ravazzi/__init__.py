"""The experiments of Ravazzi and Magli (2018): thresholding with and without a Laplace mixture."""

import time
import warnings
from argparse import ArgumentParser, Namespace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import cvxreweight as cr
from cvxreweight.plotting._figure import panels

from ..._common import print_table, run_trials, save_figure
from . import images

GOAL, CHI = 1e-4, 0.9
#: Table 2.
PRIORS = {
    "L1": lambda rng, k: rng.laplace(0, 4, k),
    "G1": lambda rng, k: rng.normal(0, 2, k),
    "U1": lambda rng, k: rng.uniform(0, 4, k),
    "5P1": lambda rng, k: rng.choice([-5, -1, 1, 5], k, p=[0.2, 0.3, 0.3, 0.2]),
}
NAMES = ["ISTA", "IRL1", "2-LMM-ISTA", "FISTA", "2-LMM-FISTA", "AMP", "2-LMM-AMP"]
STYLES = dict(zip(NAMES, ["C0--", "C3-.", "C0-", "C1--", "C1-", "C2--", "C2-"], strict=True))


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("part", nargs="?", choices=list(PARTS), help="by default, all but cost")
    parser.add_argument("--trials", type=int, default=50, help="for each point; the paper has 50")


def run(args: Namespace) -> None:
    args.trials = 1 if args.quick else args.trials
    for name in [args.part] if args.part else [name for name in PARTS if name != "cost"]:
        with threadpool_limits(1):
            PARTS[name](args)


def instance(rng, m, n, k, prior):
    A, x = rng.standard_normal((m, n)) / np.sqrt(m), np.zeros(n)
    x[rng.choice(n, k, replace=False)] = PRIORS[prior](rng, k)
    return A, x


def methods(k, tau, ista_lam, alpha0=1.0):
    """The paper's seven methods as (method, rule, lam, options), in its own units."""
    mixture, step = cr.LaplaceMixture(k + 10, scale=1, alpha0=alpha0), {"step": tau}
    rules = [None, cr.ShrinkingLogSum(k + 10, scale=1), mixture]
    runs = [("ista", rule, ista_lam, step) for rule in rules]
    runs += [("fista", rule, 1e-3, step) for rule in (None, mixture)]
    runs += [("amp", rule, 1.0, {"chi": CHI, "step": 1.0}) for rule in (None, mixture)]
    return dict(zip(NAMES, runs, strict=True))


def errors(A, x, y, setup, steps, goal=0.0):
    """The mean squared error after each step; its last value stands for steps not taken."""
    method, rule, lam, options = setup
    seen = []

    def record(step):
        seen.append(np.mean((step.x - x) ** 2))
        return seen[-1] < goal or step.iterations == steps

    try:
        cr.shrink(cr.Problem(A, y, lam=lam), rule, method, steps, 1e-6, callback=record, **options)
    except cr.DivergenceError:
        seen.append(np.inf)
    return np.pad(seen, (0, steps - len(seen)), "edge")


def rates_trial(rng):
    A, x = instance(rng, 280, 560, 50, "G1")
    setups = methods(50, 0.19, 0.005)
    for name in "ISTA", "FISTA", "AMP":
        method, _, lam, _ = setups[name]
        setups[f"{name}, defaults"] = method, None, lam, {}
        setups[f"2-LMM-{name}, defaults"] = method, cr.LaplaceMixture(60), lam, {}
    printed = cr.LaplaceMixture(60, scale=1, epsilon_once=True, hold=0)
    setups["2-LMM-ISTA, step 7 as printed"] = "ista", printed, 0.005, {"step": 0.19}
    return {
        name: errors(A, x, A @ x, setup, 4000, 1e-12 if name in NAMES or "AMP" in name else GOAL)
        for name, setup in setups.items()
    }


def rates(args):
    """Section 6.1.1 and Figure 5."""
    trials = run_trials(rates_trial, args.trials, args)
    curves = {name: np.array([trial[name] for trial in trials]) for name in trials[0]}
    claims = {"2-LMM-ISTA": "81%", "2-LMM-FISTA": "37%", "2-LMM-AMP": "35%"}
    steps, rows = {}, []
    for name, mse in curves.items():
        reached = (mse < GOAL).any(axis=1)
        steps[name] = np.mean((mse[reached] < GOAL).argmax(axis=1) + 1) if any(reached) else np.nan
        plain = "ISTA" if name == "IRL1" else name.removeprefix("2-LMM-")
        saved = 1 - steps[name] / steps.get(plain, np.nan)
        fewer = f"{saved:.0%}" if plain != name and np.isfinite(saved) else ""
        ends = [float(np.median(mse[:, -1])), np.isinf(mse[:, -1]).sum()]
        rows.append([name, reached.sum(), steps[name], fewer, claims.get(name, ""), *ends])
    header = ["method", "reached", "mean steps", "fewer", "paper", "median last MSE", "diverged"]
    print_table(
        f"Steps to MSE {GOAL:g}, in those of {args.trials} trials that reach it", header, rows
    )
    figure, (axis,) = panels()
    for name in NAMES:
        axis.loglog(np.arange(1, 4001), curves[name].mean(axis=0), STYLES[name], label=name)
    axis.set(xlabel="step", ylabel="mean MSE", ylim=(1e-8, 1))
    axis.legend(fontsize=8)
    save_figure(figure, "ravazzi-rates", args)


def priors_trial(prior, k, names, rng):
    A, x = instance(rng, 350, 512, k, prior)
    setups = methods(k, 0.2, 0.005, alpha0=0.1)
    return [errors(A, x, A @ x, setups[name], 1000, GOAL)[-1] < GOAL for name in names]


def success_curves(prior, sparsities, args):
    """A method is not run past the first k at which no trial succeeds: NaN stands there."""
    success, live = np.full((len(NAMES), len(sparsities)), np.nan), np.ones(len(NAMES), bool)
    for column, k in zip(success.T, sparsities, strict=True):
        task = partial(priors_trial, prior, k, np.array(NAMES)[live].tolist())
        column[live] = np.mean(run_trials(task, args.trials, args, f"{prior}, k = {k}"), axis=0)
        live = column > 0
    return success


def priors(args):
    """Section 6.1.2 and Figures 6 to 9."""
    sparsities = [50, 200] if args.quick else [10, *range(25, 251, 25)]
    figure, axes = panels(2, 2, size=(4.0, 2.6), sharex=True, sharey=True)
    halves = []
    for prior, axis in zip(PRIORS, axes, strict=True):
        success = success_curves(prior, sparsities, args)
        title = f"{prior}: share of {args.trials} trials at MSE {GOAL:g} within 1000 steps"
        report(title, "k", sparsities, success, axis)
        axis.set(title=prior, ylabel="success")
        halves.append([crossing(sparsities, row, 0.5) for row in success])
    rows = [[name, *row] for name, row in zip(NAMES, np.transpose(halves), strict=True)]
    title = (
        "k at which success falls to one half, if it does. The paper, for 5P1: FISTA +30%, AMP +63%"
    )
    print_table(title, ["method", *PRIORS], rows)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right", fontsize=8)
    save_figure(figure, "ravazzi-priors", args)


def crossing(places, values, level):
    """Where a curve first falls below a level, by interpolation; NaN if not inside its range."""
    first = int(np.argmax(values < level))
    if first == 0:
        return np.nan
    return float(np.interp(level, values[[first, first - 1]], [places[first], places[first - 1]]))


def report(title, label, places, table, axis):
    print_table(title, [label, *places], [[n, *r] for n, r in zip(NAMES, table, strict=True)])
    for name, row in zip(NAMES, table, strict=True):
        axis.plot(places, row, STYLES[name], label=name, marker=".")
    axis.set(xlabel=label)


def imperfect_trial(kind, place, rng):
    m = 280 if kind == "snr" else place
    A, x = instance(rng, m, 512, 56, "G1" if kind == "compressible" else "U1")
    if kind == "compressible":
        x += 0.01 * rng.standard_normal(512)
    y = A @ x
    levels = {"noisy": 0.01, "snr": np.linalg.norm(y) / np.sqrt(m) * 10 ** (-place / 20)}
    y += levels.get(kind, 0.0) * rng.standard_normal(m)
    return [errors(A, x, y, setup, 3000)[-1] for setup in methods(56, 0.1, 1e-3).values()]


def imperfect(args):
    """Section 6.2 and Figures 10 and 11."""
    rows = [180, 300] if args.quick else [160, 180, 210, 240, 280, 360]
    claims = {
        "compressible": "2-LMM-AMP needs 62% of the rows that AMP does for a like MSE",
        "noisy": "MSE 1e-4 at about 180 rows with 2-LMM and 270 without, for FISTA and AMP",
        "snr": "every 2-LMM method has a smaller MSE than its classical one",
    }
    figure, axes = panels(1, 3, size=(3.6, 3.2))
    for (kind, claim), axis in zip(claims.items(), axes, strict=True):
        label, places = ("SNR (dB)", [20, 35, 50]) if kind == "snr" else ("m", rows)
        tasks = [partial(imperfect_trial, kind, place) for place in places]
        mse = np.median([run_trials(task, args.trials, args, kind) for task in tasks], axis=1).T
        title = f"{kind}: median MSE of {args.trials} trials at 3000 steps. The paper: {claim}"
        report(title, label, places, mse, axis)
        axis.set(title=kind, yscale="log", ylabel="median MSE")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right", fontsize=8)
    save_figure(figure, "ravazzi-imperfect", args)


def cost(args):
    """The CPU time of a step against that of its two products, measured in turn."""
    A, x = instance(np.random.default_rng(0), 1000, 4000, 200, "G1")
    problem, rows, times = cr.Problem(A, A @ x, lam=1e-3), [], []

    class Timed(cr.LaplaceMixture):
        def update(self, iterate):
            start = time.process_time()
            A.T @ (A @ iterate.x)
            times.append((start, time.process_time()))
            return super().update(iterate)

    for method, steps in {"ista": 200, "fista": 200, "amp": 40}.items():
        times.clear()
        with warnings.catch_warnings(action="ignore", category=cr.AccuracyWarning):
            cr.shrink(problem, Timed(210), method, steps)
        starts, ends = np.transpose(times)
        both, whole = np.median(ends - starts), np.median(starts[1:] - ends[:-1])
        rows.append([f"2-LMM-{method.upper()}", 1e3 * whole, 1e3 * both, whole / both])
    header = ["method", "step (ms)", "products (ms)", "ratio"]
    print_table("Dense 1000×4000", header, rows)


PARTS = {
    "rates": rates,
    "priors": priors,
    "imperfect": imperfect,
    "fit": images.fit,
    "deblur": images.deblur,
    "cost": cost,
}
