"""Judge an answer from any solver, or find the first wrong step of a recorded reweighting."""

import argparse
from functools import partial
from typing import Any

from ..io._read import read_answer
from ..results.check import Verdict
from ..verify.answer.check import check
from ..verify.diagonal import DiagonalProblem
from ..verify.run.crosscheck import crosscheck
from . import _inputs, _methods, _options, _rules
from ._options import FILE, NUMBER_OR_FILE, given, refuse
from ._output import Reply, add_json, facts, fields
from .design import read_design

_COSTS = "design", "penalty", "gamma"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _options.add_problem(parser, gram=True)
    group = parser.add_argument_group("answer")
    answer = group.add_mutually_exclusive_group(required=True)
    answer.add_argument("--x", **FILE, help="the answer to judge; r for --gram")
    answer.add_argument(
        "--iterates",
        **FILE,
        help="a row for each step of a reweighting; --weights then has a row for each too",
    )
    group.add_argument("--tol", type=float, metavar="T", help="the gap to allow; 1e-6 by default")
    _options.add_floor(group)
    group.add_argument(
        "--method", choices=("reweight", "irls", "gmc"), help="weighted ℓ1, ℓ2 or GMC"
    )
    group.add_argument("--design", **NUMBER_OR_FILE, help="the MSC cost of a design, or of your a")
    _methods.add_penalty(group)
    _methods.add_gamma(group)
    group = parser.add_argument_group("for --iterates")
    group.add_argument("--fixed-weights", **FILE, help="weights that multiply the rule's")
    group.add_argument("--solver", choices=("clarabel", "scs", "fast"), help="the reference")
    group.add_argument("--max-size", type=float, metavar="N", help="the exact path's size limit")
    _rules.add_rule(parser)
    add_json(parser)
    _options.add_reading(parser)


def run(args: argparse.Namespace) -> Reply:
    rule = _rules.rule(args)
    if args.gram is None:
        refuse(args, "without --gram", "floor")
    else:
        refuse(args, "with --gram", "iterates", "method", *_COSTS, *_options.PROBLEM_OPTIONS)
    if args.iterates is not None:
        refuse(args, "with --iterates", *_COSTS)
        return _recorded(args, rule)
    refuse(args, "without --iterates", "rule", "fixed_weights", "solver", "max_size")
    problem: Any
    if args.gram is None:
        problem, weights = _inputs.problem(args)
        length = problem.x_shape[0]
    else:
        G, weights = _inputs.gram(args)
        problem, length = DiagonalProblem(G, **_options.floor(args)), G.shape[0]
    reader = partial(_inputs.vectors, args, length=length)
    x = read_answer(reader, args.x, "x" if args.gram is None else "r")
    options = given(args, "tol", "method", *_COSTS)
    if args.design is not None:
        options["design"] = read_design(args, problem.n_terms)
    verdict = check(problem, x, weights, **options)
    lines = [str(verdict), *["  (indices count from 0)"] * bool(verdict.offenders), ""]
    lines += facts(fields(verdict, "verdict", "reason"))
    return Reply(verdict.ok, verdict_report(verdict), lines)


def verdict_report(verdict: Verdict, *without: str) -> dict[str, Any]:
    return {
        key: v for key, v in ({"ok": verdict.ok} | fields(verdict)).items() if key not in without
    }


def _recorded(args: argparse.Namespace, rule: Any) -> Reply:
    if rule is None and (args.weights is None or args.fixed_weights is not None):
        raise ValueError("--iterates needs --rule, or else the --weights of every step alone")
    problem, fixed = _inputs.problem(
        argparse.Namespace(**vars(args) | {"weights": args.fixed_weights})
    )
    found = crosscheck(
        problem,
        rule,
        reference=_options.solver(args).get("solver", "clarabel"),
        iterates=_steps(args, args.iterates, problem.x_shape[0]),
        weights=_steps(args, args.weights, problem.n_terms),
        fixed_weights=fixed,
        **given(args, "tol", "method"),
    )
    steps = [
        fields(step, "weights", "x", "reference_x")
        | {"verdict": None if step.verdict is None else verdict_report(step.verdict, "better")}
        for step in found.steps
    ]
    report: dict[str, object] = {"ok": found.ok, "first_failure": found.first_failure}
    report |= {"fault": found.fault, "not_judged": found.not_judged}
    report |= {"note": found.note, "steps": steps}
    return Reply(found.ok, report, [str(found)])


def _steps(args: argparse.Namespace, source: str | None, length: int) -> Any:
    value = _inputs.vectors(args, source, None)
    return value[None] if value is not None and value.shape == (length,) else value
