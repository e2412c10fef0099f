"""The runner for CVXPY: raw answers, limits, breakdowns, Ctrl-C and warnings."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.reductions.solvers.solving_chain import SolvingChain

from cvxreweight.exact import backends

pytestmark = pytest.mark.parametrize("backend", ["clarabel", "scs"])


def entropy():
    """The uniform distribution has the most entropy."""
    x = cp.Variable(5)
    return x, cp.Problem(cp.Maximize(cp.sum(cp.entr(x)) - cp.sum_squares(x)), [cp.sum(x) == 1])


def test_the_raw_answer_meets_the_conic_optimality_conditions(backend):
    x, problem = entropy()
    answer = backends.run(problem, backend)
    A, b, c, P = (answer.data[key] for key in "AbcP")
    assert answer.has_point
    np.testing.assert_allclose(x.value, 0.2, atol=1e-5)
    np.testing.assert_allclose(A @ answer.x + answer.s, b, atol=1e-6)
    np.testing.assert_allclose(P @ answer.x + c + A.T @ answer.z, 0, atol=1e-6)


def test_an_infeasible_problem_gives_its_ray(backend):
    x = cp.Variable(2)
    answer = backends.run(cp.Problem(cp.Minimize(0), [x >= 1, cp.sum(x) <= 1]), backend)
    assert (answer.status, answer.has_point) == ("infeasible", False)
    assert answer.data["b"] @ answer.z < 0
    np.testing.assert_allclose(answer.data["A"].T @ answer.z, 0, atol=1e-6)


def test_no_time_stops_the_solver_short(backend):
    assert backends.run(entropy()[1], backend, seconds=0).status != "optimal"


def test_inaccurate_solves_in_threads_neither_warn_nor_touch_the_filters(backend):
    before = list(warnings.filters)  # pytest makes every warning an error
    with ThreadPoolExecutor(4) as pool:
        problems = [entropy()[1] for _ in range(8)]
        answers = list(pool.map(lambda p: backends.solve(p, backend, 1e-12, 2), problems))
    assert all(answer.status != "optimal" for answer in answers)
    assert warnings.filters == before


def test_a_panic_is_a_status_and_an_interrupt_is_not(backend, monkeypatch):
    def fail(*args, **kwargs):
        raise error

    monkeypatch.setattr(SolvingChain, "solve_via_data", fail)
    error = type("PanicException", (BaseException,), {})()
    assert backends.run(entropy()[1], backend).status == "solver_error"
    error = KeyboardInterrupt()
    with pytest.raises(KeyboardInterrupt):
        backends.run(entropy()[1], backend)
