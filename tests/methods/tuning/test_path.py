"""The path over lam and the choice of lam, against scikit-learn and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from sklearn.linear_model import LassoCV, lasso_path
from sklearn.model_selection import PredefinedSplit

import cvxreweight as cr
from tests.reference import gaussian, instance, planted

A, Y, TRUTH = planted(np.random.default_rng(0), 30, 40, 4, noise=0.05)
PROBLEM = cr.Problem(A, Y, lam=1)


def test_the_plain_path_is_scikit_learns(solver):
    found = cr.path(PROBLEM, solver=solver, lams=8)
    alphas, coefficients, _ = lasso_path(A, Y, alphas=found.lams / 30, tol=1e-13, max_iter=10**5)
    assert_allclose(alphas[[0, -1]] * 30, np.abs(A.T @ Y).max() * np.array([1, 1e-3]))
    assert_allclose(found.x, coefficients.T, atol=1e-6)
    assert_array_equal(found.nonzeros, np.count_nonzero(coefficients, axis=0))
    assert_allclose(found.residuals, np.linalg.norm(Y - found.x @ A.T, axis=1))
    assert (found.status, found.gap <= 1e-8) == ("optimal", True)


@pytest.mark.parametrize(
    ("rule", "loop"),
    [
        (cr.LogSum(), cr.reweight),
        (cr.SCAD(0.2), cr.reweight),
        (cr.SBL(0.01), cr.reweight),
        (cr.BottomUp(0.01), cr.reweight),
        (cr.LaplaceMixture(6), cr.reweight),
        (cr.CoL1(), cr.reweight),
        (cr.ChartrandYin(), cr.irls),
        (cr.Daubechies(6), cr.irls),
    ],
    ids=lambda value: getattr(value, "__name__", type(value).__name__),
)
def test_each_point_is_what_the_rule_gives_there_alone(rule, loop):
    found = cr.path(PROBLEM, rule, max_iter=5, lams=4)
    for lam, result in zip(found.lams, found.results, strict=True):
        alone = loop(replace(PROBLEM, lam=lam), rule, "fast", 5)
        assert_allclose(result.x, alone.x, atol=1e-5)
        assert_allclose(result.objectives[-1], alone.objectives[-1], rtol=1e-6)


@pytest.mark.parametrize("loop", [cr.reweight, cr.irls])
def test_a_rule_with_both_forms_runs_in_the_loop_named_with_its_defaults(loop):
    (found,) = cr.path(PROBLEM, cr.LogSum(0.5), lams=[0.2], method=loop.__name__).results
    alone = loop(replace(PROBLEM, lam=0.2), cr.LogSum(0.5), "fast")
    assert_array_equal(found.objectives, alone.objectives)


@pytest.mark.parametrize(
    "features", ["weights", "complex groups", "real columns", "non-negative", "analysis weights"]
)
def test_the_default_grid_starts_just_where_every_penalised_term_is_zero(rng, features):
    case = instance(rng, "lam", features.split())
    found = cr.path(case.problem(), solver="clarabel", lams=1, weights=case.weights)
    below = cr.solve(replace(case.problem(), lam=0.99 * found.lams[0]), case.weights)
    assert case.sizes(found.x[0])[case.weights > 0].max() <= 1e-9
    assert case.sizes(below.x)[case.weights > 0].max() > 1e-6


@pytest.mark.parametrize("features", ["box", "frame complex", "analysis box groups"])
def test_every_form_has_a_path(rng, features):
    case = instance(rng, "lam", features.split())
    found = cr.path(case.problem(), tol=1e-7, lams=3)
    for lam, result in zip(found.lams, found.results, strict=True):
        alone = cr.solve(replace(case.problem(), lam=lam))
        assert result.objectives[-1] == pytest.approx(alone.objective, rel=2e-7)


@given(lams=st.lists(st.sampled_from([0.5, 1, 2.5, 9]), min_size=1, max_size=5))
def test_lams_come_back_in_the_order_given(lams):
    found = cr.path(cr.Problem(np.eye(2), [3, 1], lam=7), lams=lams)
    assert_array_equal(found.lams, lams)
    assert_allclose(found.x, np.maximum([3, 1] - np.array(lams)[:, None], 0))


def test_a_warm_start_saves_products():
    products = []
    counted = LinearOperator(
        A.shape, lambda x: (products.append(1), A @ x)[1], A.T.dot, dtype=float
    )
    lams = np.linspace(0.05, 0.04, 10)
    cr.path(cr.Problem(counted, Y, lam=1), tol=1e-3, lams=lams)
    warm = len(products)
    for lam in lams:
        cr.solve(cr.Problem(counted, Y, lam=lam), solver="fast", tol=1e-3)
    assert warm < 0.8 * (len(products) - warm)


def test_a_solver_of_ones_own_sees_each_lam():
    def soft(problem, weights):
        return np.maximum(problem.y - problem.lam * weights, 0)

    found = cr.path(cr.Problem(np.eye(2), [3, 1], lam=7), solver=soft, lams=[2, 0.5])
    assert_allclose(found.x, [[1, 0], [2.5, 0.5]])


def test_zero_data_have_a_path_and_a_selection():
    problem = replace(PROBLEM, y=0 * Y)
    for found in cr.path(problem), cr.select_lam(problem), cr.select_lam(problem, sigma=1):
        assert found.status == "optimal"
        assert not found.x.any()


@pytest.mark.parametrize("method", [cr.path, cr.select_lam])
def test_missed_tolerances_warn_once(method):
    with pytest.warns(cr.AccuracyWarning) as caught:
        found = method(replace(PROBLEM, A=aslinearoperator(A)), None, cr.Fast(max_iter=2), lams=3)
    assert (len(caught), found.status) == (1, "inaccurate")


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array, aslinearoperator])
def test_cross_validation_is_scikit_learns(kind):
    labels, lams = np.arange(30) % 3, np.geomspace(1, 0.02, 6)
    found = cr.select_lam(cr.Problem(kind(A), Y, lam=1), tol=1e-10, lams=lams, folds=labels)
    options = {"cv": PredefinedSplit(labels), "tol": 1e-13, "max_iter": 10**5}
    peer = LassoCV(alphas=lams / 30, fit_intercept=False, **options).fit(A, Y)
    assert_allclose(found.errors, peer.mse_path_.mean(axis=1), rtol=1e-4)
    assert_allclose(found.standard_errors, peer.mse_path_.std(axis=1, ddof=1) / 3**0.5, rtol=1e-3)
    assert found.lam == pytest.approx(30 * peer.alpha_)
    assert_allclose(found.x, peer.coef_, atol=1e-5)


@pytest.mark.parametrize("features", ["complex columns", "real", "analysis groups"])
def test_unequal_folds_count_every_row_once(rng, features):
    case = instance(rng, "lam", features.split(), m=14)
    labels = np.where(np.arange(len(case.y)) < 3, "few", "many")
    problem, squares = case.problem(), 0
    for held in labels == "few", labels == "many":
        rest = replace(problem, A=case.A[~held], y=case.y[~held], lam=problem.lam * (~held).mean())
        squares += np.linalg.norm(case.y[held] - case.A[held] @ cr.solve(rest).x) ** 2
    found = cr.select_lam(problem, solver="clarabel", lams=[problem.lam], folds=labels)
    assert_allclose(found.errors, [squares / case.y.size], rtol=1e-6)


def test_one_standard_error_takes_a_larger_lam():
    least, cautious = (cr.select_lam(PROBLEM, one_se=flag) for flag in (False, True))
    best = np.argmin(least.errors)
    assert least.lam == least.lams[best] < cautious.lam
    within = least.errors <= least.errors[best] + least.standard_errors[best]
    assert cautious.lam == least.lams[within].max()


def test_the_seed_deals_the_folds():
    first, same, other = (cr.select_lam(PROBLEM, lams=4, seed=seed).errors for seed in (1, 1, 2))
    assert_array_equal(first, same)
    assert not np.allclose(first, other)


@pytest.mark.parametrize("how", [{"folds": 3}, {"sigma": 0.05}])
@pytest.mark.parametrize(("rule", "power"), [(cr.LogSum(), 1), (cr.ChartrandYin(0.5), 1.5)])
def test_a_selection_finds_the_signal_in_any_units(how, rule, power):
    usual = cr.select_lam(PROBLEM, rule, max_iter=20, lams=7, **how)
    assert np.linalg.norm(usual.x - TRUTH) < 0.2 * np.linalg.norm(TRUTH)
    how = {name: value * 1e-8 if name == "sigma" else value for name, value in how.items()}
    other = cr.select_lam(cr.Problem(1e3 * A, 1e-8 * Y, lam=1), rule, max_iter=20, lams=7, **how)
    assert other.lam == pytest.approx(usual.lam * 1e6 * 1e-11**power, rel=1e-6, abs=0)
    assert_allclose(other.x * 1e11, usual.x, atol=1e-5)


@pytest.mark.parametrize("noise", [0.3, 0.05, 1e-5])
def test_the_lam_from_the_noise_level_solves_the_ball_form(noise):
    found = cr.select_lam(PROBLEM, sigma=noise)
    assert 0.995 * noise <= np.sqrt(np.mean((Y - A @ found.x) ** 2)) <= noise
    ball = cr.solve(cr.Problem(A, Y, radius=noise * np.sqrt(30)))
    assert_allclose(found.x, ball.x, atol=0.02 * noise)


def test_noise_that_no_x_can_reach_does_not_stop_the_search(rng):
    tall, truth = gaussian(rng, (400, 3)), np.array([1.0, 0, -2])
    y = tall @ truth + 0.11 * gaussian(rng, 400)
    found = cr.select_lam(cr.Problem(tall, y, lam=1), sigma=0.1)
    fitted = np.linalg.lstsq(tall, y)[0]
    assert np.linalg.norm(tall @ (found.x - fitted)) == pytest.approx(0.1 * 3**0.5, rel=5e-3)


def test_a_path_is_not_drawn_as_one_answer():
    with pytest.raises(TypeError, match="plot_path"):
        cr.plotting.plot_recovery(cr.path(PROBLEM, lams=2))


def test_with_noise_and_given_lams_the_choice_is_one_of_them():
    problem = cr.Problem(np.eye(2), [3, 2], lam=1)
    assert cr.select_lam(problem, sigma=0.5, lams=[0.1, 0.4, 0.6]).lam == 0.4


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"problem": cr.Problem(A, Y, radius=1)}, ValueError, "problem has a radius"),
        ({"lams": 0}, ValueError, "lams must be at least 1"),
        ({"lams": True}, TypeError, "lams must be an integer"),
        ({"lams": 0.5}, ValueError, "lams must be a count or a flat list"),
        ({"lams": []}, ValueError, "lams is empty"),
        ({"lams": [1, 0]}, ValueError, "lams must all be positive"),
        ({"lams": [1, np.nan]}, ValueError, "lams .*NaN"),
        ({"max_iter": 0}, ValueError, "max_iter"),
        ({"method": "msc"}, ValueError, "unknown method"),
        ({"method": "irls"}, ValueError, "needs a rule"),
        ({"folds": 1}, ValueError, "folds must be at least 2"),
        ({"folds": 31}, ValueError, "folds must be at most .*30"),
        ({"folds": 2.5}, TypeError, "folds must be an integer"),
        ({"folds": [0, 1]}, ValueError, "folds .*each of the 30 rows"),
        ({"folds": [[0, 1], [2]]}, ValueError, "folds .*each of the 30 rows"),
        ({"folds": [None, 1] * 15}, ValueError, "folds .*each of the 30 rows"),
        ({"folds": [np.nan, 1] * 15}, ValueError, "folds .*NaN"),
        ({"folds": np.zeros(30)}, ValueError, "folds .*two different labels"),
        ({"seed": -1}, ValueError, "seed"),
        ({"one_se": "no"}, TypeError, "one_se"),
        ({"sigma": 0}, ValueError, "sigma must be positive"),
        ({"sigma": 1, "folds": 3}, ValueError, "not both"),
        ({"sigma": 1e-3, "lams": [1]}, ValueError, "larger sigma, or smaller lams"),
        ({"executor": 2}, TypeError, "executor must be"),
    ],
)
def test_bad_input(change, error, message):
    with pytest.raises(error, match=message):
        cr.select_lam(**{"problem": PROBLEM} | change)


def test_the_plot_of_a_path_shows_each_entry_that_is_used(tmp_path):
    found = cr.path(cr.Problem(np.eye(3), [3j, 1, 0], lam=1), lams=[0.5, 4, 2])
    figure = cr.plotting.plot_path(found)
    figure.savefig(tmp_path / "path.png", dpi=30)
    curves = [line.get_ydata() for axes in figure.axes for line in axes.lines]
    assert_allclose(curves, [[2.5, 1, 0], [0.5, 0, 0], np.sqrt([0.5, 5, 10]), [2, 1, 0]])
    with pytest.raises(TypeError, match="must be a Selection"):
        cr.plotting.plot_selection(found)


@pytest.mark.parametrize("how", [{}, {"sigma": 0.05}])
def test_the_plot_of_a_selection_marks_the_choice(how):
    found = cr.select_lam(PROBLEM, lams=5, **how)
    lines = cr.plotting.plot_selection(found).axes[0].lines
    assert_array_equal(lines[0].get_ydata(), found.errors)
    assert lines[-1].get_xdata()[0] == found.lam
    with pytest.raises(TypeError, match="must be a LamPath"):
        cr.plotting.plot_path(found)
