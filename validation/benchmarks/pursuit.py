"""Five log-sum reweightings of basis pursuit and of the ball form, against spgl1 and HiGHS."""

import contextlib
import logging
from argparse import Namespace
from functools import partial

import numpy as np
from scipy import sparse

import cvxreweight as cr

from .._tables import report
from . import _timing as timing

#: m, n, non-zeros, noise. Plain ℓ1 starts to fail near 33 non-zeros, and near 134.
CASES = [
    (100, 256, 20, 0.0),
    (100, 256, 36, 0.0),
    (100, 256, 20, 0.05),
    (100, 256, 36, 0.01),
    (500, 2000, 80, 0.0),
    (500, 2000, 140, 0.0),
    (500, 2000, 80, 0.05),
    (500, 2000, 140, 0.01),
]
PATIENCE = 20.0  # seconds that HiGHS gets for its five solves


def spgl1(A: np.ndarray, y: np.ndarray, radius: float, weights: list, setting: tuple) -> list:
    from spgl1 import spgl1 as solve

    (tol, warm), answers, x = setting, [], None
    options = dict.fromkeys(("opt_tol", "bp_tol", "ls_tol"), tol)
    for w in weights:
        # Its root finding needs a radius τ below the root, so a warm start is tried, not assumed.
        start = {"x0": x, "tau": 0.9 * w @ abs(x)} if warm and x is not None else {}
        with contextlib.redirect_stdout(None):  # it prints whenever it steps back
            x = solve(A, y, sigma=radius, weights=w, iter_lim=10_000, **start, **options)[0]
        answers.append(x.copy())
    return answers


def highs(A: np.ndarray, y: np.ndarray, weights: list, setting: tuple) -> list:
    import highspy

    (tol, method), (m, n), answers = setting, A.shape, []
    model, split = highspy.Highs(), sparse.csr_array(np.hstack([A, -A]))
    options = {"output_flag": False, "solver": method, "presolve": "off"}
    options["time_limit"] = PATIENCE
    options |= {"primal_feasibility_tolerance": tol, "dual_feasibility_tolerance": tol}
    for key, value in options.items():
        model.setOptionValue(key, value)
    model.addVars(2 * n, np.zeros(2 * n), np.full(2 * n, np.inf))
    model.addRows(m, y, y, split.nnz, split.indptr, split.indices, split.data)
    for w in weights:
        model.changeColsCost(2 * n, np.arange(2 * n), np.tile(w, 2))
        model.run()
        model.setOptionValue("solver", "simplex")  # from the last basis
        parts = np.array(model.getSolution().col_value)
        answers.append(parts[:n] - parts[n:])
    return answers


def run(args: Namespace) -> None:
    logging.getLogger("spgl1").setLevel(logging.ERROR)  # it reports every failed line search
    rows, ratios = [], []
    for m, n, k, noise in CASES[:4] if args.quick else CASES:
        A, y = timing.gaussian(m, n, k, noise)
        radius = noise * float(np.linalg.norm(y))
        build = partial(cr.Problem, A, y, radius=radius)
        ours, result = timing.reweighted(build, "fast")
        weights = [step.weights for step in result.steps]
        tried = partial(timing.loosest, error=timing.judge(build(), weights), target=timing.GAP)
        solve = partial(spgl1, A, y, radius, weights)
        peers = [
            timing.better(
                tried("spgl1", solve, [(10.0**-e, warm) for e in range(6, 14)], patience=3)
                for warm in (False, True)
            )
        ]
        if not noise:
            solve = partial(highs, A, y, weights)
            ladders = ([(1e-7, method), (1e-9, method)] for method in ("simplex", "ipm"))
            peers.append(
                timing.better(
                    tried("HiGHS", solve, ladder, patience=PATIENCE) for ladder in ladders
                )
            )
        ours, *peers = timing.race(ours, *peers)
        best = timing.better(peers)
        ratios.append(best.seconds / ours.seconds)
        name = f"{'Ball' if noise else 'Basis pursuit'} {m}×{n}, {k} non-zeros"
        rows.append([name, len(weights), ours, *[*peers, "no SOC"][:2], timing.ratio(ours, best)])
    header = ["Problem", "Solves", "Ours", "spgl1", "HiGHS", "Ratio"]
    report(args, "pursuit", timing.summary(ratios), header, rows)
