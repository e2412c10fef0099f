"""What Co-IRW-L1 costs on the fast path: processor time, memory, and time beside its operators."""

import multiprocessing
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import cvxreweight as cr

from ..._common import snr
from ..._tables import report
from . import scenes


def seconds(work, repeats=1):
    start = time.process_time()
    for _ in range(repeats):
        work()
    return (time.process_time() - start) / repeats


def iteration_cost(problem, weights, count):
    """The time of one iteration, and of one product each with A, Aᴴ, Ψ and Ψᴴ."""
    A, psi = problem.A, problem.analysis
    x = A.rmatvec(problem.y)

    def capped(iterations):
        with warnings.catch_warnings(action="ignore", category=cr.AccuracyWarning):
            return seconds(lambda: cr.solve(problem, weights, cr.Fast(max_iter=iterations), 1e-12))

    def products():
        return A.rmatvec(A.matvec(x)), psi.rmatvec(psi.matvec(x))

    # The difference of two runs leaves out the set-up and the last certificate.
    pairs = [
        ((capped(10 + count) - capped(10)) / count, seconds(products, count)) for _ in range(3)
    ]
    return np.median(pairs, axis=0)


def measure(whole, steps, tol):
    import resource  # not on Windows, where the other studies still run

    rng = np.random.default_rng(0)
    warm = scenes.camera(0.4, rng, "db1")
    cr.reweight(warm.problem, cr.CoIRWL1(), "fast", 1, 0.1)  # loads the compiled kernels
    scene, start = scenes.camera(0.4, rng, whole=whole), time.process_time()
    result = cr.reweight(scene.problem, cr.CoIRWL1(), "fast", steps, tol)
    spent = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = round(peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024))
    iteration, products = iteration_cost(scene.problem, result.weights, 30 if whole else 200)
    shape, decibels = "{}×{}".format(*scene.truth.shape), snr(scene.truth.ravel(), result.x)
    run = [shape, len(result.steps), f"{tol:g}", result.status, f"{decibels:.1f}", f"{spent:.1f}"]
    return [*run, megabytes, f"{1e3 * iteration:.2f}", f"{iteration / products:.2f}"]


def cost(args):
    """Each case runs in a fresh process, so that its peak memory is its own."""
    cases, rows = [(False, 6, 1e-2), (False, 6, 1e-4), (True, 4, 1e-2)], []
    for case in cases[:1] if args.quick else cases:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            rows.append(pool.submit(measure, *case).result())
    header = ["Image", "Steps", "`tol`", "Status", "dB", "Seconds", "MB", "ms an iteration"]
    caption = "CPU times on one thread, and the peak memory of the whole process."
    report(args, "ahmad-cost", caption, [*header, "× operator calls"], rows)
