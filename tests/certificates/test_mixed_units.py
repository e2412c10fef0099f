"""Problems whose unknowns differ in size by many orders, so that rounding could hide a fault."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import cvxreweight as cr


@pytest.mark.filterwarnings("ignore::cvxreweight.AccuracyWarning")
@pytest.mark.parametrize("analysis", [None, np.eye(3)], ids=["synthesis", "analysis"])
@pytest.mark.parametrize("small", [1e-9, 1e-13, 1e-15, 1e-30])
@pytest.mark.parametrize("light", [0, 1e-60])
def test_a_tiny_free_column_is_not_taken_for_zero(solver, analysis, small, light):
    problem = cr.Problem(np.diag([small, 1, 1]), [1, 3, 0.5], lam=1, analysis=analysis)
    found = cr.solve(problem, [light, 1, 1], solver, tol=1e-8)
    assert found.lower_bound <= 2.625 * (1 + 1e-12)
    assert found.objective >= 2.625 * (1 - 1e-12)
    assert found.status == "inaccurate" or found.objective == pytest.approx(2.625, rel=1e-8)


@pytest.mark.parametrize("large", [1e13, 1e20])
def test_a_huge_entry_does_not_hide_the_penalty_on_the_others(large):
    problem = cr.Problem(np.diag([1 / large, 1, 1]), [1, 3, 0.5], lam=1, analysis=np.eye(3))
    assert_allclose(problem.magnitudes([large, 2, 0.01]), [large, 2, 0.01])
    assert cr.check(problem, [large, 2, 0.01], [0, 1, 1]).verdict != "optimal"


@pytest.mark.parametrize("offset", [1e4, 1e6, 1e7])
@pytest.mark.parametrize("seed", range(3))
def test_a_large_intercept_does_not_drown_the_rest(solver, offset, seed):
    A = np.random.default_rng(seed).integers(-4, 5, (14, 20)).astype(float)
    A[:, 0] = 1
    x, weights = np.zeros(20), np.r_[0, np.ones(19)]
    x[[0, 3, 7]] = offset, 1, -2
    found = cr.solve(cr.Problem(A, A @ x, radius=0), weights, solver, tol=1e-6)
    assert_allclose(found.x, x, atol=1e-5, rtol=0)


def test_total_variation_on_a_large_offset(solver):
    step = np.repeat([0.0, 1.0], 5)
    problem = cr.Problem(np.eye(10), 1e6 + step, lam=0.5, analysis=cr.operators.Differences(10))
    found = cr.solve(problem, solver=solver, tol=1e-6)
    assert_allclose(found.x - 1e6, 0.1 + 0.8 * step, atol=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_centred_data_have_one_constraint_fewer(solver, seed):
    rng = np.random.default_rng(seed)
    X, y = rng.standard_normal((20, 50)) + 10, rng.standard_normal(20) + 10
    X, y = X - X.mean(axis=0), y - y.mean()
    found = cr.solve(cr.Problem(X, y, radius=0), solver=solver)
    rest = optimize.linprog(np.ones(100), A_eq=np.hstack([X, -X])[1:], b_eq=y[1:])
    assert found.objective == pytest.approx(rest.fun, rel=1e-8)
