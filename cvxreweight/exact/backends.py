"""The one place where Clarabel and SCS are called, through CVXPY.

Ctrl-C ends a solve, a solver's breakdown is a status, and CVXPY's warnings about accuracy are
never raised, so no filter is needed to hide them. Only a certificate can judge an answer.
"""

import logging
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC

from .._core.checks import Array

_log = logging.getLogger("cvxreweight")

#: The gap sought while it comes cheap, whatever the tolerance. A choice, near rounding error.
AIM = 1e-12

# For each effort. Choices: a digit or more past the solvers' defaults, then all they can give.
_TOLERANCES = {"clarabel": (1e-9, 1e-12), "scs": (1e-8, 1e-11)}
_ITERATIONS = {"clarabel": (None, None), "scs": (5000, 50_000)}
# A choice. A solver that breaks down on the last digits returns nothing, so it is asked for fewer.
_FALLBACK_TOLERANCE = 1e-6
# CVXPY takes memory for every pair of a parameter and a variable. Past this many, a model is
# compiled for each solve instead, which by then costs less than the solve. A choice.
_MAX_PARAMETRIC = 10**7
_SCS_INTERRUPTED = -5  # SCS_SIGINT in its headers
_POLL_SECONDS = 0.2  # a choice: on Windows a wait cannot be interrupted


@dataclass(frozen=True, eq=False)
class Answer:
    """A solver's own answer to: minimise ½xᵀPx + cᵀx subject to Ax + s = b, with s in a cone.

    ``data`` is from CVXPY's ``get_problem_data``: "A", "b", "c", "dims", and "P" if there is one.
    ``z`` is in the dual cone, with Px + c + Aᵀz = 0. ``status`` is one of CVXPY's. If it says
    infeasible or unbounded, z or x is the ray that shows it. After a panic the vectors are empty.
    """

    status: str
    data: dict[str, Any]
    x: Array
    s: Array
    z: Array

    @property
    def has_point(self) -> bool:
        """Whether the CVXPY problem's variables and constraints now hold values from this solve."""
        return self.status in cp.settings.SOLUTION_PRESENT


def run(problem: cp.Problem, backend: str, effort: int = 0, seconds: float = math.inf) -> Answer:
    """`solve` at the usual settings. An ``effort`` of 1 asks for more digits, at more cost."""
    deadline = time.monotonic() + seconds
    for tol in (_TOLERANCES[backend][effort], _FALLBACK_TOLERANCE):
        answer = solve(problem, backend, tol, _ITERATIONS[backend][effort], seconds)
        seconds = deadline - time.monotonic()
        if answer.status != cp.SOLVER_ERROR or seconds <= 0:
            break
    return answer


def solve(
    problem: cp.Problem,
    backend: str,
    tol: float,
    max_iterations: int | None = None,
    seconds: float = math.inf,
) -> Answer:
    """Solve once with "clarabel" or "scs", and give the problem's variables their values.

    A solver that runs out of iterations or of ``seconds`` answers with its last iterate.
    """
    start = time.monotonic()
    leaves = (problem.parameters(), problem.variables())
    pairs = math.prod(sum(leaf.size for leaf in kind) for kind in leaves)
    data, chain, inverse = problem.get_problem_data(
        backend.upper(),
        ignore_dpp=pairs > _MAX_PARAMETRIC or not problem.is_dpp(),
        solver_opts=_options(backend, tol, max_iterations, seconds),
    )
    options = _options(backend, tol, max_iterations, seconds - (time.monotonic() - start))
    # Clarabel keeps the last call's options unless it starts afresh.
    call = partial(chain.solve_via_data, problem, data, warm_start=False, solver_opts=options)
    raw, vectors = _call(call, backend)
    if raw is None:
        return Answer(cp.SOLVER_ERROR, data, *vectors)
    # This is `unpack_results` without its warnings.
    solution = chain.invert(raw, inverse)
    if solution.status != cp.SOLVER_ERROR:
        problem.unpack(solution)
    iterations = solution.attr.get(cp.settings.NUM_ITERS)
    _log.debug("%s at tolerance %.0e: %s, %s iterations", backend, tol, solution.status, iterations)
    return Answer(solution.status, data, *vectors)


def solve_data(
    data: dict[str, Any], backend: str, tol: float, max_iterations: int | None = None, **more: Any
) -> Answer:
    """`solve` for the ``data`` of an `Answer`, with any ``more`` options of the solver."""
    solver = SOLVER_MAP_CONIC[backend.upper()]
    options = _options(backend, tol, max_iterations, math.inf) | more
    raw, vectors = _call(partial(solver.solve_via_data, data, False, False, options), backend)
    code = raw and (str(raw.status) if backend == "clarabel" else raw["info"]["status_val"])
    _log.debug("%s at tolerance %.0e: %s", backend, tol, code)
    return Answer(solver.STATUS_MAP.get(code, cp.SOLVER_ERROR), data, *vectors)


def _call(call: Callable[[], Any], backend: str) -> tuple[Any, list[Array]]:
    """The solver's own result, or None after a panic, and its x, s and z."""
    try:
        raw, vectors = _call_clarabel(call) if backend == "clarabel" else _call_scs(call)
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # Rust's, which cannot be imported
            raise
        _log.debug("%s panicked: %s", backend, error)
        raw, vectors = None, [[], [], []]
    return raw, [np.asarray(vector, float) for vector in vectors]


def _options(backend: str, tol: float, iterations: int | None, seconds: float) -> dict[str, Any]:
    if backend == "clarabel":
        options = {"tol_gap_abs": tol, "tol_gap_rel": tol, "tol_feas": tol, "accept_unknown": 1}
        iteration_limit, time_limit = "max_iter", "time_limit"
    else:
        options = {"eps_abs": tol, "eps_rel": tol}
        iteration_limit, time_limit = "max_iters", "time_limit_secs"
    if iterations is not None:
        options[iteration_limit] = iterations
    if seconds < math.inf:
        options[time_limit] = max(seconds, math.ulp(1.0))  # SCS takes zero for no limit
    return options


def _call_scs(call: Callable[[], Any]) -> tuple[Any, list[Any]]:
    """SCS takes Ctrl-C for itself, and CVXPY would report a failure of the solver."""
    raw = call()
    if raw["info"]["status_val"] == _SCS_INTERRUPTED:
        raise KeyboardInterrupt
    return raw, [raw["x"], raw["s"], raw["y"]]


def _call_clarabel(call: Callable[[], Any]) -> tuple[Any, list[Any]]:
    """Clarabel never looks for signals, so wait for it where Python does."""
    future: Future[Any] = Future()

    def work() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    while not future.done():
        wait([future], timeout=_POLL_SECONDS)
    raw = future.result()
    return raw, [raw.x, raw.s, raw.z]
