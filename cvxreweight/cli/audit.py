"""Audit a solver in any language: export the problem bank, then grade the saved answers."""

import argparse
from collections import Counter
from functools import partial
from typing import Any

from ..io._exchange import FILE_TYPES, export, grade
from ..results.audit import Audit
from ..verify.suite.bank import KINDS, bank
from . import _inputs, _options
from ._options import given
from ._output import Reply, add_json, fields, table
from .check import verdict_report

_STATUSES = ("passed", "failed", "skipped")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(required=True, dest="action", title="actions")
    summary = "Write each problem of the bank to a folder of its own, with a manifest."
    exporter = actions.add_parser("export", help=summary, description=summary)
    exporter.add_argument("folder", metavar="DIR", help="a new or empty folder")
    exporter.add_argument("--format", choices=FILE_TYPES, default="mat", help="mat by default")
    summary = "Judge the answer x.mat, x.npy, x.csv, ... in the folder of each problem."
    grader = actions.add_parser("grade", help=summary, description=summary)
    grader.add_argument("folder", metavar="DIR", help="a folder that export made")
    grader.add_argument("--tol", type=float, metavar="T", help="the gap to allow; 1e-6 by default")
    grader.add_argument("--strict", action="store_true", help="fail a case that has no answer")
    _options.add_reading(grader)
    for action in (exporter, grader):
        action.add_argument(
            "--kinds",
            action="append",
            metavar="KIND,...",
            help=f"only these: {', '.join(kind.replace(' ', '-') for kind in KINDS)}",
        )
        add_json(action)


def run(args: argparse.Namespace) -> Reply:
    kinds = args.kinds and ",".join(args.kinds).split(",")
    if args.action == "grade":
        reader = partial(_inputs.vectors, args)
        return _graded(grade(args.folder, kinds, reader=reader, **given(args, "tol", "strict")))
    names = [case.name for case in bank(kinds)]
    lines = [
        f"Wrote {len(names)} problems to {args.folder}, each in a folder of its own.",
        f"Save each answer there as x.{args.format}, then: cvxreweight audit grade {args.folder}",
    ]
    report = {"folder": args.folder, "format": args.format, "cases": names}
    return Reply(True, report, lines, [partial(export, args.folder, args.format, kinds)])


def _graded(audit: Audit) -> Reply:
    counts: Counter[tuple[str, str]] = Counter(
        (outcome.kind, outcome.status) for outcome in audit.outcomes
    )
    rows: list[dict[str, Any]] = [
        {"kind": kind} | {status: counts[kind, status] for status in _STATUSES}
        for kind in dict.fromkeys(outcome.kind for outcome in audit.outcomes)
    ]
    report: dict[str, Any] = {"ok": audit.ok}
    report |= {status: sum(row[status] for row in rows) for status in _STATUSES}
    report["cases"] = [
        fields(outcome, "x", "verdict")
        | ({} if outcome.verdict is None else verdict_report(outcome.verdict, "better", "ok"))
        for outcome in audit.outcomes
    ]
    lines = [*table(rows, {key: (key, "") for key in ("kind", *_STATUSES)}), "", str(audit)]
    if audit.skipped:
        lines.append("A case is skipped if its folder has no answer: x.mat, x.npy, x.csv, ...")
    return Reply(audit.ok, report, lines)
