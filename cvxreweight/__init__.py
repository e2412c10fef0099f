"""Sparse recovery by reweighting, with a proof of accuracy for every answer."""

from . import operators
from ._version import __version__
from .errors import AccuracyWarning, InfeasibleError, TooLargeError
from .methods.reweight import biconvex, reweight
from .methods.solve import lambda_max, solve
from .methods.solvers import Exact, Fast
from .problem import Problem
from .results.core import Reweighted, Solution
from .rules.base import Iterate, Rule, Update
from .rules.separable import MCP, SCAD, Atan, LogSum, Lq, Penalty

__all__ = [
    "MCP",
    "SCAD",
    "AccuracyWarning",
    "Atan",
    "Exact",
    "Fast",
    "InfeasibleError",
    "Iterate",
    "LogSum",
    "Lq",
    "Penalty",
    "Problem",
    "Reweighted",
    "Rule",
    "Solution",
    "TooLargeError",
    "Update",
    "__version__",
    "biconvex",
    "lambda_max",
    "operators",
    "reweight",
    "solve",
]
