"""The kinds that run only on request."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import cvxreweight as cr
from cvxreweight.verify.suite.harder import HARDER


@pytest.mark.parametrize("case", cr.bank(HARDER), ids=str)
def test_the_planted_answer_is_certified_and_found_again(case):
    assert case.judge(case._plant[0], tol=1e-9)
    case.test("fast")


def test_they_are_not_in_the_default_bank():
    assert len(cr.bank()) == 118
    assert not {case.kind for case in cr.bank()} & set(HARDER)


def test_the_kinds_are_what_their_names_say():
    for case in cr.bank("sparse matrix"):
        A = case.problem.A
        assert sparse.issparse(A) and A.nnz < 0.12 * np.prod(A.shape)
        assert case.name != "sparse-matrix-zero-columns" or not abs(A).sum(axis=0).all()
    for case in cr.bank("ill-conditioned"):
        assert case.problem.A.shape[1] >= 200 and np.linalg.cond(case.problem.A) > 200
    for case in cr.bank("upper bound"):
        assert np.isclose(case.x / case.problem.upper, 1).any()
        unbounded = cr.solve(replace(case.problem, upper=None), case.weights, "fast").x
        assert case.judge(unbounded).verdict.verdict == "infeasible"
