"""An intercept, against an explicit free column, centred data and rational arithmetic."""

import dataclasses
import pickle
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import cvxreweight as cr
from cvxreweight._core.canonical import canonical

from .reference import FORMS, gaussian, instance

KINDS = [np.asarray, sparse.csr_array, aslinearoperator]
each_kind = pytest.mark.parametrize("kind", KINDS, ids=["dense", "sparse", "operator"])
FEATURES = [
    (),
    ("complex",),
    ("complex-y", "columns"),
    ("real", "columns", "groups"),
    ("real", "box"),
    ("groups", "weights"),
    ("non-negative", "weights"),
    ("analysis", "weights", "box"),
    ("frame", "complex", "groups"),
]


def centred(values):
    return values - values.mean(axis=0)


def regression(m=24, n=30, seed=0):
    """Entries on a grid of 2⁻¹², so that adding an offset of 1e8 rounds nothing."""
    rng = np.random.default_rng(seed)
    A = np.round(4096 * rng.standard_normal((m, n))) / 4096
    y = A[:, :3] @ [3, -2, 1.5] + 0.2 * rng.standard_normal(m)
    return A, np.round(4096 * y) / 4096


A, Y = regression()


@pytest.mark.parametrize("features", FEATURES, ids="+".join)
@pytest.mark.parametrize("form", FORMS)
def test_the_optimum_is_that_of_centred_data(rng, form, features):
    case = instance(rng, form, features, m=8, n=9)
    # Orthonormal contrasts drop the constant without leaving dependent rows.
    contrasts = np.linalg.svd(np.ones((1, len(case.y))))[2][1:]
    best = dataclasses.replace(case, A=contrasts @ case.A, y=contrasts @ case.y).optimum()[0]
    moved = dataclasses.replace(case, y=case.y + 40, options=case.options | {"intercept": True})
    solvers = np.roll(["clarabel", "fast", "scs"], FEATURES.index(features))
    for kind, solver in zip(KINDS, solvers, strict=True):
        s = cr.solve(moved.problem(kind), case.weights, str(solver), tol=1e-7)
        assert (s.status, s.x.shape) == ("optimal", case.feasible.shape)
        assert s.objective == pytest.approx(best, rel=2e-6, abs=1e-7)
        assert_allclose(s.intercept, (moved.y - case.A @ s.x).mean(axis=0), atol=2e-3)
        assert np.shape(s.intercept) == case.y.shape[1:]
        fitted = dataclasses.replace(case, y=moved.y - s.intercept)
        assert fitted.objective(s.x) == pytest.approx(s.objective, rel=1e-9, abs=1e-9)
        assert fitted.violation(s.x) < 1e-5


def rational(values):
    return np.vectorize(Fraction, otypes=[object])(values)


@given(st.integers(0, 2**32), st.integers(0, 14), st.sampled_from(KINDS[:2]))
def test_the_form_is_the_given_problem_with_no_rounding(seed, power, kind):
    rng = np.random.default_rng(seed)
    offsets = 10.0 ** rng.uniform(-1, power, 6) * rng.choice([-1, 0, 1], 6)
    data = gaussian(rng, (5, 6)) * 10.0 ** rng.integers(-3, 2, (5, 6)) + offsets
    X, y, u = data[:, :5], data[:, 5], gaussian(rng, 6)
    view = canonical(cr.Problem(kind(X), y, lam=1, intercept=True))
    B = sparse.csr_array(view.form.fit.matrix).toarray()
    inner = rational(view.form.b) - rational(B) @ rational(u)
    constants = rational(y) - rational(X) @ rational(u[:5]) - inner
    assert len(set(constants)) == 1
    assert view.intercept(u) == pytest.approx(float(constants[0]), rel=5e-16, abs=0)


@pytest.mark.parametrize("options", [{"lam": 2}, {"radius": 1}, {"radius": 0}], ids=str)
@pytest.mark.parametrize("kind", KINDS[:2], ids=["dense", "sparse"])
def test_offsets_of_1e8_change_nothing_but_the_intercept(solver, kind, options):
    offsets = 1e8 * np.resize([1, -2, 0], A.shape[1])
    near = cr.solve(
        cr.Problem(
            centred(A)[1:] if options.get("radius") == 0 else centred(A),
            centred(Y)[1:] if options.get("radius") == 0 else centred(Y),
            **options,
        )
    )
    far = cr.solve(cr.Problem(kind(A + offsets), Y + 3e8, intercept=True, **options), None, solver)
    assert far.status == "optimal"
    assert far.objective == pytest.approx(near.objective, rel=1e-8)
    assert_allclose(far.x, near.x, atol=1e-6)
    best = (rational(Y + 3e8) - rational(A + offsets) @ rational(far.x)).sum() / len(Y)
    assert far.intercept == pytest.approx(float(best), abs=1e-6)


def test_an_operator_with_an_offset_is_centred_inside_its_products():
    calls = []
    products = (lambda v, M=M: (calls.append(1), M @ v)[1] for M in (A + 50, (A + 50).T))
    problem = cr.Problem(LinearOperator(A.shape, *products), Y + 1e8, lam=2, intercept=True)
    s = cr.solve(problem, solver="fast")
    assert (s.status, len(calls) < 1000) == ("optimal", True)
    assert_allclose(s.x, cr.solve(cr.Problem(centred(A), centred(Y), lam=2)).x, atol=1e-5)
    assert s.intercept == pytest.approx(1e8 + np.mean(Y - (A + 50) @ s.x), abs=1e-5)


def test_a_conjugate_with_an_intercept(rng, solver):
    M, y = gaussian(rng, (7, 5), True) + 9, gaussian(rng, 7, True) + 5j
    bent = LinearOperator(M.shape, lambda x: M @ x.conj(), lambda v: M.T @ v.conj(), dtype=complex)
    s = cr.solve(cr.Problem(bent, y, lam=1, intercept=True), solver=solver)
    assert_allclose(s.x.conj(), cr.solve(cr.Problem(centred(M), centred(y), lam=1)).x, atol=1e-4)
    assert s.intercept == pytest.approx(np.mean(y - M @ s.x.conj()), abs=1e-4)


@each_kind
@pytest.mark.parametrize("options", [{"lam": 1}, {"radius": 0}], ids=str)
def test_a_constant_target_is_all_intercept(solver, kind, options):
    s = cr.solve(cr.Problem(kind(A), np.full(24, 0.7), intercept=True, **options), solver=solver)
    assert (s.status, s.gap, s.intercept, s.x.any()) == ("optimal", 0, 0.7, False)


def test_a_baseline_under_a_recursive_filter(rng):
    H = cr.operators.Convolution([1], [1, -0.9], n=60)
    y = H @ (rng.random(60) < 0.1) + 100 + 0.05 * rng.standard_normal(60)
    s = cr.solve(cr.Problem(H, y, lam=0.1, lower=0, intercept=True), solver="fast")
    twin = cr.Problem(centred(H @ np.eye(60)), centred(y), lam=0.1, lower=0)
    assert cr.check(twin, s.x).verdict == "optimal"


def test_a_sparse_matrix_stays_sparse(rng):
    count = 4000
    entries = rng.standard_normal(4 * count), tuple(rng.integers(count, size=(2, 4 * count)))
    X = sparse.csr_array(entries, shape=(count, count))
    y = X[:, :20] @ np.full(20, 5.0) + 1e8
    cr.solve(cr.Problem(sparse.csr_array(A), Y, lam=1), solver="fast")  # loads the kernels
    tracemalloc.start()
    problem = cr.Problem(X, y, lam=3, intercept=True)
    results = cr.reweight(problem, cr.MCP(), "fast", 2), cr.shrink(problem, restart=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert {result.status for result in results} == {"optimal"}
    assert peak < 8 * count**2 / 5


L1_RULES = [cr.LogSum(), cr.SCAD(), cr.LaplaceMixture(4), cr.ShrinkingLogSum(4), cr.SBL()]
L1_RULES += [cr.BottomUp(), cr.CoL1(), cr.CoIRWL1()]
L2_RULES = [cr.ChartrandYin(), cr.Daubechies(4), cr.LogSum(), cr.SBL()]
LOOPS = [(cr.reweight, rule) for rule in L1_RULES] + [(cr.irls, rule) for rule in L2_RULES]


@pytest.mark.parametrize("options", [{"lam": 0.5}, {"radius": 1}], ids=str)
@pytest.mark.parametrize(("loop", "rule"), LOOPS, ids=lambda v: getattr(v, "__name__", repr(v)))
def test_no_rule_learns_from_an_intercept_or_a_free_term(loop, rule, options):
    expected = loop(cr.Problem(centred(A), centred(Y), **options), rule, "fast", 4)
    fitted = loop(cr.Problem(A + 1e8, Y + 1e8, intercept=True, **options), rule, "fast", 4)
    by_hand = cr.Problem(np.c_[centred(A), np.ones(24)], Y + 1000, **options)
    freed = loop(by_hand, rule, "fast", 4, weights=np.r_[np.ones(30), 0])
    assert len(expected.steps) == len(fitted.steps) == len(freed.steps)
    assert_allclose(fitted.x, expected.x, atol=1e-5)
    assert_allclose(fitted.objectives, expected.objectives, rtol=1e-5)
    assert_allclose(freed.x[:30], expected.x, atol=1e-5)
    assert_allclose(freed.weights[:30], expected.weights, rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("rule", [cr.SCAD(), cr.CoL1(), cr.LaplaceMixture(4)], ids=repr)
def test_no_rule_learns_from_a_free_row_of_the_analysis(rule):
    psi, weights = np.eye(30) - np.eye(30, k=-1), np.r_[0, np.ones(29)]
    low, high = (
        cr.reweight(
            cr.Problem(A, Y + c * A.sum(axis=1), lam=0.5, analysis=psi),
            rule,
            max_iter=3,
            weights=weights,
        )
        for c in (0, 500)
    )
    assert_allclose(high.x - 500, low.x, atol=1e-5)


def test_a_rule_of_ones_own_still_sees_every_term():
    class Spy(cr.Rule):
        def update(self, iterate):
            return cr.Update(iterate.weights, state={"sizes": iterate.magnitudes})

    r = cr.reweight(cr.Problem(np.eye(2), [9, 3], lam=1), Spy(), "fast", weights=[0, 1])
    assert_allclose(r.parameters["sizes"], [9, 2])


@each_kind
@pytest.mark.parametrize(("method", "rule"), [("fista", None), ("ista", cr.MCP())], ids=str)
def test_shrink(kind, method, rule):
    expected = cr.shrink(cr.Problem(centred(A), centred(Y), lam=4), rule, method)
    seen = []
    problem = cr.Problem(kind(A + 3), Y + 1e8, lam=4, intercept=True)
    s = cr.shrink(problem, rule, method, callback=seen.append)
    assert s.status == "optimal"
    assert_allclose(s.x, expected.x, atol=1e-5)
    assert s.intercept == seen[-1].intercept
    assert s.intercept == pytest.approx(1e8 + np.mean(Y - (A + 3) @ s.x), abs=1e-6)


@pytest.mark.parametrize("rule", [cr.SCAD(), cr.LaplaceMixture(4)], ids=repr)
def test_shrink_learns_nothing_from_a_free_term(rule):
    low, high = (
        cr.shrink(cr.Problem(np.c_[A, np.ones(24)], Y + c, lam=4), rule, weights=np.arange(31) < 30)
        for c in (0, 1000)
    )
    assert low.parameters["scale"] == pytest.approx(high.parameters["scale"])
    assert_allclose(high.x[:30], low.x[:30], atol=1e-5)


@each_kind
def test_debias_is_least_squares_with_a_constant(kind):
    problem = cr.Problem(kind(A), Y + 50, lam=6, intercept=True)
    s = cr.solve(problem, solver="fast")
    refit = cr.debias(problem, s)
    expected = np.linalg.lstsq(np.c_[A[:, s.x != 0], np.ones(24)], Y + 50)[0]
    assert_allclose(np.r_[refit.x[s.x != 0], refit.intercept], expected, rtol=1e-8)


@each_kind
def test_lambda_max_and_the_path(kind):
    top = np.abs(A.T @ centred(Y)).max()
    assert cr.lambda_max(kind(A), Y + 1e8, intercept=True) == pytest.approx(top)
    found = cr.path(cr.Problem(kind(A), Y + 1e8, lam=1, intercept=True), lams=4)
    expected = cr.path(cr.Problem(centred(A), centred(Y), lam=1), lams=4)
    for name in "lams", "x", "residuals", "nonzeros":
        assert_allclose(getattr(found, name), getattr(expected, name), atol=1e-5)
    assert_allclose(found.intercept - 1e8, (Y - found.x @ A.T).mean(axis=1), atol=1e-6)
    assert not expected.intercept.any()


@pytest.mark.parametrize("rule", [cr.SCAD(), cr.ChartrandYin()], ids=repr)
def test_no_grid_depends_on_a_free_term(rule):
    low, high = (
        cr.path(
            cr.Problem(np.c_[A, np.ones(24)], Y + c, lam=1),
            rule,
            max_iter=1,
            lams=2,
            weights=np.arange(31) < 30,
        )
        for c in (0, 1000)
    )
    assert_allclose(high.lams, low.lams, rtol=1e-8)


@each_kind
def test_cross_validation_fits_the_intercept_inside_each_fold(kind):
    folds, lams, y = np.arange(24) // 8, [8.0, 3.0], Y + 5 * (np.arange(24) < 8) + 1e8
    found = cr.select_lam(cr.Problem(kind(A), y, lam=1, intercept=True), lams=lams, folds=folds)
    errors, y = np.zeros(2), y - 1e8
    for held in (folds == k for k in range(3)):
        X, z = A[~held], y[~held]
        for k, lam in enumerate(lams):
            x = cr.solve(cr.Problem(centred(X), centred(z), lam=lam * 2 / 3), solver="fast").x
            errors[k] += np.sum((y[held] - A[held] @ x - np.mean(z - X @ x)) ** 2) / 24
    assert_allclose(found.errors, errors, rtol=1e-6)
    assert found.intercept == pytest.approx(1e8 + np.mean(y - A @ found.x), abs=1e-6)


def test_lam_from_the_noise_level():
    found = cr.select_lam(cr.Problem(A, Y + 1e8, lam=1, intercept=True), sigma=0.3)
    assert np.std(Y - A @ found.x) == pytest.approx(0.3, rel=2e-3)


def by_centring(problem, weights):
    twin = cr.Problem(centred(problem.A), centred(problem.y), lam=problem.lam)
    return cr.solve(twin, weights, "fast").x


def forgetting_it(problem, weights):
    return cr.solve(dataclasses.replace(problem, intercept=False), weights, "fast").x


def test_a_users_solver_returns_x_alone_and_is_judged_with_the_best_intercept():
    problem = cr.Problem(A + 1, Y + 20, lam=2, intercept=True)
    r = cr.reweight(problem, cr.MCP(), by_centring, 3)
    assert r.status == "optimal"
    assert r.intercept == pytest.approx(np.mean(Y + 20 - (A + 1) @ r.x))
    assert cr.check(problem, r.steps[0].x).verdict == "optimal"
    wrong = cr.check(problem, forgetting_it(problem, None))
    assert wrong.verdict == "suboptimal"
    assert all(offender.index < 30 for offender in wrong.offenders)
    assert cr.check(problem, by_centring(problem, 0.5)).hints[0].factor == pytest.approx(0.5)
    assert cr.crosscheck(problem, cr.MCP(), by_centring, max_iter=3).ok
    assert not cr.crosscheck(problem, cr.MCP(), forgetting_it, max_iter=3).ok


def test_an_infeasible_problem_is_named(solver):
    tall = np.array([[1.0], [0], [0]])
    with pytest.raises(cr.InfeasibleError, match=r"at least 1\.414"):
        cr.solve(
            cr.Problem(tall, 1e8 + np.array([5, 1, -1]), radius=1, intercept=True), None, solver
        )
    with pytest.raises(cr.InfeasibleError, match=r"weights\[0\] is infinite"):
        cr.solve(cr.Problem(tall, [5, 1, -1], lam=1, lower=1, intercept=True), np.inf, solver)


def test_the_option_and_the_constant_are_stored(tmp_path):
    problem = cr.Problem(A, np.c_[Y, 1j * Y] + 7, lam=9, intercept=True)
    result = cr.solve(problem, solver="fast")
    for thing in problem, result:
        cr.io.save(tmp_path / "thing.npz", thing)
        for copy in cr.io.load(tmp_path / "thing.npz"), pickle.loads(pickle.dumps(thing)):
            assert np.array_equal(copy.intercept, thing.intercept)
    assert repr(problem).endswith("intercept)")
    assert cr.solve(cr.Problem(A, Y, lam=9), solver="fast").intercept == 0
    with pytest.raises(TypeError, match="intercept must be True or False"):
        cr.Problem(A, Y, lam=1, intercept=3.5)
