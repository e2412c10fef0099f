"""Real problems with published answers, on all three solvers. Give the files as .npz archives."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import numpy as np

import cvxreweight as cr

from ._tables import report

SOLVERS = ("clarabel", "scs", "fast")


def prostate(data: dict) -> list[list]:
    """X, y and mcp_coef_lambda_0p05: the R package ncvreg's fit to the data of Stamey et al."""
    X, y, published = data["X"], data["y"], data["mcp_coef_lambda_0p05"]
    problem = cr.Problem((X - X.mean(0)) / X.std(0), y - y.mean(), lam=len(y) * 0.05)
    rule, theirs = cr.MCP(scale=0.15), published[1:] * X.std(0)
    cost = (
        np.sum((problem.y - problem.A @ theirs) ** 2) / 2 + problem.lam * rule.value(theirs).sum()
    )
    rows = [
        ["Prostate, MCP: largest difference in a slope", "good to 1e-4"],
        ["Prostate, MCP: difference in the intercept", ""],
        ["Prostate, MCP: cost", f"{cost:.10g}"],
    ]
    for solver in SOLVERS:
        result = cr.reweight(problem, rule, solver, 500, xtol=1e-10)
        x = result.x / X.std(0)
        rows[0].append(f"{np.abs(x - published[1:]).max():.1e}")
        rows[1].append(f"{abs(y.mean() - X.mean(0) @ x - published[0]):.1e}")
        rows[2].append(f"{result.objectives[-1]:.10g}")
    return rows


def sparco(data: dict) -> list[list]:
    """b, lam, x_l1, r_l2 and rel_gap: problem 9 of Sparco, by van den Berg and Friedlander."""
    A, b = np.tril(np.ones((128, 128))), data["b"]
    theirs = data["r_l2"] ** 2 / 2 + data["lam"] * data["x_l1"]
    rows = [
        ["Sparco 9, basis pursuit", "41"],
        [
            "Sparco 9, Lasso curve: largest relative difference",
            f"gaps to {data['rel_gap'].max():.0e}",
        ],
        ["Sparco 9, Lasso curve: our largest gap", ""],
    ]
    for solver in SOLVERS:
        curve = [cr.solve(cr.Problem(A, b, lam=lam), solver=solver) for lam in data["lam"]]
        rows[0].append(f"{cr.solve(cr.Problem(A, b, radius=0), solver=solver).objective:.13g}")
        rows[1].append(f"{np.abs(theirs / [s.objective for s in curve] - 1).max():.1e}")
        rows[2].append(f"{max(s.gap for s in curve):.0e}")
    return rows


def diabetes(data: dict) -> list[list]:
    """X and y: the data of Efron et al., from the R package lars."""
    X, y = data["X"], data["y"]
    top = cr.lambda_max(X, y)
    counts = [
        " and ".join(
            str(np.count_nonzero(cr.solve(cr.Problem(X, y, lam=lam), solver=solver).x))
            for lam in (top, 0.999 * top)
        )
        for solver in SOLVERS
    ]
    return [
        ["Diabetes, λmax", "949.43526", *[f"{top:.8g}"] * len(SOLVERS)],
        ["Diabetes, non-zeros at λmax and just below", "0 and 1", *counts],
    ]


STUDIES = (prostate, sparco, diabetes)


def add_arguments(parser: ArgumentParser) -> None:
    for study in STUDIES:
        parser.add_argument(f"--{study.__name__}", type=Path, help=study.__doc__)


def run(args: Namespace) -> None:
    given = [(study, path) for study in STUDIES if (path := getattr(args, study.__name__))]
    if not given:
        raise SystemExit("give at least one of --prostate, --sparco and --diabetes")
    rows = [row for study, path in given for row in study(dict(np.load(path)))]
    report(
        args,
        "published",
        "Our three solvers beside the published answers.",
        ["Problem", "Published", *SOLVERS],
        rows,
    )
