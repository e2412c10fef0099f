"""`prove` on problems: against closed forms, the rational oracle and the audit's answers."""

import sys
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.linalg import hadamard
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import cvxreweight as cr
from cvxreweight.proving import polyhedral, prove, reading
from cvxreweight.proving.program import OutOfTimeError
from validation.benchmarks.prove import FORMS, KINDS, random_problem
from validation.soundness.oracle.recovery import Recovery
from validation.soundness.proofs import about_a_proof

EYE = np.eye(2)


def oracle_of(problem, weights):
    names = ("lam", "radius", "analysis", "groups", "lower", "upper")
    options = {name: v for name in names if (v := getattr(problem, name)) is not None}
    return Recovery.of(problem.A, problem.y, np.asarray(weights, float), **options)


def is_sharp(proof):
    return (proof.error <= np.spacing(abs(proof.x))).all() and not proof.error[proof.x == 0].any()


@pytest.fixture
def blind(monkeypatch):
    """No help from floating point: every search starts from zero."""

    def nothing(self):
        return np.zeros(self.program.matrix.shape[1]), np.zeros(len(self.program.data)), None

    monkeypatch.setattr(reading.Reading, "_solve", nothing)


@pytest.mark.parametrize(
    ("y", "options", "weights", "x", "objective"),
    [
        ([3, 0.5], {"lam": 1}, None, [2, 0], 2.625),
        ([3, 1], {"lam": 1}, None, [2, 0], 3),  # a tie that leaves the minimiser alone
        ([3, 0.5], {"lam": 1}, [0, np.inf], [3, 0], 0.125),
        ([3, -2], {"lam": 1, "lower": 0, "upper": 1}, None, [1, 0], 5),
        ([10, 10], {"radius": 5}, [3, 4], [7, 6], 45),
        ([3, 4], {"radius": 5}, None, [0, 0], 0),
        ([3, 3], {"radius": 9, "lower": 1}, None, [1, 1], 2),
        ([3, 0], {"radius": 0}, None, [3, 0], 3),
        ([3, 4], {"lam": 2.5, "groups": [7, 7]}, None, [1.5, 2], 9.375),
        ([6 + 8j, 0.5j], {"lam": 5}, None, [3 + 4j, 0], 37.625),
        ([3 + 4j, 0.5], {"lam": 1, "real": True}, None, [2, 0], 10.625),
        ([[6, 8], [1, 0]], {"lam": 5}, None, [[3, 4], [0, 0]], 38),
        ([1e12, 1e12 + 5], {"lam": 1, "analysis": [[1, -1]]}, None, [1e12 + 1, 1e12 + 4], 4),
    ],
)
def test_closed_forms(y, options, weights, x, objective):
    proof = cr.prove(cr.Problem(EYE, y, **options), weights)
    assert proof and proof.status == "unique" and np.array_equal(proof.x, x) and is_sharp(proof)
    assert proof.lower_bound <= objective <= proof.upper_bound
    assert proof.upper_bound - proof.lower_bound <= 2 * np.spacing(float(objective))


def test_the_error_holds_an_answer_that_is_no_float():
    proof = cr.prove(cr.Problem([[3]], [1], radius=0))
    assert 0 < abs(Fraction(proof.x[0]) - Fraction(1, 3)) <= proof.error[0] < np.spacing(1 / 3)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "intercept"])
def test_random_problems_are_unique_and_agree_with_the_oracle(kind, form, rng):
    problem, weights = random_problem(rng, kind, form, 3, 4)
    weights = np.maximum(weights, np.arange(len(weights)) > 1)
    proof = cr.prove(problem, weights)
    assert proof.status == "unique" and is_sharp(proof)
    assert list(about_a_proof(oracle_of(problem, weights), proof)) == []


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("unit", [1, 1 + 2j])
def test_an_intercept_is_a_free_column_of_ones(form, unit, rng):
    p, weights = random_problem(rng, "intercept", form, 4, 5)
    p = replace(p, y=unit * (p.y + 1e9))
    column = replace(p, A=np.c_[p.A, np.ones(4)], intercept=False)
    ours, plain = cr.prove(p, weights), cr.prove(column, [*weights, 0])
    assert ours and np.array_equal([*ours.x, ours.intercept], plain.x)
    assert ours.intercept_error <= np.spacing(abs(ours.intercept))


@given(st.integers(0, 10**6))
def test_small_integers_with_all_their_ties(seed):
    rng = np.random.default_rng(seed)
    A, weights = rng.integers(-1, 2, (3, 4)) * 1.0, rng.choice([0, 1, 1, 1, 2, np.inf], 4)
    options = [{"lam": 1}, {"radius": 1}, {"radius": 0}][seed % 3]
    options |= [{}, {"lower": 0}, {"lower": -1, "upper": 1}][seed // 3 % 3]
    problem = cr.Problem(A, rng.integers(-2, 3, 3), **options)
    oracle = oracle_of(problem, weights)
    if oracle.optimum.x is None:
        with pytest.raises(cr.InfeasibleError, match="exact arithmetic"):
            cr.prove(problem, weights)
    else:
        proof = cr.prove(problem, weights)
        assert bool(proof) != proof.several and list(about_a_proof(oracle, proof)) == []


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", ["plain", "bounds", "analysis", "groups"])
def test_the_answer_does_not_depend_on_the_guess(kind, form, rng, request):
    problem, weights = random_problem(rng, kind, form, 4, 6)
    helped = cr.prove(problem, weights)
    request.getfixturevalue("blind")
    alone = cr.prove(problem, weights)
    assert helped and alone and np.array_equal(helped.x, alone.x)


@pytest.mark.parametrize("excess", [2.0**-52, 0, -(2.0**-53)])
@pytest.mark.parametrize("unit", [1, 1j])
def test_a_coefficient_of_one_ulp_is_found(excess, unit):
    proof = cr.prove(cr.Problem(EYE, np.array([3, 1 + excess]) * unit, lam=1))
    if excess or unit == 1:
        assert proof and np.array_equal(proof.x, np.array([2, max(excess, 0)]) * unit)
    assert proof.lower_bound <= 3 + excess <= proof.upper_bound and not proof.several


def test_rounded_data_give_basis_pursuit_a_full_support_and_exact_data_do_not(rng):
    A, x = rng.standard_normal((20, 40)), np.r_[rng.standard_normal(3), np.zeros(37)]
    proof = cr.prove(cr.Problem(A, A @ x, radius=0))
    assert proof and np.count_nonzero(proof.x) == 20 and abs(proof.x - x).max() < 1e-14
    A, x = np.round(8 * A), np.round(8 * x)
    proof = cr.prove(cr.Problem(A, A @ x, radius=0))
    assert proof and np.array_equal(proof.x, x) and is_sharp(proof)


def test_a_system_large_enough_for_the_floating_point_inverse(rng):
    # Each entry has the closed form (8·y − lam)/64, in an orthogonal basis of whole numbers.
    H, y = hadamard(64).astype(float), rng.integers(3, 99, 64)
    proof = cr.prove(cr.Problem(H, H @ y / 8, lam=1))
    assert proof and np.array_equal(proof.x, (8 * y - 1) / 64) and is_sharp(proof)


@pytest.mark.parametrize("options", [{"lam": 1}, {"radius": 0.3}, {"radius": 0}])
def test_equal_columns_give_a_second_minimiser_and_nearly_equal_ones_do_not(options):
    A = np.array([[1.0, 1, 0], [0, 0, 1]])
    problem = cr.Problem(A, [3, 2], **options)
    proof = cr.prove(problem)
    assert not proof and proof.status == "bounded" and proof.several and "several" in str(proof)
    assert abs(proof.x - proof.second).max() > 1 and np.isinf(proof.error).all()
    assert cr.check(problem, proof.x) and cr.check(problem, proof.second)
    A[0, 1] = np.nextafter(1, 2)
    proof = cr.prove(cr.Problem(A, [3, 2], **options))
    assert proof and proof.x[0] == 0 < proof.x[1]


def test_equal_complex_columns_are_bounded_but_not_called_several():
    proof = cr.prove(cr.Problem([[1, 1]], [3 + 4j], lam=1))
    assert proof.status == "bounded" and not proof.several and "not shown" in proof.reason
    assert proof.lower_bound <= 4.5 <= proof.upper_bound < proof.lower_bound + 1e-14
    assert abs(proof.x - proof.second).max() > 1e-3
    assert np.allclose([proof.x.sum(), proof.second.sum()], 2.4 + 3.2j)


def test_total_variation_inpainting_has_several_minimisers(rng):
    seen = sparse.eye_array(36, format="csr")[np.sort(rng.permutation(36)[:18])]
    problem = cr.Problem(seen, rng.random(18), radius=0, analysis=cr.operators.Differences((6, 6)))
    proof = cr.prove(problem)
    assert proof.several and abs(proof.x - proof.second).max() > 0.01
    assert cr.check(problem, proof.x, tol=1e-9) and cr.check(problem, proof.second, tol=1e-9)


# These take the same slow route as "complex-basis-pursuit", which stands for them.
SLOW = ("group-several-vectors-basis-pursuit", "complex-fourier")


@pytest.mark.parametrize(
    "case", [case for case in cr.bank() if case.kind != "sdp" and case.name not in SLOW], ids=str
)
def test_the_answers_of_the_audit_bank(case):
    problem = case.problem
    if problem.radius == 0 and len(problem.y) > len(case.x):
        # Rounding has left these equations without a solution. The surplus ones say nothing more.
        with pytest.raises(cr.InfeasibleError):
            cr.prove(problem, case.weights)
        problem = replace(problem, A=problem.A[: len(case.x)], y=problem.y[: len(case.x)])
    proof = cr.prove(problem, case.weights)
    assert proof or proof.several
    verdict = case.judge(case.x).verdict
    assert verdict.lower_bound <= proof.upper_bound or problem is not case.problem
    assert proof.several == ("duplicate" in case.name)
    assert (proof.lower_bound, proof.upper_bound) == pytest.approx(
        [verdict.objective] * 2, rel=1e-9, abs=0
    )
    if proof:
        assert abs(proof.x - case.x).max() <= 1e-7 * abs(case.x).max()


def test_a_radius_one_ulp_short_is_infeasible():
    assert cr.prove(cr.Problem([[1], [0]], [1, 2], radius=2)).x == [1]
    with pytest.raises(cr.InfeasibleError, match=r"at least 2\.0"):
        cr.prove(cr.Problem([[1], [0]], [1, 2], radius=np.nextafter(2, 0)))


def test_undecided_says_why(monkeypatch):
    monkeypatch.setattr(prove, "SECONDS", -1.0)
    proof = cr.prove(cr.Problem([[1, 1]], [3], lam=1))
    assert proof.status == "undecided" and "seconds" in proof.reason and not proof
    assert (proof.lower_bound, proof.upper_bound) == (0, np.inf)


def test_out_of_time_the_floating_point_answer_still_bounds_the_optimum(monkeypatch):
    def too_slow(program, guess):
        raise OutOfTimeError

    monkeypatch.setattr(polyhedral, "decide", too_slow)
    proof = cr.prove(cr.Problem([[1, 1]], [3], radius=1))
    assert proof.status == "bounded" and not proof.several
    assert 2 - 1e-8 < proof.lower_bound <= 2 <= proof.upper_bound < 2 + 1e-8


def test_operators_need_an_exact_matrix():
    y, ops = [3.0, 1, 0, 2], cr.operators
    fir, steps = ops.Convolution([1, 0.3], n=4), ops.stack([ops.Differences(4), np.eye(4)])
    dense = cr.prove(cr.Problem(fir @ np.eye(4), y, lam=0.1, analysis=steps @ np.eye(4)))
    for A in fir, aslinearoperator(fir @ np.eye(4)):
        assert np.array_equal(cr.prove(cr.Problem(A, y, lam=0.1, analysis=steps)).x, dense.x)
    with pytest.raises(TypeError, match="A is a Convolution, an operator with no exact matrix"):
        cr.prove(cr.Problem(ops.Convolution([1], [1, -0.3], n=4), y, lam=1))
    with pytest.raises(TypeError, match="analysis is a Wavelets"):
        cr.prove(cr.Problem(fir, y, lam=1, analysis=ops.Wavelets(4, "db1")))
    with pytest.raises(TypeError, match="LinearOperator"):
        cr.prove(cr.Problem(LinearOperator((4, 4), np.copy, np.copy, dtype=float), y, lam=1))


def test_bad_input(monkeypatch):
    for m, n, words in (1500, 1500, "2,250,000 real entries"), (1, 6000, "6,000 real unknowns"):
        with pytest.raises(cr.TooLargeError, match=words):
            cr.prove(cr.Problem(sparse.eye_array(m, n), np.ones(m), lam=1))
    with pytest.raises(TypeError, match="must be a Problem"):
        cr.prove(EYE)
    with pytest.raises(ValueError, match="weights"):
        cr.prove(cr.Problem(EYE, [1, 2], lam=1), [1, -1])
    monkeypatch.setitem(sys.modules, "flint", None)
    with pytest.raises(ImportError, match=r"cvxreweight\[prove\]"):
        cr.prove(cr.Problem(EYE, [1, 2], lam=1))


def test_a_proof_is_saved_whole(tmp_path):
    proof = cr.prove(cr.Problem([[1, 1], [2, 2]], [3, 9], lam=1, intercept=True))
    cr.io.save(tmp_path / "proof.npz", proof)
    again = cr.io.load(tmp_path / "proof.npz")
    assert all(np.array_equal(value, vars(again)[name]) for name, value in vars(proof).items())
