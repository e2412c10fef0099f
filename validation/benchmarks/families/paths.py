"""A Lasso path of 100 values, beside scikit-learn and adelie."""

import subprocess
import tempfile
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import cvxreweight as cr

from ..._common import print_table
from .. import _timing as timing

TOLERANCES = [10.0**-k for k in range(7, 21)]
#: The rows, columns and non-zeros of each problem, and its last lam over λmax.
SHAPES = {
    "Path, 20,000×300": (20_000, 300, 30, 1e-3),
    "Path, 500×5,000": (500, 5000, 50, 1e-2),
    "Path, 1,000×20,000": (1000, 20_000, 100, 1e-2),
}
# adelie needs NumPy 1, and so a process of its own. It saves its answers and its best time.
ADELIE = """
import sys, time, adelie, numpy as np
A, y, lams = (np.load(f"{sys.argv[1]}/{name}.npy") for name in ("A", "y", "lams"))
options = dict(intercept=False, early_exit=False, progress_bar=False, tol=float(sys.argv[2]))
times = []
for _ in range(2):
    start = time.perf_counter()
    state = adelie.grpnet(A, adelie.glm.gaussian(y), lmda_path=lams / len(y), **options)
    times.append(time.perf_counter() - start)
np.savez(f"{sys.argv[1]}/out.npz", x=state.betas.toarray(), seconds=min(times))
"""


def worst_gap(A: np.ndarray, y: np.ndarray, ours: cr.LamPath, X: np.ndarray) -> float:
    """The worst gap of a peer's answers, by our lower bounds."""
    costs = ((y - X @ A.T) ** 2).sum(axis=1) / 2 + ours.lams * np.abs(X).sum(axis=1)
    return float((1 - np.array([r.steps[-1].lower_bound for r in ours.results]) / costs).max())


def adelie(
    python: Path, error: Callable[[np.ndarray], float], **arrays: np.ndarray
) -> timing.Timed:
    with tempfile.TemporaryDirectory() as folder:
        for name, array in arrays.items():
            np.save(f"{folder}/{name}.npy", array)
        for tol in TOLERANCES:
            subprocess.run([python, "-c", ADELIE, folder, str(tol)], check=True)
            with np.load(f"{folder}/out.npz") as out:
                seconds, gap = float(out["seconds"]), error(out["x"])
            if gap <= timing.GAP:
                break
    return timing.Timed("adelie", seconds, gap, gap <= timing.GAP)


def row(m: int, n: int, k: int, last: float, python: Path | None) -> list:
    from sklearn.linear_model import lasso_path

    A, y = timing.gaussian(m, n, k, 0.3)
    A = np.asfortranarray(A)  # what the peers prefer
    lams = cr.lambda_max(A, y) * np.geomspace(1, last, 100)

    def solve() -> cr.LamPath:
        return cr.path(cr.Problem(A, y, lam=1), lams=lams)

    def scikit_learn(tol: float) -> np.ndarray:
        return lasso_path(A, y, alphas=lams / m, tol=tol, max_iter=10_000)[1].T

    found = solve()
    error, ours = (
        partial(worst_gap, A, y, found),
        timing.Timed("ours", 0, found.gap, found.status == "optimal", solve),
    )
    peers = [
        timing.loosest(
            "scikit-learn", scikit_learn, [1e-4, 1e-5, 1e-6, *TOLERANCES], error, timing.GAP, 2
        )
    ]
    if python:
        peers.append(adelie(python, error, A=A, y=y, lams=lams))
    ours, *peers = timing.race(ours, *peers, rounds=2, longest=1)
    return [ours, peers[0], peers[1] if python else "", timing.ratio(ours, timing.better(peers))]


def run(args: Namespace) -> None:
    shapes = timing.chosen(dict(list(SHAPES.items())[1:2]) if args.quick else SHAPES, args)
    rows = [[name, *row(*shape, args.adelie)] for name, shape in shapes.items()]
    if rows:
        print_table(
            "Lasso paths to 1e-8", ["Problem", "Ours", "scikit-learn", "adelie", "Ratio"], rows
        )
