"""Solve a problem from files, and prove how good the answer is."""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._core.checks import Array
from ..io import write
from ..io._results import save_with
from ..methods.debias import debias
from ..plotting.recovery import plot_recovery
from ..results.core import Reweighted
from ..results.msc import MSCResult
from . import _inputs, _methods, _options, _rules
from ._output import Reply, add_json, add_plot, facts, fields, listing, table, write_figure

_PROOF = {"nonzeros": ("non-zeros", "d"), "gap": ("gap", ".1e"), "status": ("status", "")}
_TABLES = {
    "steps": {"step": ("step", "d"), "cost": ("cost", ".8g"), **_PROOF},
    "stages": {
        "stage": ("stage", "d"),
        "terms": ("support", "d"),
        "largest_a": ("largest a", ".4g"),
        "margin": ("margin", ".1e"),
        "residual": ("residual", ".1e"),
        **_PROOF,
    },
}
_MOST_ROWS = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _options.add_problem(parser, cv=True)
    _rules.add_rule(parser)
    _methods.add_method(parser)
    parser.add_argument(
        "--out",
        metavar="FILE",
        help="write x (.npy, .mat, .mtx, .csv, .tsv, .txt) or the whole result (.npz)",
    )
    add_plot(parser)
    add_json(parser)
    _options.add_reading(parser)


def run(args: argparse.Namespace) -> Reply:
    rule = _rules.rule(args)
    method = _methods.choose(args, rule)
    problem, weights = _inputs.problem(args)
    problem, result = _methods.apply(args, method, problem, rule, weights)
    refit, ok = {}, result.status == "optimal"
    if args.debias is not None:
        fitted = debias(problem, result, threshold=args.debias, **_options.solver(args))
        refit["debiased"], ok = fitted.x, ok and fitted.status == "optimal"
        if problem.intercept:
            refit["debiased_intercept"] = np.asarray(fitted.intercept)
    report = {"status": result.status, "method": method, "lam": problem.lam}
    report |= {"radius": problem.radius, "gap": result.gap} | _details(result)
    report.pop("intercept", None)
    if problem.intercept:
        report["intercept"] = result.intercept
    report |= {"nonzeros": np.count_nonzero(result.x), "x": result.x} | refit
    writes = [_writer(args.out, result, refit)] if args.out else []
    if args.plot:
        writes.append(partial(write_figure, args.plot, plot_recovery(result)))
    return Reply(ok, report, _lines(report), writes)


def _details(result: Any) -> dict[str, Any]:
    if isinstance(result, MSCResult):
        stages = [
            {"stage": k, "terms": len(stage.support), "largest_a": stage.a.max(initial=0.0)}
            | {"nonzeros": np.count_nonzero(stage.x)}
            | fields(stage, "x", "sdp")
            for k, stage in enumerate(result.stages, 1)
        ]
        return {"objective": result.objective, "penalty": result.penalty, "stages": stages}
    if isinstance(result, Reweighted):
        steps = [
            {"step": k, "cost": cost, "nonzeros": np.count_nonzero(step.x)}
            | fields(step, "x", "weights", "solver")
            for k, (step, cost) in enumerate(zip(result.steps, result.objectives, strict=True), 1)
        ]
        last = {"objective": result.objective, "solver": result.steps[-1].solver}
        return last | fields(result) | {"weights": result.weights, "steps": steps}
    return fields(result)


def _lines(report: dict[str, Any]) -> list[str]:
    learned = {k: v for k, v in report.get("parameters", {}).items() if k not in report}
    constants = {
        key: "  ".join(f"{value:.10g}" for value in np.ravel(report[key]))
        for key in ("intercept", "debiased_intercept")
        if key in report
    }
    lines = facts(report | learned | constants)
    for key, columns in _TABLES.items():
        if key in report:
            lines += ["", *table(report[key], columns, _MOST_ROWS)]
    points: dict[str, Array] = {key: report[key] for key in ("x", "debiased") if key in report}
    size = np.abs(report["x"]).reshape(len(report["x"]), -1).max(axis=1)
    if count := np.count_nonzero(size):
        largest = np.sort(np.argsort(-size, kind="stable")[: min(count, _MOST_ROWS)])
        lines += ["", *listing(points, largest, _MOST_ROWS)]
    if count > _MOST_ROWS:
        lines.append(f"... and {count - _MOST_ROWS} smaller: use --json or --out")
    return lines


def _writer(path: str, result: Any, refit: dict[str, Array]) -> Callable[[], None]:
    if path.lower().endswith(".npz"):
        return partial(save_with, path, result, refit)
    return partial(write, path, refit.get("debiased", result.x))
