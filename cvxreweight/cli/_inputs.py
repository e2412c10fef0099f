"""The arrays and the problem that the options name."""

import argparse
import math
import os
from typing import Any

import numpy as np
from scipy import sparse

from .._core.checks import as_number
from ..io._read import read_request, split_source
from ..io.formats.request import Request, shape_text
from ..methods.solve import lambda_max
from ..methods.tuning.noise import lambda_from_noise
from ..operators import Convolution, Differences, Wavelets, stack
from ..problem import Problem
from ._options import given, refuse, require_one

_BYTES_PER_SAMPLE = 40  # the least that a design holds: its four vectors, and a diagonal of AᴴA


def array(
    args: argparse.Namespace, source: str | None, *, binding: bool = False, **wanted: Any
) -> Any:
    """Read a file. One --header serves them all, so it binds only the one that sets the size."""
    if source is None:
        return None
    options = {name: getattr(args, name) for name in ("decimal", "header", "index")}
    options |= {"max_bytes": as_number("max_bytes", args.max_bytes, above=0), "binding": binding}
    path, variable = split_source(source)
    return read_request(Request(path, variable, **options, **wanted))


def vectors(
    args: argparse.Namespace, source: str | None, length: int | None, binding: bool = False
) -> Any:
    """Read one vector, or several side by side."""
    value = array(args, source, length=length, binding=binding)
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
    require_one(args, "lam", "lam_ratio", "sigma", "cv", "radius")
    A, y = _model(args)
    n = A.shape[1]
    analysis = _analysis(args, n)
    rows = n if analysis is None else analysis.shape[0]
    groups = array(args, args.groups, ndim=1, length=rows)
    terms = rows if groups is None else len(set(groups))
    weights = array(args, args.weights, ndim=1, length=terms)
    options = {name: number_or_array(args, name, n) for name in ("lower", "upper")}
    options |= {"groups": groups, "real": args.real, "intercept": args.intercept}
    form = {name: number_or_array(args, name, 1) for name in ("lam", "radius")}
    if args.lam_ratio is not None:
        refuse(args, "with --lam-ratio, which needs λmax: give --lam", "analysis")
        ratio = as_number("--lam-ratio", args.lam_ratio, above=0)
        form["lam"] = ratio * lambda_max(A, y, weights=weights, **options)
        if form["lam"] == 0:
            raise ValueError("--lam-ratio has no meaning here, as λmax is zero: give --lam")
    elif args.sigma is not None:
        refuse(args, "with --sigma, which is for single coefficients", "analysis", "groups")
        form["lam"] = lam_from_noise(args, A)
    elif getattr(args, "cv", None) is not None:
        form["lam"] = 1.0  # until the folds have chosen
    elif np.ndim(form["lam"]):
        raise ValueError(f"--lam {args.lam} is not one number: give it as --weights, with --lam 1")
    return Problem(A, y, analysis=analysis, **form, **options), weights


def lam_from_noise(args: argparse.Namespace, A: Any) -> Any:
    return lambda_from_noise(A, as_number("--sigma", args.sigma, above=0))


def matrix(args: argparse.Namespace, length: int | None = None) -> Any:
    """Return A. A filter needs the length of its signal."""
    if args.filter is None:
        refuse(args, "without --filter", "feedback")
        return array(args, args.matrix, ndim=2, binding=True)
    assert length is not None
    request = Request(args.filter, max_bytes=as_number("max_bytes", args.max_bytes, above=0))
    request.require_bytes(_BYTES_PER_SAMPLE * length, f"a signal of length {length}")
    b, a = array(args, args.filter, ndim=1), array(args, args.feedback, ndim=1)
    return Convolution(b, a, n=length)


def gram(args: argparse.Namespace) -> tuple[Any, Any]:
    """Return G, and the weights of the SDP's objective or None."""
    G = array(args, args.gram, ndim=2, binding=True)
    return G, array(args, args.weights, ndim=1, length=G.shape[0])


def _model(args: argparse.Namespace) -> tuple[Any, Any]:
    if args.filter is not None:
        y = vectors(args, args.data, None, binding=True)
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
