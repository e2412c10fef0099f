"""Calling Clarabel and SCS through CVXPY."""

import warnings
from typing import Any

import cvxpy as cp


def run(problem: Any, backend: str, effort: int = 0) -> bool:
    """Solve, and return whether there is a point to look at. Only a certificate can judge it.

    A higher ``effort`` asks for more digits, at more cost.
    """
    if backend == "clarabel":
        tol = 1e-12 if effort else 1e-9
        options = {"tol_gap_abs": tol, "tol_gap_rel": tol, "tol_feas": tol, "accept_unknown": True}
    else:
        tol = 1e-11 if effort else 1e-8
        options = {"eps_abs": tol, "eps_rel": tol, "max_iters": 50_000 if effort else 5000}
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", category=UserWarning, message=r"\s*(Solution|The problem)"
        )
        try:
            # Clarabel keeps the last call's options unless it starts afresh.
            problem.solve(solver=backend.upper(), warm_start=False, **options)
        except cp.SolverError:
            return False
    return problem.status in cp.settings.SOLUTION_PRESENT
