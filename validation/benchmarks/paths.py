"""A Lasso path of 100 values, beside scikit-learn and adelie."""

import subprocess
import tempfile
from argparse import Namespace
from pathlib import Path

import numpy as np

import cvxreweight as cr

from .._tables import report
from . import _timing as timing

TOLERANCES = [10.0**-k for k in range(4, 13)]
#: The rows, columns and non-zeros of each problem, and its last lam over λmax.
SHAPES = {
    "Path, 20,000×300": (20_000, 300, 30, 1e-3),
    "Path, 500×5,000": (500, 5000, 50, 1e-2),
    "Path, 1,000×20,000": (1000, 20_000, 100, 1e-2),
}
# adelie needs NumPy 1, and so a process of its own, which finds its loosest setting.
ADELIE = """
import sys, time, adelie, numpy as np
A, y, lams, bounds = (np.load(f"{sys.argv[1]}/{k}.npy") for k in ("A", "y", "lams", "bounds"))
options = dict(intercept=False, early_exit=False, progress_bar=False, lmda_path=lams / len(y))
for tol in 10.0 ** np.arange(-10, -20, -1):
    start = time.perf_counter()
    X = adelie.grpnet(A, adelie.glm.gaussian(y), tol=tol, **options).betas
    seconds, X = time.perf_counter() - start, X.toarray()
    gap = max(1 - bounds / (((y - X @ A.T) ** 2).sum(1) / 2 + lams * abs(X).sum(1)))
    if gap <= float(sys.argv[2]):
        break
print(seconds, gap)
"""


def adelie(python: Path, **arrays: np.ndarray) -> timing.Timed:
    with tempfile.TemporaryDirectory() as folder:
        for name, array in arrays.items():
            np.save(f"{folder}/{name}.npy", array)
        output = subprocess.check_output([python, "-c", ADELIE, folder, str(timing.GAP)])
    seconds, gap = map(float, output.split())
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

    def error(X: np.ndarray) -> float:
        costs = ((y - X @ A.T) ** 2).sum(axis=1) / 2 + lams * np.abs(X).sum(axis=1)
        return float((1 - bounds / costs).max())

    found = solve()
    bounds = np.array([result.steps[-1].lower_bound for result in found.results])
    ours = timing.Timed("ours", 0, found.gap, found.status == "optimal", solve)
    if python and m < n:
        peer = adelie(python, A=A, y=y, lams=lams, bounds=bounds)
    else:
        peer = timing.loosest("scikit-learn", scikit_learn, TOLERANCES, error, timing.GAP, 2)
    ours, peer = timing.race(ours, peer, rounds=2)
    return [ours, f"{peer.name} {peer}", timing.ratio(ours, peer)]


def run(args: Namespace) -> None:
    shapes = timing.chosen(dict(list(SHAPES.items())[1:2]) if args.quick else SHAPES, args)
    rows = [[name, *row(*shape, args.adelie)] for name, shape in shapes.items()]
    if rows:
        report(
            args,
            "paths",
            "100 values of lam, each to a gap of 1e-8.",
            ["Problem", "Ours", "Peer", "Ratio"],
            rows,
        )
