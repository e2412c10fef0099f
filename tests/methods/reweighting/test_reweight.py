"""The reweighting loop and the separable penalties."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate

import cvxreweight as cr
from tests.reference import FORMS, instance, planted

#: Each penalty, with its weight at t = |x|/scale.
WEIGHTS = {
    cr.LogSum(0.5): lambda t: 1 / (1 + t),
    cr.Lq(0.3, 0.5): lambda t: (1 + t) ** -0.7,
    cr.Atan(0.5): lambda t: 1 / (1 + t + t**2),
    cr.MCP(0.5): lambda t: np.maximum(1 - t, 0),
    cr.SCAD(0.5): lambda t: np.interp(t, [1, 3.7], [1, 0]),
}
each_penalty = pytest.mark.parametrize("penalty", WEIGHTS, ids=lambda p: type(p).__name__)


@pytest.fixture
def lasso(rng):
    A, y, _ = planted(rng, 20, 40, 5, noise=0.05)
    return cr.Problem(A, y, lam=0.05)


@each_penalty
@given(x=st.floats(-50, 50))
def test_a_penalty_is_the_integral_of_its_weight(penalty, x):
    weight = WEIGHTS[penalty]
    area = integrate.quad(lambda s: weight(s / 0.5), 0, abs(x), points=[0.5, 1.85])[0]
    assert penalty.derivative(x) == pytest.approx(weight(abs(x) / 0.5), abs=1e-14)
    assert penalty.value(x) == pytest.approx(area, rel=1e-9)
    assert penalty.value(1j * x) == penalty.value(x)


@each_penalty
def test_the_second_derivative_is_the_slope_of_the_weight(penalty):
    x = np.array([0.1, 0.4, 1, 3])
    slope = (penalty.derivative(x + 1e-6) - penalty.derivative(x - 1e-6)) / 2e-6
    assert_allclose(penalty.second_derivative(x), slope, atol=1e-8)


@each_penalty
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("solver", "features"),
    [
        ("clarabel", "plain"),
        ("fast", "plain"),
        ("fast", "complex columns groups"),
        ("fast", "box"),
        ("fast", "analysis"),
    ],
)
def test_the_cost_never_rises_and_the_steps_go_to_zero(rng, penalty, form, solver, features):
    case = instance(rng, form, features.split())
    result = cr.reweight(case.problem(), penalty, solver, max_iter=300, tol=1e-8, xtol=1e-4)
    costs = np.array([penalty.value(case.sizes(step.x)).sum() for step in result.steps])
    if form == "lam":
        misfits = np.array([np.linalg.norm(case.y - case.A @ step.x) for step in result.steps])
        costs = misfits**2 / 2 + case.options["lam"] * costs
    assert_allclose(result.objectives, costs, rtol=1e-9)
    assert (np.diff(costs) <= 1e-8 * costs[0]).all()
    assert result.converged
    weights = penalty.derivative(case.sizes(result.x))
    again = cr.solve(case.problem(), weights, solver, 1e-8)
    assert replace(case, weights=weights).objective(result.x) <= again.objective + 1e-6 * costs[0]


@each_penalty
def test_each_step_solves_for_the_weights_of_the_step_before(lasso, penalty, solver):
    result = cr.reweight(lasso, penalty, solver, max_iter=3, xtol=0)
    weights = np.ones(40)
    for step in result.steps:
        assert_allclose(step.weights, weights, atol=1e-14)
        assert step.objective == pytest.approx(cr.solve(lasso, weights, "fast").objective, rel=2e-8)
        weights = WEIGHTS[penalty](np.abs(step.x) / 0.5)
    assert 2 <= len(result.steps) == len(result.objectives) <= 3
    assert result.x is result.steps[-1].x


def test_the_example_of_candes_wakin_and_boyd(solver):
    """Their section 2.1: plain ℓ1 misses (0, 1, 0), and weights of (3, 1, 3) find it."""
    problem = cr.Problem([[2, 1, 1], [1, 1, 2]], [1, 1], radius=0)
    assert_allclose(cr.solve(problem, solver=solver).x, [1 / 3, 0, 1 / 3])
    assert_allclose(cr.solve(problem, [3, 1, 3], solver).x, [0, 1, 0])


def test_reweighting_recovers_more_often_than_plain_l1(rng):
    recovered = np.zeros(2)
    for _ in range(20):
        A, y, x = planted(rng, 30, 80, 11)
        steps = cr.reweight(cr.Problem(A, y, radius=0), cr.LogSum(0.5), "fast").steps
        recovered += [np.abs(steps[k].x - x).max() < 1e-6 for k in (0, -1)]
    assert recovered[1] > recovered[0]


def test_with_an_identity_mcp_and_scad_give_their_known_thresholds(solver):
    y = np.array([0.5, 1.5, -2.5, 5])
    problem, size = cr.Problem(np.eye(4), y, lam=1), np.abs(y)
    firm = np.clip((size - 1) * 3 / 2, 0, size)
    scad = np.clip((2.7 * size - 3.7) / 1.7, np.maximum(size - 1, 0), size)
    for penalty, expected in (cr.MCP(3), firm), (cr.SCAD(1), scad):
        found = cr.reweight(problem, penalty, solver, max_iter=50)
        assert_allclose(found.x, np.sign(y) * expected, rtol=1e-4)


@each_penalty
def test_a_huge_scale_is_the_lasso(lasso, penalty):
    result = cr.reweight(lasso, replace(penalty, scale=1e12))
    assert_allclose(result.x, cr.solve(lasso).x, atol=1e-9)
    assert result.objectives[-1] == pytest.approx(result.steps[0].objective, rel=1e-9)


@each_penalty
def test_a_tiny_scale_is_least_squares_on_the_lassos_support(lasso, penalty):
    problem = replace(lasso, lam=0.2)
    first, second = cr.reweight(problem, replace(penalty, scale=1e-30), "fast", 2).steps
    used = first.x != 0
    assert_allclose(second.x[used], np.linalg.lstsq(lasso.A[:, used], lasso.y)[0], atol=1e-6)


def test_the_limits_of_lq(lasso):
    assert len(cr.reweight(lasso, cr.Lq(1), "fast").steps) == 1
    near, limit = (cr.reweight(lasso, rule, "fast") for rule in (cr.Lq(1e-12), cr.LogSum()))
    assert_allclose(near.objectives, limit.objectives, rtol=1e-8)


@each_penalty
def test_the_default_scale_is_held_and_free_of_units(lasso, penalty):
    rule = replace(penalty, scale=None)
    usual = cr.reweight(lasso, rule, "fast")
    scale = usual.parameters["scale"]
    assert scale == pytest.approx(0.1 * np.abs(usual.steps[0].x).max())
    assert_allclose(cr.reweight(lasso, replace(rule, scale=scale), "fast").x, usual.x, atol=1e-12)
    other = cr.reweight(cr.Problem(lasso.A * 1e4, lasso.y * 1e-9, lam=0.05e-5), rule, "fast")
    assert len(other.steps) == len(usual.steps)
    assert_allclose(other.x * 1e13, usual.x, atol=1e-7)


@each_penalty
def test_a_first_iterate_of_zero_is_the_answer(lasso, penalty, solver):
    result = cr.reweight(replace(lasso, lam=100), replace(penalty, scale=None), solver)
    assert result.converged
    assert not result.x.any()
    assert_allclose(result.objectives, [lasso.y @ lasso.y / 2])


def test_the_cap_on_steps_is_reported(lasso):
    result = cr.reweight(lasso, solver="fast", max_iter=2)
    assert (len(result.steps), result.converged, result.status) == (2, False, "optimal")


def test_fixed_weights_multiply_the_rules(lasso, solver):
    base, rule = np.r_[0, np.inf, np.linspace(0.5, 2, 38)], cr.LogSum(0.5)
    result = cr.reweight(lasso, rule, solver, max_iter=4, weights=base)
    assert_allclose(result.weights, base * rule.derivative(result.steps[-2].x))
    assert result.x[0] != 0 == result.x[1]
    penalty = base[2:] @ rule.value(result.x[2:])
    misfit = np.sum((lasso.y - lasso.A @ result.x) ** 2) / 2
    assert result.objectives[-1] == pytest.approx(misfit + lasso.lam * penalty)


@each_penalty
def test_the_biconvex_functional_falls_at_each_half_step(lasso, penalty):
    result = cr.reweight(lasso, penalty, "fast", max_iter=5)
    values = []
    for step in result.steps:
        for weights in step.weights, penalty.derivative(step.x):
            values.append(cr.biconvex(lasso, penalty, step.x, weights))
    assert (np.diff(values) <= 1e-9).all()
    assert_allclose(values[1::2], result.objectives, rtol=1e-9)


@given(x=st.floats(-9, 9), w=st.floats(1e-3, 1))
def test_the_biconvex_functional_has_its_closed_forms(x, w):
    problem, scale = cr.Problem([[2]], [3], lam=0.7), 1.5
    for penalty, h in (cr.LogSum, w - 1 - np.log(w)), (cr.MCP, (1 - w) ** 2 / 2):
        expected = (3 - 2 * x) ** 2 / 2 + 0.7 * (w * abs(x) + scale * h)
        assert cr.biconvex(problem, penalty(scale), [x], [w]) == pytest.approx(expected, rel=1e-9)


def test_a_penalty_of_ones_own(lasso):
    @dataclass(frozen=True)
    class Log(cr.Penalty):
        scale: float | None = None

        def unit_value(self, t):
            return np.log(1 + t)

        def unit_slope(self, t):
            return 1 / (1 + t)

    ours, theirs = (cr.reweight(lasso, rule, "fast") for rule in (cr.LogSum(), Log()))
    assert_allclose(theirs.objectives, ours.objectives, rtol=1e-12)
    assert Log(2).second_derivative(1) == pytest.approx(-2 / 9, rel=1e-6)


def test_a_rule_of_ones_own_sees_its_state_and_can_hold_the_loop_open(lasso):
    seen = []

    class Counting(cr.Rule):
        def update(self, iterate):
            seen.append(iterate)
            count = iterate.state.get("count", 0) + 1
            return cr.Update(iterate.weights, None, {"count": count, "_own": 0}, count == 3)

    result = cr.reweight(lasso, Counting(), "fast")
    assert result.parameters == {"count": 3}
    assert np.isnan(result.objectives).all()
    assert [iterate.iterations for iterate in seen] == [1, 2, 3]
    assert seen[0].previous is None
    assert_array_equal(seen[2].previous, seen[1].x)
    assert_array_equal(seen[2].magnitudes, np.abs(result.x))


@pytest.mark.parametrize(
    ("answer", "error", "message"),
    [
        (np.ones(40), TypeError, "must return an Update"),
        (cr.Update(-np.ones(40)), ValueError, "weights from Faulty .*negative"),
        (cr.Update(np.full(40, np.nan)), ValueError, "weights from Faulty .*NaN"),
        (cr.Update(np.ones(3)), ValueError, "weights from Faulty has shape"),
        (cr.Update(None), TypeError, "weights from Faulty"),
    ],
)
def test_a_faulty_rule_is_named(lasso, answer, error, message):
    class Faulty(cr.Rule):
        def update(self, iterate):
            return answer

    with pytest.raises(error, match=message):
        cr.reweight(lasso, Faulty(), "fast")


def test_a_rule_cannot_spoil_a_step_that_was_proved(lasso):
    class InPlace(cr.Rule):
        def update(self, iterate):
            for array in iterate.x, iterate.weights:
                if array.flags.writeable:
                    array *= 0.5
            return cr.Update(np.full(40, 0.5))

    first = cr.reweight(lasso, InPlace(), "fast").steps[0]
    assert_array_equal(first.weights, np.ones(40))
    assert_allclose(first.x, cr.solve(lasso).x, atol=1e-6)


def test_a_solver_of_ones_own_gets_weights_without_lam():
    def soft(problem, weights):
        weights *= problem.lam  # its own copy
        return np.sign(problem.y) * np.maximum(np.abs(problem.y) - weights, 0)

    problem = cr.Problem(np.eye(3), [5, -3, 1], lam=2)
    theirs, ours = cr.reweight(problem, solver=soft), cr.reweight(problem)
    assert (theirs.status, theirs.steps[0].solver) == ("optimal", "soft")
    assert_allclose(theirs.x, ours.x)
    assert_allclose(theirs.weights, ours.weights)


def test_a_wrong_solver_gives_one_warning_and_no_convergence(lasso):
    with pytest.warns(cr.AccuracyWarning, match="2 of 2 steps") as caught:
        result = cr.reweight(lasso, solver=lambda problem, weights: np.ones(40))
    assert (len(caught), result.converged, result.status) == (1, False, "inaccurate")
