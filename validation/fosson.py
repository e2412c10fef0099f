"""Figure 1 of Fosson (2018): the Lasso, and Algorithms 1 and 2 with three penalties."""

import time
from argparse import ArgumentParser, Namespace
from functools import partial

import numpy as np

import cvxreweight as cr
from cvxreweight.plotting._figure import panels

from ._common import print_table, run_trials, save_figure

N, M, TAU, STOP = 256, 100, 0.25, 1e-5
MAX_STEPS = 200_000
#: Each of the paper's penalties g, as ours and g′(0).
PENALTIES = {
    "log": (cr.LogSum(0.1), 1 / 0.1),
    "lq": (cr.Lq(0.5, 0.1), 0.5 * 0.1**-0.5),
    "mcp": (cr.MCP(2.0), 2.0),
}
NAMES = ["Lasso", *(f"Alg. {number} {name}" for number in (1, 2) for name in PENALTIES)]
#: The paper's λ, and the signal-to-noise ratio in decibels.
CASES = {"exact": (1e-5, np.inf), "noisy": (1e-4, 25.0)}
CLAIMS = {
    "exact": "both algorithms improve on the Lasso; Algorithm 2 with log recovers most often",
    "noisy": "both improve on the Lasso, most with log; Algorithm 2 with log loses at large k",
}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--trials", type=int, default=100, help="for each k; the paper has 100")
    parser.add_argument("--case", choices=list(CASES), help="only this one")


def algorithm_2(A, y, lam, penalty):
    """It thresholds by λw rather than τλw, and stops at an absolute move."""
    last = np.zeros(N)

    def stop(step):
        nonlocal last
        move, last = np.linalg.norm(step.x - last), step.x
        return move < STOP or step.iterations == MAX_STEPS

    problem = cr.Problem(A, y, lam=lam / TAU)
    return cr.shrink(problem, penalty, "ista", MAX_STEPS, step=TAU, callback=stop)


def trial(case, k, rng):
    """For each method: recovered, relative squared error, steps and seconds."""
    lam, snr = CASES[case]
    A, x = rng.standard_normal((M, N)) / np.sqrt(M), np.zeros(N)
    x[rng.choice(N, k, replace=False)] = rng.standard_normal(k)
    y = A @ x
    y += np.linalg.norm(y) / np.sqrt(M) * 10 ** (-snr / 20) * rng.standard_normal(M)
    runs = [partial(cr.solve, cr.Problem(A, y, lam=10 * lam), solver="fast")]
    for penalty, slope in PENALTIES.values():
        runs.append(partial(cr.reweight, cr.Problem(A, y, lam=lam * slope), penalty, "fast", 3))
    runs += [partial(algorithm_2, A, y, lam * slope, g) for g, slope in PENALTIES.values()]
    rows = []
    for method in runs:
        start = time.process_time()
        result = method()
        seconds, error = time.process_time() - start, result.x - x
        steps = getattr(result, "iterations", np.nan)
        rows.append([np.abs(error).max() < 1e-3, error @ error / (x @ x), steps, seconds])
    return rows


def run(args: Namespace) -> None:
    sparsities = [15, 35] if args.quick else [15, 25, 35, 45, 55]
    trials = 1 if args.quick else args.trials
    for case in [args.case] if args.case else CASES:
        found = np.array(
            [run_trials(partial(trial, case, k), trials, args, f"k = {k}") for k in sparsities]
        )
        recovered, error, steps, seconds = found.mean(axis=1).T
        shown = {"probability of recovery": recovered} if case == "exact" else {}
        shown |= {"relative squared error": error, "thresholding steps": steps}
        print(f"\n{case} data, {trials} trials. The paper: {CLAIMS[case]}.")
        print(f"Runs stopped at {MAX_STEPS} steps: {(found[..., 2] == MAX_STEPS).sum()}")
        for title, table in (shown | {"seconds": seconds}).items():
            rows = [[n, *r] for n, r in zip(NAMES, table, strict=True) if not np.isnan(r).any()]
            print_table(title, ["k", *sparsities], rows)
        plot(case, sparsities, shown, args)


def plot(case, sparsities, tables, args):
    figure, axes = panels(1, len(tables), size=(3.8, 3.2))
    styles = ["k:s", *(f"C{i}{line}" for line in ("--o", "-^") for i in range(3))]
    for axis, (title, table) in zip(axes, tables.items(), strict=True):
        for name, style, row in zip(NAMES, styles, table, strict=True):
            axis.plot(sparsities, row, style, label=name, markersize=4)
        axis.set(xlabel="k", title=title, yscale="linear" if "recovery" in title else "log")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right", fontsize=8)
    save_figure(figure, f"fosson-{case}", args)
