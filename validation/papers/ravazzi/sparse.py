"""Section 6.1 of Ravazzi and Magli (2018): sparse signals and exact data."""

import time
import warnings
from bisect import bisect_left
from functools import partial

import numpy as np

import cvxreweight as cr
from cvxreweight.plotting._figure import panels

from ..._common import run_trials, save_figure, trial_count
from ..._tables import Estimate, report
from .runs import GOAL, PRIORS, errors, instance, methods, style

LOOPS = ("ISTA", "FISTA", "AMP")
SPARSITIES = range(8, 256, 8)
GUESS = 66  # the K of Table 3


def steps_to_goal(curves):
    reached = curves < GOAL
    return np.where(reached.any(axis=-1), reached.argmax(axis=-1) + 1, np.nan)


def among_reached(steps):
    return steps[steps > 0].mean() if (steps > 0).any() else np.nan


def saving(pairs):
    return 1 - among_reached(pairs[:, 1]) / among_reached(pairs[:, 0])


def rates_trial(rng):
    A, x = instance(rng, 280, 560, 50, "G1")
    setups = methods(60, 0.19)
    printed = cr.LaplaceMixture(60, scale=1, epsilon_once=True, hold=0)
    setups["2-LMM-ISTA, step 7 as printed"] = "ista", printed, 0.005, {"step": 0.19}
    # AMP runs on, since it may diverge after it has reached the goal.
    return {
        name: errors(A, x, A @ x, setup, 4000, GOAL / (1e8 if "AMP" in name else 10))
        for name, setup in setups.items()
    }


def rates(args):
    """Section 6.1.1 and Figure 5."""
    trials = run_trials(rates_trial, trial_count(args, 50, 2), args, "rates")
    curves = {name: np.array([trial[name] for trial in trials]) for name in trials[0]}
    steps = {name: steps_to_goal(mse) for name, mse in curves.items()}
    claims, rows = {"2-LMM-ISTA": 0.81, "2-LMM-FISTA": 0.37, "2-LMM-AMP": 0.35}, []
    for name, own in steps.items():
        plain = name.removeprefix("2-LMM-").replace("IRL1", "ISTA")
        pairs = np.c_[steps.get(plain, own), own]
        held = 50 * (name == "2-LMM-FISTA")
        fewer = Estimate(pairs, ".0%", saving, claims.get(name), held)
        rows.append(
            [
                name,
                Estimate(own > 0, ".0%"),
                Estimate(own, ".0f", among_reached),
                fewer if plain != name and plain in steps else "",
                Estimate(np.isinf(curves[name][:, -1]), ".0%"),
            ]
        )
    header = ["Method", "Reach the goal", "Mean steps", "Steps saved", "Diverge"]
    report(args, "ravazzi-rates", f"{len(trials)} trials of up to 4,000 steps.", header, rows)
    figure, (axis,) = panels(size=(6.6, 3.4))
    for name, mse in curves.items():
        axis.loglog(np.arange(1, 4001), np.median(mse, axis=0), **style(name))
    axis.set(xlabel="step", ylabel="median MSE", ylim=(GOAL / 5, 1))
    figure.legend(loc="outside right", fontsize=8)
    save_figure(figure, "ravazzi-rates", args)


def priors_trial(prior, rng):
    """For each method, the sparsity at which it starts to fail as one signal gains non-zeros."""
    A = rng.standard_normal((350, 512)) / np.sqrt(350)
    values = PRIORS[prior](rng, SPARSITIES[-1])

    def fails(name, k):
        x = np.r_[values[:k], np.zeros(512 - k)]
        setups = methods(k + 10 if "," in name else GUESS, 0.2, alpha0=0.1)
        return not errors(A, x, A @ x, setups[name.split(",")[0]], 1000, GOAL)[-1] < GOAL

    names = [name for name in methods(GUESS, 0.2) if "," not in name]
    names += ["2-LMM-FISTA, K = k + 10", "2-LMM-AMP, K = k + 10"]
    return {
        name: SPARSITIES.step * (bisect_left(SPARSITIES, True, key=partial(fails, name)) + 0.5)
        for name in names
    }


def priors(args):
    """Section 6.1.2 and Figures 6 to 9."""
    count, found = trial_count(args, 8, 1), {}
    figure, axes = panels(2, 2, size=(4.4, 2.6), sharex=True, sharey=True)
    for prior, axis in zip(["5P1"] if args.quick else PRIORS, axes, strict=False):
        trials = run_trials(partial(priors_trial, prior), count, args, prior)
        found[prior] = {name: np.array([trial[name] for trial in trials]) for name in trials[0]}
        for name, limits in found[prior].items():
            axis.plot(SPARSITIES, (limits[:, None] > SPARSITIES).mean(axis=0), **style(name))
        axis.set(title=prior, xlabel="non-zeros", ylabel="share recovered")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right", fontsize=8)
    save_figure(figure, "ravazzi-priors", args)
    rows = [[name, *(Estimate(f[name], ".0f") for f in found.values())] for name in found["5P1"]]
    caption = f"The number of non-zeros at which recovery ends: the mean of {count} trials."
    report(args, "ravazzi-priors", caption, ["Method", *found], rows)


def times_trial(prior, rng):
    """The steps and the CPU seconds to the goal, for each loop without the mixture and with it."""
    A, x = instance(rng, 350, 512, 50, prior)
    setups, found = methods(GUESS, 0.2, alpha0=0.1), []
    for name in (prefix + loop for loop in LOOPS for prefix in ("", "2-LMM-")):
        steps = steps_to_goal(errors(A, x, A @ x, setups[name], 20_000, GOAL))
        if np.isnan(steps):
            found.append([np.nan, np.nan])
            continue
        (method, rule, lam, options), start = setups[name], time.process_time()
        with warnings.catch_warnings(action="ignore", category=cr.AccuracyWarning):
            cr.shrink(cr.Problem(A, A @ x, lam=lam), rule, method, int(steps), **options)
        found.append([steps, time.process_time() - start])
    return found


def times(args):
    """The right halves of Figures 6 to 9."""
    count, rows, missed = trial_count(args, 10, 1), [], 0
    for prior in PRIORS:
        found = np.array(run_trials(partial(times_trial, prior), count, args, prior))
        ratios = np.nanmedian(found[:, ::2] / found[:, 1::2], axis=0)
        rows.append([prior, *("{1:.1f} ({0:.1f})".format(*r) for r in ratios)])
        missed += np.isnan(found[..., 0]).sum()
    caption = (
        "The classical method's CPU time to the goal over that with the mixture; in brackets, "
        f"the same for steps. Medians of {count} trials with 50 non-zeros; runs that missed the "
        f"goal ({missed} of {count * found.shape[1] * len(PRIORS)}) are left out."
    )
    report(args, "ravazzi-times", caption, ["Signal", *LOOPS], rows)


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
        cells = (f"{value:.2f}" for value in (1e3 * whole, 1e3 * both, whole / both))
        rows.append([f"2-LMM-{method.upper()}", *cells])
    header = ["Method", "A step (ms)", "Its two products (ms)", "Ratio"]
    report(args, "ravazzi-cost", "Median CPU times, for a dense 1000×4000 matrix.", header, rows)
