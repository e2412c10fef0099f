import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import cvxreweight as cr
from cvxreweight.operators import convolution
from cvxreweight.verify.answer import evidence
from cvxreweight.verify.answer.verdict import Assessment

CASES = {case.name: case for case in cr.bank()}
PLANTED = [c for c in CASES.values() if c.planted and c.kind != "sdp"]


def objective(p, w, x):
    sizes, paid = p.magnitudes(x), w < np.inf
    penalty = w[paid] @ sizes[paid]
    return penalty if p.lam is None else np.linalg.norm(p.y - p.A @ x) ** 2 / 2 + p.lam * penalty


def soft(y, t):
    return np.sign(y) * np.maximum(np.abs(y) - t, 0)


@pytest.fixture
def lasso(rng):
    A = rng.standard_normal((15, 30))
    y = A[:, :4] @ [2, -3, 1.5, -1] + 0.1 * rng.standard_normal(15)
    return cr.Problem(A, y, lam=0.02 * cr.lambda_max(A, y))


@given(st.sampled_from(PLANTED), st.floats(-12, 0), st.booleans(), st.integers(0, 99))
def test_verdict_agrees_with_the_planted_optimum(case, exponent, keep_support, seed):
    p, w, best = case.problem, case.weights, case._plant[0]
    noise = 10**exponent * np.random.default_rng(seed).standard_normal(best.shape)
    x = best + noise * (best if keep_support else np.abs(best).max())
    v, optimum = cr.check(p, x, w), objective(p, w, best)
    assert v.lower_bound <= optimum * (1 + 1e-10)
    assert v.upper_bound >= optimum * (1 - 1e-10)
    assert v.verdict != "undecided"
    if v.verdict == "optimal":
        assert objective(p, w, x) == pytest.approx(optimum, rel=1.01e-6, abs=0)
    elif v.verdict == "suboptimal":
        assert objective(p, w, v.better) < objective(p, w, x) * (1 - 0.99e-6)
        assert cr.check(p, v.better, w).infeasibility < 1e-12
    else:
        outside = p.radius is not None and np.linalg.norm(p.y - p.A @ x) > p.radius
        assert (
            outside or (p.lower is not None and x.min() < 0) or p.magnitudes(x)[w == np.inf].any()
        )


@pytest.mark.parametrize("share", [0, 0.3, 1])
@pytest.mark.parametrize(
    ("form", "total"), [({"lam": 1}, 2), ({"radius": 0}, 3), ({"radius": 1}, 2)]
)
def test_any_of_several_optima_is_accepted(form, total, share):
    p = cr.Problem([[1, 1]], [3], **form)
    assert cr.check(p, [share * total, (1 - share) * total]).verdict == "optimal"
    assert cr.check(p, [total + 1, -1]).verdict == "suboptimal"


def test_tol_is_the_line_between_optimal_and_suboptimal():
    p = cr.Problem([[1]], [3], lam=1)  # the objective is 2.5 + (x − 2)²/2
    x = [2 + np.sqrt(2 * 2.5e-4)]
    assert cr.check(p, x, tol=1.1e-4).verdict == "optimal"
    v = cr.check(p, x, tol=0.9e-4)
    assert (v.verdict, bool(v)) == ("suboptimal", False)
    assert v.excess == pytest.approx(1e-4, rel=1e-3)
    assert v.better == pytest.approx([2])


@pytest.mark.parametrize("unit", [1e-30, 1, 1e30])
@pytest.mark.parametrize("wrap", [np.asarray, sparse.csr_array, aslinearoperator])
def test_verdicts_are_free_of_units_and_of_the_type_of_a(lasso, unit, wrap):
    x, p = cr.solve(lasso).x, cr.Problem(wrap(lasso.A * unit), lasso.y, lam=lasso.lam * unit)
    assert [cr.check(p, s * x / unit).verdict for s in (1, 1.01)] == ["optimal", "suboptimal"]


def test_a_large_operator_is_judged_without_the_exact_path(rng, monkeypatch):
    monkeypatch.delattr(evidence.Subproblem, "_from_exact")
    y = rng.standard_normal(200_000)
    flip = LinearOperator((len(y), len(y)), lambda x: x[::-1], lambda x: x[::-1], dtype=float)
    p, x = cr.Problem(flip, y, lam=2), soft(y[::-1], 2)
    assert cr.check(p, x).verdict == "optimal"
    x[1234] += 5
    v = cr.check(p, x)
    assert (v.verdict, v.offenders[0].index) == ("suboptimal", 1234)


def test_without_proof_either_way_the_verdict_is_undecided(lasso, monkeypatch):
    monkeypatch.setattr(evidence.Subproblem, "from_solvers", lambda *_: iter(()))
    v = cr.check(lasso, np.zeros(30))
    assert (v.verdict, v.ok, v.better) == ("undecided", False, None)
    assert Assessment(*[np.nan] * 7).decide(1e-6) == "undecided"


@pytest.mark.parametrize("order", [6, 9, 12])
def test_ill_conditioning_neither_hides_an_error_nor_convicts_the_truth(order, rng):
    A, x = linalg.pascal(order) * 1.0, rng.integers(1, 4, order) * 1.0  # exact in floating point
    p, hidden = cr.Problem(A, A @ x, radius=0), np.linalg.svd(A)[2][-1]
    assert cr.check(p, x).verdict in ("optimal", "undecided")
    assert not any(cr.check(p, x + step * hidden) for step in (-5, -0.5, 0.5, 5))


@pytest.mark.parametrize(
    ("A", "y", "options", "weights", "x"),
    [
        (np.diag([1e-9, 1, 1]), [1, -3, 2], {"lam": 1, "lower": 0}, [0, 0, 1], [1e9, -6, 1]),
        (np.diag([1, 1e9, 1]), [3, 3, 2], {"lam": 1}, [1, np.inf, 1], [2, 6e-9, 1]),
        (
            [[1, 1, 0], [1, 0, 1], [1, 0, 0]],
            [1e7 + 1, 1e7, 1e7],
            {"radius": 0},
            [0, 1, 1],
            [1e7, 0, 1],
        ),
    ],
    ids=["bound", "pin", "equality"],
)
def test_a_large_entry_does_not_hide_a_violation_of_equal_objective(A, y, options, weights, x):
    v = cr.check(cr.Problem(A, y, **options), x, weights)
    assert v.infeasibility < 1e-6
    assert v.verdict == "infeasible"


@pytest.mark.parametrize("large", [1e10, 1e13, 1e15])
def test_a_large_entry_does_not_hide_the_penalty_on_the_others(large):
    p = cr.Problem(np.diag([1 / large, 1, 1]), [1, 3, 0.5], lam=1, analysis=np.eye(3))
    verdicts = [cr.check(p, [large, 2, stray], [0, 1, 1]).verdict for stray in (0, 5e-5, 0.5)]
    assert verdicts == ["optimal", "suboptimal", "suboptimal"]


def test_an_optimum_of_zero_is_judged_in_the_units_of_the_data():
    for p, w, best in [
        (cr.Problem(np.eye(2), [3, 4], radius=5), 1, np.zeros(2)),
        (cr.Problem(np.eye(2), [3, 4], lam=1), 0, np.array([3, 4])),
    ]:
        verdicts = [cr.check(p, best + error, w).verdict for error in (0, 1e-10, 1e-3)]
        assert verdicts == ["optimal", "optimal", "suboptimal"]


def test_extreme_numbers_get_a_verdict_and_no_warning():
    p = cr.Problem(np.eye(2), [3, 0.5], lam=1)
    assert cr.check(p, [1e308, -1e308]).verdict == "suboptimal"
    assert cr.check(p, [2, 1e-200], [1, 1e300]).verdict == "suboptimal"
    assert cr.check(p, [2, 1e-320]).verdict == "optimal"


def test_an_impossible_problem_is_named():
    v = cr.check(cr.Problem([[1], [1]], [0, 1], radius=0), [0.5])
    assert v.verdict == "infeasible"
    assert "the problem is infeasible" in v.reason


@pytest.mark.parametrize(
    "name", ["lasso-weighted", "complex-plain", "group-several-vectors", "non-negative-plain"]
)
def test_the_damaged_coefficient_is_named_first(name):
    case = CASES[name]
    x = case.x
    unused = np.flatnonzero(case.problem.magnitudes(x) == 0)[3]
    x[unused] = 0.5
    v = cr.check(case.problem, x, case.weights)
    assert (v.verdict, v.offenders[0].index) == ("suboptimal", unused)
    assert f"index {unused}:" in str(v)


def test_offenders_of_an_equality_an_analysis_form_and_constraints():
    v = cr.check(cr.Problem([[1, 0, 1], [0, 1, 1]], [1, 1], radius=0), [1, 1, 0])
    assert {one.index for one in v.offenders} <= {0, 1}
    assert v.offenders
    steps = cr.Problem(np.eye(4), [1, 1.1, 0.9, 1], lam=1, analysis=np.diff(np.eye(4), axis=0))
    assert cr.check(steps, [1, 1, 2, 2]).offenders[0].index == 1
    boxed = cr.Problem(np.eye(3), [1, 1, 1], lam=0.1, upper=2)
    v = cr.check(boxed, [0.5, 3, 0.1], [np.inf, 1, 1])
    assert (v.verdict, [one.index for one in v.offenders]) == ("infeasible", [1, 0])


@pytest.mark.parametrize("factor", [2, 0.5, 15, 1 / 15, 30, 3.7])
def test_a_wrong_lam_is_recognised(lasso, factor):
    (hint,) = cr.check(lasso, cr.solve(replace(lasso, lam=factor * lasso.lam)).x).hints
    assert hint.changed == ("lam",)
    assert hint.factor == pytest.approx(factor)
    assert ("m = 15" in hint.message) == (factor == 15)


@pytest.mark.parametrize(
    "name", ["group-weighted", "complex-weighted", "analysis-weighted", "non-negative-weighted"]
)
def test_a_wrong_lam_is_recognised_in_every_form(name):
    p, w = CASES[name].problem, CASES[name].weights
    assert cr.check(p, cr.solve(replace(p, lam=p.lam / 2), w).x, w).hints[0].factor == 0.5


def test_other_slips_are_recognised(lasso, rng):
    x, w = cr.solve(lasso).x, rng.uniform(0.5, 2, 30)

    def changed(p, weights=None):
        return [hint.changed for hint in cr.check(p, x, weights).hints]

    assert changed(lasso, w) == [("weights",)]
    assert changed(replace(lasso, lower=0, upper=100)) == [("lower",)]
    assert changed(replace(lasso, lower=-1, upper=1)) == [("lower", "upper")]
    assert changed(replace(lasso, groups=np.arange(30) // 3)) == [("groups",)]
    assert changed(replace(lasso, lam=lasso.lam / 2), w) == [("weights", "lam")]
    misfit = np.linalg.norm(lasso.y - lasso.A @ x)
    assert "its square" in str(cr.check(replace(lasso, lam=None, radius=misfit**0.5), x))
    assert cr.check(lasso, x + 0.1 * rng.standard_normal(30)).hints == ()


def test_an_l2_step_is_judged_against_the_normal_equations(lasso, rng):
    A, w = lasso.A, rng.uniform(0.5, 2, 30)

    def ridge(lam):
        return np.linalg.solve(A.T @ A + lam * np.diag(w), A.T @ lasso.y)

    x = ridge(lasso.lam)
    assert cr.check(lasso, x, w, method="irls")
    assert not cr.check(lasso, x, w)
    assert cr.check(lasso, ridge(2 * lasso.lam), w, method="irls").hints[0].factor == 2
    x[7] += 0.1
    assert cr.check(lasso, x, w, method="irls").offenders[0].index == 7


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_a_diagonal_bound_is_judged(unit):
    p = cr.DiagonalProblem(unit * np.array([[2, 1], [1, 5]]), floor=0)  # (2 − r₀)(5 − r₁) ≥ 1

    def verdict(r, weights=None):
        return cr.check(p, unit * np.array(r), weights)

    assert verdict([1, 4]).verdict == "optimal"
    assert verdict([1.5, 3], [[4], [1]]).verdict == "optimal"
    assert verdict([1.5, 3]).verdict == "suboptimal"
    assert verdict([1.5, 3]).better == pytest.approx([unit, 4 * unit], rel=1e-3)
    assert verdict([1.001, 4]).verdict == "infeasible"
    assert verdict([-0.1, 4]).offenders[0].index == 0
    assert verdict([1, 4], [4, 1]).hints[0].changed == ("weights",)
    assert cr.check(replace(p, floor=0.99), [unit, 4 * unit]).hints[0].changed == ("floor",)


def test_a_nearly_singular_gram_matrix_does_not_hide_a_bound_that_is_too_large():
    p = cr.DiagonalProblem([[1, 1 - 1e-7], [1 - 1e-7, 1]], floor=0)
    verdicts = [cr.check(p, [r, r]).verdict for r in (0.5e-7, 1e-7, 2e-7)]
    assert verdicts == ["suboptimal", "optimal", "infeasible"]


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"x": [1, 2, 3]}, ValueError, "x has shape"),
        ({"x": [1, np.nan]}, ValueError, "x must be finite"),
        ({"x": [1j, 0]}, ValueError, "x is complex"),
        ({"x": None}, TypeError, "x must be an array"),
        ({"weights": [1, -1]}, ValueError, "weights"),
        ({"tol": 0}, ValueError, "tol"),
        ({"method": "ridge"}, ValueError, "unknown method"),
        ({"problem": np.eye(2)}, TypeError, "DiagonalProblem"),
        ({"problem": cr.DiagonalProblem(np.eye(2)), "method": "irls"}, ValueError, "method"),
    ],
)
def test_bad_input_is_named(arguments, error, words):
    with pytest.raises(error, match=words):
        cr.check(**{"problem": cr.Problem(np.eye(2), [1, 1], lam=1), "x": [0, 0], **arguments})


def test_a_verdict_pickles_and_leaves_its_input_alone(lasso):
    x = np.ones((30, 1))
    v = cr.check(lasso, x)
    assert (x == 1).all()
    assert str(pickle.loads(pickle.dumps(v))) == str(v)
    assert len(repr(v)) < 100


@pytest.mark.parametrize("form", [{"lam": 2}, {"radius": 0.3 * 4000**0.5, "intercept": True}])
def test_a_long_filter_is_checked_in_few_products(form, rng, monkeypatch):
    H = cr.operators.Convolution([1], [1, -1.7, 0.712], n=4000)
    y = H @ (1.0 * (rng.random(4000) < 0.02)) + 0.3 * rng.standard_normal(4000)
    p = cr.Problem(H, y, lower=0, **form)
    x, calls, apply = cr.solve(p, solver="fast").x, [], convolution._filter
    monkeypatch.setattr(convolution, "_filter", lambda *a: calls.append(1) or apply(*a))
    assert cr.check(p, x).verdict == "optimal"
    assert cr.check(p, x + 1e-3 * rng.random(4000)).verdict in ("suboptimal", "infeasible")
    assert 0 < len(calls) < 2500  # one least-squares solve by iteration takes about as many
