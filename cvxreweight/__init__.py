"""Sparse recovery by reweighting, with a proof of accuracy for every answer."""

from . import io, operators, plotting
from ._moved import keep_old_modules as _keep_old_modules
from ._version import __version__
from .errors import AccuracyWarning, DivergenceError, InfeasibleError, TooLargeError
from .methods.convex_design.design import design
from .methods.convex_design.diagonal import diagonal_bound
from .methods.convex_design.gmc import gmc
from .methods.convex_design.msc import imsc, msc
from .methods.debias import debias
from .methods.reweighting.irls import irls
from .methods.reweighting.reweight import biconvex, reweight
from .methods.shrinkage.shrink import shrink
from .methods.solve import lambda_max, solve
from .methods.solvers import Exact, Fast
from .methods.tuning.noise import lambda_from_noise
from .methods.tuning.path import path
from .methods.tuning.selection import select_lam
from .model import Model
from .problem import Problem
from .proving.prove import prove
from .results.audit import Audit, Outcome
from .results.check import Hint, Offender, Verdict
from .results.core import Reweighted, Solution
from .results.crosscheck import CheckedStep, Crosscheck
from .results.gmc import GMCResult
from .results.msc import Design, DiagonalBound, MSCResult, Stage
from .results.path import LamPath, Selection
from .results.proof import Proof
from .results.shrink import ShrinkStep, Shrunk
from .rules import thresholds
from .rules.base import Iterate, Rule, Update
from .rules.bottom_up import BottomUp
from .rules.composite import CoIRWL1, CoL1
from .rules.mixture import LaplaceMixture, ShrinkingLogSum
from .rules.sbl import SBL
from .rules.schedules import ChartrandYin, Daubechies
from .rules.separable import MCP, SCAD, Atan, LogSum, Lq, Penalty
from .rules.two_laplace import TwoLaplace
from .verify.answer.check import check
from .verify.case import Case
from .verify.diagonal import DiagonalProblem
from .verify.run.crosscheck import crosscheck
from .verify.suite.audit import audit
from .verify.suite.bank import bank

__all__ = [
    "MCP",
    "SBL",
    "SCAD",
    "AccuracyWarning",
    "Atan",
    "Audit",
    "BottomUp",
    "Case",
    "ChartrandYin",
    "CheckedStep",
    "CoIRWL1",
    "CoL1",
    "Crosscheck",
    "Daubechies",
    "Design",
    "DiagonalBound",
    "DiagonalProblem",
    "DivergenceError",
    "Exact",
    "Fast",
    "GMCResult",
    "Hint",
    "InfeasibleError",
    "Iterate",
    "LamPath",
    "LaplaceMixture",
    "LogSum",
    "Lq",
    "MSCResult",
    "Model",
    "Offender",
    "Outcome",
    "Penalty",
    "Problem",
    "Proof",
    "Reweighted",
    "Rule",
    "Selection",
    "ShrinkStep",
    "ShrinkingLogSum",
    "Shrunk",
    "Solution",
    "Stage",
    "TooLargeError",
    "TwoLaplace",
    "Update",
    "Verdict",
    "__version__",
    "audit",
    "bank",
    "biconvex",
    "check",
    "crosscheck",
    "debias",
    "design",
    "diagonal_bound",
    "gmc",
    "imsc",
    "io",
    "irls",
    "lambda_from_noise",
    "lambda_max",
    "msc",
    "operators",
    "path",
    "plotting",
    "prove",
    "reweight",
    "select_lam",
    "shrink",
    "solve",
    "thresholds",
]

_keep_old_modules({name: globals()[name] for name in __all__})
