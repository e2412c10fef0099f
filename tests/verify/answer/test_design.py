"""`check` on the costs of MSC and GMC."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

import cvxreweight as cr
from cvxreweight.operators import Convolution

SLOPES = {
    "log": lambda t: 1 / (1 + t),
    "atan": lambda t: 1 / (1 + t + t * t),
    "firm": lambda t: np.maximum(1 - t, 0),
}


def own_solver(problem, weights, a, penalty):
    """Proximal gradient steps, with the concave part of the penalty in the smooth term."""
    A, lam = problem.A, problem.lam * np.where(np.isinf(weights), 1e100, weights)
    step, x = 1 / np.linalg.norm(A, 2) ** 2, np.zeros(A.shape[1], problem.x_dtype)
    for _ in range(3000):
        moved = x + step * A.conj().T @ (problem.y - A @ x)
        kept = np.maximum(abs(moved) - step * lam * SLOPES[penalty](a * abs(x)), 0)
        x, before = kept * np.sign(moved), x
        x = x if problem.lower is None else np.maximum(x, problem.lower)
        if np.allclose(x, before, rtol=1e-10, atol=0):
            break
    return x


@pytest.fixture
def p(rng):
    A = rng.standard_normal((30, 6))
    return cr.Problem(A, A @ [2, 0, -1, 0, 0.6, 0] + 0.3 * rng.standard_normal(30), lam=5)


@pytest.fixture
def d(p):
    return cr.design(p.A, p.lam, solver="fast")


@pytest.mark.parametrize("penalty", SLOPES)
def test_an_independent_minimiser_passes_and_a_moved_one_does_not(p, d, penalty):
    x = own_solver(p, np.ones(6), d.a, penalty)
    for design in d, d.a, d.a.astype(np.float32):
        assert cr.check(p, x, design=design, penalty=penalty, tol=1e-5).verdict == "optimal"
    assert cr.check(p, x).verdict == "suboptimal"
    moved = cr.check(p, x + 0.05 * np.eye(6)[3], design=d, penalty=penalty)
    assert moved.verdict == "suboptimal" and moved.offenders[0].index == 3 and not moved.hints
    assert moved.better == pytest.approx(x, abs=1e-6)


def test_each_classic_slip_is_named(p, d):
    ones = np.ones(6)
    slips = {
        "lack its ½": own_solver(p, ones / 2, d.a, "atan"),
        "a inverted": own_solver(p, ones, 1 / d.a, "atan"),
        "the log penalty in place of the atan": own_solver(p, ones, d.a, "log"),
        "plain ℓ1": own_solver(p, ones, 0 * d.a, "atan"),
    }
    for words, x in slips.items():
        verdict = cr.check(p, x, design=d)
        assert verdict.verdict == "suboptimal" and words in verdict.hints[0].message


def test_the_edge_of_convexity_is_accepted_and_more_is_refused():
    y = np.array([3, -1.2, 0.9])
    p = cr.Problem(np.eye(3), y, lam=0.7)
    assert cr.check(p, cr.thresholds.log(y, 0.7, 1 / 0.7), design=1 / 0.7, penalty="log")
    with pytest.raises(ValueError, match=r"convex with 0\.(5|499) times this a"):
        cr.check(p, y, design=2 / 0.7)


def test_a_design_for_another_matrix_is_not_trusted(p, d):
    with pytest.raises(ValueError, match="a is too large"):
        cr.check(replace(p, A=p.A / 2), np.zeros(6), design=d)


def test_a_support_is_a_constraint_and_imsc_can_be_written_by_hand(rng):
    A = rng.standard_normal((12, 20))
    p = cr.Problem(A, A[:, :3] @ [2, -1, 1.5] + 0.1 * rng.standard_normal(12), lam=1.5)
    stage = cr.imsc(p, solver="fast").stages[0]
    d = cr.design(A, p.lam, support=cr.solve(p, solver="fast").x != 0, solver="fast")
    assert d.a == pytest.approx(stage.a) and cr.check(p, stage.x, design=d)
    outside = np.setdiff1d(np.arange(20), d.support)[0]
    verdict = cr.check(p, stage.x + 0.1 * np.eye(20)[outside], design=d)
    assert verdict.verdict == "infeasible" and verdict.offenders[0].index == outside


def test_a_result_states_its_own_cost(rng, p):
    p = replace(p, y=p.y + 50, intercept=True, lower=-0.5, groups=[0, 0, 1, 2, 3, 3])
    result = cr.msc(p, "log", solver="fast", weights=[1, 2, 0, 1])
    assert cr.check(p, result.x, design=result)
    assert cr.check(p, result.l1.x, design=result).verdict == "suboptimal"
    H = Convolution([1, 0.5], n=400)
    long = cr.Problem(H, rng.standard_normal(400), lam=1)
    result = cr.msc(long, solver="fast")
    assert result.stages[0].bound == "windows" and cr.check(long, result.x, design=result)


def test_a_design_that_gained_nothing_is_judged_as_a_lasso(rng):
    p = cr.Problem(rng.standard_normal((4, 9)), rng.standard_normal(4), lam=0.3)
    assert cr.check(p, cr.solve(p).x, design=0)
    assert cr.check(p, np.zeros(9), design=0).verdict == "suboptimal"
    assert not cr.check(p, np.full(9, 1e200), design=0)


def test_the_bank_passes_right_solvers_and_fails_a_slip():
    assert cr.audit(own_solver, "msc").ok and cr.audit("fast", "msc").ok
    assert all(case.judge(case.x, 1e-9) for case in cr.bank("msc"))
    wrong = cr.bank("msc")[1].run(lambda p, w, a, penalty: own_solver(p, w, a, "atan"))
    assert "the atan penalty in place of the log" in wrong.message
    assert "msc" not in {case.kind for case in cr.bank()}


def test_gmc_is_judged_by_its_own_cost():
    A, y = np.array([[1.0, 0.6], [0.2, 0.8]]), np.array([1.0, 0.9])
    p = cr.Problem(A, y, lam=0.9)

    def smallest(f):
        options = {"xatol": 1e-9, "fatol": 1e-14}
        return optimize.minimize(f, [0.3, 0.3], method="Nelder-Mead", options=options).fun

    x = np.array([2.0, -1.0])
    inner = smallest(lambda v: 0.9 * abs(v).sum() + 0.25 * np.sum((A @ (x - v)) ** 2))
    verdict = cr.check(p, x, gamma=0.5)
    assert verdict.verdict == "suboptimal" and verdict.offenders
    assert verdict.objective == pytest.approx(np.sum((y - A @ x) ** 2) / 2 + 2.7 - inner)
    assert cr.check(p, cr.gmc(p, solver="fast").x, method="gmc")
    assert "the Lasso" in cr.check(p, cr.solve(p).x, gamma=0.5).hints[0].message
    assert "squared" in cr.check(p, cr.gmc(p, 0.25).x, gamma=0.5).hints[0].message
    assert cr.check(p, cr.solve(p).x, gamma=0)
    assert cr.check(replace(p, lower=0), x, gamma=0.5).verdict == "infeasible"
    assert not cr.check(p, 1e200 * x, gamma=0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalty": "log"}, "needs a design"),
        ({"design": 0.1, "penalty": "scad"}, "penalty"),
        ({"design": [0.1, 0.1]}, "needs 6 entries"),
        ({"design": -1}, "non-negative"),
        ({"design": 0.1, "gamma": 0.5}, "different costs"),
        ({"design": 0.1, "method": "irls"}, "different costs"),
        ({"gamma": 1}, "gamma must be less than 1"),
    ],
)
def test_bad_input_is_named(p, options, message):
    with pytest.raises(ValueError, match=message):
        cr.check(p, np.zeros(6), **options)


def test_a_design_for_another_lam_is_refused(p, d):
    with pytest.raises(ValueError, match="the design is for λ = 5"):
        cr.check(replace(p, lam=4), np.zeros(6), design=d)
