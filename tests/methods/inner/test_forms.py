"""Every form of the problem on every solver, against each other and a plain CVXPY model."""

import copy
import tracemalloc
import zlib
from dataclasses import replace
from functools import cache

import numpy as np
import pylops
import pytest
from cvxpy.reductions.solvers.solving_chain import SolvingChain
from numpy.testing import assert_allclose, assert_array_equal
from scipy import fft, optimize, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import cvxreweight as cr
from tests.reference import FORMS, gaussian, instance, planted

FEATURES = [
    "plain",
    "weights",
    "complex",
    "complex-y",
    "real",
    "groups",
    "columns",
    "non-negative",
    "box",
    "analysis",
    "frame",
    "box weights",
    "box groups real",
    "non-negative columns weights",
    "complex columns groups weights",
    "analysis box weights",
    "analysis complex-y columns",
    "frame complex groups weights",
    "frame real",
]
KINDS = {"dense": np.asarray, "sparse": sparse.csr_array, "operator": aslinearoperator}
each_kind = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
each_form = pytest.mark.parametrize("form", FORMS)


@cache
def example(form, features):
    return instance(np.random.default_rng(zlib.crc32(features.encode())), form, features.split())


@each_form
@pytest.mark.parametrize("features", FEATURES)
def test_every_solver_reaches_the_optimum_of_a_plain_model(form, features):
    case = example(form, features)
    optimum, x = case.optimum()
    runs = [("clarabel", "dense"), ("clarabel", "operator"), ("scs", "sparse")]
    found = []
    for solver, kind in runs + [("fast", kind) for kind in KINDS]:
        s = cr.solve(case.problem(KINDS[kind]), case.weights, solver, tol=1e-8)
        assert (s.status, s.solver) == ("optimal", solver)
        assert (s.x.shape, s.x.dtype) == (x.shape, x.dtype)
        assert s.objective == pytest.approx(case.objective(s.x), rel=1e-10), (solver, kind)
        assert s.objective == pytest.approx(optimum, rel=1e-6), (solver, kind)
        assert case.violation(s.x) <= 1e-8 * np.linalg.norm(case.y), (solver, kind)
        assert_array_equal(s.weights, case.weights)
        found.append(s)
    objectives = [s.objective for s in found]
    assert np.ptp(objectives) <= 2e-8 * optimum
    assert max(s.lower_bound for s in found) <= min(objectives) * (1 + 1e-8)


@pytest.mark.parametrize("backend", ["clarabel", "scs"])
@pytest.mark.parametrize("shape", [(20, 50), (60, 200), (50, 20)])
@pytest.mark.parametrize("ratio", [0.5, 0.01])
def test_the_exact_lasso_has_every_digit_and_true_zeros(rng, backend, shape, ratio):
    A, y, _ = planted(rng, *shape, 5, noise=0.05)
    w, lam = rng.uniform(0.5, 2, shape[1]), ratio * cr.lambda_max(A, y)
    s = cr.solve(cr.Problem(A, y, lam=lam), w, backend)
    assert s.gap <= 1e-11
    pull, used = A.T @ (y - A @ s.x) / (lam * w), s.x != 0
    assert_allclose(pull[used], np.sign(s.x[used]), rtol=1e-9)
    assert np.abs(pull[~used]).max(initial=0) < 1


@pytest.mark.parametrize("backend", ["clarabel", "scs"])
@pytest.mark.parametrize(("m", "n", "k"), [(20, 50, 3), (20, 50, 15), (50, 150, 8), (50, 150, 30)])
def test_exact_basis_pursuit_is_the_vertex_that_simplex_finds(rng, backend, m, n, k):
    A, y, _ = planted(rng, m, n, k)
    parts = optimize.linprog(np.ones(2 * n), A_eq=np.hstack([A, -A]), b_eq=y, method="highs-ds").x
    vertex = parts[:n] - parts[n:]
    s = cr.solve(cr.Problem(A, y, radius=0), solver=backend)
    assert s.gap <= 1e-11
    assert_allclose(s.x, vertex, atol=1e-9)
    assert_array_equal(s.x != 0, np.abs(vertex) > 1e-9)


@each_form
@pytest.mark.parametrize("backend", ["clarabel", "scs"])
def test_new_weights_do_not_recompile_the_model(monkeypatch, form, backend):
    compiled, apply = [], SolvingChain.apply
    monkeypatch.setattr(
        SolvingChain, "apply", lambda *args, **kw: (compiled.append(1), apply(*args, **kw))[1]
    )

    class Restless(cr.Rule):
        def update(self, iterate):
            return cr.Update(np.roll(np.linspace(0.5, 2, 12), iterate.iterations), settled=False)

    result = cr.reweight(example(form, "plain").problem(), Restless(), backend, max_iter=4)
    assert (len(result.steps), len(compiled)) == (4, 1)


def partial_dct(m, n, rng):
    rows = rng.choice(n, m, replace=False)

    def adjoint(y):
        whole = np.zeros(n)
        whole[rows] = y
        return fft.idct(whole, norm="ortho")

    return LinearOperator((m, n), lambda x: fft.dct(x, norm="ortho")[rows], adjoint, dtype=float)


@pytest.fixture
def peak_bytes():
    tracemalloc.start()
    yield lambda: tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()


@pytest.mark.parametrize("backend", ["clarabel", "scs"])
def test_a_problem_too_large_is_refused_before_memory_is_taken(rng, backend, peak_bytes):
    problem = cr.Problem(partial_dct(2**13, 2**15, rng), np.ones(2**13), lam=1)
    with pytest.raises(cr.TooLargeError, match=r'limit is [\d,]+.*solver="fast".*max_size'):
        cr.solve(problem, solver=backend)
    assert peak_bytes() < 2e7  # the matrix would take 2e9


def test_the_size_limit_is_the_users_to_set():
    problem = example("lam", "plain").problem()
    with pytest.raises(cr.TooLargeError, match=r"limit is 10\b"):
        cr.reweight(problem, solver=cr.Exact(max_size=10))
    assert cr.solve(problem, solver=cr.Exact("scs", max_size=1e9)).solver == "scs"


@each_form
def test_the_fast_path_never_forms_a_large_operator(rng, form, request):
    m, n = 2**12, 2**14
    A, x = partial_dct(m, n, rng), np.zeros(n)
    x[rng.choice(n, 20, replace=False)] = rng.uniform(1, 2, 20)
    options = {"lam": {"lam": 1e-3}, "ball": {"radius": 1e-2}, "equality": {"radius": 0}}[form]
    cr.solve(example(form, "plain").problem(aslinearoperator), solver="fast")  # load the kernels
    peak_bytes = request.getfixturevalue("peak_bytes")
    s = cr.solve(cr.Problem(A, A @ x, **options), solver="fast")
    assert peak_bytes() < 8 * m * n / 10
    assert s.status == "optimal"
    assert_allclose(s.x, x, atol=0.02)


def test_a_pylops_operator(rng, solver):
    blur = pylops.signalprocessing.Convolve1D(16, np.array([0.2, 1, 0.3]), offset=1)
    y = gaussian(rng, 16)
    expected = cr.solve(cr.Problem(blur.todense(), y, lam=0.3), solver=solver)
    assert_allclose(cr.solve(cr.Problem(blur, y, lam=0.3), solver=solver).x, expected.x, atol=1e-4)


@each_kind
@pytest.mark.parametrize(
    "features", ["plain", "weights", "complex", "real", "groups columns weights", "non-negative"]
)
def test_lambda_max_is_where_the_first_penalised_term_enters(kind, features):
    case = example("lam", features)
    case = replace(case, weights=np.where(case.weights == 1e-3, 1, case.weights))
    options = {name: value for name, value in case.options.items() if name != "lam"}
    top = cr.lambda_max(kind(case.A), case.y, weights=case.weights, **options)
    for factor, entered in (1 + 1e-9, 0), (0.999, 1):
        x = cr.solve(cr.Problem(case.A, case.y, lam=factor * top, **options), case.weights).x
        assert np.count_nonzero(case.sizes(x)[case.weights > 0]) == entered


@each_kind
@pytest.mark.parametrize("features", ["plain", "complex"])
def test_at_lambda_max_the_answer_is_exactly_zero(solver, kind, features):
    case = example("lam", features)
    top = cr.lambda_max(kind(case.A), case.y)
    assert top == pytest.approx(np.abs(case.A.conj().T @ case.y).max(), rel=1e-14)
    assert not cr.solve(cr.Problem(kind(case.A), case.y, lam=top), solver=solver).x.any()


@each_kind
@pytest.mark.parametrize("features", ["box groups weights", "frame complex"])
def test_inputs_are_not_changed_or_locked(solver, kind, features):
    case = copy.deepcopy(example("ball", features))
    arrays = [case.A, case.y, case.weights, *filter(np.ndim, case.options.values())]
    before = copy.deepcopy(arrays)
    result = cr.reweight(case.problem(kind), None, solver, max_iter=2, weights=case.weights)
    for array, original in zip(arrays, before, strict=True):
        assert_array_equal(array, original)
        assert array.flags.writeable
        assert not np.shares_memory(array, result.steps[0].weights)


def test_a_sparse_matrix_with_repeated_entries_is_summed_in_a_copy(solver):
    A = sparse.csc_array(([0.5, 0.5, 1.0], [0, 0, 1], [0, 2, 3]), shape=(2, 2))
    assert_allclose(cr.solve(cr.Problem(A, [3, 2], lam=1), solver=solver).x, [2, 1])
    assert_array_equal(A.data, [0.5, 0.5, 1.0])


def test_a_problem_reads_back_in_the_users_units():
    case = example("lam", "box groups")
    problem = case.problem()
    for name, value in {"A": case.A, "y": case.y, **case.options}.items():
        assert_array_equal(getattr(problem, name), value)
    assert problem.radius is None


@each_form
@pytest.mark.parametrize("features", ["weights", "complex groups", "analysis box"])
@pytest.mark.parametrize(("a", "b", "c"), [(1e-9, 1e12, 1e7), (1e20, 1e-15, 1e-11)])
def test_units_change_nothing_else(solver, form, features, a, b, c):
    """A is multiplied by a, y by b and the weights by c; so x by b/a."""
    case = example(form, features)
    factors = {"lam": a * b / c, "radius": b, "lower": b / a, "upper": b / a}
    options = {name: factors.get(name, 1) * value for name, value in case.options.items()}
    s = cr.solve(cr.Problem(a * case.A, b * case.y, **options), c * case.weights, solver, 1e-8)
    usual = cr.solve(case.problem(), case.weights, "fast", 1e-8)
    unit = b**2 if form == "lam" else c * b / a
    assert s.objective / unit == pytest.approx(usual.objective, rel=2e-8)
    assert case.objective(s.x * a / b) == pytest.approx(usual.objective, rel=2e-8)
    assert case.violation(s.x * a / b) <= 1e-8 * np.linalg.norm(case.y)


@pytest.mark.parametrize("form", ["lam", "ball"])
def test_columns_of_very_different_sizes(rng, solver, form):
    """Scaling a column and its weight together is only a change of that coefficient's unit."""
    case, sizes = example(form, "plain"), 10 ** rng.uniform(-6, 6, 12)
    s = cr.solve(replace(case, A=case.A * sizes).problem(), case.weights * sizes, solver)
    assert_allclose(s.x * sizes, cr.solve(case.problem(), case.weights).x, atol=1e-4)


def test_a_missed_tolerance_warns_once_and_returns_the_best_iterate(rng):
    A, y, _ = planted(rng, 30, 80, 10, noise=0.1)
    problem = cr.Problem(aslinearoperator(A), y, lam=1e-3)
    with pytest.warns(cr.AccuracyWarning, match="missed the tolerance") as caught:
        s = cr.solve(problem, solver=cr.Fast(max_iter=3))
    assert [warning.filename for warning in caught] == [__file__]
    assert s.status == "inaccurate"
    assert s.lower_bound <= cr.solve(problem).objective < s.objective < y @ y / 2


def test_a_long_model_takes_no_memory_for_each_pair_of_weight_and_unknown():
    step = np.repeat([0.0, 1.0], 3000)
    psi = cr.operators.Differences(len(step))
    problem = cr.Problem(sparse.eye_array(len(step)), step, lam=300, analysis=psi)
    cr.solve(cr.Problem([[1]], [1], lam=0.5))  # loads CVXPY
    tracemalloc.start()
    found = cr.solve(problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6
    assert_allclose(found.x, 0.1 + 0.8 * step, atol=1e-6)


def test_a_sparse_model_too_large_to_screen_grows_to_its_support(rng):
    y = rng.standard_normal(4000)
    weights = rng.choice([0, 1, 1, 1, np.inf], len(y))
    found = cr.solve(cr.Problem(sparse.eye_array(len(y)), y, lam=1), weights)
    assert_allclose(found.x, np.sign(y) * np.maximum(np.abs(y) - weights, 0), atol=1e-12)


def test_a_dense_matrix_with_many_zero_differences_is_polished(rng):
    image = np.add.outer(np.arange(20) > 6, 1.0 * (np.arange(20) > 11))
    A, psi = rng.standard_normal((120, 400)) / 20, cr.operators.Differences(image.shape)
    problem = cr.Problem(A, A @ image.ravel(), radius=0, analysis=psi)
    assert np.count_nonzero(problem.magnitudes(cr.solve(problem).x)) == 40


def test_one_group_may_be_too_wide_for_a_gram_matrix(rng):
    A, y = rng.standard_normal((5, 4200)), rng.standard_normal(5)
    groups = np.r_[np.zeros(4100), 1 + np.arange(100)]
    x = cr.solve(cr.Problem(A, y, lam=10, groups=groups), solver="fast").x
    wide = x[:4100]
    assert_allclose(A[:, :4100].T @ (y - A @ x), 10 * wide / np.linalg.norm(wide), atol=1e-5)


def test_terms_too_small_for_the_interior_point_to_tell_are_still_found(rng):
    A, x = gaussian(rng, (20, 60)), np.zeros(60)
    x[:4] = 1, -1, 3e-7, -1e-8
    found = cr.solve(cr.Problem(sparse.csr_array(A), A @ x, radius=0))
    assert found.gap <= 1e-11
    assert_allclose(found.x, x, atol=0, rtol=1e-5)


def test_a_solver_that_finds_no_point_still_reports_the_values_of_its_x(monkeypatch):
    monkeypatch.setattr("cvxreweight.exact.l1.model.ConicModel.solve", lambda *_: None)
    with pytest.warns(cr.AccuracyWarning):
        found = cr.solve(cr.Problem(np.eye(2), [3, 1], lam=1, lower=1))
    assert (list(found.x), found.objective, found.status) == ([1, 1], 4, "inaccurate")
