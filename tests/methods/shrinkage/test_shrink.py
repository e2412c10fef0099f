"""`shrink` against the printed recursions, the papers' theorems and the exact path."""

import dataclasses
import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import cvxreweight as cr
from cvxreweight.methods.shrinkage.steps import minimax_threshold

METHODS = ["ista", "fista", "amp"]
PENALTIES = [cr.LogSum(0.3), cr.Lq(0.5, 0.3), cr.Atan(0.5), cr.MCP(1.0), cr.SCAD(0.3)]


def instance(m=60, n=100, k=6, noise=0.02, seed=0):
    rng = np.random.default_rng(seed)
    A, x = rng.standard_normal((m, n)) / np.sqrt(m), np.zeros(n)
    x[:k] = rng.choice([-1, 1], k) * rng.uniform(1, 3, k)
    return A, A @ x + noise * rng.standard_normal(m), x


def lasso(**options):
    return cr.Problem(*instance(**options)[:2], lam=0.05)


def trace(problem, rule, method, count, **options):
    """What the callback sees in the first ``count`` steps."""
    seen = []

    def record(step):
        seen.append(step)
        return len(seen) == count

    cr.shrink(problem, rule, method, callback=record, **options)
    return seen


def soft(v, t):
    return np.sign(v) * np.maximum(np.abs(v) - t, 0)


def counted(A):
    calls = []
    forward, adjoint = (lambda v, M=M: (calls.append(1), M @ v)[1] for M in (A, A.T))
    return LinearOperator(A.shape, forward, adjoint, dtype=float), calls


def assert_solves_its_weighted_problem(problem, result):
    assert (result.status, result.converged) == ("optimal", True)
    exact = cr.solve(dataclasses.replace(problem, lam=result.lam), result.weights)
    assert_allclose(result.x, exact.x, atol=1e-5 * np.abs(exact.x).max())
    assert result.objective == pytest.approx(exact.objective, rel=2e-8)
    assert result.lower_bound <= exact.objective * (1 + 1e-12)


# The recursions


def test_fista_is_the_recursion_of_beck_and_teboulle():
    p, tau = lasso(), 0.15
    x, ahead, zeta = np.zeros(100), np.zeros(100), 1.0
    for step in trace(p, None, "fista", 30, step=tau):
        new, after = (
            soft(ahead + tau * p.A.T @ (p.y - p.A @ ahead), tau * p.lam),
            (1 + np.sqrt(1 + 4 * zeta**2)) / 2,
        )
        x, ahead, zeta = new, new + (zeta - 1) / after * (new - x), after
        assert_allclose(step.x, x, atol=1e-12)


@pytest.mark.parametrize(
    ("rule", "slope"),
    [
        (None, lambda s: 1 + 0 * s),
        (cr.LogSum(0.1), lambda s: 1 / (s + 0.1)),
        (cr.Lq(0.5, 0.1), lambda s: 0.5 / np.sqrt(s + 0.1)),
        (cr.MCP(2.0), lambda s: np.maximum(2 - s, 0)),
    ],
)
@pytest.mark.parametrize("start", [0.0, 0.5])
def test_ista_is_algorithm_2_of_fosson(rule, slope, start):
    (A, y, _), lam, tau, x = instance(), 1e-3, 0.25, np.full(100, start)
    p = cr.Problem(A, y, lam=lam * slope(0.0) / tau)
    for step in trace(p, rule, "ista", 30, step=tau, x0=x):
        x = soft(x + tau * A.T @ (y - A @ x), lam * slope(np.abs(x)))
        assert_allclose(step.x, x, atol=1e-12)


def test_amp_has_the_onsager_term():
    p = lasso()
    x, r = np.zeros(100), p.y
    for step in trace(p, None, "amp", 15, step=1, chi=1.2):
        x = soft(x + p.A.T @ r, 1.2 * np.linalg.norm(r) / np.sqrt(60))
        r = p.y - p.A @ x + np.count_nonzero(x) / 60 * r
        assert_allclose(step.x, x, atol=1e-12)


def test_amp_follows_its_state_evolution():
    m, n, k, chi, noise = 1000, 2000, 200, 1.3, 0.05

    def risk(mean, sigma):
        """E(soft(mean + σZ, χσ) − mean)², in closed form."""
        u, Z = mean / sigma, stats.norm
        inside = Z.cdf(chi - u) - Z.cdf(-chi - u)
        tails = (chi - u) * Z.pdf(chi + u) + (chi + u) * Z.pdf(chi - u)
        return sigma**2 * (1 + chi**2 + (u**2 - chi**2 - 1) * inside - tails)

    predicted, measured = [k / n], []
    for _ in range(12):
        sigma = np.sqrt(noise**2 + predicted[-1] * n / m)
        predicted.append(k / n * risk(1.0, sigma) + (1 - k / n) * risk(0.0, sigma))
    rng = np.random.default_rng(0)
    A = rng.standard_normal((m, n)) / np.sqrt(m)
    for _ in range(8):
        x = rng.permutation(np.r_[rng.choice([-1.0, 1.0], k), np.zeros(n - k)])
        p = cr.Problem(A, A @ x + noise * rng.standard_normal(m), lam=1)
        measured.append([np.mean((s.x - x) ** 2) for s in trace(p, None, "amp", 12, chi=chi)])
    assert predicted[-1] < predicted[0] / 30
    assert_allclose(np.mean(measured, axis=0), predicted[1:], rtol=0.15)


@pytest.mark.parametrize("ratio", [0.05, 0.25, 0.5])
def test_minimax_threshold_maximises_the_phase_transition(ratio):
    chi = np.linspace(0.1, 3, 3000)
    alarms = 2 * ((1 + chi**2) * stats.norm.sf(chi) - chi * stats.norm.pdf(chi))
    best = chi[np.argmax((ratio - alarms) / (1 + chi**2 - alarms))]
    assert minimax_threshold(ratio) == pytest.approx(best, abs=0.011)


# Fixed points and their certificates


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "rule", [None, cr.LogSum(), cr.MCP(), cr.ShrinkingLogSum(8), cr.LaplaceMixture(8)], ids=repr
)
def test_a_fixed_point_solves_the_cvxpy_problem(rule, method):
    p = lasso(m=100, n=160)
    result = cr.shrink(p, rule, method)
    assert_solves_its_weighted_problem(p, result)
    assert (result.lam == p.lam) == (method != "amp")
    if isinstance(rule, cr.Penalty):
        scaled = dataclasses.replace(rule, scale=result.parameters["scale"])
        assert_allclose(result.weights, scaled.derivative(result.x), atol=1e-14)


def forms():
    A, y, x = instance(m=50, n=80)
    B, noise = instance(m=50, n=80, seed=1)[0], y - A @ x
    C, other = (A + 1j * B) / np.sqrt(2), A @ (x[::-1].cumsum()[::-1] * (x != 0)) + noise[::-1]
    return {
        "complex": (C, C @ (x * np.exp(1j * np.arange(80))) + noise, {}),
        "real from complex": (C, C @ x + noise, {"real": True}),
        "columns": (A, np.c_[y, other], {}),
        "groups": (A, y, {"groups": np.arange(80) // 2}),
        "non-negative": (A, A @ np.abs(x) + noise, {"lower": 0}),
        "box": (A, y, {"lower": -0.98 * np.abs(x).max(), "upper": 0.98 * np.abs(x).max()}),
        "sparse": (sparse.csr_array(A), y, {}),
        "operator": (aslinearoperator(A), y, {}),
    }


@pytest.mark.parametrize("form", forms())
@pytest.mark.parametrize(("rule", "method"), [(cr.LaplaceMixture(8), "fista"), (None, "amp")])
def test_every_form_of_problem(form, rule, method):
    A, y, options = forms()[form]
    p = cr.Problem(A, y, lam=0.05, **options)
    assert_solves_its_weighted_problem(p, cr.shrink(p, rule, method))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rule", [None, cr.LogSum()])
def test_fixed_weights_free_and_pin_terms(rule, method):
    p, weights = lasso(), np.ones(100)
    weights[[50, 51]] = 0, np.inf
    result = cr.shrink(p, rule, method, weights=weights, x0=np.full(100, 0.01))
    assert result.x[50] != 0
    assert result.x[51] == 0
    assert_solves_its_weighted_problem(p, result)


def test_a_rule_of_the_users_own():
    class FreeLargest(cr.Rule):
        def update(self, iterate):
            return cr.Update(1.0 * (iterate.magnitudes < iterate.magnitudes.max()))

    assert_allclose(cr.shrink(cr.Problem(np.eye(2), [4, 2], lam=1), FreeLargest()).x, [4, 1])


def test_amp_reports_the_lam_of_its_fixed_point():
    p = lasso()
    result = cr.shrink(p, method="amp", chi=1.5)
    pull = p.A.T @ (p.y - p.A @ result.x)
    assert_allclose(pull[result.x != 0], result.lam * np.sign(result.x[result.x != 0]), rtol=1e-5)
    assert_array_equal(cr.shrink(dataclasses.replace(p, lam=9), None, "amp", chi=1.5).x, result.x)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("rule", [None, cr.LaplaceMixture(17)])
def test_amp_recovers_exact_data(rule, seed):
    """With a full step throughout, the mixture's five spare terms set off an oscillation."""
    A, y, x = instance(100, 400, 12, noise=0, seed=seed)
    result = cr.shrink(cr.Problem(A, y, lam=1), rule, "amp")
    assert result.status == "optimal"
    assert_allclose(result.x, x, atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("count", [1, 5, 40])
def test_an_early_stop_warns_once_and_its_gap_is_true(method, count):
    p = lasso()
    with pytest.warns(cr.AccuracyWarning, match="missed the tolerance") as caught:
        result = cr.shrink(p, cr.LogSum(0.3), method, max_iter=count, tol=1e-12)
    assert len(caught) == 1
    assert (result.status, result.converged, result.iterations) == ("inaccurate", False, count)
    best = cr.solve(dataclasses.replace(p, lam=result.lam), result.weights).objective
    misfit = np.sum((p.y - p.A @ result.x) ** 2) / 2
    assert result.objective == pytest.approx(misfit + result.lam * result.weights @ abs(result.x))
    assert result.objective - best <= (result.gap + 1e-12) * result.objective


def test_plain_fista_returns_its_best_iterate():
    costs = []
    p = cr.Problem(*instance()[:2], lam=0.05)
    rises = np.flatnonzero(np.diff([s.cost for s in trace(p, None, "fista", 100)]) > 1e-9)
    with pytest.warns(cr.AccuracyWarning):
        result = cr.shrink(p, max_iter=int(rises[0]) + 2, callback=lambda s: costs.append(s.cost))
    assert result.objective == pytest.approx(min(costs), rel=1e-13)
    assert result.objective < costs[-1]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rule", [None, cr.MCP(), cr.LaplaceMixture(3)])
@pytest.mark.parametrize(("a", "b"), [(1, 0), (0, 1)])
def test_zero_data_or_matrix(rule, method, a, b):
    A, y, _ = instance()
    result = cr.shrink(cr.Problem(a * A, b * y, lam=1), rule, method)
    assert (result.status, result.x.any()) == ("optimal", False)


# Descent, and the step size


@given(st.sampled_from(PENALTIES), st.integers(0, 10**6), st.floats(0.1, 0.999), st.floats(-3, 0))
def test_f_never_rises(penalty, seed, fraction, exponent):
    """Proposition 1 of Fosson, over both half-steps."""
    A, y, _ = instance(10, 20, 3, seed=seed)
    p = cr.Problem(A, y, lam=10**exponent)
    steps = trace(p, penalty, "ista", 8, step=fraction / np.linalg.norm(A, 2) ** 2)
    values, weights = [y @ y / 2], np.ones(20)
    for step in steps:
        values += [cr.biconvex(p, penalty, step.x, w) for w in (weights, step.weights)]
        weights = step.weights
        assert step.cost == pytest.approx(values[-1], rel=1e-9)
    assert np.diff(values).max() <= 1e-12 * values[0]


@given(st.integers(0, 10**6), st.integers(1, 60), st.integers(1, 60), st.floats(0, 4))
def test_the_default_step_is_safe_and_not_timid(seed, m, n, spread):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((m, n)) * 10 ** rng.uniform(-spread, spread, n)
    result = cr.shrink(cr.Problem(aslinearoperator(A), np.zeros(m), lam=1))
    assert 0.95 <= result.step * np.linalg.norm(A, 2) ** 2 <= 1 + 1e-9


@pytest.mark.parametrize("method", ["ista", "fista"])
@pytest.mark.parametrize("rule", [None, cr.LogSum(), cr.LaplaceMixture(8)])
@pytest.mark.parametrize("step", [0.6, 1e300])
def test_too_long_a_step_is_named(method, rule, step):
    with pytest.raises(cr.DivergenceError, match=r"diverged at step \d+: step=.* is too long"):
        cr.shrink(lasso(), rule, method, step=step)


@pytest.mark.parametrize("rule", [None, cr.LaplaceMixture(8)])
def test_amp_on_a_correlated_matrix_says_why_it_fails(rule):
    A, _, x = instance()
    for B in A + 0.3, A.cumsum(axis=1):
        with pytest.raises(cr.DivergenceError, match="independent entries"):
            cr.shrink(cr.Problem(B, B @ x, lam=0.1), rule, "amp")


def test_an_operator_that_turns_to_nan_is_refused():
    (A, y, _), broken = instance(), []
    operator = LinearOperator(
        A.shape, lambda v: A @ v * (np.nan if broken else 1), lambda v: A.T @ v, dtype=float
    )
    with pytest.raises(ValueError, match="finite"):
        cr.shrink(cr.Problem(operator, y, lam=0.05), callback=broken.append)


def test_restart_saves_steps():
    plain, restarted = cr.shrink(lasso()), cr.shrink(lasso(), restart=True)
    assert restarted.iterations < plain.iterations / 2
    assert restarted.objective == pytest.approx(plain.objective, rel=1e-8)


# Units, cost and memory


@given(
    st.sampled_from([None, cr.MCP(), cr.ShrinkingLogSum(8), cr.LaplaceMixture(8)]),
    st.sampled_from(METHODS),
    st.integers(-200, 200),
    st.integers(-200, 200),
)
def test_defaults_are_free_of_units(rule, method, i, j):
    p, a, b = lasso(), 2.0**i, 2.0**j
    scaled = cr.Problem(a * p.A, b * p.y, lam=a * b * p.lam)
    one, other = trace(p, rule, method, 40)[-1], trace(scaled, rule, method, 40)[-1]
    assert_allclose(other.x * a / b, one.x, atol=1e-9)
    assert_allclose(other.weights, one.weights, atol=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_a_step_takes_two_products(method):
    A, y, _ = instance()
    (operator, calls), counts = counted(A), []
    p = cr.Problem(operator, y, lam=0.01)
    cr.shrink(p, cr.LaplaceMixture(8), method, callback=lambda _: counts.append(len(calls)))
    assert np.median(np.diff(counts)) == 2
    assert np.mean(np.diff(counts[:25])) < 2.3


def test_memory_does_not_grow_with_the_steps():
    n, held = 2000, []
    A = aslinearoperator(sparse.diags_array(np.geomspace(1e-3, 1, n)))

    def measure(step):
        if step.iterations in (20, 400):
            held.append(tracemalloc.get_traced_memory())
        return step.iterations == 400

    p = cr.Problem(A, np.cos(np.arange(n)), lam=1e-4)
    tracemalloc.start()
    try:
        cr.shrink(p, cr.LaplaceMixture(100), callback=measure)
    finally:
        tracemalloc.stop()
    (early, _), (late, peak) = held
    assert late - early < 8 * n
    assert peak < 60 * 8 * n


# The interface


def test_a_start_at_the_answer_ends_at_once():
    p, rule = lasso(), cr.LogSum(0.3)
    x = cr.reweight(p, rule, max_iter=50, xtol=1e-12).x
    kept = x.copy()
    result = cr.shrink(p, rule, x0=x)
    assert result.iterations == 1
    assert_allclose(result.x, x, atol=1e-8)
    assert_array_equal(x, kept)


@pytest.mark.parametrize("size", [1e-9, 1.0])
@pytest.mark.parametrize("rule", [cr.MCP(), cr.LaplaceMixture(8)])
def test_no_scale_is_taken_from_a_poor_start(rule, size, rng):
    result = cr.shrink(lasso(), rule, x0=size * rng.standard_normal(100))
    assert_array_equal(np.flatnonzero(np.abs(result.x) > 0.1), np.arange(6))


def test_a_callback_cannot_harm_the_run():
    def scribble(step):
        for array in step.x, step.weights, step.parameters["probabilities"]:
            array[:] = np.nan
        return step.iterations  # only True stops a run

    rule = cr.LaplaceMixture(8)
    assert_array_equal(cr.shrink(lasso(), rule, callback=scribble).x, cr.shrink(lasso(), rule).x)


def test_results_are_frozen_short_and_pickle():
    result = cr.shrink(lasso(), cr.LaplaceMixture(8))
    assert_array_equal(pickle.loads(pickle.dumps(result)).x, result.x)
    assert repr(result).startswith("Shrunk(optimal, method='fista'")
    assert len(repr(result)) < 130
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.lam = 1


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"problem": np.eye(2)}, TypeError, "problem must be a Problem"),
        ({"problem": cr.Problem([[1]], [1], radius=0)}, ValueError, "lam, not radius"),
        ({"problem": cr.Problem([[1]], [1], lam=1, analysis=[[1]])}, ValueError, "analysis"),
        ({"rule": cr.LogSum}, TypeError, "call it"),
        ({"rule": "ista"}, TypeError, "rule must be a Rule"),
        ({"rule": cr.ChartrandYin()}, TypeError, "irls"),
        ({"method": "admm"}, ValueError, "unknown method"),
        ({"max_iter": 0}, ValueError, "max_iter"),
        ({"tol": 0}, ValueError, "tol"),
        ({"step": -1}, ValueError, "step"),
        ({"chi": 1}, ValueError, "chi is an option"),
        ({"method": "amp", "chi": 0}, ValueError, "chi"),
        ({"method": "ista", "restart": True}, ValueError, "restart is an option"),
        ({"restart": "yes"}, TypeError, "restart"),
        ({"callback": 3}, TypeError, "callback"),
        ({"x0": np.zeros(3)}, ValueError, "x0 has shape"),
        ({"x0": np.full(100, np.nan)}, ValueError, "x0 must be finite"),
        ({"x0": np.full(100, 1e200)}, ValueError, "x0 is too large"),
        ({"weights": -np.ones(100)}, ValueError, "weights"),
    ],
)
def test_bad_input(options, error, message):
    with pytest.raises(error, match=message):
        cr.shrink(**{"problem": lasso()} | options)
