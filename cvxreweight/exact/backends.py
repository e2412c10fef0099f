"""Calling Clarabel and SCS through CVXPY."""

import math
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial
from typing import Any

import cvxpy as cp

_TOLERANCES = {"clarabel": (1e-9, 1e-12), "scs": (1e-8, 1e-11)}
_SCS_INTERRUPTED = -5

# CVXPY takes memory for every pair of a parameter and a variable. Past this many, a model is
# compiled for each solve instead, which by then costs less than the solve.
_MAX_PARAMETRIC = 10**7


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
            _solve(problem, backend, options)
            return problem.status in cp.settings.SOLUTION_PRESENT
    return False


def _solve(problem: Any, backend: str, options: dict[str, Any]) -> None:
    """``problem.solve``, except that Ctrl-C ends it."""
    counts = (
        sum(leaf.size for leaf in kind) for kind in (problem.parameters(), problem.variables())
    )
    afresh = math.prod(counts) > _MAX_PARAMETRIC
    data, chain, inverse = problem.get_problem_data(
        backend.upper(), ignore_dpp=afresh, solver_opts=options
    )
    # Clarabel keeps the last call's options unless it starts afresh.
    call = partial(chain.solve_via_data, problem, data, warm_start=False, solver_opts=options)
    answer = _in_background(call) if backend == "clarabel" else call()
    # SCS takes the signal for itself, and CVXPY would report a failure of the solver.
    if backend == "scs" and answer["info"]["status_val"] == _SCS_INTERRUPTED:
        raise KeyboardInterrupt
    problem.unpack_results(answer, chain, inverse)


def _in_background(call: Callable[[], Any]) -> Any:
    """Clarabel never looks for signals, so wait for it where Python does."""
    future: Future[Any] = Future()

    def work() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    while not future.done():
        wait([future], timeout=0.2)
    return future.result()
