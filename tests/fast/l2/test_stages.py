"""Which stage of the fast path solves which ℓ2 problem."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

import cvxreweight as cr
from tests.reference import planted


@pytest.mark.parametrize(
    ("kind", "stage"), [(np.asarray, "factorisation"), (aslinearoperator, "conjugate gradients")]
)
def test_a_matrix_is_factorised_and_an_operator_is_iterated_on(rng, kind, stage):
    A, y, _ = planted(rng, 20, 40, 4, 0.1)
    step = cr.irls(cr.Problem(kind(A), y, lam=0.1), cr.LogSum(), "fast", 1).steps[0]
    assert (step.status, step.algorithm) == ("optimal", stage)
    assert_allclose(step.x, np.linalg.solve(A.T @ A + np.diag(step.weights) / 10, y @ A), atol=1e-5)
