"""Find the exact minimiser of a small problem, and prove whether it is the only one.

With --design, prove instead that a saved design keeps the cost convex for the matrix given, or that
a saved diagonal bound lies below --gram.
"""

import argparse
from functools import partial

import numpy as np

from ..io import load, save
from ..io._results import headline
from ..io._write import write_variables
from ..proving.prove import prove
from ..results.msc import Design, DiagonalBound
from ..results.proof import Proof
from . import _inputs, _options
from ._options import FILE, PROBLEM_OPTIONS, refuse
from ._output import Reply, add_json, fields, listing

_MOST_ROWS = 40


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _options.add_problem(parser, gram=True)
    parser.add_argument("--design", **FILE, help="a .npz file from `design --out`")
    parser.add_argument(
        "--out", metavar="FILE", help="write the proof (.npz, .mat) or x alone (.csv, .npy, ...)"
    )
    add_json(parser)
    _options.add_reading(parser)


def run(args: argparse.Namespace) -> Reply:
    if args.design is not None:
        proof = _of_design(args)
        return Reply(bool(proof), {"status": proof.status, "reason": proof.reason}, [str(proof)])
    refuse(args, "without --design", "gram")
    proof = prove(*_inputs.problem(args))
    lines = [str(proof), *_details(proof, args.intercept)]
    writes = [partial(_write, args.out, proof)] if args.out else []
    return Reply(bool(proof), fields(proof), lines, writes)


def _of_design(args: argparse.Namespace) -> Proof:
    refuse(args, "with --design", "filter", "weights", "out", *PROBLEM_OPTIONS)
    found = load(args.design, max_bytes=args.max_bytes)
    if not isinstance(found, Design if args.gram is None else DiagonalBound):
        option = "--matrix" if args.gram is None else "--gram"
        raise ValueError(f"--design {args.design} is not what `design {option} ... --out` writes")
    return prove(found, _inputs.matrix(args, None) if args.gram is None else _inputs.gram(args)[0])


def _details(proof: Proof, intercept: bool) -> list[str]:
    if proof.x is None or proof.status == "undecided":
        return []
    lines = ["", f"lower bound  {proof.lower_bound!r}", f"upper bound  {proof.upper_bound!r}"]
    lines += [f"intercept    {proof.intercept}"] * intercept
    beside = {"error": proof.error} if proof else {"second": proof.second}
    columns = {name: v for name, v in ({"x": proof.x} | beside).items() if v is not None}
    used = np.column_stack(list(columns.values())).any(axis=1)
    return [*lines, "", *listing(columns, np.flatnonzero(used), _MOST_ROWS)]


def _write(path: str, proof: Proof) -> None:
    if path.lower().endswith(".npz"):
        save(path, proof)
    else:
        variables = headline(proof)
        write_variables(path, variables if path.lower().endswith(".mat") else {"x": variables["x"]})
