"""The method that `solve` runs. Its signature says which options it takes."""

import argparse
import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ..methods.convex_design.gmc import gmc
from ..methods.convex_design.msc import imsc, msc
from ..methods.reweighting.irls import irls
from ..methods.reweighting.kinds import choose_loop
from ..methods.reweighting.reweight import reweight
from ..methods.shrinkage.shrink import shrink
from ..methods.solve import solve
from ..methods.tuning.selection import select_lam
from ..problem import Problem
from ..rules.base import Rule
from ..rules.parametric import FAMILIES
from . import _inputs, _options
from ._options import FILE, given, refuse

_METHODS: dict[str, Callable[..., Any]] = {
    method.__name__: method for method in (solve, reweight, irls, shrink, msc, imsc, gmc)
}
_AS_TYPED = (
    "tol",
    "max_iter",
    "xtol",
    "step",
    "restart",
    "chi",
    "penalty",
    "beta",
    "bound",
    "gamma",
)
# The other options, and the argument that each goes into.
_CONVERTED = {name: name for name in ("rule", "solver", "x0", "floor")}
_CONVERTED |= {"max_size": "solver", "variant": "method"}


def add_method(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("method")
    group.add_argument(
        "--method", choices=_METHODS, help="by default solve, or the one that suits --rule"
    )
    _options.add_solver(group)
    group.add_argument("--max-iter", type=int, metavar="N", help="the most steps")
    group.add_argument("--xtol", type=float, metavar="T", help="stop when x moves this little")
    group.add_argument(
        "--debias",
        type=float,
        nargs="?",
        const=0.0,
        metavar="T",
        help="refit the terms above T, 0 by default",
    )
    group = parser.add_argument_group("for --method shrink")
    group.add_argument("--variant", choices=("fista", "ista", "amp"), help="fista by default")
    group.add_argument("--x0", **FILE, help="the starting point")
    group.add_argument("--step", type=float, metavar="T", help="the step size")
    group.add_argument("--restart", action="store_true", help="restart FISTA's momentum")
    group.add_argument("--chi", type=float, metavar="C", help="AMP's threshold over the noise")
    group = parser.add_argument_group("for --method msc and imsc")
    add_penalty(group)
    _options.add_design(group)
    add_gamma(parser.add_argument_group("for --method gmc"))


def add_penalty(group: Any) -> None:
    group.add_argument("--penalty", choices=FAMILIES, help="atan by default")


def add_gamma(group: Any) -> None:
    group.add_argument("--gamma", type=float, metavar="G", help="0 to below 1; 0.8 by default")


def choose(args: argparse.Namespace, rule: Rule | None) -> str:
    """Return the method's name, and refuse the options that it would ignore."""
    name = args.method or ("solve" if rule is None else choose_loop(rule).name)
    takes = inspect.signature(_METHODS[name]).parameters
    arguments = _CONVERTED | {option: option for option in _AS_TYPED}
    unused = [option for option, argument in arguments.items() if argument not in takes]
    if name not in ("solve", "reweight", "irls"):
        unused.append("cv")
    named = args.method or rule is not None
    refuse(args, f"with --method {name}" if named else "without --rule or --method", *unused)
    if name == "irls" and args.debias == 0:
        raise ValueError("irls leaves no exact zeros: give a threshold, as in --debias 1e-4")
    if name != "solve" and rule is None:
        refuse(args, f"with --method {name} until --rule names the rule", "cv")
    return name


def apply(
    args: argparse.Namespace, name: str, problem: Problem, rule: Rule | None, weights: Any
) -> tuple[Problem, Any]:
    """Return the problem with the lam that was used, and the method's result."""
    options = given(args, *_AS_TYPED) | _options.solver(args) | _options.floor(args)
    x0 = _inputs.vectors(args, args.x0, problem.x_shape[0])
    rest = {"rule": rule, "weights": weights, "method": args.variant, "x0": x0}
    options |= {key: value for key, value in rest.items() if value is not None}
    if args.cv is not None:
        choice = select_lam(problem, folds=args.cv, method=args.method if rule else None, **options)
        problem = replace(problem, lam=choice.lam)
    return problem, _METHODS[name](problem, **options)
