import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import cvxreweight as cr
from cvxreweight._core.canonical import canonical
from cvxreweight.certificates.msc.gmc import GmcCost
from cvxreweight.methods.convex_design.gmc import gmc


def wide(rng, m=8, n=14, is_complex=False):
    A = rng.standard_normal((m, n)) + (1j * rng.standard_normal((m, n)) if is_complex else 0)
    return A, A[:, :3] @ [2, -1, 0.5] + 0.3 * rng.standard_normal(m)


def test_gamma_zero_is_the_lasso_and_so_is_its_limit(rng, solver):
    p = cr.Problem(*wide(rng), lam=1)
    lasso = cr.solve(p, solver=solver)
    for gamma in 0, 1e-9:
        result = gmc(p, gamma, solver)
        assert result.x == pytest.approx(lasso.x, abs=1e-4)
        assert result.objective == pytest.approx(lasso.objective, rel=1e-7)


@pytest.mark.parametrize("gamma", [0.3, 0.8, 0.99])
def test_orthogonal_columns_give_the_firm_threshold(rng, solver, gamma):
    Q, d = np.linalg.qr(rng.standard_normal((9, 5)))[0], np.array([1, 1, 2, 0.5, 1])
    z = np.array([3, -1.1, 0.9, 2.2, 0.5])
    result = gmc(cr.Problem(Q * d, Q @ z, lam=1), gamma, solver, 1e-10)
    assert result.x == pytest.approx(cr.thresholds.firm(z / d, 1 / d**2, gamma * d**2), abs=1e-4)
    assert result.x[4] == 0


@given(st.integers(0, 10**6), st.floats(0.05, 0.95), st.booleans())
def test_the_saddle_conditions_hold(seed, gamma, is_complex):
    rng = np.random.default_rng(seed)
    A, y = wide(rng, is_complex=is_complex)
    t = 1.5 * rng.uniform(0.5, 2, 14)
    result = gmc(cr.Problem(A, y, lam=1), gamma, "fast", 1e-10, weights=t)
    inner = gamma * A.conj().T @ A @ (result.x - result.v)
    for z, c in (result.v, inner), (result.x, inner + A.conj().T @ (y - A @ result.x)):
        assert c[z != 0] == pytest.approx((t * np.sign(z))[z != 0], abs=1e-3)
        assert (abs(c) <= t + 1e-3).all()


@pytest.mark.parametrize(
    ("options", "weights"),
    [
        ({}, np.r_[0, np.inf, 1e30, np.ones(11)]),
        ({"lower": -0.2, "upper": 1}, None),
        ({"groups": np.arange(14) // 3}, None),
        ({"groups": np.arange(14) % 5, "lower": 0}, None),
        ({"intercept": True}, None),
    ],
)
@pytest.mark.parametrize("columns", [1, 2])
def test_the_paths_agree(rng, options, weights, columns):
    A, y = wide(rng)
    p = cr.Problem(A, np.c_[y, y[::-1]][:, :columns], lam=2, **options)
    exact, fast = (gmc(p, solver=s, weights=weights) for s in ("clarabel", "fast"))
    assert exact.lower_bound <= fast.objective and fast.lower_bound <= exact.objective
    assert exact.x == pytest.approx(fast.x, abs=2e-3)


def test_an_intercept_is_the_centred_problem_at_any_offset(rng, solver):
    A, y = wide(rng, is_complex=True)
    centred = gmc(cr.Problem(A - A.mean(axis=0), y - y.mean(), lam=2), solver="fast")
    result = gmc(cr.Problem(A, y + 1e6, lam=2, intercept=True), solver=solver)
    assert result.x == pytest.approx(centred.x, abs=1e-3) and centred.intercept == 0
    assert result.intercept == pytest.approx(1e6 + np.mean(y - A @ result.x), abs=1e-6)


@pytest.mark.parametrize("kind", [sparse.csr_array, aslinearoperator])
def test_units_and_the_kind_of_matrix_change_nothing(rng, kind, solver):
    A, y = wide(rng)
    plain = gmc(cr.Problem(A, y, lam=1), solver="fast")
    scaled = gmc(cr.Problem(kind(1e-9 * A), 1e12 * y, lam=1e3), solver=solver)
    assert scaled.x / 1e21 == pytest.approx(plain.x, abs=1e-3)


def test_an_operator_that_conjugates_needs_no_complex_matrix(solver):
    conjugate = LinearOperator((2, 2), np.conj, np.conj, dtype=complex)
    result = gmc(cr.Problem(conjugate, [3, 1.1j], lam=1), solver=solver)
    assert result.x == pytest.approx([3, -0.5j], abs=1e-4)


def test_zero_data_equal_columns_and_pins_alone(solver):
    p = cr.Problem([[1, 1, 0], [0, 0, 0]], [3, 1], lam=1)
    assert gmc(p, solver=solver).x.sum() == pytest.approx(3, abs=1e-4)
    assert not gmc(replace(p, y=[0, 0]), solver=solver).x.any()
    assert gmc(p, solver=solver, weights=np.inf).objective == pytest.approx(5)


@given(st.integers(0, 10**6), st.floats(-9, 1))
def test_any_pair_gives_true_bounds(seed, exponent):
    rng = np.random.default_rng(seed)
    y = rng.uniform(-3, 3, 4)
    best = cr.thresholds.firm(y, 1, 0.8)

    def cost(x):
        return np.sum((y - x) ** 2) / 2 + cr.MCP(scale=1.25).value(x).sum()

    pair = best, cr.thresholds.soft(best, 1.25)
    u, v = pair + 10**exponent * rng.standard_normal((2, 4))
    found = GmcCost(canonical(cr.Problem(np.eye(4), y, lam=1)).form, np.ones(4), 0.8).judge(u, v, 0)
    assert found.lower <= cost(best) and found.value.low <= cost(u) <= found.value.high


def test_stopping_early_warns_and_the_result_is_saved(rng, tmp_path):
    p = cr.Problem(*wide(rng), lam=0.2)
    with pytest.warns(cr.AccuracyWarning, match="missed the tolerance") as caught:
        result = gmc(p, solver=cr.Fast(max_iter=2))
    assert len(caught) == 1 and result.status == "inaccurate"
    assert result.lower_bound < gmc(p, solver="fast").objective
    cr.io.save(tmp_path / "r.npz", result)
    assert repr(cr.io.load(tmp_path / "r.npz")) == repr(pickle.loads(pickle.dumps(result)))


P = cr.Problem(np.eye(2), [1, 2], lam=1)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: gmc(P, 1), ValueError, "gamma must be less than 1"),
        (lambda: gmc(P, -0.1), ValueError, "gamma"),
        (lambda: gmc(P, solver=print), TypeError, "solver"),
        (lambda: gmc(replace(P, lam=None, radius=1)), ValueError, "lam"),
        (lambda: gmc(replace(P, analysis=np.eye(2))), ValueError, "analysis"),
        (lambda: gmc(P, solver=cr.Exact(max_size=3)), cr.TooLargeError, 'solver="fast"'),
        (lambda: gmc(replace(P, lower=1), weights=np.inf), cr.InfeasibleError, "bounds"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
