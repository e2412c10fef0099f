"""Figure 1 of Fosson (2018): the Lasso, and Algorithms 1 and 2 with three penalties."""

import time
from argparse import ArgumentParser, Namespace
from functools import partial

import numpy as np
from scipy.sparse.linalg import LinearOperator

import cvxreweight as cr
from cvxreweight.plotting._figure import panels

from .._common import print_table, run_trials, save_figure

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
    parser.add_argument("--matrices", type=int, default=20, help="the paper has 100 runs in all")
    parser.add_argument("--signals", type=int, default=5, help="for each matrix and each k")
    parser.add_argument("--case", choices=list(CASES), help="only this one")
    parser.add_argument("--nested", action="store_true", help="leave out the slow Algorithm 2")


def side_by_side(A, count):
    """The block-diagonal operator that applies A to ``count`` signals laid end to end."""
    return LinearOperator(
        (count * M, count * N),
        matvec=lambda x: (x.reshape(count, N) @ A.T).ravel(),
        rmatvec=lambda y: (y.reshape(count, M) @ A).ravel(),
        dtype=float,
    )


def algorithm_2(A, Y, lam, penalty):
    """Return the answer and the number of steps for each row of Y.

    A run takes up to 10⁵ cheap steps, so the rows share one call of `shrink`, which leaves each
    its own iterates. A row drops out when it meets the paper's test, an absolute move.
    """
    X, steps, live = np.zeros((len(Y), N)), np.zeros(len(Y), int), np.arange(len(Y))
    while len(live):
        last, moves, left = X[live], np.zeros(len(live)), MAX_STEPS - int(steps[live[0]])

        def stop(step, moves=moves, left=left):
            nonlocal last
            change, last = step.x.reshape(-1, N) - last, step.x.reshape(-1, N)
            moves[:] = np.einsum("ij,ij->i", change, change) ** 0.5
            return moves.min() < STOP or step.iterations == left

        # The paper thresholds by λw rather than τλw.
        problem = cr.Problem(side_by_side(A, len(live)), Y[live].ravel(), lam=lam / TAU)
        result = cr.shrink(problem, penalty, "ista", left, x0=last.ravel(), step=TAU, callback=stop)
        X[live] = last
        steps[live] += result.iterations
        live = live[(moves >= STOP) & (steps[live] < MAX_STEPS)]
    return X, steps


def trial(case, sparsities, count, rng):
    """For ``count`` methods and each signal: recovered, relative error, steps and seconds."""
    lam, snr = CASES[case]
    A, X = rng.standard_normal((M, N)) / np.sqrt(M), np.zeros((len(sparsities), N))
    for x, k in zip(X, sparsities, strict=True):
        x[rng.choice(N, k, replace=False)] = rng.standard_normal(k)
    Y = X @ A.T
    Y += (
        np.sqrt(np.mean(Y**2, axis=1, keepdims=True))
        * 10 ** (-snr / 20)
        * rng.standard_normal(Y.shape)
    )

    def algorithm_1(lam, penalty, solves):
        runs = [cr.reweight(cr.Problem(A, y, lam=lam), penalty, "fast", solves) for y in Y]
        return np.array([run.x for run in runs]), np.nan

    methods = [partial(algorithm_1, 10 * lam, None, 1)]
    methods += [partial(algorithm_1, lam * slope, g, 3) for g, slope in PENALTIES.values()]
    methods += [partial(algorithm_2, A, Y, lam * slope, g) for g, slope in PENALTIES.values()]
    rows = []
    for method in methods[:count]:
        start = time.process_time()
        found, steps = method()
        seconds, error = (time.process_time() - start) / len(X), found - X
        recovered, relative = np.abs(error).max(axis=1) < 1e-3, (error**2).sum(1) / (X**2).sum(1)
        rows.append(np.broadcast_arrays(recovered, relative, steps, seconds))
    return np.array(rows)


def run(args: Namespace) -> None:
    sparsities = [15, 25] if args.quick else [15, 25, 35, 45, 55]
    matrices, signals = (1, 1) if args.quick else (args.matrices, args.signals)
    names = NAMES[:4] if args.nested else NAMES
    for case in [args.case] if args.case else CASES:
        task = partial(trial, case, sparsities * signals, len(names))
        found = np.concatenate(run_trials(task, matrices, args, "matrices"), axis=2)
        found = found.reshape(len(names), 4, -1, len(sparsities))
        recovered, error, steps, seconds = found.mean(axis=2).swapaxes(0, 1)
        shown = {"probability of recovery": recovered} if case == "exact" else {}
        shown |= {"relative squared error": error}
        shown |= {} if args.nested else {"thresholding steps": steps}
        print(f"\n{case} data, {matrices * signals} runs for each k. The paper: {CLAIMS[case]}.")
        for title, table in shown.items():
            rows = [[n, *r] for n, r in zip(names, table, strict=True) if not np.isnan(r).any()]
            print_table(title, ["k", *sparsities], rows)
        capped = (found[:, 2] == MAX_STEPS).sum(axis=(1, 2))
        header = ["method", "CPU seconds for each signal", f"runs stopped at {MAX_STEPS} steps"]
        print_table("cost", header, zip(names, seconds[:, 0], capped, strict=True))
        plot(case, names, sparsities, shown, args)


def plot(case, names, sparsities, tables, args):
    figure, axes = panels(1, len(tables), size=(3.8, 3.2))
    styles = ["k:s", *(f"C{i}{line}" for line in ("--o", "-^") for i in range(3))]
    for axis, (title, table) in zip(axes, tables.items(), strict=True):
        for name, style, row in zip(names, styles, table, strict=False):
            axis.plot(sparsities, row, style, label=name, markersize=4)
        axis.set(xlabel="k", title=title, yscale="linear" if "recovery" in title else "log")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right", fontsize=8)
    save_figure(figure, f"fosson-{case}", args)
