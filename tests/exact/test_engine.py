"""The exact path's stages, on weights of any size and on problems with structure."""

import logging
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize, sparse

import cvxreweight as cr
from cvxreweight._core.canonical import canonical
from cvxreweight.certificates.search import Search
from cvxreweight.exact.l1.engine import ExactEngine
from cvxreweight.exact.l2.engine import ExactRidge
from cvxreweight.operators import Convolution, Differences
from tests.reference import FORMS, gaussian, instance, planted


def differences(n, order):
    return sparse.csr_array(np.diff(np.eye(n), order, axis=0))


def trend(rng, n):
    t = np.linspace(0, 1, n)
    return np.cos(7 * t) + abs(t - 0.6) + 0.2 * gaussian(rng, n)


@pytest.mark.parametrize("form", FORMS)
def test_a_common_problem_is_polished(rng, form):
    assert cr.solve(instance(rng, form).problem()).algorithm == "polish"


def test_isotropic_total_variation_is_proved_by_the_solver_alone(rng):
    pixel = np.arange(144).reshape(12, 12)
    groups = np.concatenate([pixel[:-1].ravel(), pixel[:, :-1].ravel()])
    y = (pixel % 12 > 5).ravel() + 0.1 * gaussian(rng, 144)
    options = {"analysis": Differences((12, 12)), "groups": groups, "lower": 0, "upper": 1}
    problem = cr.Problem(sparse.eye_array(144), y, lam=0.1, **options)
    found, fast = cr.solve(problem), cr.solve(problem, solver="fast", tol=1e-7)
    assert (found.status, found.algorithm) == ("optimal", "conic solver")
    assert found.objective == pytest.approx(fast.objective, rel=2e-7)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("features", [(), ("non-negative",), ("analysis",)], ids=" ".join)
@pytest.mark.parametrize("huge", [1 / np.finfo(float).eps, 1e140])
def test_a_majority_of_huge_weights_act_as_pins(rng, form, features, huge):
    case = instance(rng, form, features, m=3, n=14)
    case.weights[5:] = np.inf
    case.y[:] = case.A[:, :5] @ [1, 3, 0, 2, 1]
    if form == "ball":
        case.options["radius"] = 0.2 * np.linalg.norm(case.y)
    found = cr.solve(case.problem(), np.minimum(case.weights, huge))
    assert found.status == "optimal"
    assert found.objective == pytest.approx(case.optimum()[0], rel=1e-6, abs=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_weights_far_apart_choose_the_cheapest_basis(seed):
    """Each weight dwarfs all lighter ones, so basis pursuit takes the lightest columns."""
    rng = np.random.default_rng(seed)
    A, y = gaussian(rng, (6, 80)), gaussian(rng, 6)
    weights = rng.permutation(np.logspace(-140, 200, 80) if seed % 2 else np.logspace(-9, 300, 80))
    lightest, x = np.argsort(weights)[:6], np.zeros(80)
    x[lightest] = np.linalg.solve(A[:, lightest], y)
    found = cr.solve(cr.Problem(A, y, radius=0), weights)
    assert found.status == "optimal"
    assert_allclose(found.x, x, rtol=1e-9)


def test_a_huge_weight_that_the_bounds_force_is_not_a_pin():
    problem = cr.Problem(np.eye(3), [5, 4, 0.5], lam=1, lower=[1, -9, -9])
    found = cr.solve(problem, [1e100, 1, 1])
    assert (found.status, found.x[0], found.objective) == ("optimal", 1, pytest.approx(1e100))


@pytest.mark.parametrize("lam", [0.1, 10])
def test_raw_powers_meet_the_optimality_conditions(rng, lam):
    t = np.linspace(0, 10, 100)
    A, y = np.vander(t, 13, increasing=True), np.sin(t) + 0.1 * gaussian(rng, 100)
    found = cr.solve(cr.Problem(A, y, lam=lam), tol=1e-6)
    assert (found.status, found.algorithm) == ("optimal", "active set")
    # On its own support and signs, the answer solves a least-squares problem.
    used = found.x != 0
    sizes = np.linalg.norm(A[:, used], axis=0)
    Q, R = np.linalg.qr(A[:, used] / sizes)
    pull = linalg.solve_triangular(R, lam * np.sign(found.x[used]) / sizes, trans="T")
    assert_allclose(A @ found.x, Q @ (y @ Q - pull), atol=1e-6)


@pytest.mark.parametrize(("n", "order", "lam", "tol"), [(1500, 2, 200, 1e-8), (400, 4, 1e3, 1e-6)])
def test_a_long_trend_is_solved_in_a_subspace(rng, n, order, lam, tol):
    y, D = trend(rng, n), differences(n, order)
    found = cr.solve(cr.Problem(sparse.eye_array(n), y, lam=lam, analysis=D), tol=tol)
    assert (found.status, found.algorithm) == ("optimal", "subspace")
    p = y - found.x  # the multipliers are its repeated sums
    for _ in range(order):
        p = -np.cumsum(p)[:-1]
    knots = np.abs(D @ found.x) > 1e-12
    assert np.abs(p).max() <= 1.001 * lam
    assert_allclose(p[knots], lam * np.sign(D @ found.x)[knots], rtol=1e-3)


def test_a_trend_in_a_ball_or_a_box_agrees_with_its_penalised_twin(rng):
    y, D, A = trend(rng, 400), differences(400, 2), sparse.eye_array(400)
    for box in {}, {"lower": -0.5}:
        penalised = cr.solve(cr.Problem(A, y, lam=30, analysis=D, **box))
        radius = np.linalg.norm(y - penalised.x)
        ball = cr.solve(cr.Problem(A, y, radius=radius, analysis=D, **box), tol=1e-6)
        assert (penalised.status, ball.status, ball.algorithm) == ("optimal", "optimal", "subspace")
        assert_allclose(ball.x, penalised.x, atol=1e-5)
    assert penalised.x.min() == -0.5


@pytest.mark.parametrize("intercept", [False, True])
def test_a_recursive_filter_stays_sparse_and_agrees_with_nnls(rng, intercept):
    n, lam = 350, 3.0
    H = Convolution([2, 1], [1, -1.5, 0.56], n=n)
    y = H @ (rng.random(n) < 0.03) + 0.5 * gaussian(rng, n) + 4 * intercept
    small = cr.Exact(max_size=n * n // 2)
    found = cr.solve(cr.Problem(H, y, lam=lam, lower=0, intercept=intercept), solver=small)
    assert (found.status, found.algorithm) == ("optimal", "polish")
    M, rest = H @ np.eye(n), y - found.intercept
    assert_allclose(
        found.x, optimize.nnls(M, rest - np.linalg.solve(M.T, np.full(n, lam)))[0], atol=1e-8
    )
    radius = np.linalg.norm(rest - M @ found.x)
    ball = cr.solve(cr.Problem(H, y, radius=radius, lower=0, intercept=intercept), solver=small)
    assert ball.status == "optimal"
    assert_allclose(ball.x, found.x, atol=1e-7)
    assert not intercept or abs(np.sum(rest - M @ found.x)) < 1e-8


def test_a_recursive_filter_in_the_l2_problem(rng):
    H, y = Convolution([1], [1, -0.9], n=350), gaussian(rng, 350)
    step = cr.irls(cr.Problem(H, y, lam=2), cr.LogSum(), max_iter=1).steps[0]
    M = H @ np.eye(350)
    assert_allclose(step.x, np.linalg.solve(M.T @ M + 2 * np.diag(step.weights), y @ M), atol=1e-10)


@pytest.mark.parametrize("kind", [ExactEngine, ExactRidge])
def test_an_engine_stops_when_its_time_is_up(rng, caplog, kind):
    A, y, _ = planted(rng, 20, 40, 4, 0.1)
    engine = kind(canonical(cr.Problem(A, y, lam=0.1)).form, "clarabel")
    search = Search(engine.certifier, np.logspace(-9, 0, 40), 1e-300, time.monotonic())
    with caplog.at_level(logging.DEBUG, "cvxreweight"):
        list(engine.run(search))
    assert sum("clarabel at" in line for line in caplog.messages) <= 1


def test_iterations_and_gaps_are_logged(rng, caplog):
    with caplog.at_level(logging.DEBUG, "cvxreweight"):
        cr.solve(instance(rng, "lam").problem())
    assert "iterations" in caplog.text
    assert "terms modelled: gap" in caplog.text
