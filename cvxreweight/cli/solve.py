"""Solve a problem from files, and prove how good the answer is."""

import argparse
from functools import partial
from typing import Any

from ..io import save, write
from ..methods.reweight import reweight
from ..methods.solve import solve
from ..plotting.recovery import plot_recovery
from ..problem import Problem
from . import _inputs, _rules
from ._inputs import given, refuse
from ._output import Outcome, add_json, add_plot, facts, fields, write_figure

_STEP_COLUMNS = {
    "step": ("step", "d"),
    "cost": ("cost", ".8g"),
    "nonzeros": ("non-zeros", "d"),
    "gap": ("gap", ".1e"),
    "status": ("status", ""),
}
_MOST_STEPS, _MOST_ENTRIES = 20, 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _inputs.add_problem(parser)
    group = parser.add_argument_group("method")
    _inputs.add_solver(group)
    group.add_argument("--max-iter", type=int, metavar="N", help="the most steps")
    _rules.add_rule(parser)
    parser.add_argument(
        "--out",
        metavar="FILE",
        help="write x (.npy, .mat, .mtx, .csv, .tsv, .txt) or the whole result (.npz)",
    )
    add_plot(parser)
    add_json(parser)
    _inputs.add_reading(parser)


def run(args: argparse.Namespace) -> Outcome:
    rule = _rules.rule(args)
    problem, weights = _inputs.problem(args)
    options = {"weights": weights, "solver": _inputs.solver(args), "tol": args.tol}
    result: Any
    if rule is None:
        refuse(args, "without --rule", "max_iter")
        result = solve(problem, **options)
    else:
        result = reweight(problem, rule, **options, **given(args, "max_iter"))
    report = _report(problem, result)
    return Outcome(result.status == "optimal", report, _lines(report), _writes(args, result))


def _report(problem: Problem, result: Any) -> dict[str, Any]:
    report = {"status": result.status, "gap": result.gap} | fields(result, "steps")
    report |= {"lam": problem.lam, "radius": problem.radius, "x": result.x}
    return report


def _lines(report: dict[str, Any]) -> list[str]:
    return facts(report)


def _writes(args: argparse.Namespace, result: Any) -> list[Any]:
    writes = []
    if args.out:
        whole = args.out.lower().endswith(".npz")
        writes.append(
            partial(save, args.out, result) if whole else partial(write, args.out, result.x)
        )
    if args.plot:
        writes.append(partial(write_figure, args.plot, plot_recovery(result)))
    return writes
