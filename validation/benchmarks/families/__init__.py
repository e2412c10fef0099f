"""Problems with structure, each beside plain CVXPY and the tool of its own field."""

import sys
import warnings
from argparse import Namespace
from collections.abc import Callable

import numpy as np

import cvxreweight as cr
from cvxreweight._core.canonical import canonical
from cvxreweight.methods.inner.session import Session

from ..._tables import report
from .. import _timing as timing
from .problems import Case, families
from .tools import Cvxpy

PATIENCE = 1.5  # seconds; a peer that takes longer and misses the gap gets no tighter setting


def judge(case: Case) -> Callable[[np.ndarray], float]:
    """The gap or the infeasibility of a peer's answer, by the tightest bounds that we prove."""
    problem = case.problem()
    search = Session(problem, "fast", case.tol / 30).search(np.ones(problem.n_terms))

    def error(x: np.ndarray) -> float:
        x = np.maximum(np.nan_to_num(x), case.options.get("lower", -np.inf))
        found = search.judge(canonical(problem).pack(x))
        return max(found.gap, found.infeasibility)

    return error


def row(case: Case) -> tuple[list, float]:
    """The cells of one row, and the better peer's time over ours."""

    def solve() -> cr.Solution:
        return cr.solve(case.problem(), solver="fast", tol=case.tol)

    timing.best_of(solve, 0.0)  # compilation is reported apart
    seconds, found = timing.best_of(solve, 0.0)
    entries = [timing.Timed("ours", seconds, found.gap, found.status == "optimal", solve)]
    error = judge(case)
    for kind in filter(None, (Cvxpy, case.tool)):
        try:
            tool = kind(case, error)
            if kind is not Cvxpy:
                timing.best_of(lambda tool=tool: tool(tool.settings[0]), 0.0)  # its imports
        except ImportError as missing:
            print(f"left out: {missing}", file=sys.stderr)
        else:
            entries.append(
                timing.loosest(tool.name, tool, tool.settings, error, case.tol, PATIENCE)
            )
    ours, *peers = timing.race(*entries, rounds=2, longest=PATIENCE)
    best = timing.better(peers)
    own = f"{peers[1].name} {peers[1]}" if peers[1:] else ""
    cells = [f"{case.tol:.0e}", found.algorithm, ours, peers[0], own, timing.ratio(ours, best)]
    return cells, best.seconds / ours.seconds


def run(args: Namespace) -> None:
    import cvxpy  # noqa: F401  (its import is not to be timed)

    cases = timing.chosen(families(args.calcium), args)
    if args.quick:
        cases = {name: make for name, make in cases.items() if name.endswith("200")}
    with warnings.catch_warnings(action="ignore"):
        rows = {name: row(make()) for name, make in cases.items()}
    header = ["Problem", "Gap", "Stage", "Ours", "CVXPY", "The field's tool", "Ratio"]
    if rows:
        summary = timing.summary([ratio for _, ratio in rows.values()])
        report(args, "families", summary, header, [[name, *row[0]] for name, row in rows.items()])
