"""MacKay's update of the variances, and pruning."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cvxreweight as cr
from tests.reference import gaussian, planted

RULE = cr.SBL(fixed_point=True)


def test_orthogonal_columns_reach_the_closed_form_with_true_zeros(solver):
    found = cr.irls(cr.Problem(np.eye(3), [4, -2, 0.5], lam=1), RULE, solver, 25, xtol=0)
    assert_allclose(found.x, [3.75, -1.5, 0], rtol=1e-7, atol=0)  # y − lam/y where y² > lam


@pytest.mark.parametrize("is_complex", [False, True])
def test_the_end_is_a_stationary_point_of_the_marginal_likelihood(rng, is_complex):
    A, groups = gaussian(rng, (12, 40), is_complex), np.arange(40) // 2
    y = A[:, :4] @ gaussian(rng, (4, 3)) + 0.1 * gaussian(rng, (12, 3))
    found = cr.irls(cr.Problem(A, y, lam=0.1, groups=groups), RULE, "fast")
    gamma = 1 / found.steps[-1].weights
    inverse = np.linalg.inv(0.1 * np.eye(12) + (A * gamma[groups]) @ A.conj().T)
    fit = np.bincount(groups, (np.abs(A.conj().T @ inverse @ y) ** 2).mean(axis=1))
    cost = np.bincount(groups, np.einsum("ij,ij->j", A.conj(), inverse @ A).real)
    assert found.converged
    assert_allclose(fit[gamma > 1e-6], cost[gamma > 1e-6], rtol=1e-4)
    assert (fit < cost)[gamma == 0].all()
    assert (gamma == 0).sum() > 10


def test_it_recovers_in_thirty_steps_what_the_usual_update_does_not(rng):
    A, x = gaussian(rng, (20, 400)), np.zeros((400, 5))
    x[:5] = gaussian(rng, (5, 5))
    problem = cr.Problem(A, A @ x + 0.05 * gaussian(rng, (20, 5)), lam=0.05**2)
    errors = [np.linalg.norm(cr.irls(problem, r, "fast", 30).x - x) for r in (RULE, cr.SBL())]
    assert errors[0] < 0.05 * np.linalg.norm(x) < errors[1]


def test_pruning_spares_a_tiny_term_that_an_equality_needs(rng):
    A, _, x = planted(rng, 20, 50, 4)
    x[np.argmin(abs(x))] = 1e-4
    found = cr.irls(cr.Problem(A, A @ x, radius=0), cr.SBL(fixed_point=True, prune=1e-3), "fast")
    assert_allclose(found.x, x, atol=1e-9)


@pytest.mark.parametrize("options", [{"prune": 1}, {"prune": -1}, {"fixed_point": "yes"}])
def test_bad_arguments_are_named(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        cr.SBL(**options)
