"""The options that describe a problem, and the files behind them."""

import argparse
import math
import os
from typing import Any

import numpy as np
from scipy import sparse

from .._checks import as_number
from ..io import read
from ..io._read import split_source
from ..io._request import MAX_BYTES, Request, shape_text
from ..methods.msc_design import lambda_from_noise
from ..methods.solve import lambda_max
from ..methods.solvers import Exact
from ..operators import Convolution, Differences, Wavelets, stack
from ..problem import Problem
from ._output import Source

FILE: dict[str, Any] = {"type": Source, "metavar": "FILE"}
NUMBER_OR_FILE: dict[str, Any] = {"type": Source, "metavar": "NUMBER|FILE"}


#: What `add_problem` adds beside the matrix and the weights.
PROBLEM_OPTIONS = (
    *("feedback", "data", "lam", "lam_ratio", "noise", "radius", "groups", "lower", "upper"),
    *("real", "analysis", "shape", "level", "undecimated"),
)


def add_matrix(group: Any, *, gram: bool) -> None:
    ways = group.add_mutually_exclusive_group(required=True)
    ways.add_argument("--matrix", **FILE, help="A; FILE:NAME picks a variable or a column")
    ways.add_argument("--filter", **FILE, help="A is filter(b, a, x), and this is b")
    if gram:
        ways.add_argument("--gram", **FILE, help="G, for the SDP alone: max Σr, G ⪰ diag(r)")
    group.add_argument("--feedback", **FILE, help="the filter's a; 1 by default")


def add_noise(form: Any) -> None:
    form.add_argument("--noise", type=float, metavar="σ", help="lam = 3σ·(largest column norm)")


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
    group = parser.add_argument_group("reading files", "The first three settle ambiguous text.")
    switch = argparse.BooleanOptionalAction
    group.add_argument("--decimal", choices=("point", "comma"), help="the decimal mark")
    group.add_argument("--header", action=switch, help="a first row 0,1,2,... holds labels")
    group.add_argument("--index", action=switch, help="a first column that counts holds labels")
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


def array(args: argparse.Namespace, source: str | None, **wanted: Any) -> Any:
    if source is None:
        return None
    options = {name: getattr(args, name) for name in ("decimal", "header", "index", "max_bytes")}
    return read(source, **options, **wanted)


def vectors(args: argparse.Namespace, source: str | None, length: int | None) -> Any:
    """Read one vector, or several side by side."""
    value = array(args, source, length=length)
    if source is None or not sparse.issparse(value):
        return value
    Request(source, max_bytes=args.max_bytes).require_dense(value.shape)
    return value.toarray().ravel() if 1 in value.shape else value.toarray()


def number_or_array(args: argparse.Namespace, name: str, length: int) -> Any:
    """Return None, a number that was typed or stands alone in a file, or an array."""
    if (text := getattr(args, name)) is None:
        return None
    try:
        return float(text)
    except ValueError:
        if not os.path.exists(split_source(text)[0]):
            raise ValueError(f"--{name} {text}: it is neither a number nor a file") from None
    value = vectors(args, text, length)
    return value.item() if value.size == 1 else value


def problem(args: argparse.Namespace) -> tuple[Problem, Any]:
    """Return the problem that the options describe, and its weights or None."""
    require_one(args, "data")
    require_one(args, "lam", "lam_ratio", "noise", "cv", "radius")
    A, y = _model(args)
    n = A.shape[1]
    analysis = _analysis(args, n)
    rows = n if analysis is None else analysis.shape[0]
    groups = array(args, args.groups, ndim=1, length=rows)
    terms = rows if groups is None else len(set(groups))
    weights = array(args, args.weights, ndim=1, length=terms)
    options = {name: number_or_array(args, name, n) for name in ("lower", "upper")}
    options |= {"groups": groups, "real": args.real}
    form = {name: number_or_array(args, name, 1) for name in ("lam", "radius")}
    if args.lam_ratio is not None:
        refuse(args, "with --lam-ratio, which needs λmax: give --lam", "analysis")
        ratio = as_number("--lam-ratio", args.lam_ratio, above=0)
        form["lam"] = ratio * lambda_max(A, y, weights=weights, **options)
        if form["lam"] == 0:
            raise ValueError("--lam-ratio has no meaning here, as λmax is zero: give --lam")
    elif args.noise is not None:
        refuse(args, "with --noise, which is for single coefficients", "analysis", "groups")
        form["lam"] = lam_from_noise(args, A)
    elif getattr(args, "cv", None) is not None:
        form["lam"] = 1.0  # until the folds have chosen
    elif np.ndim(form["lam"]):
        raise ValueError(f"--lam {args.lam} is not one number: give it as --weights, with --lam 1")
    return Problem(A, y, analysis=analysis, **form, **options), weights


def lam_from_noise(args: argparse.Namespace, A: Any) -> Any:
    return lambda_from_noise(A, as_number("--noise", args.noise, above=0))


def matrix(args: argparse.Namespace, length: int | None = None) -> Any:
    """Return A. A filter needs the length of its signal."""
    if args.filter is None:
        refuse(args, "without --filter", "feedback")
        return array(args, args.matrix, ndim=2)
    assert length is not None
    b, a = array(args, args.filter, ndim=1), array(args, args.feedback, ndim=1)
    return Convolution(b, a, n=length)


def gram(args: argparse.Namespace) -> tuple[Any, Any]:
    """Return G, and the weights of the SDP's objective or None."""
    G = array(args, args.gram, ndim=2)
    return G, array(args, args.weights, ndim=1, length=G.shape[0])


def _model(args: argparse.Namespace) -> tuple[Any, Any]:
    if args.filter is not None:
        y = vectors(args, args.data, None)
        return matrix(args, len(y)), y
    A = matrix(args)
    y = vectors(args, args.data, A.shape[0])
    if len(y) != A.shape[0]:
        hint = " (is A transposed?)" if len(y) == A.shape[1] else ""
        raise ValueError(
            f"y in {args.data} has shape {y.shape}, but A in {args.matrix} has shape {A.shape}: "
            f"y needs one row for each row of A{hint}"
        )
    return A, y


def _analysis(args: argparse.Namespace, n: int) -> Any:
    parts = args.analysis or []
    if len(set(parts)) < len(parts):
        raise ValueError("--analysis names the same operator twice")
    wavelets = [part for part in parts if _is_wavelet(part)]
    if not wavelets:
        refuse(args, "without a wavelet in --analysis", "level", "undecimated")
        if "differences" not in parts:
            refuse(args, "without a name in --analysis", "shape")
    shape = _shape(args.shape, n)
    operators = {}
    for part in parts:
        if part in wavelets:
            operators[part] = Wavelets(shape, part, **given(args, "level", "undecimated"))
        elif part == "differences":
            operators[part] = Differences(shape)
        elif os.path.exists(split_source(part)[0]):
            operators[part] = array(args, part, ndim=2)
        else:
            raise ValueError(f"--analysis {part}: it is not a file, 'differences' or a wavelet")
    return stack(operators) if len(operators) > 1 else next(iter(operators.values()), None)


def _is_wavelet(name: str) -> bool:
    import pywt

    return name in pywt.wavelist(kind="discrete")


def _shape(text: str | None, n: int) -> tuple[int, ...]:
    if text is None:
        return (n,)
    sides = text.lower().replace(",", "x").replace("×", "x").split("x")
    if not all(side.strip().isdecimal() for side in sides):
        raise ValueError(f"--shape {text}: write it as 32x48")
    shape = tuple(map(int, sides))
    if math.prod(shape) != n:
        raise ValueError(f"--shape {shape_text(shape)} does not hold the {n} entries of x")
    return shape
