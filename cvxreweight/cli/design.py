"""Design the most non-convex penalties that keep the cost convex, without solving."""

import argparse
from functools import partial
from typing import Any

from .._core.checks import Array, as_count
from ..io import save
from ..io._results import headline
from ..io._write import write_variables
from ..methods.convex_design.design import design
from ..methods.convex_design.diagonal import diagonal_bound
from . import _inputs, _options
from ._options import FILE, NUMBER_OR_FILE, given, refuse
from ._output import Reply, add_json, facts, fields, listing

_MOST_ROWS = 40


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("problem")
    _options.add_matrix(group, gram=True)
    group.add_argument("--length", type=int, metavar="N", help="the length of x, for --filter")
    form = group.add_mutually_exclusive_group()
    form.add_argument("--lam", **NUMBER_OR_FILE, help="one λ, or one for each column")
    _options.add_noise(form)
    group.add_argument("--weights", **FILE, help="for --gram: maximise Σ wᵢrᵢ")
    group = parser.add_argument_group("method")
    _options.add_design(group)
    _options.add_solver(group)
    parser.add_argument(
        "--out",
        metavar="FILE",
        help="write the design (.npz, .mat) or the columns lam, r, a (.csv, .npy, ...)",
    )
    add_json(parser)
    _options.add_reading(parser)


def run(args: argparse.Namespace) -> Reply:
    options = _options.solver(args) | _options.floor(args) | given(args, "tol")
    if args.filter is None:
        refuse(args, "without --filter", "length")
    result: Any
    if args.gram is not None:
        refuse(
            args, "with --gram, which gives r alone", "lam", "sigma", "beta", "bound", "feedback"
        )
        G, weights = _inputs.gram(args)
        result = diagonal_bound(G, weights=weights, **options)
        report, columns = {"status": result.status} | fields(result), {"r": result.r}
    else:
        A, lam = _matrix_and_lam(args)
        result = design(A, lam, **options, **given(args, "beta", "bound"))
        proof = {} if result.sdp is None else fields(result.sdp, "r")
        report = {"status": "optimal"} | fields(result, "sdp", "support") | proof
        columns = {"lam": result.lam, "r": result.r, "a": result.a}
    lines = [*facts(report), "", *listing(columns, range(len(result.r)), _MOST_ROWS)]
    writes = [partial(_write, args.out, result, columns)] if args.out else []
    return Reply(report["status"] == "optimal", report, lines, writes)


def _matrix_and_lam(args: argparse.Namespace) -> tuple[Any, Any]:
    refuse(args, "without --gram: give --lam a file with one λ for each column", "weights")
    _options.require_one(args, "lam", "sigma")
    if args.filter is not None:
        _options.require_one(args, "length")
        as_count("--length", args.length)
    A = _inputs.matrix(args, args.length)
    if args.sigma is not None:
        return A, _inputs.lam_from_noise(args, A)
    return A, _inputs.number_or_array(args, "lam", A.shape[1])


def _write(path: str, result: Any, columns: dict[str, Array]) -> None:
    if path.lower().endswith(".npz"):
        save(path, result)
    elif path.lower().endswith(".mat"):
        variables = headline(result)
        variables.pop("support", None)  # every column, counted from zero
        write_variables(path, variables)
    else:
        write_variables(path, columns)
