"""Calling Clarabel and SCS through CVXPY."""

import warnings
from contextlib import suppress
from typing import Any

import cvxpy as cp

_TOLERANCES = {"clarabel": (1e-9, 1e-12), "scs": (1e-8, 1e-11)}


def run(problem: Any, backend: str, effort: int = 0) -> bool:
    """Solve, and return whether there is a point to look at. Only a certificate can judge it.

    A higher ``effort`` asks for more digits, at more cost.
    """
    # A solver that breaks down on the last digits returns nothing, so then ask for fewer.
    for tol in (_TOLERANCES[backend][effort > 0], 1e-6):
        if backend == "clarabel":
            options = {"tol_gap_abs": tol, "tol_gap_rel": tol, "tol_feas": tol, "accept_unknown": 1}
        else:
            options = {"eps_abs": tol, "eps_rel": tol, "max_iters": 50_000 if effort else 5000}
        with warnings.catch_warnings(), suppress(cp.SolverError):
            warnings.filterwarnings("ignore", r"\s*(Solution|The problem)", UserWarning)
            # Clarabel keeps the last call's options unless it starts afresh.
            problem.solve(solver=backend.upper(), warm_start=False, **options)
            return problem.status in cp.settings.SOLUTION_PRESENT
    return False
