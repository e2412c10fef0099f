"""The exact path, against the CVXPY script that one would write without it."""

from argparse import Namespace
from functools import partial

import numpy as np

import cvxreweight as cr

from .._common import print_table
from . import _timing as timing


def script(A: np.ndarray, y: np.ndarray, lam: float | None, weights: list) -> list:
    """The plain model, with the weights as a parameter so that it too compiles once."""
    import cvxpy as cp

    x, w = cp.Variable(A.shape[1]), cp.Parameter(A.shape[1], nonneg=True)
    if lam is None:
        model = cp.Problem(cp.Minimize(w @ cp.abs(x)), [A @ x == y])
    else:
        model = cp.Problem(cp.Minimize(cp.sum_squares(y - A @ x) / 2 + lam * (w @ cp.abs(x))))
    answers = []
    for w.value in weights:
        model.solve(solver="CLARABEL")
        answers.append(x.value)
    return answers


def run(args: Namespace) -> None:
    cases = [
        ("Five reweightings, 100×256", timing.gaussian(100, 256, 25, 0.05), 0.02, 5, 3),
        ("Lasso 500×2000", timing.gaussian(500, 2000, 100, 0.05), 0.02, 1, 10),
        ("Basis pursuit 500×2000", timing.gaussian(500, 2000, 80, 0.0), None, 1, 10),
        (
            "Basis pursuit 500×2000, not recovered",
            timing.gaussian(500, 2000, 160, 0.0),
            None,
            1,
            10,
        ),
    ]
    rows = []
    for name, (A, y), fraction, steps, target in cases[:1] if args.quick else cases:
        lam = fraction and fraction * cr.lambda_max(A, y)
        build = partial(cr.Problem, A, y, **({"lam": lam} if lam else {"radius": 0}))
        ours, result = timing.best_of(partial(_ours, build, steps), 3.0)
        weights = [step.weights for step in result.steps]
        plain, answers = timing.best_of(partial(script, A, y, lam, weights), 3.0)
        gaps = f"{result.gap:.0e}", f"{timing.judge(build(), weights)(answers):.0e}"
        rows.append([name, f"{ours:.3g} s", f"{plain:.3g} s", *gaps, f"{plain / ours:.3g}", target])
    header = ["Problem", "Ours", "Script", "Our gap", "Its gap", "Ratio", "Target"]
    print_table("The exact path with Clarabel", header, rows)


def _ours(build: partial, steps: int) -> cr.Reweighted:
    return cr.reweight(build(), cr.LogSum(), "clarabel", steps, xtol=0)
