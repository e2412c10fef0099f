"""Which stage of the fast path solves which ℓ2 problem."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

import cvxreweight as cr
from tests.reference import FORMS, instance, planted


@pytest.mark.parametrize(
    ("kind", "stage"), [(np.asarray, "factorisation"), (aslinearoperator, "conjugate gradients")]
)
def test_a_matrix_is_factorised_and_an_operator_is_iterated_on(rng, kind, stage):
    A, y, _ = planted(rng, 20, 40, 4, 0.1)
    step = cr.irls(cr.Problem(kind(A), y, lam=0.1), cr.LogSum(), "fast", 1).steps[0]
    assert (step.status, step.algorithm) == ("optimal", stage)
    assert_allclose(step.x, np.linalg.solve(A.T @ A + np.diag(step.weights) / 10, y @ A), atol=1e-5)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("features", [("complex", "columns"), ("real",), ("non-negative",)])
def test_mostly_pinned_columns_are_left_out(rng, form, features):
    case = instance(rng, form, features, m=3, n=20)
    case.y[:] = case.A[:, :8] @ case.feasible[:8]
    problem, weights = case.problem(), np.where(np.arange(20) < 8, case.weights, np.inf)
    fast, exact = (
        cr.irls(problem, cr.LogSum(), solver, 1, weights=weights) for solver in ("fast", "clarabel")
    )
    assert fast.status == "optimal"
    assert_allclose(fast.x, exact.x, atol=1e-6)
