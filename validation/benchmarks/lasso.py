"""Five log-sum reweightings of the Lasso, against celer and skglm."""

from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

import cvxreweight as cr

from .._tables import report
from . import _timing as timing

TOLERANCES = [10.0**-k for k in range(2, 17)]


def cases(args: Namespace) -> Iterator[tuple[str, Any, np.ndarray, float, int]]:
    """Yield a name, A, y, lam as a fraction of its largest useful value, and the group size."""
    small = timing.gaussian(100, 256, 25, 0.05)
    yield "Gaussian 100×256, 0.02 λmax", *small, 0.02, 1
    yield "Gaussian 100×256, 1e-4 λmax", *small, 1e-4, 1
    yield "Gaussian 500×2000", *timing.gaussian(500, 2000, 100, 0.05), 0.02, 1
    if args.quick:
        return
    yield "Gaussian 1000×10,000", *timing.gaussian(1000, 10_000, 150, 0.05), 0.02, 1
    if args.riboflavin:
        data = np.load(args.riboflavin)
        X, y = data["X"] - data["X"].mean(0), data["y"] - data["y"].mean()
        yield "Riboflavin 71×4088", X / np.linalg.norm(X, axis=0), y, 0.02, 1
    rng = np.random.default_rng(0)
    A = timing.sparse_gaussian(10_000, 100_000, 20, rng)
    yield "Sparse 10,000×100,000", A, timing.measure(A, 1000, 0.05, rng), 0.02, 1
    yield "Groups of 5, 500×2000", *timing.gaussian(500, 2000, 25, 0.05, 5), 0.02, 5


def celer(A: Any, y: np.ndarray, lam: float, size: int, weights: list, tol: float) -> list:
    from celer import celer_path

    kind = {"pb": "lasso"} if size == 1 else {"pb": "grouplasso", "groups": size}
    answers, x = [], None
    for w in weights:
        options = {"weights": w, "coef_init": x, "tol": tol, "max_iter": 200, "prune": True}
        x = celer_path(A, y, alphas=[lam / len(y)], **kind, **options)[1][:, 0].copy()
        answers.append(x.copy())
    return answers


def skglm(A: Any, y: np.ndarray, lam: float, size: int, weights: list, tol: float) -> list:
    from skglm import datafits, penalties, solvers
    from skglm.utils.data import grp_converter

    alpha, answers = lam / len(y), []
    x, fitted = np.zeros(A.shape[1]), np.zeros(len(y))
    options = {"tol": tol * alpha, "max_iter": 200, "fit_intercept": False}
    indices, pointers = grp_converter(size, A.shape[1]) if size > 1 else (None, None)
    for w in weights:
        if size == 1:
            fit, penalty = datafits.Quadratic(), penalties.WeightedL1(alpha, w)
            solver = solvers.AndersonCD(**options)
        else:
            fit = datafits.QuadraticGroup(pointers, indices)
            penalty = penalties.WeightedGroupL2(alpha, w, pointers, indices)
            solver = solvers.GroupBCD(**options)
        x = solver.solve(A, y, fit, penalty, w_init=x, Xw_init=fitted)[0]
        answers.append(x.copy())
    return answers


def run(args: Namespace) -> None:
    rows, ratios = [], []
    for name, A, y, fraction, size in cases(args):
        A = A if sparse.issparse(A) else np.asfortranarray(A)  # what the peers prefer
        groups = None if size == 1 else np.arange(A.shape[1]) // size
        lam = fraction * cr.lambda_max(A, y, groups=groups)
        build = partial(cr.Problem, A, y, lam=lam, groups=groups)
        ours, result = timing.reweighted(build, "fast")
        weights = [step.weights for step in result.steps]
        error, peers = timing.judge(build(), weights), []
        for peer in (celer, skglm):
            solve = partial(peer, A, y, lam, size, weights)
            timing.best_of(partial(solve, 0.1), 0.0)  # compile
            peers.append(timing.loosest(peer.__name__, solve, TOLERANCES, error, timing.GAP))
        ours, *peers = timing.race(ours, *peers)
        best = timing.better(peers)
        ratios.append(best.seconds / ours.seconds)
        rows.append([name, len(weights), ours, *peers, timing.ratio(ours, best)])
    header = ["Problem", "Solves", "Ours", "celer", "skglm", "Ratio"]
    report(args, "lasso", timing.summary(ratios), header, rows)
