"""The rules and the density of Ravazzi and Magli (2018), against the paper's formulas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize, special, stats

import cvxreweight as cr


def instance(m=40, n=80, k=5, seed=0):
    rng = np.random.default_rng(seed)
    A, x = rng.standard_normal((m, n)) / np.sqrt(m), np.zeros(n)
    x[rng.choice(n, k, replace=False)] = 2 * rng.standard_normal(k)
    return A, A @ x, x


def ista_steps(problem, rule, count, step):
    seen = []
    stop = lambda s: (seen.append(s), len(seen) == count)[1]  # noqa: E731
    cr.shrink(problem, rule, "ista", step=step, callback=stop)
    return seen


def V(problem, x, parameters, K, once=False):
    """(11) and (12), term by term, at scale 1."""
    pi, alpha, beta = 1 - parameters["probabilities"], parameters["alpha"], parameters["beta"]
    p, epsilon = K / len(x), parameters["epsilon"] / (len(x) if once else 1)
    J = (pi * abs(x) + epsilon) / alpha + pi * np.log(alpha / (1 - p))
    J += ((1 - pi) * abs(x) + epsilon) / beta + (1 - pi) * np.log(beta / p)
    entropy = special.entr(pi) + special.entr(1 - pi)
    return np.sum((problem.y - problem.A @ x) ** 2) / 2 + problem.lam * np.sum(J - entropy)


def next_epsilon(epsilon, t, new, old, K):
    tail = np.sort(abs(new))[-K - 1] / len(new)
    return min(epsilon, 1 / np.log(t + 1) + np.linalg.norm(new - old) + tail)


# The rules


@pytest.mark.parametrize("once", [False, True])
def test_the_mixture_is_algorithm_1(once):
    (A, y, _), n, K, lam, tau = instance(), 80, 8, 1e-4, 0.15
    rule = cr.LaplaceMixture(K, scale=1, alpha0=0.5, hold=0, epsilon_once=once)
    x, pi, alpha, beta, epsilon, p = np.zeros(n), np.ones(n), 0.5, np.inf, 1.0, K / n
    for t, step in enumerate(ista_steps(cr.Problem(A, y, lam=lam), rule, 60, tau), 1):
        v = x + tau * A.T @ (y - A @ x)
        new = np.sign(v) * np.maximum(abs(v) - lam * tau * (pi / alpha + (1 - pi) / beta), 0)
        narrow = np.log((1 - p) / alpha) - abs(new) / alpha
        pi = special.expit(narrow - np.log(p) + np.log(beta) + abs(new) / beta)
        pi[np.argsort(abs(new))[-K:]] = 0
        x, epsilon = new, next_epsilon(epsilon, t, new, x, K)
        extra = epsilon if once else n * epsilon
        alpha, beta = ((share @ abs(x) + extra) / share.sum() for share in (pi, 1 - pi))
        assert_allclose(step.x, x, atol=1e-10)
        assert_allclose(step.parameters["probabilities"], 1 - pi, atol=1e-10)
        found = [step.parameters[name] for name in ("alpha", "beta", "epsilon")]
        assert_allclose(found, [alpha, beta, epsilon], rtol=1e-9)
    assert epsilon < 0.5


def test_shrinking_log_sum_is_algorithm_2():
    (A, y, _), lam, tau = instance(), 0.01, 0.15
    x, epsilon, rule = np.zeros(80), 1.0, cr.ShrinkingLogSum(8, scale=1, hold=0)
    for t, step in enumerate(ista_steps(cr.Problem(A, y, lam=lam), rule, 60, tau), 1):
        v = x + tau * A.T @ (y - A @ x)
        new = np.sign(v) * np.maximum(abs(v) - lam * tau / (abs(x) + epsilon), 0)
        x, epsilon = new, next_epsilon(epsilon, t, new, x, 8)
        assert_allclose(step.x, x, atol=1e-12)
    assert epsilon < 0.5


@given(
    st.integers(0, 10**6),
    st.integers(1, 29),
    st.floats(0.1, 0.999),
    st.floats(-3, -0.5),
    st.booleans(),
)
def test_v_never_rises(seed, K, fraction, exponent, once):
    """Proposition 5, also with ties at zero and with K near n."""
    A, y, _ = instance(15, 30, 4, seed)
    p, rule = cr.Problem(A, y, lam=10**exponent), cr.LaplaceMixture(K, 1, epsilon_once=once)
    steps = ista_steps(p, rule, 60, fraction / np.linalg.norm(A, 2) ** 2)
    values = np.array([V(p, step.x, step.parameters, K, once) for step in steps])
    assert_allclose([step.cost for step in steps], values, rtol=1e-9, atol=1e-10)
    assert (np.diff(values) <= 1e-11 * np.abs(values).max()).all()


def test_the_end_is_a_stationary_point():
    """Definition 2: (19b) to (19e). The certificate is (19a)."""
    (A, y, x), K = instance(), 8
    result = cr.shrink(cr.Problem(A, y, lam=1e-3), cr.LaplaceMixture(K, scale=1))
    size, s = abs(result.x), result.parameters["probabilities"]
    alpha, beta, epsilon = (result.parameters[name] for name in ("alpha", "beta", "epsilon"))
    assert result.status == "optimal"
    assert_allclose(result.weights, (1 - s) / alpha + s / beta)
    assert_allclose([alpha, beta], [np.sum(v * size + epsilon) / v.sum() for v in (1 - s, s)])
    assert_allclose(s[s < 1], cr.TwoLaplace(K / 80, alpha, beta).probabilities(size[s < 1]), 1e-6)
    assert (s == 1).sum() == K
    assert (s[x != 0] == 1).all()


def test_the_mixture_saves_steps_and_the_printed_step_7_stalls():
    A, y, x = instance(140, 280, 25)
    p = cr.Problem(A, y, lam=0.005)

    def steps(rule):
        near = lambda s: np.mean((s.x - x) ** 2) < 1e-4 or s.iterations == 6000  # noqa: E731
        return cr.shrink(p, rule, "ista", step=0.19, callback=near).iterations

    assert steps(cr.LaplaceMixture(35, scale=1)) < steps(None) / 2 < 3000
    printed = cr.shrink(p, cr.LaplaceMixture(35, scale=1, epsilon_once=True), "fista")
    assert np.mean((printed.x - x) ** 2) > 1e-3


@pytest.mark.parametrize("rule", [cr.LaplaceMixture(8), cr.ShrinkingLogSum(8)], ids=repr)
@pytest.mark.parametrize("form", [{"lam": 0.02}, {"radius": 0.1}, {"radius": 0}], ids=repr)
def test_exact_iterates_descend_on_every_solver(rule, form, solver):
    p = cr.Problem(*instance()[:2], **form)
    result = cr.reweight(p, rule, solver, max_iter=60)
    assert result.converged
    assert all(step.status == "optimal" for step in result.steps)
    assert_array_equal(result.steps[0].weights, 1)
    assert (np.diff(result.objectives) <= 1e-7 * np.abs(result.objectives).max()).all()
    other = cr.reweight(p, rule, "clarabel" if solver == "fast" else "fast", max_iter=60)
    assert_allclose(result.x, other.x, atol=1e-6)


def test_exact_iterates_recover_more_than_basis_pursuit():
    wins = np.zeros(2)
    for seed in range(10):
        A, y, x = instance(40, 100, 16, seed)
        result = cr.reweight(cr.Problem(A, y, radius=0), cr.LaplaceMixture(18), "fast")
        wins += [np.allclose(found, x, atol=1e-6) for found in (result.steps[0].x, result.x)]
    assert wins[1] > wins[0]
    assert result.parameters["alpha"] < result.parameters["beta"]


def test_the_mixture_finds_jumps_through_an_analysis_operator(rng):
    y = np.repeat([0.0, 3.0, 1.0], 20) + 0.05 * rng.standard_normal(60)
    p = cr.Problem(np.eye(60), y, lam=1, analysis=np.diff(np.eye(60), axis=0))
    probabilities = cr.reweight(p, cr.LaplaceMixture(2)).parameters["probabilities"]
    assert_array_equal(np.flatnonzero(probabilities > 0.5), [19, 39])


def test_ties_do_not_depend_on_the_order_of_the_columns(rng):
    (A, y, _), order = instance(), rng.permutation(80)
    one, other = (
        cr.shrink(cr.Problem(B, y, lam=0.3), cr.LaplaceMixture(20)) for B in (A, A[:, order])
    )
    assert np.count_nonzero(one.x) < 20
    assert_allclose(one.weights[order], other.weights, rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"sparsity": 0}, ValueError),
        ({"sparsity": 0.1}, TypeError),
        ({"sparsity": 80}, ValueError),
        ({"scale": 0}, ValueError),
        ({"c": -1}, ValueError),
        ({"hold": np.nan}, ValueError),
        ({"alpha0": 0}, ValueError),
        ({"epsilon_once": 1}, TypeError),
    ],
)
def test_bad_rules(options, error):
    with pytest.raises(error, match=f"{next(iter(options))} must"):
        cr.shrink(
            cr.Problem(*instance()[:2], lam=1), cr.LaplaceMixture(**{"sparsity": 8} | options)
        )


# The density


def sample(model, n, rng):
    return rng.laplace(0, np.where(rng.random(n) < model.p, model.beta, model.alpha))


def test_density_and_posterior():
    model, x = cr.TwoLaplace(0.2, 0.5, 3), np.linspace(-9, 9, 12).reshape(3, 4)
    narrow, wide = 0.8 * stats.laplace.pdf(x, scale=0.5), 0.2 * stats.laplace.pdf(x, scale=3)
    assert_allclose(np.exp(model.log_density(x)), narrow + wide)
    assert_allclose(model.probabilities(x), wide / (narrow + wide))
    assert model.probabilities(1e300) == pytest.approx(1)


@pytest.mark.parametrize("unit", [1e-200, 1, 1e200])
def test_the_fit_finds_the_model(unit, rng):
    found = cr.TwoLaplace.fit(unit * sample(cr.TwoLaplace(0.1, 0.1, 10), 50_000, rng))
    assert_allclose([found.p, found.alpha / unit, found.beta / unit], [0.1, 0.1, 10], rtol=0.05)


@pytest.mark.parametrize("kind", ["standard_cauchy", "laplace", "standard_normal", "random"])
def test_no_optimiser_finds_a_likelier_model(kind, rng):
    x = getattr(rng, kind)(size=1000)
    kept, found = x.copy(), cr.TwoLaplace.fit(x)

    def loss(v):
        return -cr.TwoLaplace(special.expit(v[0]), *np.exp(np.sort(v[1:]))).log_density(x).mean()

    best = optimize.minimize(loss, [0, -1, 1], method="L-BFGS-B", bounds=[(-9, 9)] * 3).fun
    assert -found.log_density(x).mean() <= best + 1e-5
    assert_array_equal(x, kept)


def test_the_fit_of_degenerate_data():
    sparse = cr.TwoLaplace.fit([0] * 18 + [2, -4j])
    assert_allclose([sparse.p, sparse.alpha, sparse.beta], [0.1, 0, 3], atol=1e-12)
    assert cr.TwoLaplace.fit([0] * 18 + [2, 4], floor=0.01).alpha == pytest.approx(0.01)
    for x in [2], [2, -2, 2]:
        single = cr.TwoLaplace.fit(x)
        assert single.alpha == single.beta == 2
    with pytest.warns(cr.AccuracyWarning, match="max_iter"):
        cr.TwoLaplace.fit([1, 2, 30], max_iter=1)


@given(st.floats(0.01, 0.99), st.floats(0, 3), st.floats(1e-3, 0.99))
def test_compressibility_is_the_energy_below_the_cut(p, decades, fraction):
    alpha, beta = 1.0, 10**decades
    kept = lambda t: (1 - p) * np.exp(-t / alpha) + p * np.exp(-t / beta) - fraction  # noqa: E731
    cut = optimize.brentq(kept, 0, 10 * beta, xtol=1e-14)
    below = sum(
        share * size**2 * integrate.quad(lambda u: u**2 * np.exp(-u), 0, min(cut / size, 60))[0]
        for share, size in [(1 - p, alpha), (p, beta)]
    )
    expected = below / (2 * (1 - p) * alpha**2 + 2 * p * beta**2)
    assert cr.TwoLaplace(p, alpha, beta).compressibility(fraction) == pytest.approx(expected, 1e-6)


def test_compressibility_of_one_laplace_and_of_a_sample(rng):
    kappa, model = np.array([0.01, 0.1, 0.5]), cr.TwoLaplace(0.2, 1, 5)
    expected = 1 - kappa * (1 - np.log(kappa) + np.log(kappa) ** 2 / 2)
    assert_allclose(cr.TwoLaplace(0.3, 2, 2).compressibility(kappa), expected)
    energy = np.cumsum(np.sort(sample(model, 200_000, rng) ** 2))
    found = energy[((1 - kappa) * len(energy)).astype(int)] / energy[-1]
    assert_allclose(model.compressibility(kappa), found, rtol=0.04)
    assert_allclose(model.compressibility([0, 1]), [1, 0], atol=1e-15)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cr.TwoLaplace(1, 1, 2), "p must"),
        (lambda: cr.TwoLaplace(0.5, 2, 1), "alpha must be at most beta"),
        (lambda: cr.TwoLaplace.fit([0, 0]), "all zero"),
        (lambda: cr.TwoLaplace.fit([]), "empty"),
        (lambda: cr.TwoLaplace.fit([1, np.nan]), "NaN"),
        (lambda: cr.TwoLaplace(0.5, 1, 2).compressibility(1.5), "fraction"),
    ],
)
def test_bad_models(call, message):
    with pytest.raises(ValueError, match=message):
        call()
