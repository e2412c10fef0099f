"""Time and memory at the usual size and at ten times that, for each kind of A."""

import tracemalloc
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import cvxreweight as cr
from cvxreweight.operators import SpreadSpectrum

from .._tables import report
from . import _timing as timing


def dense(factor: float) -> tuple[Any, int, int]:
    """A, the number of non-zeros in x, and the bytes of the data."""
    m, n = round(1000 * factor**0.5), round(10_000 * factor**0.5)
    A = np.random.default_rng(0).standard_normal((n, m)).T
    A /= np.sqrt(m)
    return A, round(0.15 * m), A.nbytes


def sparse(factor: float) -> tuple[Any, int, int]:
    m = round(10_000 * factor)
    A = timing.sparse_gaussian(m, 10 * m, 20, np.random.default_rng(0))
    return A, m // 10, A.data.nbytes + A.indices.nbytes + A.indptr.nbytes


def matrix_free(factor: float) -> tuple[Any, int, int]:
    n = round(100_000 * factor)
    return SpreadSpectrum(n, n // 4, real=True, seed=0), n // 50, 8 * n


def measure(make: Callable[[float], tuple[Any, int, int]], factor: float) -> list:
    A, k, size = make(factor)
    y = timing.measure(A, k, 0.05, np.random.default_rng(1))
    build = partial(cr.Problem, A, y, lam=0.02 * cr.lambda_max(A, y))
    ours, _ = timing.reweighted(build, "fast")
    products = timing.best_of(lambda: A @ (A.T @ y), 0.3)[0]
    tracemalloc.start()
    cr.reweight(build(), cr.LogSum(), "fast", timing.STEPS, timing.GAP, xtol=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    megabytes = [f"{count / 1e6:.3g} MB" for count in (size, peak)]
    return ["{:,}×{:,}".format(*A.shape), ours, f"{ours.seconds / products:.3g}", *megabytes]


def run(args: Namespace) -> None:
    rows = [
        [make.__name__.replace("_", "-").capitalize(), *measure(make, factor)]
        for make in (dense, sparse, matrix_free)
        for factor in ((0.1, 1) if args.quick else (1, 10))
    ]
    header = ["A", "Shape", "Time", "In products with A and Aᴴ", "Data", "Peak beside the data"]
    report(args, "scaling", "Five log-sum steps to 1e-8.", header, rows)
