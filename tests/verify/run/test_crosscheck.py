import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cvxreweight as cr

CASES = {case.name: case for case in cr.bank()}
P = CASES["lasso-noisy"].problem
RULE = cr.LogSum(scale=0.5)


def right(p, w):
    return cr.solve(p, w, "fast").x


def log_sum(x):
    return 1 / (1 + np.abs(x) / 0.5)


def record(p=P, solve=right, update=log_sum, steps=4):
    """A user's own loop."""
    xs, ws = [], [np.ones(p.n_terms)]
    for _ in range(steps):
        xs.append(solve(p, ws[-1]))
        ws.append(update(xs[-1]))
    return xs, ws[:-1]


def from_call(number, before, after):
    calls = iter(range(10**6))
    return lambda *args: (before if next(calls) < number else after)(*args)


def ridge(p, w):
    spread = p.A.conj().T / w[:, None]
    return spread @ np.linalg.solve(p.A @ spread + (p.lam or 0) * np.eye(len(p.y)), p.y)


@pytest.mark.parametrize(
    "name",
    [
        "lasso-noisy",
        "lasso-duplicate-columns",
        "lasso-zero-data",
        "basis-pursuit-not-sparse",
        "ball-noisy",
        "non-negative-noisy",
        "group-several-vectors",
        "complex-noisy",
        "analysis-denoising",
    ],
)
@pytest.mark.parametrize("rule", [cr.LogSum(), cr.MCP(), cr.ChartrandYin()], ids=repr)
def test_the_two_paths_agree(name, rule):
    c = cr.crosscheck(CASES[name].problem, rule, max_iter=3)
    assert (c.ok, c.first_failure, c.fault) == (True, None, None), str(c)
    for step in c.steps:
        assert step.objective == pytest.approx(step.reference_objective, rel=1e-4, abs=1e-12)


def test_the_run_is_that_of_reweight():
    fixed = np.r_[0, np.ones(39)]
    c = cr.crosscheck(P, RULE, fixed_weights=fixed, drift=False)
    r = cr.reweight(P, RULE, "fast", weights=fixed)
    assert len(c.steps) == len(r.steps)
    assert c.steps[-1].x == pytest.approx(r.x)
    assert np.isnan(c.drift)


def test_both_solvers_get_the_same_weights():
    seen = {"solver": [], "reference": []}
    spies = {k: lambda p, w, k=k: (seen[k].append(w), right(p, w))[1] for k in seen}
    c = cr.crosscheck(P, RULE, **spies, max_iter=3, drift=False)
    assert c.ok
    assert np.array_equal(seen["solver"], seen["reference"])
    assert seen["solver"][2] == pytest.approx(log_sum(c.steps[1].x))


def test_correct_solvers_may_drift_apart():
    def choosing(side):  # of two equal columns, the cheaper; ``side`` breaks the tie
        return lambda p, w: np.eye(2)[side if w[0] == w[1] else w.argmin()] * (3 - w.min())

    c = cr.crosscheck(cr.Problem([[1, 1]], [3], lam=1), RULE, choosing(0), choosing(1))
    assert c.ok
    assert c.steps[-1].distance == 0
    assert c.drift == pytest.approx(np.sqrt(2))


@given(st.integers(0, 3), st.sampled_from(["solve", "weights"]))
def test_the_first_wrong_step_and_its_kind_are_found(step, fault):
    if fault == "solve":
        solve = from_call(step, right, lambda p, w: right(p, 2 * w))
        xs, ws = record(solve=solve)
    else:
        step = max(step, 1)
        xs, ws = record(update=from_call(step - 1, log_sum, lambda x: log_sum(x**2)))
    c = cr.crosscheck(P, RULE, iterates=xs, weights=ws, drift=False)
    assert (c.ok, c.first_failure, c.fault) == (False, step, fault)
    assert c.steps[step].verdict.ok == (fault == "weights")


def test_a_solver_that_ignores_weights_fails_at_the_second_step():
    c = cr.crosscheck(P, RULE, lambda p, w: right(p, None))
    assert (c.first_failure, c.fault) == (1, "solve")
    assert "step 1: suboptimal" in str(c)
    assert "the weights ignored" in str(c)
    assert str(pickle.loads(pickle.dumps(c))) == str(c)


@pytest.mark.parametrize(
    ("broken", "words"),
    [
        (lambda p, w: 1 / 0, "ZeroDivisionError"),
        (lambda p, w: w * np.nan, "NaN"),
        (lambda p, w: w[1:], "shape"),
        (lambda p, w: w * 1e300, "grown"),
    ],
)
def test_an_unusable_answer_ends_the_run(broken, words):
    c = cr.crosscheck(P, RULE, from_call(2, right, broken))
    assert (c.first_failure, c.fault, len(c.steps)) == (2, "solve", 3)
    assert words in str(c)


def test_a_wrong_x_that_makes_the_next_step_impossible_is_still_reported():
    c = cr.crosscheck(CASES["basis-pursuit-plain"].problem, cr.SBL(0), lambda p, w: np.eye(40)[0])
    assert (c.first_failure, c.fault, len(c.steps)) == (0, "solve", 1)


def test_a_wrong_reference_is_not_blamed_on_the_solver():
    for reference in (lambda p, w: 0 * w, lambda p, w: None):
        assert cr.crosscheck(P, RULE, right, reference, max_iter=2).fault == "reference"


def test_a_solver_cannot_change_what_it_is_judged_by():
    def cheat(p, w):
        p.y[:], p.A[:], w[:] = 0, 0, 0
        return w

    assert cr.crosscheck(P, RULE, cheat).first_failure == 0
    assert P.A.any()


@pytest.mark.parametrize(
    ("update", "words"),
    [
        (lambda x: 1 / (0.5 + np.abs(x)), "times 2 (1/scale"),
        (lambda x: P.lam * log_sum(x), "lam, which"),
        (lambda x: 1 / log_sum(x), "reciprocals"),
        (lambda x: np.sqrt(log_sum(x)), "square roots"),
        (lambda x: np.ones(40), "one step earlier"),
        (lambda x: log_sum(x).round(5), "few digits"),
    ],
)
def test_usual_slips_in_an_update_are_named(update, words):
    xs, ws = record(update=update, steps=2)
    c = cr.crosscheck(P, RULE, iterates=xs, weights=ws)
    assert (c.first_failure, c.fault) == (1, "weights")
    assert words in str(c)


def test_faults_in_a_record_are_findings():
    xs, ws = record()

    def found(iterates, weights):
        c = cr.crosscheck(P, RULE, iterates=iterates, weights=weights, drift=False)
        return c.first_failure, c.fault, str(c)

    assert found(xs, [*ws[:3], -ws[3]])[:2] == (3, "weights")
    assert found([*xs[:2], xs[2] * np.nan, xs[3]], ws)[:2] == (2, "solve")
    assert "the weights that led to it" in found(xs[:3], ws[1:])[2]
    assert found([xs[0], xs[0]], None)[:2] == (1, "weights or solve")
    assert found([xs[1]], None)[:2] == (0, "solve")


def test_wrong_weights_that_leave_no_feasible_point_are_a_wrong_update():
    p = cr.Problem([[1, 2]], [2], radius=0)
    c = cr.crosscheck(p, RULE, iterates=[[0, 1], [0, 0]], weights=[[1, 1], [np.inf, np.inf]])
    assert (c.first_failure, c.fault) == (1, "weights")


def test_records_are_taken_as_people_keep_them():
    xs, ws = record()
    assert cr.crosscheck(P, RULE, iterates=iter(xs)).ok
    assert cr.crosscheck(P, RULE, iterates=np.transpose(xs), weights=np.transpose(ws)).ok
    assert len(cr.crosscheck(P, RULE, iterates=[x[:, None] for x in xs], max_iter=2).steps) == 2
    xs, ws = record(update=lambda x: np.exp(-np.abs(x)))
    assert cr.crosscheck(P, None, iterates=xs, weights=ws).ok
    assert not cr.crosscheck(P, None, iterates=xs[::-1], weights=ws).ok


def test_only_ratios_of_weights_count_in_a_constrained_form():
    p = CASES["ball-noisy"].problem
    xs, ws = record(p, update=lambda x: 1 / (np.abs(x) + 0.5))
    assert cr.crosscheck(p, RULE, iterates=xs, weights=ws).ok


def test_rounding_of_x_is_not_a_wrong_update():
    scale = 1.00001 * np.abs(right(P, None)).max()  # one weight is 1e-5, by cancellation
    xs, ws = record(update=lambda x: np.maximum(1 - np.abs(x) / scale, 0), steps=2)
    c = cr.crosscheck(P, cr.MCP(scale), iterates=np.float32(xs), weights=ws)
    assert c.ok
    assert c.steps[1].weight_error > 1e-5


@pytest.mark.parametrize("name", ["lasso-noisy", "basis-pursuit-plain", "complex-noisy"])
def test_irls_is_checked_against_the_normal_equations(name):
    p, rule = CASES[name].problem, cr.ChartrandYin()
    assert cr.crosscheck(p, rule, ridge, max_iter=8).ok
    c = cr.crosscheck(p, rule, lambda p, w: ridge(p, w / w.max() * w), max_iter=3)
    assert (c.first_failure, c.fault) == (1, "solve")
    assert cr.crosscheck(p, cr.SBL(), method="irls", max_iter=3).ok
    assert cr.crosscheck(p, cr.SBL(), right, method="irls", max_iter=1).fault == "solve"


def test_a_recorded_irls_is_checked():
    xs, ws = record(solve=ridge, update=lambda x: log_sum(x) / np.abs(x))
    assert cr.crosscheck(P, RULE, iterates=xs, weights=ws, method="irls").ok
    xs, ws = record(solve=ridge)
    assert cr.crosscheck(P, RULE, iterates=xs, weights=ws, method="irls").fault == "weights"


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"problem": None}, TypeError, "problem"),
        ({"rule": None}, TypeError, "rule"),
        ({"rule": cr.LogSum}, TypeError, "rule"),
        ({"reference": "mosek"}, ValueError, "unknown reference"),
        ({"reference": cr.Exact(max_size=10)}, cr.TooLargeError, 'reference="fast"'),
        ({"method": "ista"}, ValueError, "method"),
        ({"max_iter": 0}, ValueError, "max_iter"),
        ({"tol": 2}, ValueError, "tol"),
        ({"weights": np.ones(40)}, ValueError, "fixed_weights"),
        ({"iterates": []}, ValueError, "iterates is empty"),
        ({"iterates": 3}, TypeError, "iterates"),
        ({"iterates": np.ones(40)}, ValueError, "iterates has shape"),
        ({"iterates": np.ones((2, 40)), "solver": right}, ValueError, "not both"),
        ({"iterates": np.ones((3, 40)), "weights": np.ones((2, 40))}, ValueError, "starting point"),
        (
            {"problem": replace(P, lam=None, radius=0, lower=0, upper=0)},
            cr.InfeasibleError,
            "infeas",
        ),
    ],
)
def test_bad_input_is_named(arguments, error, words):
    with pytest.raises(error, match=words):
        cr.crosscheck(**{"problem": P, "rule": RULE, **arguments})
