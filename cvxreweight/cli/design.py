"""Design the most non-convex penalties that keep the cost convex, without solving."""

import argparse
import re
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from .._core.checks import Array, as_count
from ..io import load, save
from ..io._read import split_source
from ..io._results import headline
from ..io._write import write_variables
from ..methods.convex_design.design import design
from ..methods.convex_design.diagonal import diagonal_bound
from ..results.msc import Design, MSCResult
from . import _inputs, _options
from ._options import FILE, NUMBER_OR_FILE, given, refuse
from ._output import Reply, Source, add_json, facts, fields, listing

_PLAIN = {
    True: "yes: r ≈ 0, so the penalty is just ℓ1; try --support, or solve --method imsc or gmc",
    False: "no: the penalty shrinks large coefficients less than ℓ1 does",
}
_MOST_ROWS = 40


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("problem")
    _options.add_matrix(group, gram=True)
    group.add_argument("--length", type=int, metavar="N", help="the length of x, for --filter")
    form = group.add_mutually_exclusive_group()
    form.add_argument("--lam", **NUMBER_OR_FILE, help="one λ, or one for each column")
    _options.add_noise(form)
    group.add_argument(
        "--support", type=Source, metavar="I,J,...|FILE", help="the columns to use, counted from 0"
    )
    group.add_argument("--weights", **FILE, help="for --gram: maximise Σ wᵢrᵢ")
    group = parser.add_argument_group("method")
    _options.add_design(group)
    group.add_argument("--single", action="store_true", help="a, safe in single precision")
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
        unused = "lam", "sigma", "beta", "bound", "feedback", "support", "single"
        refuse(args, "with --gram, which gives r alone", *unused)
        G, weights = _inputs.gram(args)
        result = diagonal_bound(G, weights=weights, **options)
        report, columns = {"status": result.status} | fields(result), {"r": result.r}
    else:
        A, lam = _matrix_and_lam(args)
        support = _support(args)
        result = design(
            A, lam, support=support, **options, **given(args, "beta", "bound", "single")
        )
        proof = {} if result.sdp is None else fields(result.sdp, "r")
        hidden = ["sdp"] + ["support"] * (support is None)
        report = {"status": "optimal"} | fields(result, *hidden) | proof
        columns = _in_full(result, A.shape[1])
    words = {"plain": _PLAIN[report["plain"]]} if "plain" in report else {}
    rows = getattr(result, "support", range(len(result.r)))
    lines = [*facts(report | words), "", *listing(columns, rows, _MOST_ROWS)]
    writes = [partial(_write, args.out, result, columns)] if args.out else []
    # Where r ≈ 0 the SDP's relative gap says nothing, and the warning has said all.
    return Reply(report["status"] == "optimal" or report.get("plain", False), report, lines, writes)


def _support(args: argparse.Namespace) -> Any:
    if args.support is not None and re.fullmatch(r"-?\d+(, ?-?\d+)*,?", args.support):
        return [int(index) for index in args.support.rstrip(",").split(",")]
    return _inputs.array(args, args.support, ndim=1)


def _in_full(found: Design, count: int) -> dict[str, Array]:
    """A row for every column of A, so that no index is needed. Off the support, lam is infinite."""
    lam, r, a = np.full(count, np.inf), np.zeros(count), np.zeros(count)
    lam[found.support], r[found.support], a[found.support] = found.lam, found.r, found.a
    return {"lam": lam, "r": r, "a": a}


def read_design(args: argparse.Namespace, count: int) -> Any:
    """What ``--design`` names: anything that ``design --out`` writes, or the numbers a alone."""
    path, name = split_source(args.design)
    if not name and path.lower().endswith(".npz"):
        with suppress(ValueError):  # an archive of plain arrays
            if isinstance(found := load(path, max_bytes=args.max_bytes), Design | MSCResult):
                return found
    lam = a = None
    if not name and path.lower().endswith((".mat", ".npz")):
        with suppress(ValueError):  # a file that holds only a
            lam, a = (np.ravel(_inputs.array(args, f"{path}:{key}")) for key in ("lam", "a"))
    if lam is None or a is None:
        table = _inputs.number_or_array(args, "design", count)
        if np.size(table) != 3 * count or np.shape(table)[-1] != 3:
            return table
        lam, _, a = np.reshape(table, (count, 3)).T
    if len(a) != count or len(lam) not in (1, count):
        raise ValueError(f"--design {args.design} has {len(a)} rows, but x has {count} terms")
    lam = lam * np.ones(count)
    support = np.flatnonzero(lam != np.inf)
    return Design(support, lam[support], np.zeros(len(support)), a[support], 0.0, "", False, None)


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
        variables.pop("support", None)  # MATLAB would misread indices that count from zero
        write_variables(path, variables | columns)
    else:
        write_variables(path, columns)
