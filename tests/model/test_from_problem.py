"""The textbook model shares nothing with the real form, so it is a third opinion on both paths."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

import cvxreweight as cr


def problems():
    rng = np.random.default_rng(0)
    A, y, Y = rng.standard_normal((6, 9)), rng.standard_normal(6), rng.standard_normal((6, 2))
    C, c = A + 1j * rng.standard_normal((6, 9)), y + 1j * rng.standard_normal(6)
    D, groups = np.diff(np.eye(9), axis=0), list("ccaabbbbd")
    conjugating = LinearOperator(
        (6, 9), lambda x: C @ x.conj(), lambda r: C.T @ r.conj(), dtype=complex
    )
    box = {"lower": [0.1, -np.inf, *[-0.2] * 7], "upper": [0.1, *[0.3] * 7, np.inf]}
    return {
        "lasso": cr.Problem(A, y, lam=0.3),
        "pursuit": cr.Problem(sparse.csr_array(A), y, radius=0),
        "more rows than columns": cr.Problem(A.T, A.T @ y, radius=0),
        "ball with groups": cr.Problem(A, y, radius=0.5, groups=groups),
        "bounds": cr.Problem(A, y, lam=0.3, **box),
        "analysis": cr.Problem(A, y, lam=0.3, analysis=D, lower=0),
        "complex": cr.Problem(C, c, lam=0.5),
        "real x": cr.Problem(C, c, lam=0.5, real=True, intercept=True),
        "columns": cr.Problem(C, Y, radius=0.5, groups=groups),
        "columns with intercepts": cr.Problem(A, Y + 5, lam=0.5, intercept=True),
        "operator": cr.Problem(conjugating, c, lam=0.5),
    }


PROBLEMS = problems()


@pytest.mark.parametrize("name", PROBLEMS)
def test_both_paths_agree_with_the_textbook(name):
    problem = PROBLEMS[name]
    model, weights = cr.Model.from_problem(problem), np.linspace(0.5, 2, problem.n_terms)
    assert (model.n_terms, model.x_shape) == (problem.n_terms, problem.x_shape)
    third = cr.solve(model, weights)
    assert third.status == "optimal" and third.x.dtype == problem.x_dtype
    model.weights.value = weights
    assert model.cvxpy.solve(cp.CLARABEL) == pytest.approx(third.objective, rel=1e-6)
    for path in "clarabel", "fast":
        solution = cr.solve(problem, weights, path, tol=1e-8)
        assert solution.objective == pytest.approx(third.objective, rel=2e-8)
        np.testing.assert_allclose(solution.x, third.x, atol=1e-4)
    if problem.intercept:
        mean = (problem.y - problem.A @ third.x).mean(axis=0)
        np.testing.assert_allclose(third.intercept, mean, strict=True)


@pytest.mark.parametrize(
    ("method", "rule"),
    [
        (cr.reweight, cr.LogSum()),
        (cr.reweight, cr.ShrinkingLogSum(3, scale=1)),
        (cr.irls, cr.Daubechies(3, scale=1)),
    ],
)
def test_the_loops_take_the_same_steps(method, rule):
    problem = PROBLEMS["lasso"]
    first, second = (method(p, rule, max_iter=3) for p in (problem, cr.Model.from_problem(problem)))
    np.testing.assert_allclose(second.x, first.x, atol=1e-7)
    np.testing.assert_allclose(second.objectives, first.objectives, rtol=1e-7)


def test_a_large_operator_is_refused_before_it_is_made_a_matrix():
    identity = LinearOperator((10**5, 10**5), lambda x: x, lambda x: x, dtype=float)
    with pytest.raises(cr.TooLargeError):
        cr.Model.from_problem(cr.Problem(identity, np.ones(10**5), lam=1))


class TestRestatements:
    """The problems that docs/models.md gives for the fast path, each against its model."""

    rng = np.random.default_rng(1)
    A, y = rng.standard_normal((12, 8)), rng.standard_normal(12) + np.eye(12)[0] * 9
    x = cp.Variable(8)

    def agree(self, cost, lam, problem, weights=None):
        wanted, found = (
            cr.solve(cr.Model(self.x, cost, lam=lam)),
            cr.solve(problem, weights, "fast"),
        )
        assert found.objective == pytest.approx(wanted.objective, rel=2e-8)
        np.testing.assert_allclose(found.x[:8], wanted.x, atol=1e-6)
        assert 0 < np.count_nonzero(wanted.x) < 8

    def test_noise_weights(self):
        A, y, sigma = self.A, self.y, np.linspace(0.5, 2, 12)
        cost = cp.sum(cp.square(y - A @ self.x) / sigma**2) / 2
        self.agree(cost, 4, cr.Problem(A / sigma[:, None], y / sigma, lam=4))

    def test_the_elastic_net(self):
        cost = cp.sum_squares(self.y - self.A @ self.x) / 2 + 3 * cp.sum_squares(self.x) / 2
        stacked = np.vstack([self.A, np.sqrt(3) * np.eye(8)])
        self.agree(cost, 4, cr.Problem(stacked, np.r_[self.y, np.zeros(8)], lam=4))

    def test_a_huber_fit(self):
        cost = cp.sum(cp.huber(self.y - self.A @ self.x, 0.7)) / 2
        problem = cr.Problem(np.hstack([self.A, np.eye(12)]), self.y, lam=1.5)
        self.agree(cost, 1.5, problem, np.r_[np.ones(8), np.full(12, 0.7 / 1.5)])

    def test_an_l1_fit(self):
        problem = cr.Problem(np.hstack([self.A, np.eye(12)]), self.y, radius=0)
        self.agree(
            cp.norm1(self.y - self.A @ self.x), 2, problem, np.r_[np.full(8, 2), np.ones(12)]
        )
