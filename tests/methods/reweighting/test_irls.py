"""The weighted ℓ2 step on both paths, and the separable rules of `irls`."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, optimize, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import cvxreweight as cr

FORMS = [{"lam": 0.05}, {"radius": 0}, {"radius": 0.05}]
PATHS = ["clarabel", "fast"]
DIFFERENCES = np.diff(np.eye(20), axis=0)


def planted(rng, m=12, n=24, k=3, tail=(), dtype=float):
    def draw(*shape):
        values = rng.standard_normal(shape)
        return values + 1j * rng.standard_normal(shape) if dtype is complex else values

    A, x = draw(m, n), np.zeros((n, *tail), dtype)
    A /= np.linalg.norm(A, axis=0)
    x[:k] = draw(k, *tail)
    return A, x


class Ones(cr.Rule):
    def update(self, iterate):
        raise AssertionError("only the ℓ2 form is used")

    def update_squared(self, iterate):
        return cr.Update(iterate.weights)


def step(problem, weights, solver, **options):
    return cr.irls(problem, Ones(), solver, weights=weights, **options).steps[0]


def closed_form(A, y, weights, lam=None, radius=None):
    """(3) of the paper; for a ball, at the lam whose residual is the radius."""

    def at(lam):
        C = A.conj().T / weights[:, None]
        return C @ np.linalg.solve(lam * np.eye(len(A)) + A @ C, y)

    if radius:
        lam = optimize.brentq(
            lambda v: np.linalg.norm(y - A @ at(v)) - radius, 1e-7, 1e3, xtol=1e-16
        )
    return at(lam or 0.0)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("tail", "dtype"), [((), float), ((), complex), ((3,), complex)])
def test_a_step_is_the_closed_form(rng, solver, form, tail, dtype):
    A, x = planted(rng, tail=tail, dtype=dtype)
    weights = 10 ** rng.uniform(-2, 2, 24)
    weights[-2:] = np.inf
    found = step(cr.Problem(A, A @ x, **form), weights, solver)
    assert found.status == "optimal"
    np.testing.assert_allclose(found.x, closed_form(A, A @ x, weights, **form), atol=1e-8)
    assert not found.x[-2:].any()


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("shape", [(12, 20), (60, 20)])
@pytest.mark.parametrize("psi", [None, DIFFERENCES])
def test_a_fast_step_meets_the_normal_equations(rng, kind, shape, psi):
    A, y = rng.standard_normal(shape), rng.standard_normal(shape[0])
    D = np.eye(20) if psi is None else psi
    weights = 10 ** rng.uniform(-2, 2, len(D))
    weights[0] = 0
    found = step(cr.Problem(kind(A), y, lam=0.3, analysis=psi), weights, "fast")
    expected = np.linalg.solve(A.T @ A + 0.3 * D.T @ (weights[:, None] * D), A.T @ y)
    np.testing.assert_allclose(found.x, expected, atol=1e-8)


@pytest.mark.parametrize("solver", PATHS)
@pytest.mark.parametrize("psi", [None, DIFFERENCES])
def test_a_bounded_step_is_bounded_least_squares(rng, solver, psi):
    A, y = rng.standard_normal((12, 20)), 3 * rng.standard_normal(12)
    D = np.eye(20) if psi is None else psi
    weights = 10 ** rng.uniform(-1, 1, len(D))
    found = step(cr.Problem(A, y, lam=0.3, analysis=psi, lower=0, upper=0.4), weights, solver)
    stacked = np.vstack([A, np.sqrt(0.3 * weights)[:, None] * D])
    expected = optimize.lsq_linear(stacked, np.r_[y, 0 * weights], (0, 0.4), "bvls", 1e-14).x
    assert {0.0, 0.4} <= set(expected.round(12))
    np.testing.assert_allclose(found.x, expected, atol=1e-8)


@given(
    seed=st.integers(0, 10**6),
    form=st.sampled_from(FORMS),
    decades=st.sampled_from([0, 3, 6]),
    analysis=st.booleans(),
    bounded=st.booleans(),
    grouped=st.booleans(),
)
def test_each_path_respects_the_bound_of_the_other(seed, form, decades, analysis, bounded, grouped):
    rng = np.random.default_rng(seed)
    A, x = planted(rng, 8, 20)
    options = {"analysis": DIFFERENCES if analysis else None, "lower": 0 if bounded else None}
    groups = np.arange(20 - analysis) // 3 if grouped else None
    problem = cr.Problem(A, A @ (abs(x) + 0.01), groups=groups, **form, **options)
    weights = 10 ** rng.uniform(-decades, decades, problem.n_terms)
    exact, fast = (step(problem, weights, solver, tol=1e-8) for solver in PATHS)
    assert exact.objective == pytest.approx(fast.objective, rel=2e-8)
    assert max(exact.lower_bound, fast.lower_bound) <= min(exact.objective, fast.objective) * (
        1 + 1e-10
    )


@pytest.mark.parametrize("form", FORMS)
def test_a_users_solver_is_judged_by_its_answer(rng, form):
    A, x = planted(rng)
    problem, weights = cr.Problem(A, A @ x, **form), rng.uniform(1, 5, 24)
    right = closed_form(A, A @ x, weights, **form)
    assert step(problem, weights, lambda p, w: right).status == "optimal"
    wrong = right + 1e-2 * np.linalg.svd(A)[2][-1]  # as feasible as the answer
    with pytest.warns(cr.AccuracyWarning, match="missed the tolerance"):
        judged = step(problem, weights, lambda p, w: wrong)
    best = step(problem, weights, "fast").objective
    assert judged.status == "inaccurate"
    assert judged.gap >= (1 - 1e-6) * (1 - best / judged.objective)


def test_conjugate_gradients_serve_an_operator_too_large_to_hold(rng):
    n = 2**14
    rows = rng.choice(n, n // 4, replace=False)

    def adjoint(v):
        return fft.idct(np.bincount(rows, v.ravel(), n), norm="ortho")

    A = LinearOperator((len(rows), n), lambda v: fft.dct(v.ravel(), norm="ortho")[rows], adjoint)
    x = np.zeros(n)
    x[rng.choice(n, 20)] = rng.standard_normal(20)
    problem = cr.Problem(A, A @ x, radius=0)
    np.testing.assert_allclose(cr.irls(problem, solver="fast").x, x, atol=1e-5)
    with pytest.warns(cr.AccuracyWarning):
        capped = step(problem, 10 ** rng.uniform(-3, 3, n), cr.Fast(max_iter=2))
    assert capped.status == "inaccurate"
    with pytest.raises(cr.TooLargeError, match="exact path"):
        cr.irls(problem)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("rule", [cr.ChartrandYin(), cr.Daubechies(3, 0.6), cr.LogSum(), cr.SBL()])
def test_crosscheck_passes_the_fast_steps(rng, form, rule):
    A, x = planted(rng)
    found = cr.crosscheck(
        cr.Problem(A, A @ x, **form), rule, max_iter=6, method="irls", drift=False
    )
    assert found.ok
    assert len(found.steps) == 6


RULES = [
    cr.ChartrandYin(),
    cr.ChartrandYin(0.5),
    cr.ChartrandYin(epsilon=0),
    cr.Daubechies(3),
    cr.Daubechies(3, 0.6),
    cr.LogSum(),
    cr.Lq(),
    cr.Atan(),
    cr.MCP(),
    cr.SCAD(),
]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("rule", RULES, ids=repr)
def test_the_cost_never_rises(rng, rule, form):
    A, x = planted(rng, k=6)
    costs = cr.irls(cr.Problem(A, A @ x, **form), rule, "fast", 30).objectives
    assert (np.diff(costs) <= 1e-8 * np.abs(costs).max()).all()
    assert costs[-1] < costs[0]


@pytest.mark.parametrize("rule", [cr.ChartrandYin(), cr.Daubechies(3, 0.6), cr.LogSum(), cr.SBL()])
@pytest.mark.parametrize(("tail", "dtype"), [((), float), ((), complex), ((3,), float)])
def test_a_sparse_signal_is_recovered(rng, rule, tail, dtype):
    A, x = planted(rng, 16, 32, tail=tail, dtype=dtype)
    result = cr.irls(cr.Problem(A, A @ x, radius=0), rule, "fast")
    assert result.converged
    np.testing.assert_allclose(result.x, x, atol=1e-6)


@pytest.mark.parametrize("solver", PATHS)
@pytest.mark.parametrize("form", FORMS)
def test_focuss_stays_proved_while_variances_underflow_to_zero(rng, solver, form):
    A, x = planted(rng, 16, 32)
    result = cr.irls(cr.Problem(A, A @ x, **form), cr.ChartrandYin(epsilon=0), solver, 22, xtol=0)
    assert result.status == "optimal"
    assert np.isinf(result.weights).sum() >= 16  # it ends on at most m columns
    assert not result.x[np.isinf(result.weights)].any()


def test_weights_are_those_of_the_paper(rng):
    A, x = planted(rng)
    problem = cr.Problem(A, A @ x, radius=0)
    size = np.abs(np.linalg.pinv(A) @ A @ x)
    fourth = np.sort(size)[-4]
    for rule, expected in [
        (cr.ChartrandYin(scale=1), 1 / (size**2 + 1)),  # (7)
        (cr.ChartrandYin(0.5, epsilon=0.1, scale=1), (size**2 + 0.1) ** -0.75),  # (11)
        (cr.Daubechies(3, 0.6, scale=1), (size**2 + (fourth / 24) ** 2) ** -0.7),
        (cr.LogSum(0.2), 0.2 / (size**2 + 0.2 * size)),  # (15), with slope 1 at zero
    ]:
        np.testing.assert_allclose(cr.irls(problem, rule, "fast", 2).weights, expected, rtol=1e-9)


def test_epsilon_falls_tenfold_only_when_x_has_slowed(rng):
    A, x = planted(rng)
    result = cr.irls(cr.Problem(A, A @ x, radius=0), cr.ChartrandYin(scale=1), "fast")
    epsilon, points = 1.0, [s.x for s in result.steps]
    for before, now, following in zip(points, points[1:], result.steps[2:], strict=False):
        if np.linalg.norm(now - before) <= np.sqrt(epsilon) / 100 * np.linalg.norm(now):
            epsilon = max(epsilon / 10, 1e-8)
        np.testing.assert_allclose(following.weights, 1 / (now**2 + epsilon))
    assert result.parameters["epsilon"] == 1e-8


def test_at_p_one_the_limit_is_the_lasso(rng):
    A, x = planted(rng, 16, 32)
    problem = cr.Problem(A, A @ x, lam=0.05)
    lasso = cr.solve(problem).x
    found = cr.irls(problem, cr.Daubechies(np.count_nonzero(lasso)), "fast")
    np.testing.assert_allclose(found.x, lasso, atol=1e-5)


@pytest.mark.parametrize("scale", [1e-20, 1e20])
@pytest.mark.parametrize(
    ("rule", "power"), [(cr.ChartrandYin(), 2), (cr.Daubechies(3, 0.5), 1.5), (cr.LogSum(), 1)]
)
def test_defaults_are_free_of_units(rng, rule, power, scale):
    A, x = planted(rng)
    for name, factor in [("lam", scale**power), ("radius", scale)]:
        problem = cr.Problem(A, A @ x, **{name: 0.05})
        scaled = replace(problem, y=scale * problem.y, **{name: 0.05 * factor})
        one, other = (cr.irls(p, rule, "fast", 10).x for p in (problem, scaled))
        np.testing.assert_allclose(other / scale, one, atol=1e-9)


def test_a_ball_that_free_terms_reach_is_solved_with_its_pins_kept(rng):
    A = rng.standard_normal((8, 20))
    y = A @ np.repeat([1.0, 2.0], 10) + 1e-6 * rng.standard_normal(8)
    weights = np.where(np.arange(19) == 9, 0, np.inf)
    found = step(cr.Problem(A, y, radius=0.1, analysis=DIFFERENCES), weights, "fast")
    assert found.objective == 0
    assert found.infeasibility < 1e-12


@pytest.mark.parametrize("rule", [cr.ChartrandYin(), cr.Daubechies(1), cr.MCP(), cr.SBL()])
def test_zero_data_give_zero(rng, rule):
    result = cr.irls(cr.Problem(planted(rng)[0], np.zeros(12), lam=1), rule, "fast")
    assert pickle.loads(pickle.dumps(result)).converged
    assert not result.x.any()


@pytest.mark.parametrize("solver", PATHS)
def test_an_infeasible_problem_is_refused(solver):
    with pytest.raises(cr.InfeasibleError, match="at least"):
        cr.irls(cr.Problem([[1, 1], [1, 1]], [1, 2], radius=0.1), solver=solver)


SMALL = cr.Problem([[1, 0, 1], [0, 1, 1]], [1, 1], radius=0)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: cr.ChartrandYin(2.5), ValueError, "p must be at most 2"),
        (lambda: cr.ChartrandYin(epsilon=-1), ValueError, "epsilon must be non-negative"),
        (lambda: cr.ChartrandYin(final=0), ValueError, "final must be positive"),
        (lambda: cr.Daubechies(2.5), TypeError, "sparsity must be an integer"),
        (lambda: cr.irls(SMALL, cr.Daubechies(3)), ValueError, "sparsity must be less"),
        (lambda: cr.irls(SMALL, cr.BottomUp()), TypeError, "no ℓ2 form"),
        (lambda: cr.reweight(SMALL, cr.ChartrandYin()), TypeError, "use it with irls"),
        (lambda: cr.irls(SMALL, cr.SBL), TypeError, "call it"),
        (lambda: cr.irls(SMALL, max_iter=0), ValueError, "max_iter"),
        (lambda: cr.irls(SMALL.A), TypeError, "problem must be a Problem"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
