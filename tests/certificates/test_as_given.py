"""Verdicts hold for the data as given: under offsets, ill-conditioning and extreme weights."""

import time
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, sparse
from scipy.sparse.linalg import aslinearoperator

import cvxreweight as cr
from cvxreweight.certificates.arithmetic.conditioning import least_singular_value
from cvxreweight.methods.inner.session import Session

quietly = pytest.mark.filterwarnings("ignore::cvxreweight.AccuracyWarning")
rational = np.vectorize(Fraction, otypes=[object])


def trend(y, order, **form):
    psi = sparse.csr_array(np.diff(np.eye(len(y)), order, axis=0))
    return cr.Problem(sparse.eye_array(len(y)), y, analysis=psi, **form)


def exact_cost(p, x, order):
    x, y = rational(x), rational(p.y)
    penalty = abs(np.diff(x, order)).sum()
    return penalty if p.lam is None else ((y - x) ** 2).sum() / 2 + Fraction(p.lam) * penalty


@pytest.fixture
def wave(rng):
    """On a grid of 2⁻¹², so that an offset of up to 1e12 rounds nothing."""
    return np.round((np.cos(np.linspace(0, 7, 60)) + 0.1 * rng.standard_normal(60)) * 4096) / 4096


@pytest.mark.parametrize("solver", ["clarabel", "fast"])
@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize("form", [{"lam": 3}, {"radius": 0.8}], ids=["lam", "ball"])
def test_an_offset_changes_neither_status_nor_objective(wave, form, order, solver):
    plain = cr.solve(trend(wave, order, **form), solver=solver, tol=1e-8)
    for offset in 1e3, 1e7, 1e12:
        p = trend(wave + offset, order, **form)
        found = cr.solve(p, solver=solver, tol=1e-8)
        assert found.objective == pytest.approx(plain.objective, rel=2e-8)
        assert_allclose(found.x - offset, plain.x, atol=1e-3)
        assert cr.check(p, found.x).verdict in ("optimal", "undecided" * (offset > 1e7))


@pytest.mark.parametrize("offset", [0, 1e4, 1e8])
def test_a_conviction_holds_in_rational_arithmetic(wave, offset):
    p, t = trend(wave + offset, 3, lam=1e5), np.arange(60.0)
    parabola = offset + np.polynomial.Legendre.fit(t, wave, 2)(t)
    assert cr.check(p, parabola).verdict != "suboptimal"
    wrong = cr.check(p, parabola + 0.2)
    assert wrong.verdict == "suboptimal" or offset > 1e4
    if wrong.verdict == "suboptimal":
        assert exact_cost(p, wrong.better, 3) < exact_cost(p, parabola + 0.2, 3)


def test_a_small_optimum_is_not_taken_for_zero(rng):
    smooth, noise = 1e6 + np.sin(np.linspace(0, 6, 150)), 0.01 * rng.standard_normal(150)
    p = trend(smooth + noise, 4, radius=1.1 * np.linalg.norm(noise))
    found = cr.solve(p, tol=1e-4)
    assert 0 < found.lower_bound <= exact_cost(p, smooth, 4)
    assert cr.check(p, smooth + 0.01 * noise).verdict == "suboptimal"
    assert_allclose(p.magnitudes(smooth).sum(), float(exact_cost(p, smooth, 4)), rtol=1e-2)


@pytest.mark.parametrize("kind", [np.asarray, aslinearoperator])
@pytest.mark.parametrize("order", [8, 11, 14])
def test_the_only_feasible_point_is_never_convicted(rng, order, kind):
    A, x = linalg.pascal(order) * 1.0, rng.integers(-3, 4, order) * 1.0
    verdict = cr.check(cr.Problem(kind(A), A @ x, radius=0), x)
    assert verdict.verdict in ("optimal", "undecided")
    assert verdict.lower_bound <= np.abs(x).sum() <= verdict.upper_bound


@quietly
@pytest.mark.parametrize("degree", [6, 14, 22])
def test_a_feasible_problem_is_never_called_infeasible(rng, degree, solver):
    t = np.linspace(0, 1, 60)
    A, y = np.vander(t, degree + 1), np.exp(-30 * (t - 0.5) ** 2) + 0.1 * rng.standard_normal(60)
    Q, R = np.linalg.qr(A)
    x = linalg.solve_triangular(R, Q.T @ y)
    r = rational(y) - rational(A) @ rational(x)
    radius = 1.0001 * float(r @ r) ** 0.5
    found = cr.solve(
        cr.Problem(A, y, radius=radius),
        solver=cr.Fast(max_iter=200) if solver == "fast" else solver,
    )
    assert found.lower_bound <= np.abs(x).sum()


def test_repeated_rows_that_disagree_are_proved_infeasible(rng, solver):
    A = rng.standard_normal((4, 9))[[0, 1, 2, 3, 0]]
    with pytest.raises(cr.InfeasibleError, match=r"at least 0\.7071"):
        cr.solve(cr.Problem(A, [0, 1, 2, 3, 1], radius=0.5), solver=solver)


def test_dummy_variables_that_add_up_to_the_intercept_are_proved(rng, solver):
    dummies = np.eye(3)[rng.integers(0, 3, 20)]
    X, y = rng.standard_normal((20, 6)), rng.standard_normal(20)
    whole = cr.Problem(np.c_[X, dummies], y, lam=2, intercept=True)
    found = cr.solve(whole, np.r_[np.ones(6), 0, 0, 0], solver)
    reduced = cr.solve(cr.Problem(np.c_[X, dummies], y, lam=2), np.r_[np.ones(6), 0, 0, 0])
    assert found.objective == pytest.approx(reduced.objective, rel=1e-8)


@pytest.mark.parametrize("apart", [1e-9, 1e-13, 2.0**-52])
def test_free_columns_that_differ_in_their_last_bits_span_the_plane(apart):
    p = cr.Problem([[1, 1], [1, 1 + apart]], [1, -1], lam=1)
    verdict = cr.check(p, [0, 0], [0, 0])
    assert verdict.verdict != "optimal"
    assert verdict.lower_bound == 0


@pytest.mark.parametrize("large", [1e7, 1e12])
def test_a_broken_bound_is_not_hidden_by_a_large_entry_or_a_zero_optimum(large):
    p = cr.Problem([[1 / large, 0, 0], [0, 1, -1]], [1, 2], lam=1, upper=[np.inf, 0, 0])
    assert cr.check(p, [large, 2, 0], 0).verdict == "infeasible"
    assert cr.check(p, [large, 0, -2], 0).verdict == "optimal"


@pytest.mark.parametrize("weight", [1e-200, 1e-160, 1e160, 1e200])
@pytest.mark.parametrize("groups", [None, [0, 0]])
def test_extreme_weights_neither_underflow_nor_overflow_a_bound(weight, groups):
    found = cr.solve(cr.Problem(np.eye(2), [4, 0], radius=1, groups=groups), weight)
    assert 3 * (1 - 1e-8) <= found.lower_bound / weight <= 3


def test_an_optimum_of_zero_is_proved_although_x_is_rounded(rng, solver):
    A, y = rng.standard_normal((5, 5)), rng.standard_normal(5)
    found = cr.solve(cr.Problem(A, y, lam=1), 0, solver)
    assert (found.objective, found.gap) == (0, 0)
    assert_allclose(found.x, np.linalg.solve(A, y))


def test_a_tiny_optimum_does_not_excuse_a_small_error():
    p = cr.Problem([[1], [1]], [1, 1 + 2.0**-44], lam=1)  # the optimum is 2⁻⁹⁰
    assert cr.check(p, [1 + 2.0**-45], 0).verdict == "optimal"
    assert cr.check(p, [1 + 1e-10], 0).verdict == "suboptimal"


def test_rounded_data_on_a_sparse_non_negative_point(rng, solver):
    A, x = rng.standard_normal((12, 40)), np.r_[rng.uniform(1, 2, 2), np.zeros(38)]
    p = cr.Problem(A, A @ x, radius=0, lower=0)
    assert_allclose(cr.solve(p, solver=solver).x, x, atol=1e-9)
    assert_allclose(cr.reweight(p, cr.MCP(scale=0.1), solver).x, x, atol=1e-9)
    other = cr.solve(p, np.r_[100, 100, np.ones(38)]).x
    assert cr.check(p, other).verdict == "suboptimal"


def test_a_real_signal_from_conjugate_frequencies(solver):
    x = np.eye(24)[3] - 2 * np.eye(24)[10]
    A = linalg.dft(24)[[0, 1, 23, 2, 5, 19, 7, 11]]
    assert_allclose(
        cr.solve(cr.Problem(A, A @ x, radius=0, real=True), solver=solver).x, x, atol=1e-8
    )


def test_a_missed_proof_says_what_would_help():
    p = cr.Problem([[1, 1, 0], [1, 1 + 1e-15, 0], [0, 0, 1], [0, 0, 1]], [1, 1, 1, 2], lam=1)
    with pytest.warns(cr.AccuracyWarning, match="free terms are nearly dependent.*scale"):
        found = cr.solve(p, [0, 0, 1], lambda *_: [1, 0, 1])
    assert "small weight" in found.reason
    assert cr.solve(cr.Problem([[1]], [1], lam=0.5)).reason == ""


def test_max_seconds_ends_a_check_undecided(rng, monkeypatch):
    A = rng.standard_normal((10, 30))
    p, clock = cr.Problem(A, A[:, 0], radius=0), iter(range(10**9))
    x = np.linalg.pinv(A) @ p.y
    assert cr.check(p, x, max_seconds=1e6).verdict == "suboptimal"
    monkeypatch.setattr(time, "monotonic", lambda: next(clock))
    verdict = cr.check(p, x, max_seconds=0.5)
    assert verdict.verdict == "undecided"
    assert "max_seconds" in verdict.reason
    with pytest.raises(ValueError, match="max_seconds must be positive"):
        cr.check(p, x, max_seconds=0)


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
@given(st.integers(0, 999), st.integers(0, 17), st.booleans())
def test_the_least_singular_value_is_bounded_from_below(kind, seed, digits, wide):
    left, right = (linalg.hadamard(k) / k**0.5 for k in (64, 16))
    values = 2.0 ** -np.random.default_rng(seed).integers(0, 1 + 2.5 * digits, 16)
    M = left[:, :16] * values @ right  # exact: sums of few powers of two
    found = least_singular_value(kind(M.T if wide else M))
    assert found.sigma <= values.min() or not found.exact
    assert found.sigma > 1e-4 * values.min() or values.min() < 1e-11


def test_a_long_band_is_bounded_without_a_dense_matrix():
    M = sparse.diags_array([1.0, -0.9], offsets=[0, 1], shape=(50_000, 50_000))
    assert 0.01 < least_singular_value(M).sigma <= 0.1


def test_pins_that_differ_in_their_last_bit_are_two_constraints():
    psi = [[1, 1, 0], [1, 1 + 2.0**-52, 0], [0, 0, 1]]
    p = cr.Problem([[1, 0, 0], [0, 0, 1]], [10, 3], lam=1, analysis=psi)
    assert cr.check(p, [10, -10, 2], [np.inf, np.inf, 1]).verdict != "optimal"


@pytest.mark.parametrize("x", [[0, 1e7], [1, 0]])
def test_rows_of_different_sizes_do_not_hide_each_other(x):
    p = cr.Problem(np.diag([1, 1e-7]), [1, 1], radius=0)
    assert (cr.check(p, x).verdict, cr.check(p, [1, 1e7]).verdict) == ("infeasible", "optimal")


def test_an_answer_on_its_bounds_is_not_convicted_by_a_distant_optimum():
    assert cr.check(cr.Problem([[1, 1]], [1 - 1e-9], radius=0, lower=0, upper=1), [1, 0])


def test_a_constant_that_a_matrix_nearly_annihilates_gives_no_bound():
    A = sparse.csr_array(([0.1, 0.2, -0.3], ([0, 0, 0], [0, 1, 2])), shape=(1, 1100))
    p = cr.Problem(A, [1], lam=0.01, analysis=cr.operators.Differences(1100))  # A·1 = 2.8e-17
    x = np.r_[[(1 - 0.01 / 0.3) / 0.3] * 2, np.zeros(1098)]
    assert Session(p, "fast").certify(x, np.ones(1099), assisted=False).lower_bound == 0
