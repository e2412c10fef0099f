"""Recover an ECG from a quarter as many random measurements, on both paths."""

import argparse
import sys
from functools import partial
from typing import Any

import numpy as np

from .._core.checks import Array
from ..methods.reweighting.reweight import reweight
from ..methods.solve import lambda_max, solve
from ..operators import Wavelets
from ..plotting.demo import plot_demo
from ..problem import Problem
from ..rules.separable import LogSum
from ..verify.run.crosscheck import crosscheck
from ._output import Reply, add_json, add_plot, table, write_figure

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


def run(args: argparse.Namespace) -> Reply:
    import pywt.data

    ecg = pywt.data.ecg().astype(float)
    basis = Wavelets(len(ecg), "db4", level=5)
    sensing = np.random.default_rng(0).normal(0, _MEASUREMENTS**-0.5, (_MEASUREMENTS, len(ecg)))
    A, y = (basis @ sensing.T).T, sensing @ ecg

    print("Loading CVXPY and the fast kernels; a first run compiles them ...", file=sys.stderr)
    # These two keep imports and compilation out of the times.
    solve(_lasso(A[:8, :8], y[:8]))
    reweight(_lasso(A, y), LogSum(), "fast", _STEPS)
    print("Reweighting on both paths ...", file=sys.stderr)
    found = crosscheck(_lasso(A, y), LogSum(), "fast", "clarabel", _STEPS, drift=False)
    answers = [step.x for step in found.steps if step.x is not None]
    if len(answers) < len(found.steps):
        return Reply(False, {"ok": False}, [str(found)])

    estimates = [basis.H @ x for x in answers]
    steps: list[dict[str, Any]] = [
        {
            "step": k,
            "snr_db": 20 * np.log10(np.linalg.norm(ecg) / np.linalg.norm(estimate - ecg)),
            "nonzeros": np.count_nonzero(answers[k - 1]),
            "exact_gap": step.reference_gap,
            "fast_gap": step.gap,
            "distance": step.distance,
        }
        for k, (estimate, step) in enumerate(zip(estimates, found.steps, strict=True), 1)
    ]
    exact = sum(step.reference_seconds for step in found.steps)
    fast = sum(step.seconds for step in found.steps)
    first, last = steps[0]["snr_db"], steps[-1]["snr_db"]
    title = f"An ECG of {len(ecg)} samples from {_MEASUREMENTS} random measurements"
    lines = [
        f"{title}: db4 wavelets, log-sum rule, lam = {_LAM_RATIO}·λmax",
        "",
        *table(steps, _COLUMNS),
        "",
        f"Reweighting took the SNR from {first:.1f} dB (plain ℓ1) to {last:.1f} dB.",
        "Both paths get the same weights. Gaps are proved; gaps and distances are relative.",
        f"Time, after start-up: exact path {exact:.2f} s, fast path {fast:.3f} s.",
        *[str(found)] * (not found.ok),
    ]
    report = {"ok": found.ok, "steps": steps, "exact_seconds": exact, "fast_seconds": fast}
    writes = []
    if args.plot:
        figure = plot_demo(ecg, estimates, steps, title)
        writes.append(partial(write_figure, args.plot, figure))
    return Reply(found.ok, report, lines, writes)


def _lasso(A: Array, y: Array) -> Problem:
    return Problem(A, y, lam=_LAM_RATIO * lambda_max(A, y))
