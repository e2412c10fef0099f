"""GMC against ℓ1 on the Fourier frame of Selesnick (2017)."""

from argparse import Namespace
from functools import partial

import numpy as np

import cvxreweight as cr

from ..._common import run_trials, trial_count
from ..._tables import Estimate, report, require

LAMS = np.arange(0.75, 2.6, 0.25)
METHODS = {"ℓ1": cr.solve, "GMC": partial(cr.gmc, gamma=0.8)}


def frame_trial(rng):
    """The RMSE of each method at each lam, and whether all were proved."""
    n = np.arange(100)
    clean = 2 * np.cos(0.2 * np.pi * n) + np.sin(0.44 * np.pi * n)
    A, y = (
        np.exp(2j * np.pi * np.outer(n, np.arange(256)) / 256) / 16,
        clean + rng.standard_normal(100),
    )
    problems = [cr.Problem(A, y, lam=lam) for lam in LAMS]
    results = [[method(p, solver="fast") for p in problems] for method in METHODS.values()]
    errors = [[np.sqrt(np.mean(np.abs(A @ r.x - clean) ** 2)) for r in row] for row in results]
    return errors, all(r.status == "optimal" for row in results for r in row)


def frame(args: Namespace) -> None:
    trials = trial_count(args, 20, 2)
    errors, proved = map(np.array, zip(*run_trials(frame_trial, trials, args), strict=True))
    require(args, proved.all(), "every answer on the Fourier frame is proved")
    rows = [
        [name, *map(Estimate, row)]
        for name, row in zip(METHODS, errors.transpose(1, 2, 0), strict=True)
    ]
    report(args, "selesnick-frame", f"Mean RMSE of {trials} trials.", ["lam", *LAMS], rows)
