"""Answers to models, right and wrong."""

import cvxpy as cp
import numpy as np
import pytest

import cvxreweight as cr

Y = np.array([3.0, -2.0, 0.5])
RULE = cr.MCP(scale=4)


def denoising():
    x = cp.Variable(3)
    return cr.Model(x, cp.sum_squares(x - Y) / 2)


def ball():
    """The answer (2, −1, 0) leaves the other variable no room at all."""
    x, noise = cp.Variable(3), cp.Variable(3)
    return cr.Model(x, constraints=[x + noise == Y, cp.norm(noise) <= 1.5])


def soft(model, weights):
    return cr.thresholds.soft(Y, model.lam * weights)


@pytest.mark.parametrize(
    ("make", "x", "verdict"),
    [
        (denoising, [2, -1, 0], "optimal"),
        (denoising, [2 + 1e-5, -1, 1e-9], "optimal"),
        (denoising, [2, -1, 1e-4], "suboptimal"),
        (denoising, [2e9, 0, 0], "suboptimal"),
        (ball, [2, -1, 0], "optimal"),
        (ball, [2 - 1e-8, -1, 0], "optimal"),
        (ball, [2.001, -1, 0], "suboptimal"),
        (ball, [1.999, -1, 0], "infeasible"),
    ],
)
def test_the_verdict(make, x, verdict):
    model = make()
    found = cr.check(model, x)
    assert found.verdict == verdict and model.x.value is None
    assert found.lower_bound <= (4.125 if make is denoising else 3) <= found.upper_bound
    if verdict != "optimal":
        np.testing.assert_allclose(found.better, [2, -1, 0], atol=1e-3)


def test_the_other_variables_take_their_best_values():
    x, level = cp.Variable(3), cp.Variable()
    model = cr.Model(x, cp.sum_squares(x + level - [1, 1, 7]) / 2)
    assert cr.check(model, [0, 0, 4.5])
    assert cr.check(model, [0, 0, 0]).objective == pytest.approx(12)


def test_pins_attributes_and_domains_are_constraints():
    x, square = cp.Variable(2, nonneg=True), cp.Variable((2, 2), symmetric=True)
    assert cr.check(denoising(), [2, -1, 0], [1, np.inf, 1]).verdict == "infeasible"
    assert cr.check(cr.Model(x, cp.sum_squares(x - [3, -2]) / 2), [2, -1]).verdict == "infeasible"
    lopsided = cr.Model(square, cp.sum_squares(square - np.array([[3, 4], [2, 3]])) / 2)
    assert cr.check(lopsided, [[2, 2], [2, 2]])
    assert cr.check(lopsided, [[2, 1], [3, 2]]).verdict == "infeasible"
    free = cp.Variable(2)
    found = cr.check(cr.Model(free, -cp.sum(cp.log(free))), [1, -1])
    assert found.verdict == "infeasible" and "domain" in found.reason


def test_an_answer_on_the_edge_of_the_domain():
    # A count of zero has the mean zero, where the logarithm is not defined.
    x = cp.Variable(2)
    model = cr.Model(x, cp.sum(cp.kl_div([4, 0], x)))
    assert cr.solve(model).x[1] == 0 and cr.check(model, [2, 0])


def test_an_l2_step():
    assert cr.check(denoising(), Y / [2, 3, 1], [1, 2, 0], method="irls")
    assert cr.check(denoising(), [2, -1, 0], method="irls").verdict == "suboptimal"


@pytest.mark.parametrize(("solver", "reference"), [(soft, "clarabel"), ("scs", soft)])
def test_a_right_run_passes(solver, reference):
    found = cr.crosscheck(denoising(), RULE, solver, reference, max_iter=2)
    assert found.ok and len(found.steps) == 2 and found.drift < 1e-7


def test_the_first_wrong_step_is_found():
    def ignores_weights(model, weights):
        return soft(model, 1.0)

    found = cr.crosscheck(denoising(), RULE, ignores_weights, max_iter=2)
    assert (found.first_failure, found.fault) == (1, "solve")
    assert cr.crosscheck(denoising(), RULE, soft, ignores_weights, max_iter=2).fault == "reference"


def test_recorded_weights_are_judged_on_terms_that_x_does_not_hold():
    level, outliers = cp.Variable(), cp.Variable(3)
    model = cr.Model(level, cp.sum_squares([0, 0, 9] - level - outliers) / 2, sparse=outliers)
    rule, weights = cr.MCP(scale=10), [[1, 1, 1], [1, 1, 0.25]]
    assert cr.crosscheck(model, rule, iterates=[0.5, 0.125], weights=weights).ok
    weights[1][2] = 0.5
    assert cr.crosscheck(model, rule, iterates=[0.5, 0.25], weights=weights).fault == "weights"


def test_nothing_is_decided_once_the_time_is_up():
    found = cr.check(ball(), [2, -1, 0], max_seconds=1e-9)
    assert found.verdict == "undecided" and "time ran out" in found.reason
