"""The options that several commands share, and what was typed for them."""

import argparse
from typing import Any

from .._core.checks import as_number
from ..io.formats.request import MAX_BYTES
from ..methods.solvers import Exact
from ._output import Source

FILE: dict[str, Any] = {"type": Source, "metavar": "FILE"}
NUMBER_OR_FILE: dict[str, Any] = {"type": Source, "metavar": "NUMBER|FILE"}


#: What `add_problem` adds beside the matrix and the weights.
PROBLEM_OPTIONS = (
    *("feedback", "data", "lam", "lam_ratio", "sigma", "radius", "groups", "lower", "upper"),
    *("real", "intercept", "analysis", "shape", "level", "undecimated"),
)


def add_matrix(group: Any, *, gram: bool) -> None:
    ways = group.add_mutually_exclusive_group(required=True)
    ways.add_argument("--matrix", **FILE, help="A; FILE:NAME picks a variable or a column")
    ways.add_argument("--filter", **FILE, help="A is filter(b, a, x), and this is b")
    if gram:
        ways.add_argument("--gram", **FILE, help="G, for the SDP alone: max Σr, G ⪰ diag(r)")
    group.add_argument("--feedback", **FILE, help="the filter's a; 1 by default")


def add_noise(form: Any) -> None:
    form.add_argument("--sigma", type=float, metavar="σ", help="noise level: lam = 3σ·max ‖column‖")


def add_problem(parser: argparse.ArgumentParser, *, gram: bool = False, cv: bool = False) -> None:
    group = parser.add_argument_group("problem")
    add_matrix(group, gram=gram)
    group.add_argument("--data", **FILE, help="y; a column for each vector")
    form = group.add_mutually_exclusive_group()
    form.add_argument("--lam", **NUMBER_OR_FILE, help="minimize ½‖y − Ax‖² + lam·Σ wᵢ|xᵢ|")
    form.add_argument("--lam-ratio", type=float, metavar="F", help="lam = F·λmax")
    add_noise(form)
    if cv:
        form.add_argument("--cv", type=int, metavar="K", help="lam by K-fold cross-validation")
    form.add_argument("--radius", **NUMBER_OR_FILE, help="keep ‖y − Ax‖ ≤ radius; 0 fits exactly")
    group.add_argument("--weights", **FILE, help="one for each coefficient or group; 0 to inf")
    group.add_argument("--groups", **FILE, help="a numeric label for each coefficient")
    group.add_argument("--lower", **NUMBER_OR_FILE, help="a lower bound on x")
    group.add_argument("--upper", **NUMBER_OR_FILE, help="an upper bound on x")
    group.add_argument("--real", action="store_true", help="a real x from complex data")
    group.add_argument("--intercept", action="store_true", help="fit a constant too, unpenalised")
    group.add_argument(
        "--analysis",
        type=Source,
        action="append",
        metavar="FILE|NAME",
        help="penalise Ψx: a matrix, 'differences' or a wavelet such as 'db4'; repeat to stack",
    )
    group.add_argument("--shape", metavar="MxN", help="x as an image, row after row, for a NAME")
    group.add_argument("--level", type=int, metavar="N", help="wavelet levels; 1 by default")
    group.add_argument("--undecimated", action="store_true", help="undecimated wavelets")


def add_reading(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading files", "The first three say how to read text.")
    switch = argparse.BooleanOptionalAction
    group.add_argument("--decimal", choices=("point", "comma"), help="the decimal mark")
    group.add_argument("--header", action=switch, help="numbers in the first row are headings")
    group.add_argument("--index", action=switch, help="numbers in the first column name the rows")
    group.add_argument(
        "--max-bytes",
        type=float,
        default=MAX_BYTES,
        metavar="N",
        help="the most memory for one array; 2 GiB by default",
    )


def add_solver(group: Any) -> None:
    group.add_argument("--solver", choices=("clarabel", "scs", "fast"), help="clarabel by default")
    group.add_argument("--max-size", type=float, metavar="N", help="the exact path's size limit")
    group.add_argument("--tol", type=float, metavar="T", help="the relative gap to prove")


def add_floor(group: Any) -> None:
    group.add_argument("--floor", metavar="F", help="keep r ≥ F·αmin; 0.99 by default, or 'none'")


def add_design(group: Any) -> None:
    group.add_argument("--beta", type=float, metavar="B", help="a = B·r/lam; 0 to 1, 1 by default")
    group.add_argument("--bound", choices=("sdp", "eig"), help="r by SDP (the default), or αmin")
    add_floor(group)


def floor(args: argparse.Namespace) -> dict[str, Any]:
    """The keyword ``floor``, if it was typed."""
    if args.floor is None:
        return {}
    try:
        return {"floor": None if args.floor.lower() == "none" else float(args.floor)}
    except ValueError:
        raise ValueError(f"--floor {args.floor}: give a number from 0 to 1, or none") from None


def solver(args: argparse.Namespace) -> dict[str, Any]:
    """The keyword ``solver``, if any of its options was typed."""
    if args.max_size is None:
        return given(args, "solver")
    name = args.solver or "clarabel"
    if name == "fast":
        raise ValueError("--max-size limits the exact path, so it has no use with --solver fast")
    size = int(as_number("--max-size", args.max_size, at_least=1))
    return {"solver": Exact(name, max_size=size)}


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those of the named options that were typed: the defaults are the library's."""
    values = {name: getattr(args, name) for name in names}
    return {name: v for name, v in values.items() if v is not None and v is not False}


def refuse(args: argparse.Namespace, reason: str, *names: str) -> None:
    """An option that would be ignored is a mistake."""
    for name in given(args, *names):
        raise ValueError(f"{option(name)} has no use {reason}")


def require_one(args: argparse.Namespace, *names: str) -> None:
    """Need one of those named options that the command has."""
    offered = [name for name in names if name in args]
    if not given(args, *offered):
        listed = ", ".join(map(option, offered))
        raise ValueError(f"{'one of ' * (len(offered) > 1)}{listed} is required")


def option(name: str) -> str:
    return "--" + name.replace("_", "-")
