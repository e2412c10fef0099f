"""What the exact path costs just under its size limit, each problem in a process of its own."""

import multiprocessing
import resource
import time
from argparse import Namespace
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy import sparse

import cvxreweight as cr
from cvxreweight._core.canonical import canonical
from cvxreweight.exact.limit import model_size

from .._tables import report
from . import _timing as timing


def lasso(scale: float) -> cr.Problem:
    """Dense Lasso"""
    A, y = timing.gaussian(round(1000 * scale), round(4700 * scale), round(200 * scale), 0.05)
    return cr.Problem(A, y, lam=0.02 * cr.lambda_max(A, y))


def ball(scale: float) -> cr.Problem:
    """Dense ball, with a support as large as m"""
    A, y = timing.gaussian(round(1000 * scale), round(4700 * scale), round(400 * scale), 0.0)
    return cr.Problem(A, y, radius=1e-3 * np.linalg.norm(y))


def sensing(scale: float) -> cr.Problem:
    """Total variation with a dense A"""
    side, rng = round(55 * scale**0.5), np.random.default_rng(0)
    image = np.add.outer(np.arange(side) > side / 3, 1.0 * (np.arange(side) > side / 2))
    A = rng.standard_normal((round(0.45 * image.size), image.size)) / side
    y = A @ image.ravel() + 0.01 * rng.standard_normal(len(A))
    return cr.Problem(A, y, lam=0.01, analysis=cr.operators.Differences(image.shape))


def denoising(scale: float) -> cr.Problem:
    """Total-variation denoising"""
    side, rng = round(155 * scale), np.random.default_rng(0)
    image = np.add.outer(np.arange(side) > side / 3, 1.0 * (np.arange(side) > side / 2))
    y = image.ravel() + 0.1 * rng.standard_normal(image.size)
    psi = cr.operators.Differences(image.shape)
    return cr.Problem(sparse.eye_array(image.size), y, lam=0.1, analysis=psi)


def scattered(scale: float) -> cr.Problem:
    """Sparse Lasso"""
    m, rng = round(10_000 * scale), np.random.default_rng(0)
    A = timing.sparse_gaussian(m, 6 * m, 20, rng)
    y = timing.measure(A, m // 10, 0.05, rng)
    return cr.Problem(A, y, lam=0.02 * cr.lambda_max(A, y))


def measure(make, scale: float) -> list:
    problem, start = make(scale), time.process_time()
    gap = cr.solve(problem).gap
    seconds, peak = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    shape, size = "{:,}×{:,}".format(*problem.A.shape), f"{model_size(canonical(problem).form):,}"
    return [make.__doc__, shape, size, f"{seconds:.3g} s", f"{peak / 1e6:.2g} GB", f"{gap:.0e}"]


def run(args: Namespace) -> None:
    context = multiprocessing.get_context("spawn")
    makers = (lasso, scattered, ball, sensing, denoising)
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        rows = list(pool.map(measure, makers, [0.2 if args.quick else 1.0] * len(makers)))
    header = ["Problem", "A", "Size", "Time", "Peak memory", "Gap"]
    report(args, "limit", "CPU time with Clarabel, and the whole process's memory.", header, rows)
