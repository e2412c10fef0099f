"""Audit a solver in any language on the bank of problems, and name its likeliest bug."""

import argparse
import difflib
import tempfile
from collections import Counter
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

from .._core.checks import as_number, as_tolerance
from .._core.parallel import map_tasks
from ..io._exchange import FILE_TYPES, export, grade, judge_saved
from ..results.audit import Audit, Outcome
from ..results.check import findings
from ..verify.case import Case
from ..verify.suite.audit import report
from ..verify.suite.bank import ALL_KINDS, RECOVERY_KINDS, bank, named_case
from . import _inputs, _options
from ._options import given
from ._output import Reply, add_json, fields, table
from .audit_program import Program, tidy_signals
from .check import verdict_report

_STATUSES = ("passed", "failed", "skipped")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(required=True, dest="action", title="actions")
    summary = "Run a program once for each case, and judge the answer that it saves."
    usage = "cvxreweight audit run [options] -- COMMAND ... {} ..."
    runner = actions.add_parser("run", help=summary, description=summary, usage=usage)
    runner.add_argument(
        "program",
        nargs=argparse.REMAINDER,
        metavar="COMMAND",
        help="the program and its arguments, in which {} stands for the folder of one case",
    )
    runner.add_argument("--case", metavar="NAME", help="run this case alone, and show its output")
    runner.add_argument(
        "--timeout", type=float, default=60, metavar="S", help="seconds for one case; 60 by default"
    )
    runner.add_argument("--keep", metavar="DIR", help="keep the files in this new or empty folder")
    runner.add_argument("--format", choices=FILE_TYPES, help="all three by default")
    summary = "Write each problem of the bank to a folder of its own, with a manifest."
    exporter = actions.add_parser("export", help=summary, description=summary)
    exporter.add_argument("folder", metavar="DIR", help="a new or empty folder")
    exporter.add_argument("--format", choices=FILE_TYPES, default="mat", help="mat by default")
    summary = "Judge the answer x.mat, x.npy, x.csv, ... in the folder of each problem."
    grader = actions.add_parser("grade", help=summary, description=summary)
    grader.add_argument("folder", metavar="DIR", help="a folder that export made")
    grader.add_argument("--strict", action="store_true", help="fail a case that has no answer")
    for action in (runner, grader):
        action.add_argument(
            "--tol", type=float, default=1e-6, metavar="T", help="the gap to allow; 1e-6 by default"
        )
        action.add_argument("--details", action="store_true", help="explain each failure in full")
        _options.add_reading(action)
    for action in (runner, exporter, grader):
        action.add_argument(
            "--kinds",
            action="append",
            metavar="KIND,...",
            help=f"only these: {', '.join(kind.replace(' ', '-') for kind in ALL_KINDS)}",
        )
        add_json(action)


def run(args: argparse.Namespace) -> Reply:
    kinds = args.kinds and ",".join(args.kinds).split(",")
    if args.action == "run":
        return _graded(_run_program(args, kinds), args.details or args.case is not None)
    if args.action == "grade":
        reader = partial(_inputs.vectors, args)
        audit = grade(args.folder, kinds, reader=reader, **given(args, "tol", "strict"))
        notes = ["A case is skipped if its folder has no answer: x.mat, x.npy, x.csv, ..."]
        return _graded(audit, args.details, *notes * bool(audit.skipped))
    cases = bank(kinds)
    lines = [
        f"Wrote {len(cases)} problems to {args.folder}, each in a folder of its own.",
        f"Save each answer there as x.{args.format}, then: cvxreweight audit grade {args.folder}",
    ]
    facts = {"folder": args.folder, "format": args.format, "cases": list(map(str, cases))}
    return Reply(True, facts, lines, [partial(export, args.folder, cases, [args.format])])


def _run_program(args: argparse.Namespace, kinds: list[str] | None) -> Audit:
    words = args.program[1:] if args.program[:1] == ["--"] else args.program
    seconds = as_number("--timeout", args.timeout, above=0)
    program = Program(words, seconds, echo=args.case is not None)
    tol, cases = as_tolerance(args.tol), _chosen(args.case, kinds)

    def attempt(case: Case) -> Outcome:
        home, reader = Path(folder, case.name).absolute(), partial(_inputs.vectors, args)
        outcome = program.run(case, home)
        return judge_saved(case, home, reader, tol) if outcome is None else outcome

    scratch = partial(tempfile.TemporaryDirectory, prefix="audit-", ignore_cleanup_errors=True)
    with tidy_signals(), scratch() if args.keep is None else nullcontext(args.keep) as folder:
        export(folder, cases, [args.format] if args.format else FILE_TYPES)
        outcomes = map_tasks(attempt, cases, label="audit")
    return report(cases, outcomes)


def _chosen(name: str | None, kinds: list[str] | None) -> tuple[Case, ...]:
    cases = bank(kinds or RECOVERY_KINDS)
    if name is None:
        return cases
    if (case := named_case(name)) is None:
        close = difflib.get_close_matches(name, map(str, bank(ALL_KINDS)), cutoff=0)
        raise ValueError(
            f"--case {name}: there is no such case; the closest are {', '.join(close)}"
        )
    if kinds and case not in cases:
        raise ValueError(f"--case {name} is not of the --kinds given: leave them out")
    return (case,)


def _graded(audit: Audit, details: bool, *notes: str) -> Reply:
    counts: Counter[tuple[str, str]] = Counter(
        (outcome.kind, outcome.status) for outcome in audit.outcomes
    )
    rows: list[dict[str, Any]] = [
        {"kind": kind} | {status: counts[kind, status] for status in _STATUSES}
        for kind in dict.fromkeys(outcome.kind for outcome in audit.outcomes)
    ]
    facts: dict[str, Any] = {"ok": audit.ok} | fields(audit, "outcomes")
    facts |= {status: sum(row[status] for row in rows) for status in _STATUSES}
    facts["cases"] = [
        fields(outcome, "x", "verdict")
        | ({} if outcome.verdict is None else verdict_report(outcome.verdict, "better", "ok"))
        for outcome in audit.outcomes
    ]
    lines = [str(audit), *notes]
    if len(rows) > 1:
        lines += ["", *table(rows, {key: (key, "") for key in ("kind", *_STATUSES)})]
    if details:
        for failure in audit.failures:
            account = failure.message if failure.verdict is None else findings(failure.verdict)
            lines += ["", f"{failure.name}: {account}"]
    elif audit.failures:
        lines += ["", "Add --details for the evidence on each failure."]
    return Reply(audit.ok, facts, lines)
