"""The regressors, against scikit-learn's own checks, its Lasso and its LassoCV."""

import sys
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.linear_model import Lasso, LassoCV
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import estimator_checks_generator

import cvxreweight as cr
from cvxreweight.estimators import ReweightedLasso, ReweightedLassoCV

RNG = np.random.default_rng(0)
X = (RNG.standard_normal((40, 12)) + 1) * (RNG.random((40, 12)) < np.linspace(0.2, 1, 12))
TRUTH = np.array([0, 3, 0, 0, -2, 0, 0, 0, 0, 0, 1.5, 0])
Y = X @ TRUTH + 7 + 0.1 * RNG.standard_normal(40)
COPIES = RNG.integers(0, 4, 40)
each_kind = pytest.mark.parametrize("kind", [np.asarray, sparse.csr_matrix])


@pytest.mark.parametrize(
    ("estimator", "check"),
    [
        *estimator_checks_generator(ReweightedLasso()),
        *estimator_checks_generator(ReweightedLassoCV(alphas=3, cv=2, max_iter=2)),
    ],
    ids=lambda value: getattr(getattr(value, "func", value), "__name__", ""),
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@each_kind
@pytest.mark.parametrize("weights", [None, 0.3 * COPIES], ids=["equal", "weighted"])
@pytest.mark.parametrize("options", [{}, {"fit_intercept": False}, {"positive": True}], ids=str)
def test_one_step_is_the_lasso(solver, kind, weights, options):
    ours = ReweightedLasso(0.05, solver=solver, max_iter=1, **options).fit(kind(X), Y, weights)
    peer = Lasso(0.05, tol=1e-14, max_iter=10**5, **options).fit(X, Y, weights)
    assert_allclose(ours.coef_, peer.coef_, atol=1e-7)
    assert_array_equal(ours.coef_ != 0, peer.coef_ != 0)
    assert ours.intercept_ == pytest.approx(peer.intercept_, abs=1e-7)
    assert_allclose(ours.predict(kind(X)), peer.predict(X), atol=1e-6)
    assert (ours.n_iter_, ours.gap_ <= 1e-8) == (1, True)


@pytest.mark.parametrize("y", [Y[:, None], np.c_[Y, -2 * Y]], ids=["column", "two"])
def test_several_targets_have_the_lassos_shapes(y):
    ours, peer = ReweightedLasso(0.05, max_iter=1).fit(X, y), Lasso(0.05, tol=1e-14).fit(X, y)
    assert_allclose(ours.coef_, peer.coef_, atol=1e-7, strict=True)
    assert_allclose(ours.intercept_, peer.intercept_, atol=1e-7, strict=True)
    assert ours.predict(X).shape == peer.predict(X).shape


@each_kind
@pytest.mark.parametrize("rule", [None, cr.MCP(1), cr.SBL(0.01), cr.LaplaceMixture(4)], ids=repr)
def test_a_fit_is_reweight_on_centred_copies_of_the_samples(kind, rule):
    model = ReweightedLasso(0.05, rule=rule, max_iter=4).fit(kind(X), Y, COPIES)
    rows, y = np.repeat(X, COPIES, axis=0), np.repeat(Y, COPIES)
    problem = cr.Problem(rows - rows.mean(axis=0), y - y.mean(), lam=0.05 * len(y))
    expected = cr.reweight(problem, rule, "fast", 4)
    assert_allclose(model.coef_, expected.x, atol=1e-6)
    assert_allclose(model.weights_, expected.weights, rtol=1e-4, atol=1e-6)
    assert model.intercept_ == pytest.approx(np.mean(y - rows @ expected.x), abs=1e-6)


@each_kind
def test_far_offsets_and_constant_columns_go_to_the_intercept(kind):
    usual = ReweightedLasso(0.05).fit(X, Y)
    far = np.c_[X + 1e6, np.full(40, 0.1)]
    moved = ReweightedLasso(0.05).fit(kind(far), Y + 1e7)
    assert_allclose(moved.coef_, np.r_[usual.coef_, 0], atol=1e-6)
    assert_allclose(moved.predict(far) - 1e7, usual.predict(X), atol=1e-6)


@each_kind
def test_a_constant_target_or_one_sample_gives_only_an_intercept(kind, solver):
    for rows, weights in (1, None), (40, None), (40, 0.3 * COPIES):
        model = ReweightedLasso(0.05, solver=solver).fit(
            kind(X[:rows]), np.full(rows, 0.7), weights
        )
        assert (model.coef_.any(), model.intercept_, model.gap_) == (False, 0.7, 0)


@pytest.mark.parametrize("model", [ReweightedLasso(), ReweightedLassoCV(alphas=2)], ids=repr)
def test_masked_values_are_refused(model):
    for name, data in {"X": X, "y": Y, "sample_weight": 1.0 + COPIES}.items():
        with pytest.raises(ValueError, match=f"{name} has masked"):
            model.fit(**{"X": X, "y": Y, name: np.ma.masked_equal(data, data.max())})
    model.fit(np.ma.array(X), np.ma.array(Y, mask=False))
    with pytest.raises(ValueError, match="X has masked"):
        model.predict(list(np.ma.masked_equal(X, 0)))


@each_kind
def test_a_solver_or_a_rule_of_ones_own_needs_to_know_nothing_of_intercepts(kind):
    class Residual(cr.Rule):
        def update(self, iterate):
            assert abs(np.mean(iterate.problem.y - iterate.problem.A @ iterate.x)) < 1e-9
            return cr.Update(np.ones(12))

    def plain(problem, weights):
        return cr.solve(cr.Problem(problem.A, problem.y, lam=problem.lam), weights, "fast").x

    peer = Lasso(0.05, tol=1e-14).fit(X, Y)
    for options in {"rule": Residual()}, {"solver": plain, "max_iter": 1}:
        model = ReweightedLasso(0.05, **options).fit(kind(X), Y)
        assert_allclose(model.predict(X), peer.predict(X), atol=1e-6)


@each_kind
@pytest.mark.parametrize("weights", [None, 0.3 * COPIES], ids=["equal", "weighted"])
@pytest.mark.parametrize("options", [{}, {"fit_intercept": False}, {"positive": True}], ids=str)
def test_one_step_of_cross_validation_is_lasso_cv(kind, weights, options):
    ours = ReweightedLassoCV(alphas=6, cv=3, max_iter=1, **options).fit(kind(X), Y, weights)
    peer = LassoCV(alphas=ours.alphas_, cv=3, tol=1e-14, max_iter=10**5, **options)
    peer.fit(X, Y, weights)
    assert_allclose(ours.mse_path_, peer.mse_path_, rtol=1e-6)
    assert ours.alpha_ == peer.alpha_
    assert_allclose(ours.predict(X), peer.predict(X), atol=1e-6)
    top = ours.alphas_[0] * np.array([1, 0.999])
    fits = (Lasso(alpha, tol=1e-14, **options).fit(X, Y, weights) for alpha in top)
    assert [fit.coef_.any() for fit in fits] == [False, True]


def test_cross_validation_agrees_with_a_search_from_cold_starts():
    ours = ReweightedLassoCV(alphas=[0.01, 1, 0.1], cv=3, rule=cr.MCP()).fit(X + 1e8, Y + 1e8)
    grid = {"alpha": [1, 0.1, 0.01]}
    search = GridSearchCV(
        ReweightedLasso(rule=cr.MCP()), grid, scoring="neg_mean_squared_error", cv=3
    )
    search.fit(X, Y)
    assert_allclose(ours.mse_path_.mean(axis=1), -search.cv_results_["mean_test_score"], rtol=1e-4)
    assert_allclose(ours.coef_, search.best_estimator_.coef_, atol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alphas": 0}, "alphas must be at"),
        ({"alphas": [1, 0]}, "alphas must all"),
        ({"cv": []}, "no fold"),
    ],
)
def test_bad_settings_of_cross_validation(options, message):
    with pytest.raises(ValueError, match=message):
        ReweightedLassoCV(**options).fit(X, Y)


def test_a_large_sparse_matrix_is_not_made_dense(rng):
    count = 5000
    entries = rng.standard_normal(4 * count), tuple(rng.integers(count, size=(2, 4 * count)))
    large = sparse.csr_array(entries, shape=(count, count))
    y = large[:, :20] @ np.full(20, 5.0) + 3
    ReweightedLasso(1e-3, max_iter=1).fit(large, y)  # loads the kernels
    tracemalloc.start()
    model = ReweightedLasso(1e-3, max_iter=2).fit(large, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * count**2 / 5
    assert model.score(large, y) > 0.9


def test_a_search_over_alpha_and_the_rule_in_a_pipeline():
    rule = cr.MCP()
    pipeline = make_pipeline(StandardScaler(), ReweightedLasso(rule=rule))
    grid = {"reweightedlasso__alpha": [0.1, 9], "reweightedlasso__rule__scale": [0.5, 1e6]}
    model = GridSearchCV(pipeline, grid, cv=3).fit(X, Y).best_estimator_[-1]
    assert (model.alpha, model.rule, rule.scale) == (0.1, cr.MCP(0.5), None)
    assert_array_equal(model.coef_ != 0, TRUTH != 0)


@each_kind
def test_inputs_are_not_changed(kind):
    rows, y, weights = kind(X.copy()), Y.copy(), 1.0 * COPIES
    ReweightedLasso(0.05).fit(rows, y, weights)
    assert_array_equal(sparse.csr_array(rows).toarray(), X)
    assert_array_equal([y, weights], [Y, COPIES])


@pytest.mark.parametrize(
    ("options", "weights", "error", "message"),
    [
        ({"alpha": 0}, None, ValueError, "alpha must be positive"),
        ({"positive": "no"}, None, TypeError, "positive must be True or False"),
        ({"rule": "mcp"}, None, TypeError, "rule must be a Rule"),
        ({"rule__q": 1}, None, ValueError, "no parameter 'q'"),
        ({"solver": "cd"}, None, ValueError, "unknown solver"),
        ({"max_iter": 0}, None, ValueError, "max_iter"),
        ({}, -COPIES, ValueError, "sample_weight must be non-negative"),
        ({}, 0 * COPIES, ValueError, "sample_weight is all zero"),
        ({}, COPIES[1:], ValueError, "sample_weight has shape"),
    ],
)
def test_bad_input(options, weights, error, message):
    with pytest.raises(error, match=message):
        ReweightedLasso().set_params(**options).fit(X, Y, weights)


def test_a_missed_tolerance_warns_once_for_all_targets():
    model = ReweightedLasso(0.05, solver=lambda problem, weights: np.ones(len(weights)))
    with pytest.warns(cr.AccuracyWarning) as caught:
        model.fit(X, np.c_[Y, Y])
    assert (len(caught), model.converged_, model.gap_ > 0.1) == (1, False, True)


def test_without_scikit_learn_the_error_gives_the_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn", None)
    monkeypatch.delitem(sys.modules, "cvxreweight.estimators")
    with pytest.raises(ImportError, match=r"pip install .*(\[sklearn\]|scikit-learn)"):
        import cvxreweight.estimators  # noqa: F401
