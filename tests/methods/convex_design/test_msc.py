import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, sparse
from scipy.sparse.linalg import aslinearoperator

import cvxreweight as cr
from cvxreweight import debias, design, diagonal_bound, imsc, lambda_from_noise, msc, thresholds
from cvxreweight._core.canonical import canonical
from cvxreweight.methods.convex_design.design import Designer
from cvxreweight.methods.convex_design.minimise import designed_cost
from cvxreweight.operators import Convolution
from cvxreweight.plotting import plot_optimality
from cvxreweight.rules.parametric import Parametric

SLOPES = {
    "log": lambda t: 1 / (1 + t),
    "atan": lambda t: 1 / (1 + t + t * t),
    "firm": lambda t: np.maximum(1 - t, 0),
}
FILTER = [1, 0.8], [1, -1.047, 0.81]


def regression(rng, m=14, n=7):
    A = rng.standard_normal((m, n))
    x = rng.standard_normal(n) * (np.arange(n) < 4)
    return A, A @ x + 0.3 * rng.standard_normal(m)


def deconvolution(rng, n, **options):
    H, x = Convolution(*FILTER, n=n), np.zeros(n)
    spikes = np.cumsum(rng.integers(5, 36, n))
    x[spikes[spikes < n]] = rng.uniform(-1, 1, np.sum(spikes < n))
    return cr.Problem(H, H @ x + 0.2 * rng.standard_normal(n), lam=2.01, **options), x


def assert_convex_and_optimal(A, y, result):
    """Proposition 2 and (34), written out again for plain coefficients."""
    for stage in result.stages:
        H, x = A[:, stage.support], stage.x[stage.support]
        assert np.count_nonzero(x) == np.count_nonzero(stage.x)
        assert np.linalg.eigvalsh(H.conj().T @ H - np.diag(stage.lam * stage.a))[0] >= -1e-12
        c = H.conj().T @ (y - H @ x)
        slopes = stage.lam * SLOPES[result.penalty](stage.a * abs(x))
        assert c[x != 0] == pytest.approx((slopes * np.sign(x))[x != 0], abs=1e-8)
        assert (abs(c) <= stage.lam + 1e-8)[x == 0].all()
        assert stage.status == "optimal" and stage.residual < 1e-8


@pytest.mark.parametrize("penalty", ["log", "atan"])
def test_orthogonal_columns_give_the_threshold_function(solver, penalty):
    # 1.0001 is where weighted ℓ1 steps alone would take thousands of rounds.
    y, d = np.array([3, -1.0001, 0.9, 1.5]), np.array([1, 1, 1, 2])
    result = msc(cr.Problem(np.diag(d), y, lam=1), penalty, solver=solver)
    expected = getattr(thresholds, penalty)(y / d, 1 / d**2, d**2)
    assert result.x == pytest.approx(expected, abs=1e-9) and result.stages[0].iterations <= 2


def test_orthogonal_columns_give_the_firm_threshold(solver):
    y = np.array([3, -1.1, 0.9, 1.5])
    for beta in 0.5, 1:
        result = msc(cr.Problem(np.eye(4), y, lam=1), "firm", beta, solver=solver)
        assert result.x == pytest.approx(thresholds.firm(y, 1, beta), abs=1e-9)


def test_an_intercept_is_the_centred_problem(rng, solver):
    A, y = regression(rng)
    centred = imsc(cr.Problem(A - A.mean(axis=0), y - y.mean(), lam=1), solver="fast")
    result = imsc(cr.Problem(A + 3, y + 1e4, lam=1, intercept=True), solver=solver)
    assert result.x == pytest.approx(centred.x, abs=1e-4) and centred.intercept == 0
    assert result.intercept == pytest.approx(1e4 + np.mean(y - (A + 3) @ result.x))


@pytest.mark.parametrize("method", [msc, imsc])
@pytest.mark.parametrize("bound", ["sdp", "eig"])
def test_solvers_agree(rng, method, bound):
    A, y = regression(rng)
    p = cr.Problem(A, y, lam=1.5)
    results = [method(p, bound=bound, solver=s) for s in ("clarabel", "scs", "fast")]
    for result in results:
        assert_convex_and_optimal(A, y, result)
        assert result.x == pytest.approx(results[0].x, abs=1e-4)


@given(st.integers(0, 10**6), st.sampled_from(list(SLOPES)), st.floats(0.1, 1), st.booleans())
def test_every_stage_is_convex_and_solved(seed, penalty, beta, is_complex):
    rng = np.random.default_rng(seed)
    A, y = regression(rng, 10, 16)
    A = A + 1j * rng.standard_normal(A.shape) if is_complex else A
    w = np.r_[0, np.inf, rng.uniform(0.5, 2, 14)]
    result = imsc(cr.Problem(A, y, lam=2), penalty, beta, solver="fast", weights=w)
    assert_convex_and_optimal(A, y, result)
    for before, after in zip(result.stages, result.stages[1:], strict=False):
        assert set(after.support) == set(np.flatnonzero(before.x)) < set(before.support)
    last = result.stages[-1]
    assert last.support.tolist() == np.flatnonzero(result.x).tolist()
    assert last.lam == pytest.approx(2 * w[last.support])
    assert (last.a * last.lam)[1:] == pytest.approx(beta * last.r[1:]) and last.a[0] == 0


@pytest.mark.parametrize(
    "options",
    [{"lower": 0}, {"lower": 0.05, "upper": 0.4}, {"groups": [0, 1, 0, 1, 2, 2, 3]}, {}],
)
@pytest.mark.parametrize("columns", [1, 2])
def test_bounds_groups_and_rows_match_plain_reweighting(rng, options, columns):
    A, y = regression(rng)
    p = cr.Problem(A, np.c_[y, y[::-1]][:, :columns], lam=2, **options)
    result = msc(p, "log", 0.8, solver="fast")
    a, x = result.stages[0].a, result.l1.x
    for _ in range(40):
        x = cr.solve(p, 1 / (1 + a * p.magnitudes(x)), "fast", 1e-12).x
    assert result.x == pytest.approx(x, abs=1e-5) and abs(x - result.l1.x).max() > 1e-3


def test_real_x_from_complex_data_is_the_stacked_problem(rng):
    A, y = regression(rng, 8, 6)
    stacked = msc(cr.Problem(A, y, lam=1), solver="fast")
    p = cr.Problem(A[:4] + 1j * A[4:], y[:4] + 1j * y[4:], lam=1, real=True)
    assert msc(p, solver="fast").x == pytest.approx(stacked.x, abs=1e-7)


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array, aslinearoperator])
def test_units_and_the_kind_of_matrix_change_nothing(rng, kind):
    A, y = regression(rng)
    plain = imsc(cr.Problem(A, y, lam=1), solver="fast")
    scaled = imsc(cr.Problem(kind(1e-9 * A), 1e12 * y, lam=1e3), solver="fast")
    assert scaled.x / 1e21 == pytest.approx(plain.x, abs=1e-7)


@given(st.integers(0, 10**6), st.floats(-8, 0), st.sampled_from([None, 0]), st.booleans())
def test_certificate_never_exceeds_the_minimum(seed, exponent, lower, singular):
    rng = np.random.default_rng(seed)
    A, y = regression(rng)
    A[:, 1] = A[:, 0 if singular else 1]
    p = cr.Problem(A, y, lam=1, lower=lower)
    stage = msc(p, solver="fast", weights=[1, 2, 0, 1, 1, 1, 3]).stages[0]
    u = canonical(p).form.clip(stage.x + 10**exponent * rng.standard_normal(7))
    found = designed_cost(p, Parametric.of("atan", stage, 7), stage.support).judge(u)
    assert found.certificate.lower_bound <= stage.objective * (1 + 1e-14)
    assert found.residual > 10**exponent / 100


def test_beta_zero_and_zero_data_are_l1(rng, solver):
    A, y = regression(rng)
    p = cr.Problem(A, y, lam=1)
    assert imsc(p, beta=0, solver=solver).x == pytest.approx(cr.solve(p, solver=solver).x)
    empty = imsc(replace(p, y=0 * y), solver=solver)
    assert not empty.x.any() and empty.status == "optimal" and "terms=0" in repr(empty.stages[0])


@pytest.mark.parametrize("n", [20, 6000])
def test_wide_matrix_is_said_to_be_plain_l1(rng, n):
    A, y = regression(rng, 10, n)
    p = cr.Problem(A, y, lam=3)
    with pytest.warns(UserWarning, match="plain ℓ1 here. Use imsc") as caught:
        result = msc(p, solver="fast")
    assert len(caught) == 1 and (result.x == result.l1.x).all() and result.status == "optimal"
    with pytest.warns(UserWarning, match="plain ℓ1"):
        assert design(A, 3).plain


def test_deconvolution_is_said_to_be_plain_l1(rng):
    # The first coefficient alone has a sizeable r.
    with pytest.warns(UserWarning, match="plain ℓ1"):
        result = msc(deconvolution(rng, 90)[0], solver="fast")
    assert result.x == pytest.approx(result.l1.x, abs=0.02)


def test_orthonormal_transform_is_thresholding_at_any_size(rng):
    Q, y = np.linalg.qr(rng.standard_normal((120, 120)))[0], 2 * rng.standard_normal(120)
    result = msc(cr.Problem(Q, y, lam=1), beta=0.5)
    assert result.x == pytest.approx(thresholds.atan(Q.T @ y, 1, 0.5), abs=1e-8)


def test_size_limit_of_the_problem_is_not_that_of_the_sdp():
    with pytest.raises(cr.TooLargeError, match="limit is 100"):
        msc(cr.Problem(np.tri(101), np.ones(101), lam=1), solver=cr.Exact(max_size=10**8))


def test_own_solver_is_used_and_a_bad_one_is_not_trusted(rng):
    A, y = regression(rng)
    p = cr.Problem(A, y, lam=1)
    own = imsc(p, solver=lambda problem, w: cr.solve(problem, w, "fast").x)
    assert own.x == pytest.approx(imsc(p, solver="fast").x)
    with pytest.warns(cr.AccuracyWarning) as caught:
        bad = msc(p, solver=lambda problem, w: np.zeros(7))
    assert len(caught) == 1 and bad.status == bad.stages[0].status == "inaccurate"


def test_design_is_what_msc_uses(rng):
    A, y = regression(rng)
    G, lam = A.T @ A, np.linspace(1, 2, 7)
    d = design(A, lam, beta=0.5, solver="fast")
    assert d.r == pytest.approx(diagonal_bound(G, solver="fast").r) and d.sdp.status == "optimal"
    assert d.margin == pytest.approx(np.linalg.eigvalsh(G - np.diag(d.r / 2))[0])
    result = msc(cr.Problem(A, y, lam=1), beta=0.5, solver="fast", weights=lam)
    assert result.stages[0].a == pytest.approx(d.a) == 0.5 * d.r / lam
    assert design(A, 1, bound="eig").r == pytest.approx(np.linalg.eigvalsh(G)[0])
    assert repr(pickle.loads(pickle.dumps((d, result)))) == repr((d, result))


@pytest.mark.parametrize(
    "taps", [FILTER, ([1, 0.5j, 0.2], [1]), ([1], [1, -0.5]), ([2], [1])], ids=str
)
def test_windows_give_a_true_bound_near_the_best(rng, taps):
    n = 1500
    H = Convolution(*taps, n=n)
    p = cr.Problem(H, H @ (rng.choice([-9, 9], n) * (rng.random(n) < 0.22)), lam=0.5)
    result = imsc(p, solver="fast")
    dense, first = H @ np.eye(n), result.stages[0]
    assert first.bound == "windows"
    assert_convex_and_optimal(dense, p.y, result)
    G = dense[:, first.support].conj().T @ dense[:, first.support]
    assert 0 <= first.margin <= np.linalg.eigvalsh(G - np.diag(first.r))[0]
    assert first.r.sum() > 0.9 * diagonal_bound(G, solver="fast", tol=1e-3).upper


def test_windows_are_solved_again_only_where_a_column_was_dropped(rng):
    p, _ = deconvolution(rng, 3000)
    designer, lam = Designer.checked(1, "sdp", 0.99, "fast", None), np.ones(3000)
    support = np.sort(np.r_[np.arange(0, 3000, 9), 1504])
    before = designer.design(p, lam, support)[0]
    after = designer.design(p, lam, support[support != 1504], before)[0]
    H = p.A @ sparse.eye_array(3000, format="csc")[:, after.support].toarray()
    assert np.linalg.eigvalsh(H.T @ H - np.diag(after.r))[0] > 0
    gain = after.r / before.r[support != 1504]
    assert gain[after.support == 1503] > 1.5 and gain[:100] == pytest.approx(0.999)


def test_band_of_a_sparse_matrix_and_its_smallest_eigenvalue():
    H = Convolution([1, 0.5, 0.2], n=400)
    alpha = np.linalg.svd(H @ np.eye(400), compute_uv=False)[-1] ** 2
    for A in H, H.to_sparse():
        assert 0.998 * alpha < design(A, 1, bound="eig").r.max() <= alpha
    assert design(H.to_sparse(), 1, solver="fast").bound == "windows"


def test_long_signal_needs_no_dense_matrix_and_beats_l1(rng):
    p, x = deconvolution(rng, 20_000)
    result = imsc(p, solver="fast")
    tracemalloc.start()
    first = design(p.A, p.lam, support=result.stages[0].support, solver="fast")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(first.support) ** 2 and result.status == "optimal"
    assert np.linalg.norm(result.x - x) < 0.6 * np.linalg.norm(result.l1.x - x)


def test_lambda_from_noise_is_three_standard_deviations(rng):
    H = Convolution(*FILTER, n=300)
    assert lambda_from_noise(H, 0.2) == pytest.approx(2.01, abs=0.005)
    dense = (H @ np.eye(300)).astype(complex)
    for A, same in (H, dense), (dense, dense), (aslinearoperator(dense[:9]), dense[:9]):
        lams = lambda_from_noise(A, 0.5, factor=2, per_column=True)
        assert lams == pytest.approx(np.linalg.norm(same, axis=0))


def test_debias_is_least_squares_on_the_support(rng, solver):
    A, y = regression(rng)
    p = cr.Problem(A, y, radius=2)
    result = cr.reweight(p, solver="fast")
    kept = result.x != 0
    expected = np.zeros(7)
    expected[kept] = np.linalg.lstsq(A[:, kept], y)[0]
    assert debias(p, result).x == pytest.approx(expected) and not kept.all()
    assert debias(p, result.x + 1e-7, threshold=1e-6).x == pytest.approx(expected)
    refit = debias(p, result, solver=solver)
    assert refit.status == "optimal" and refit.gap <= 1e-8
    assert refit.objective == pytest.approx(np.sum((y - A @ expected) ** 2) / 2)
    assert not debias(p, np.zeros(7)).x.any()
    bounded = debias(replace(p, lower=0), np.ones(7), solver=solver).x
    assert bounded == pytest.approx(optimize.nnls(A, y)[0], abs=1e-6)


def test_debias_with_an_analysis_operator_restores_the_jumps():
    p = cr.Problem(np.eye(4), [1, 1.2, 5, 5.2], lam=1, analysis=np.diff(np.eye(4), axis=0))
    assert debias(p, cr.solve(p), threshold=1e-6).x == pytest.approx([1.1, 1.1, 5.1, 5.1])


def test_rounding_error_in_an_analysis_term_is_not_support(rng):
    W = cr.operators.Wavelets(16, "db2", level=2)
    y = rng.standard_normal(16)
    p, large = cr.Problem(np.eye(16), y, lam=0.7, analysis=W), abs(W @ y) > 0.7
    assert debias(p, cr.solve(p)).x == pytest.approx(W.H @ (large * (W @ y)))
    assert cr.path(p, solver="clarabel", lams=[0.7]).nonzeros == [large.sum()]


def test_debias_finds_the_best_fit_of_ill_conditioned_columns(rng):
    A, y = np.vander(np.linspace(0, 1, 30), 15), rng.standard_normal(30)
    refit = debias(cr.Problem(A, y, lam=1), np.ones(15))
    basis = np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, 30), 14))[0]
    assert refit.objective == pytest.approx((y @ y - np.sum((y @ basis) ** 2)) / 2, rel=1e-4)


def test_debias_says_when_there_is_no_support_to_keep():
    wide = cr.Problem([[1, 0, 1], [0, 1, 1]], [1, 1], lam=0.1)
    with pytest.warns(UserWarning, match="threshold"):
        debias(wide, [1e-9, 1e-9, 0.9])
    assert debias(wide, [1e-9, 1e-9, 0.9], threshold=1e-6).x == pytest.approx([0, 0, 1])


def test_scatter_lies_on_the_graph_of_the_derivative(rng):
    p, x = deconvolution(rng, 300)
    result = imsc(p, solver="fast")
    left, _ = plot_optimality(p, result, truth=x).axes
    t, c = left.lines[1].get_data()
    assert len(t) == np.count_nonzero(result.x)
    assert c == pytest.approx(np.sign(t) * SLOPES["atan"](abs(t)))
    with pytest.raises(ValueError, match="stage"):
        plot_optimality(p, result, stage=9)


P = cr.Problem(np.eye(2), [1, 2], lam=1)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: msc(replace(P, lam=None, radius=1)), ValueError, "lam"),
        (lambda: imsc(replace(P, analysis=np.eye(2))), ValueError, "analysis"),
        (lambda: msc(np.eye(2)), TypeError, "Problem"),
        (lambda: msc(P, penalty="scad"), ValueError, "penalty"),
        (lambda: imsc(P, beta=1.1), ValueError, "beta"),
        (lambda: imsc(P, bound="best"), ValueError, "bound"),
        (lambda: imsc(P, floor=None), ValueError, "floor"),
        (lambda: imsc(P, weights=[1, -1]), ValueError, "weights"),
        (lambda: design(np.eye(2), [1, 2, 3]), ValueError, "lam"),
        (lambda: design(np.eye(2), 0), ValueError, "lam"),
        (lambda: design(np.eye(2), 1, support=[2]), ValueError, "from 0 to 1"),
        (lambda: design(np.eye(2), 1, support=[0.5]), ValueError, "whole numbers"),
        (lambda: design(np.eye(2), 1, support=[1, 1]), ValueError, "repeats"),
        (lambda: design(np.eye(2), 1, support=[True]), ValueError, "mask"),
        (lambda: design(np.tri(101), 1), cr.TooLargeError, 'solver="fast"'),
        (lambda: design(Convolution([1], [1, -1], n=10**5), 1), cr.TooLargeError, "imsc"),
        (lambda: lambda_from_noise(np.eye(2), -1), ValueError, "sigma"),
        (lambda: lambda_from_noise(np.eye(2), 1, per_column="no"), TypeError, "per_column"),
        (lambda: debias(P, [1, 2, 3]), ValueError, "shape"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
