"""What `check` costs beside a solve, for a right answer and for a wrong one."""

from argparse import Namespace
from functools import partial

import numpy as np

import cvxreweight as cr

from .._tables import report
from . import _timing as timing
from .families.problems import Case, calcium, trend


def row(case: Case) -> list[str]:
    def solve() -> cr.Solution:
        return cr.solve(case.problem(), solver="fast", tol=case.tol)

    def check(x: np.ndarray) -> cr.Verdict:
        return cr.check(case.problem(), x)

    x = solve().x
    cells = [f"{(unit := timing.best_of(solve)[0]):.2g} s"]
    for answer in x, x + 1e-3 * np.sin(np.arange(len(x))) ** 2:
        seconds, verdict = timing.best_of(partial(check, answer))
        cells.append(f"{seconds / unit:.1f} ({verdict.verdict})")
    return cells


def run(args: Namespace) -> None:
    n = 1000 if args.quick else 10_000
    cases = {
        f"Trend, second differences, n = {n:,}": trend(2, n, 1e-8),
        f"Trend, third differences, n = {n:,}": trend(3, n, 1e-6),
        "Calcium, AR(2), n = 20,000": calcium(False),
    }
    header = ["Problem", "A fast solve", "Checking its answer", "Checking a wrong one"]
    rows = [[name, *row(case)] for name, case in cases.items()]
    report(args, "checking", "The time of `check` over that of the solve.", header, rows)
