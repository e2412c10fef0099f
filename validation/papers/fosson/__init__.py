"""Figure 1 of Fosson (2018): the Lasso, and Algorithms 1 and 2 with three penalties."""

from argparse import ArgumentParser, Namespace
from functools import partial

import numpy as np

import cvxreweight as cr
from cvxreweight.plotting._figure import panels

from ..._common import run_trials, save_figure
from ..._tables import Estimate, report, require
from . import loops

N, M = 256, 100
SPARSITIES = range(15, 56, 5)
#: Where the methods differ most, Algorithm 1 is also run with the paper's inexact solves.
CONTESTED = (35, 40)
PENALTIES = {"log": cr.LogSum(0.1), "ℓq": cr.Lq(0.5, 0.1), "MCP": cr.MCP(2.0)}
#: The paper's λ, and the signal-to-noise ratio in decibels.
CASES = {"exact": (1e-5, np.inf), "noisy": (1e-4, 25.0)}
COMPARED = 500  # steps of the bare loop that `shrink` repeats


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--matrices", type=int, default=10, help="the paper has 100 runs in all")
    parser.add_argument("--signals", type=int, default=5, help="for each matrix and each k")
    parser.add_argument("--case", choices=list(CASES), help="only this one")
    parser.add_argument("--nested", action="store_true", help="leave out the slow bare loops")


def draw(rng, signals, decibels):
    """A, and the rows X and Y: every sparsity for the first signal, then for the next."""
    A, X, Y = rng.standard_normal((M, N)) / np.sqrt(M), [], []
    for k in [*SPARSITIES] * signals:
        X.append(rng.permutation(np.r_[rng.standard_normal(k), np.zeros(N - k)]))
        y = A @ X[-1]
        Y.append(y + np.sqrt(np.mean(y**2)) * 10 ** (-decibels / 20) * rng.standard_normal(M))
    return A, np.array(X), np.array(Y)


def distance_to_shrink(A, y, lam, name):
    """How far `shrink` is from the bare loop after some steps. The paper thresholds by λw."""
    slope = loops.SLOPES[name]
    (x,), (steps,) = loops.algorithm_2(A, y[None], lam, slope, COMPARED)
    problem, options = cr.Problem(A, y, lam=lam * slope(0.0) / loops.TAU), {"step": loops.TAU}
    options["callback"] = lambda step: step.iterations == steps
    return np.abs(cr.shrink(problem, PENALTIES[name], "ista", **options).x - x).max()


def trial(case, signals, nested, rng):
    """Each method's recovery, error and steps, by signal and sparsity; and two checks."""
    lam, decibels = CASES[case]
    A, X, Y = draw(rng, signals, decibels)
    found, proved, distance = {}, True, 0.0
    exact = {"Lasso": (10 * lam, None, 1)}
    exact |= {f"Algorithm 1, {n}": (lam * loops.SLOPES[n](0.0), g, 3) for n, g in PENALTIES.items()}
    for name, (first, penalty, solves) in exact.items():
        runs = [cr.reweight(cr.Problem(A, y, lam=first), penalty, "fast", solves) for y in Y]
        found[name] = np.array([run.x for run in runs]), np.nan
        proved &= all(run.status == "optimal" for run in runs)
    for name, slope in loops.SLOPES.items():
        distance = max(distance, distance_to_shrink(A, Y[4], lam, name))
        if not nested:
            some = Y if name == "log" else Y[: len(SPARSITIES)]  # the others are far slower
            found[f"Algorithm 2, {name}"] = loops.algorithm_2(A, some, lam, slope)
    if case == "exact" and not nested:
        some, answers = np.isin([*SPARSITIES] * signals, CONTESTED), np.full(X.shape, np.nan)
        answers[some] = loops.algorithm_1(A, Y[some], lam, loops.SLOPES["log"])
        found["Algorithm 1, log, by ADMM"] = answers, np.nan
    scores = {}
    for name, (answers, steps) in found.items():
        truth = X[: len(answers)]
        largest, squares = np.abs(answers - truth).max(1), ((answers - truth) ** 2).sum(1)
        columns = np.heaviside(1e-3 - largest, 0), squares / (truth**2).sum(1), steps
        scores[name] = np.stack(np.broadcast_arrays(*columns), -1).reshape(-1, len(SPARSITIES), 3)
    return scores, proved, distance


def run(args: Namespace) -> None:
    matrices, signals = (1, 2) if args.quick else (args.matrices, args.signals)
    for case in [args.case] if args.case else CASES:
        task = partial(trial, case, signals, args.nested)
        scores, proved, distances = zip(*run_trials(task, matrices, args, case), strict=True)
        require(args, all(proved), "every Lasso of Algorithm 1 is proved")
        require(args, max(distances) < 1e-10, "shrink takes the steps of Algorithm 2")
        found = {name: np.concatenate([s[name] for s in scores]) for name in scores[0]}
        measure, column, form = {
            "exact": ("Share of signals recovered", 0, ".2f"),
            "noisy": ("Mean of ‖x − truth‖²/‖truth‖²", 1, "#.2g"),
        }[case]
        rows = []
        for name, runs in found.items():
            cut = f"{np.mean(runs[..., 2] == loops.MAX_STEPS):.0%}" if "2" in name else ""
            rows.append([name, *(Estimate(v, form) for v in runs[..., column].T), len(runs), cut])
        header = ["Non-zeros", *SPARSITIES, "Signals", "Cut off"]
        report(args, f"fosson-{case}", f"{measure}.", header, rows)
        plot(case, measure, {name: runs[..., column].mean(0) for name, runs in found.items()}, args)


def plot(case, measure, curves, args):
    figure, (axis,) = panels(size=(6.6, 3.4))
    styles = ["k:s", *(f"C{i}{line}" for line in ("--o", "-^") for i in range(3)), "C3--x"]
    for (name, curve), style in zip(curves.items(), styles, strict=False):
        axis.plot(SPARSITIES, curve, style, label=name, markersize=4)
    axis.set(xlabel="non-zeros", title=measure, yscale="linear" if case == "exact" else "log")
    figure.legend(loc="outside right", fontsize=8)
    save_figure(figure, f"fosson-{case}", args)
