"""Models against closed forms."""

import copy

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize

import cvxreweight as cr

Y = np.array([3.0, -2.0, 0.5, 0.0])
BACKENDS = pytest.mark.parametrize("backend", ["clarabel", "scs"])


def denoising(lam=1.0, **attributes):
    x = cp.Variable(4, **attributes)
    return cr.Model(x, cp.sum_squares(x - Y) / 2, lam=lam)


def proved(solution, x, objective=None, digits=8):
    assert solution.status == "optimal" and solution.gap <= 1e-8
    np.testing.assert_allclose(solution.x, x, atol=10.0**-digits * np.abs(x).max())
    assert ((solution.x == 0) == (np.asarray(x) == 0)).all()
    if objective is not None:
        assert solution.lower_bound <= objective == pytest.approx(solution.objective, rel=1e-8)


@BACKENDS
class TestEachCone:
    def test_zero_and_non_negative(self, backend):
        x = cp.Variable(3)
        model = cr.Model(x, constraints=[x[0] + x[2] == 1, x[1] + x[2] == 1])
        proved(cr.solve(model, solver=backend), [0, 0, 1], 1)

    def test_second_order(self, backend):
        x = cp.Variable(4)
        model = cr.Model(x, cp.sum_squares(x - [3, 4, 0.3, 0.4]) / 2, groups=list("bbaa"))
        proved(cr.solve(model, [1, 2.5], backend), [1.5, 2, 0, 0], 9.5, digits=5)

    def test_exponential(self, backend):
        # A count k with mean x + 1 gives x = k/2 − 1, if that is positive.
        x, counts = cp.Variable(3, nonneg=True), np.array([10.0, 4.0, 1.0])
        model = cr.Model(x, cp.sum(x + 1) - counts @ cp.log(x + 1))
        proved(
            cr.solve(model, solver=backend), [4, 1, 0], 13 - counts @ np.log([5, 2, 1]), digits=4
        )

    def test_power(self, backend):
        x = cp.Variable(2)
        model = cr.Model(x, cp.sum(cp.power(cp.abs(x - [5, 0.25]), 1.5, approx=False)), lam=1.5)
        proved(cr.solve(model, solver=backend), [4, 0], 7.125, digits=4)

    def test_semidefinite(self, backend):
        # The graphical lasso: the inverse of x is the covariance with each entry moved by lam.
        x, covariance = (
            cp.Variable((3, 3), symmetric=True),
            [[1, 0.5, 0.05], [0.5, 2, 0], [0.05, 0, 3]],
        )
        model = cr.Model(x, cp.trace(np.array(covariance) @ x) - cp.log_det(x), lam=0.1)
        inverse = np.array([[1.1, 0.4, 0], [0.4, 2.1, 0], [0, 0, 3.1]])
        objective = 3 + np.log(np.linalg.det(inverse))
        proved(cr.solve(model, solver=backend), np.linalg.inv(inverse), objective, digits=4)


@BACKENDS
def test_a_weight_of_zero_frees_a_term_and_infinity_pins_it(backend):
    proved(cr.solve(denoising(), [np.inf, 1, 0, 1], backend), [0, -1, 0.5, 0], 6)


def test_weights_of_any_size():
    proved(cr.solve(denoising(), [1e200, 1, 1e-200, 1e12]), [0, -1, 0.5, 0], 6)


def test_an_optimum_of_zero_is_proved(rng):
    A, truth = rng.standard_normal((8, 12)), np.r_[1.0, -2, np.zeros(10)]
    x, free = cp.Variable(12), 1.0 * (truth == 0)
    fits = (
        cr.Model(x, constraints=[A @ x == A @ truth]),
        cr.Model(x, cp.sum_squares(A @ (x - truth))),
    )
    for model in fits:
        proved(cr.solve(model, free), truth, 0)
    proved(cr.solve(cr.Model(x)), np.zeros(12), 0)


def test_a_negative_optimum():
    x = cp.Variable(4)
    proved(cr.solve(cr.Model(x, cp.sum_squares(x) / 2 - Y @ x)), [2, -1, 0, 0], -2.5)


@pytest.mark.parametrize("form", ["cost", "norm", "squares"])
@pytest.mark.parametrize(("matrix", "data"), [(1e7, 1e-9), (1e-20, 1e30)])
def test_units_change_nothing(form, matrix, data):
    x, A = cp.Variable(4), np.linalg.qr(np.arange(16.0).reshape(4, 4) ** 3)[0]
    residual = (matrix * A) @ x - data * A @ Y
    model = {
        "cost": cr.Model(x, cp.sum_squares(residual) / 2, lam=matrix * data),
        "norm": cr.Model(x, constraints=[cp.norm(residual) <= 1.5 * data]),
        "squares": cr.Model(x, constraints=[cp.sum_squares(residual) <= 2.25 * data**2]),
    }[form]
    proved(cr.solve(model), np.array([2, -1, 0, 0]) * data / matrix, digits=4)


def test_a_complex_matrix_with_terms_by_entry_or_by_row():
    data = np.array([[3 + 4j, 0], [0.6j, 0.9]])
    x = cp.Variable((2, 2), complex=True)
    cost = cp.sum_squares(x - data) / 2
    weights = np.array([[1, 1], [1, 0.5]])
    proved(cr.solve(cr.Model(x, cost), weights), [[2.4 + 3.2j, 0], [0, 0.4]], digits=5)
    proved(cr.solve(cr.Model(x, cost, groups=[0, 1]), [1, 2]), [[2.4 + 3.2j, 0], [0, 0]], digits=5)


@pytest.mark.parametrize("shape", [(), (1,), (2, 1, 2)])
def test_a_variable_of_any_shape(shape):
    x, data = cp.Variable(shape), Y[: int(np.prod(shape))].reshape(shape)
    solution = cr.solve(cr.Model(x, cp.sum_squares(x - data) / 2))
    assert solution.x.shape == shape
    proved(solution, cr.thresholds.soft(data, 1))


def test_overlapping_groups_agree_with_the_cvxpy_problem(rng):
    x, members = cp.Variable(5), [0, 1, 2, 2, 3, 3, 4]
    cost = cp.sum_squares(x - [3, 2, 1, 0.2, 0.1])
    model = cr.Model(x, cost, sparse=x[members], lam=0.8, groups=[0, 0, 0, 1, 1, 2, 2])
    assert model.weights.value.tolist() == [1, 1, 1]
    model.weights.value = [1, 2, 3]
    solution = cr.solve(model, [1, 2, 3])
    assert solution.objective == pytest.approx(model.cvxpy.solve(cp.CLARABEL), rel=1e-7)
    assert solution.status == "optimal" and (solution.x != 0).tolist() == [1, 1, 1, 0, 0]


def test_other_variables_get_their_values_and_may_be_the_sparse_part():
    level, outliers, data = cp.Variable(), cp.Variable(5), np.array([1.0, 2, 3, 2, 50])
    model = cr.Model(level, cp.sum_squares(data - level - outliers) / 2, sparse=outliers, lam=2)
    result = cr.reweight(model, cr.MCP(scale=10))
    assert result.converged and result.steps[0].x == pytest.approx(2.5)
    assert result.x == level.value == pytest.approx(2)
    assert outliers.value[:4].tolist() == [0] * 4 and outliers.value[4] == pytest.approx(48)
    assert result.objective == pytest.approx(1 + 2 * 5)


def test_it_is_compiled_again_only_when_a_parameter_changes(monkeypatch):
    x, data, calls = cp.Variable(4), cp.Parameter(4, value=Y), []
    compile_ = cp.Problem.get_problem_data
    monkeypatch.setattr(
        cp.Problem, "get_problem_data", lambda *a, **k: calls.append(1) or compile_(*a, **k)
    )
    model = cr.Model(x, cp.sum_squares(x - data) / 2)
    assert len(cr.reweight(model, max_iter=3).steps) == 3
    proved(cr.solve(model, [np.inf, 0, 1, 1]), [0, -2, 0, 0])
    assert len(calls) == 1
    data.value = 2 * Y + 1
    proved(cr.solve(model, [1, 1, 1, 2]), [6, -2, 1, 0])


def test_subject_to_leaves_the_first_model_as_it_was():
    model = denoising()
    assert model.cvxpy.constraints == []
    more = model.subject_to(cp.sum(model.x) == 1, [model.x >= 0, model.x <= np.inf])
    proved(cr.solve(more), [1, 0, 0, 0])
    proved(cr.solve(copy.copy(model)), [2, -1, 0, 0])
    assert (len(more.cvxpy.constraints), repr(model)) == (
        3,
        "Model(x=(4,), terms=4, constraints=0, lam=1)",
    )


def test_reweighting_a_linear_program_agrees_with_highs(rng):
    A, y, x = rng.standard_normal((20, 5)), rng.standard_normal(20), cp.Variable(5)
    result = cr.reweight(cr.Model(x, sparse=y - A @ x), cr.LogSum(scale=0.3), max_iter=3)
    assert np.all(np.diff(result.objectives) <= 1e-9) and result.status == "optimal"
    for step in result.steps:
        limits = np.column_stack([-step.weights, step.weights])
        dual = optimize.linprog(-y, A_eq=A.T, b_eq=np.zeros(5), bounds=limits)
        assert step.objective == pytest.approx(-dual.fun, rel=1e-8)


def test_irls_finds_the_sparse_point_in_other_units():
    x, size = cp.Variable(4), 1e6
    model = cr.Model(x, cp.sum_squares(x - size * Y) / 2, lam=size)
    result = cr.irls(model, cr.ChartrandYin(p=1, epsilon=1e-8), xtol=1e-4)
    assert result.converged and result.status == "optimal"
    np.testing.assert_allclose(result.x / size, [2, -1, 0, 0], atol=2e-3)


def test_a_free_term_does_not_set_the_scale_of_a_rule():
    result = cr.reweight(denoising(), weights=[0, 1, 1, 1], max_iter=2)
    assert result.parameters["scale"] == pytest.approx(0.1)


def test_a_solver_of_your_own_is_judged():
    model = denoising()
    result = cr.reweight(
        model, cr.MCP(scale=1.5), lambda m, w: cr.thresholds.soft(Y, m.lam * w), max_iter=2
    )
    assert result.status == "optimal" and result.x[0] == 3 and result.steps[0].algorithm == "user"
    with pytest.warns(cr.AccuracyWarning):
        wrong = cr.solve(model, solver=lambda m, w: Y)
    assert (wrong.status, wrong.objective) == ("inaccurate", 5.5)
    assert wrong.gap == pytest.approx(1 - 4.125 / 5.5)


def test_equations_that_repeat_each_other():
    plan = cp.Variable((2, 2), nonneg=True)
    totals = [cp.sum(plan, axis=0) == [0.1, 0.2], cp.sum(plan, axis=1) == [0.15, 0.15]]
    proved(
        cr.solve(cr.Model(plan, constraints=totals), [1, 1, 1, 3]), [[0, 0.15], [0.1, 0.05]], 0.4
    )


def test_a_direction_that_costs_nothing():
    x, slack = cp.Variable(3), cp.Variable(nonneg=True)
    model = cr.Model(x, constraints=[x[2] - x[0] >= 1, x[1] - x[0] <= slack], sparse=cp.diff(x))
    solution = cr.solve(model, [2, 1])
    assert solution.status == "optimal" and solution.objective == pytest.approx(1)


def test_without_a_proof_the_status_is_inaccurate():
    # Two discs that touch: the optimum is 1, but no multipliers show it.
    x = cp.Variable(2)
    discs = [cp.norm(x - [1, 1]) <= 1, cp.norm(x - [1, -1]) <= 1]
    with pytest.warns(cr.AccuracyWarning, match="may leave no room"):
        solution = cr.solve(cr.Model(x, constraints=discs), tol=1e-12)
    assert solution.status == "inaccurate" and solution.lower_bound <= 1
    np.testing.assert_allclose(solution.x, [1, 0], atol=1e-3)


def test_an_offset_that_the_penalty_ignores_costs_no_proof():
    x = cp.Variable(4)
    solution = cr.solve(cr.Model(x, cp.sum_squares(x - (Y + 1e6)) / 2, sparse=cp.diff(x)))
    assert solution.status == "optimal"
    np.testing.assert_allclose(solution.x - 1e6, [2, -1 / 6, -1 / 6, -1 / 6], atol=1e-8)


def test_a_count_of_zero_over_a_background():
    x = cp.Variable(2, nonneg=True)
    model = cr.Model(x, cp.sum(cp.kl_div(np.array([10, 0]), x + 1)))
    proved(cr.solve(model), [4, 0], 10 * np.log(2), digits=4)
