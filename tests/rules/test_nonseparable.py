"""`SBL` and `BottomUp` against the formulas and theorems of Wipf and Nagarajan (2010)."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import cvxreweight as cr
from tests.methods.reweighting.test_irls import FORMS, PATHS, planted

KINDS = [((), float), ((), complex), ((3,), float), ((2,), complex)]
BOTH = [cr.SBL, cr.BottomUp]


def forms(A, variances, alpha):
    """aᵢᴴ(αI + AΓAᴴ)⁻¹aᵢ, as the paper writes it."""
    covariance = alpha * np.eye(len(A)) + (A * variances) @ A.conj().T
    return np.sum(A.conj() * np.linalg.solve(covariance, A), axis=0).real


def weights_at(rule, problem, x):
    seen = cr.Iterate(problem, x, problem.magnitudes(x), np.ones(problem.n_terms))
    return rule.update(seen).weights


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("k", [3, 12, 24])
@pytest.mark.parametrize(("tail", "dtype"), KINDS)
def test_l1_weights_are_those_of_the_paper(rng, kind, k, tail, dtype):
    A, x = planted(rng, k=k, tail=tail, dtype=dtype)
    A *= rng.uniform(0.5, 2, 24)
    problem, root = cr.Problem(kind(A), A @ x, radius=0), np.sqrt(x[0].size)
    sizes = problem.magnitudes(x) / root
    found = weights_at(cr.SBL(0.1), problem, x) / root
    np.testing.assert_allclose(found**2, forms(A, sizes / found, 0.1), rtol=1e-8)  # (32)
    found = weights_at(cr.BottomUp(0.1), problem, x)
    np.testing.assert_allclose(found, forms(A, sizes**2, 0.1), rtol=1e-9)  # (33)


def test_one_pass_starts_from_the_last_weights(rng):
    A, x = planted(rng)
    found = weights_at(cr.SBL(0.1, passes=1), cr.Problem(A, A @ x, radius=0), x)
    np.testing.assert_allclose(found**2, forms(A, abs(x), 0.1))


@pytest.mark.parametrize("alpha", [0, 1e-14, 0.1])
@pytest.mark.parametrize(("tail", "dtype"), KINDS)
def test_l2_weights_are_those_of_the_paper(rng, alpha, tail, dtype):
    A, x = planted(rng, tail=tail, dtype=dtype)
    problem = cr.Problem(A, A @ x, radius=0)
    *_, before, after = cr.irls(problem, cr.SBL(alpha), "fast", 4).steps
    spread, squares = 1 / before.weights, problem.magnitudes(before.x) ** 2 / x[0].size
    expected = squares + spread - spread**2 * forms(A, spread, alpha)  # (29)
    np.testing.assert_allclose(1 / after.weights, expected, rtol=1e-9)


@pytest.mark.parametrize("rule", BOTH)
def test_alpha_zero_is_the_limit(rng, rule):
    A, x = planted(rng)
    A[:, 3] = A[:, 0] - 2 * A[:, 1]
    A[:, 4] = A[:, 3] + 1e-7 * A[:, 5]
    problem = cr.Problem(A, A @ x, radius=0)
    limit, near = (weights_at(rule(alpha), problem, x) for alpha in (0, 1e-18))
    np.testing.assert_allclose(limit[:3], abs(x[:3]) ** (-1 if rule is cr.SBL else -2), rtol=1e-8)
    np.testing.assert_allclose(limit[:4], near[:4], rtol=1e-8)
    assert np.isinf(limit[4:]).all()
    assert np.isfinite(near).all()


def test_g_sbl_is_its_definition(rng):
    A, x = planted(rng, k=4)

    def bound(logs):  # (19)
        inside = np.eye(12) + (A[:, :4] * np.exp(logs)) @ A[:, :4].T / 0.1
        return x[:4] ** 2 @ np.exp(-logs) + np.linalg.slogdet(inside)[1]

    value = cr.SBL(0.1).value(cr.Problem(A, A @ x, radius=0), x)
    assert value == pytest.approx(optimize.minimize(bound, np.zeros(4)).fun / 2, rel=1e-8)


def test_g_bu_is_its_definition(rng):
    A, x = planted(rng, k=14)
    expected = integrate.quad(lambda v: abs(x) @ forms(A, (v * x) ** 2, 0.1), 0, 1)[0]  # (34)
    assert cr.BottomUp(0.1).value(cr.Problem(A, A @ x, radius=0), x) == pytest.approx(expected)


@pytest.mark.parametrize("groups", [None, np.arange(24) // 3])
@pytest.mark.parametrize(("tail", "dtype"), KINDS)
def test_sbl_weights_are_the_slopes_of_its_penalty(rng, groups, tail, dtype):
    A, x = planted(rng, k=6, tail=tail, dtype=dtype)
    problem, rule = cr.Problem(A, A @ x, radius=0, groups=groups), cr.SBL(0.1)
    move = np.zeros_like(x)
    move[:3] = 1e-5 * x[:3]
    slope = (rule.value(problem, x + move) - rule.value(problem, x - move)) / 2
    assert weights_at(rule, problem, x) @ problem.magnitudes(move) == pytest.approx(slope, rel=1e-6)


@pytest.mark.parametrize("rule", [cr.SBL(0.1), cr.BottomUp(0.1)])
def test_objectives_hold_the_penalty(rng, rule):
    A, x = planted(rng, k=6)
    problem = cr.Problem(A, A @ x, lam=0.05)
    result = cr.reweight(problem, rule, "fast", 3)
    for step, cost in zip(result.steps, result.objectives, strict=True):
        misfit = np.linalg.norm(A @ (x - step.x)) ** 2 / 2
        assert cost == pytest.approx(misfit + 0.05 * rule.value(problem, step.x))


@given(
    seed=st.integers(0, 10**6),
    form=st.sampled_from(FORMS),
    kind=st.sampled_from(KINDS),
    alpha=st.sampled_from([None, 0, 1e-12, 0.1]),
    grouped=st.booleans(),
)
def test_the_cost_of_sbl_never_rises(seed, form, kind, alpha, grouped):
    A, x = planted(np.random.default_rng(seed), 12, 24, 7, *kind)
    problem = cr.Problem(A, A @ x, groups=np.arange(24) // 2 if grouped else None, **form)
    for loop, passes in [(cr.reweight, None), (cr.reweight, 1), (cr.irls, None)]:
        costs = loop(problem, cr.SBL(alpha, passes=passes), "fast", 6).objectives
        assert (np.diff(costs) <= 1e-7 * costs[0]).all()


def test_the_cost_of_bottom_up_never_rises_on_orthogonal_columns(rng):
    A = np.linalg.qr(rng.standard_normal((12, 8)))[0]
    result = cr.reweight(cr.Problem(A, rng.standard_normal(12), lam=0.05), cr.BottomUp(), "fast")
    assert (np.diff(result.objectives) <= 1e-12).all()
    assert result.objectives[-1] < result.objectives[0]


def test_bottom_up_weights_are_no_gradient_on_other_columns():
    """A gradient has a symmetric Jacobian. This is why g_BU is not promised to fall."""
    problem, x = cr.Problem([[1, 0.6], [0, 0.8]], [1, 1], radius=0), np.array([1.0, 2.0])
    at = [weights_at(cr.BottomUp(1), problem, x + move) for move in 1e-6 * np.eye(3, 2)]
    assert (at[1] - at[2])[0] / (at[0] - at[2])[1] == pytest.approx(x[1] / x[0], rel=1e-4)
    problem = cr.Problem([[-1, -3, -2], [-1, 0, 2]], [2, 3], radius=0)
    assert np.diff(cr.reweight(problem, cr.BottomUp(1)).objectives)[0] > 0.03


@pytest.mark.parametrize("solver", PATHS)
@pytest.mark.parametrize("rule", BOTH)
def test_the_support_never_grows_at_alpha_zero(rng, rule, solver):
    """Theorem 1."""
    shrunk = 0
    for _ in range(10):
        A, x = planted(rng, k=5)
        steps = cr.reweight(cr.Problem(A, A @ x, radius=0), rule(0), solver).steps
        counts = [np.count_nonzero(step.x) for step in steps]
        assert counts == sorted(counts, reverse=True)
        shrunk += counts[-1] < counts[0]
    assert shrunk


@pytest.mark.parametrize("rule", BOTH)
def test_a_large_alpha_gives_plain_l1_on_unit_columns(rng, rule, solver):
    A, x = planted(rng, k=8)
    problem = cr.Problem(A, A @ x, radius=0)
    plain = cr.solve(problem).x
    np.testing.assert_allclose(cr.reweight(problem, rule(1e9), solver).x, plain, atol=1e-7)
    assert np.abs(cr.reweight(problem, rule(0.01), solver).x - plain).max() > 0.01


@pytest.mark.parametrize(("tail", "dtype"), KINDS[:3])
def test_both_forms_of_sbl_end_at_a_stationary_point_of_the_likelihood(rng, tail, dtype):
    A, x = planted(rng, tail=tail, dtype=dtype)
    y = A @ x + 0.1 * rng.standard_normal((12, *tail))
    problem, Y = cr.Problem(A, y, lam=0.02), y.reshape(12, -1)
    first = cr.reweight(problem, cr.SBL(0.02), "fast", 300, xtol=1e-9)
    second = cr.irls(problem, cr.SBL(0.02), "fast", 1000)
    # (29) takes a variance to zero only as 1/steps, which limits how close it comes.
    ends = [(first, problem.magnitudes(first.x), 1e-6), (second, 1.0, 3e-3)]
    for result, sizes, within in ends:
        spread = sizes / result.weights
        dual = A.conj().T @ np.linalg.solve(0.02 * np.eye(12) + (A * spread) @ A.conj().T, Y)
        np.testing.assert_allclose(result.x.reshape(24, -1), spread[:, None] * dual, atol=1e-6)
        curvature = forms(A, spread, 0.02)
        slopes = 1 - np.mean(abs(dual) ** 2, axis=1) / curvature  # of (16), over the curvature
        assert slopes.min() > -10 * within
        assert np.abs(spread * curvature * slopes).max() < within


@pytest.mark.parametrize("rule", [cr.SBL(), cr.BottomUp()])
@pytest.mark.parametrize(
    ("k", "tail", "dtype", "lower"),
    [(11, (), float, 0), (11, (), complex, None), (13, (4,), float, None)],
)
def test_they_recover_more_than_plain_l1(rng, rule, k, tail, dtype, lower):
    plain = reweighted = 0
    for _ in range(6):
        A, x = planted(rng, 20, 40, k, tail, dtype)
        x = x if lower is None else abs(x)
        steps = cr.reweight(cr.Problem(A, A @ x, radius=0, lower=lower), rule, "fast", 10).steps
        plain += np.allclose(steps[0].x, x, atol=1e-6)
        reweighted += np.allclose(steps[-1].x, x, atol=1e-6)
    assert reweighted > plain


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("rule", [cr.SBL(), cr.BottomUp(0)])
def test_crosscheck_passes_non_negative_steps(rng, rule, form):
    A, x = planted(rng, k=7)
    assert cr.crosscheck(cr.Problem(A, A @ abs(x), lower=0, **form), rule, max_iter=4).ok


@pytest.mark.parametrize("scale", [1e-15, 1e15])
@pytest.mark.parametrize(
    ("loop", "rule", "power"),
    [(cr.reweight, cr.SBL(), 2), (cr.irls, cr.SBL(), 2), (cr.reweight, cr.BottomUp(), 3)],
)
def test_the_default_alpha_is_free_of_units(rng, loop, rule, power, scale):
    A, x = planted(rng, k=7)
    for name, value, factor in [
        ("lam", 0.01, scale**power),
        ("radius", 0, 0),
        ("radius", 0.1, scale),
    ]:
        problem = cr.Problem(A, A @ x, **{name: value})
        scaled = replace(problem, y=scale * problem.y, **{name: value * factor})
        one, other = (loop(p, rule, "fast", 4).x for p in (problem, scaled))
        np.testing.assert_allclose(other / scale, one, atol=1e-6)


@pytest.mark.parametrize("kind", [np.asarray, aslinearoperator])
@pytest.mark.parametrize("rule", BOTH)
def test_an_update_forms_no_square_matrix(rng, rule, kind):
    A, x = planted(rng, 10, 6000)
    problem = cr.Problem(kind(A), A @ x, radius=0)
    tracemalloc.start()
    weights_at(rule(), problem, x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 6000**2 / 5


@pytest.mark.parametrize(
    ("loop", "rule"), [(cr.reweight, cr.SBL()), (cr.reweight, cr.BottomUp()), (cr.irls, cr.SBL())]
)
def test_an_operator_past_the_limit_is_refused_before_any_product(loop, rule):
    calls = []

    def same(v):
        calls.append(1)
        return v

    problem = cr.Problem(LinearOperator((6000, 6000), same, same), np.ones(6000), lam=1)
    calls.clear()
    with pytest.raises(cr.TooLargeError, match="every column of the operator"):
        loop(problem, rule, "fast")
    assert not calls


@pytest.mark.parametrize("rule", BOTH)
def test_a_zero_column_stays_zero_and_a_repeated_one_does_no_harm(rng, rule):
    A, x = planted(rng)
    A[:, 5], A[:, 6] = 0, A[:, 7]
    np.testing.assert_allclose(cr.reweight(cr.Problem(A, A @ x, radius=0), rule(0)).x, x, atol=1e-9)


@pytest.mark.parametrize("rule", BOTH)
def test_bad_input_is_named(rule):
    with pytest.raises(ValueError, match="alpha must be non-negative"):
        rule(-1)
    with pytest.raises(TypeError, match="alpha must be one real number"):
        rule("small")
    with pytest.raises(ValueError, match="start must be positive"):
        rule(start=0)
    with pytest.raises(ValueError, match="analysis"):
        cr.reweight(cr.Problem(np.eye(2), [1, 2], lam=1, analysis=[[1, -1]]), rule())
    with pytest.raises(ValueError, match="x has shape"):
        rule().value(cr.Problem(np.eye(2), [1, 2], lam=1), [1, 2, 3])
