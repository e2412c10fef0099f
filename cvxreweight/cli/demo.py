"""Recover an ECG from a quarter as many random measurements, on both paths."""

import argparse
import sys
import time
from functools import partial
from typing import Any

import numpy as np

from .._checks import Array
from ..methods.reweight import reweight
from ..methods.solve import lambda_max
from ..operators import Wavelets
from ..plotting.recovery import plot_signal_recovery
from ..problem import Problem
from ..results.core import Reweighted
from ..rules.separable import LogSum
from ._output import Outcome, add_json, add_plot, table, write_figure

_MEASUREMENTS, _LAM_RATIO, _STEPS = 256, 0.01, 6
_COLUMNS = {
    "step": ("step", "d"),
    "snr_db": ("SNR (dB)", ".2f"),
    "nonzeros": ("non-zeros", "d"),
    "exact_gap": ("exact gap", ".1e"),
    "fast_gap": ("fast gap", ".1e"),
    "distance": ("distance", ".1e"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_plot(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> Outcome:
    import pywt.data

    ecg = pywt.data.ecg().astype(float)
    basis = Wavelets(len(ecg), "db4", level=5)
    sensing = np.random.default_rng(0).normal(0, _MEASUREMENTS**-0.5, (_MEASUREMENTS, len(ecg)))
    A, y = (basis @ sensing.T).T, sensing @ ecg
    problem = Problem(A, y, lam=_LAM_RATIO * lambda_max(A, y))

    exact, exact_seconds = _timed(problem, "clarabel", "exact path: CVXPY and Clarabel")
    fast, fast_seconds = _timed(problem, "fast", "fast path: a first run compiles its kernels")
    estimates = [basis.H @ step.x for step in exact.steps]
    steps: list[dict[str, Any]] = [
        {
            "step": k,
            "snr_db": -20 * np.log10(_distance(estimate, ecg)),
            "nonzeros": np.count_nonzero(ours.x),
            "exact_gap": ours.gap,
            "fast_gap": other.gap,
            "distance": _distance(other.x, ours.x),
        }
        for k, (estimate, ours, other) in enumerate(
            zip(estimates, exact.steps, fast.steps, strict=False), 1
        )
    ]
    snr = [step["snr_db"] for step in steps]
    title = f"An ECG of {len(ecg)} samples from {_MEASUREMENTS} random measurements"
    lines = [
        f"{title}: db4 wavelets, log-sum rule, lam = {_LAM_RATIO}·λmax",
        "",
        *table(steps, _COLUMNS),
        "",
        f"Reweighting took the SNR from {snr[0]:.1f} dB (plain ℓ1) to {snr[-1]:.1f} dB.",
        "Gaps are relative and proved; distance is ‖x_fast − x_exact‖/‖x_exact‖.",
        f"Time, after start-up: exact path {exact_seconds:.2f} s, fast path {fast_seconds:.3f} s.",
    ]
    report = {"steps": steps, "exact_seconds": exact_seconds, "fast_seconds": fast_seconds}
    writes = []
    if args.plot:
        figure = plot_signal_recovery(ecg, estimates, snr, title)
        writes.append(partial(write_figure, args.plot, figure))
    return Outcome(exact.status == fast.status == "optimal", report, lines, writes)


def _timed(problem: Problem, solver: str, note: str) -> tuple[Reweighted, float]:
    print(f"Running the {note} ...", file=sys.stderr, flush=True)
    # A small problem of the same kind keeps imports and compilation out of the time.
    A, y = problem.A[:32, :128].copy(order="K"), problem.y[:32]
    reweight(Problem(A, y, lam=_LAM_RATIO * lambda_max(A, y)), LogSum(), solver, 2)
    start = time.perf_counter()
    result = reweight(problem, LogSum(), solver, _STEPS)
    return result, time.perf_counter() - start


def _distance(point: Array, reference: Array) -> float:
    return float(np.linalg.norm(point - reference) / np.linalg.norm(reference))
