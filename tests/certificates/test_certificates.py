"""A certificate never claims more than is true, whatever point it is given."""

import warnings
from functools import cache

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import cvxreweight as cr
from cvxreweight.methods.inner.session import Session
from tests.reference import FORMS, gaussian, instance

FEATURES = [
    "weights",
    "complex columns",
    "non-negative groups",
    "box real weights",
    "analysis box weights",
    "frame complex groups weights",
]
KINDS = np.asarray, sparse.csr_array, aslinearoperator
#: The accuracy of the plain CVXPY model that gives the optimum.
SLACK = 1e-6


@cache
def solved(form, features, seed):
    case = instance(np.random.default_rng(seed), form, features.split())
    return case, *case.optimum()


def certified(problem, x, weights, tol=None):
    """The certificate that a user's solver gets for answering x."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.AccuracyWarning)
        return cr.solve(problem, weights, lambda *_: x, tol)


@st.composite
def points(draw, best):
    """Points from the optimum itself to far away: dense or sparse, shrunk, flipped or zero."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    x = best * draw(st.sampled_from([1, 1, 1, 1 - 1e-4, 0.5, 0, -1, 1e9]))
    x = x + 10.0 ** draw(st.integers(-16, 6)) * gaussian(rng, x.shape, np.iscomplexobj(x))
    return x * (np.abs(x) > draw(st.sampled_from([0, 1e-6, 0.5])))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("features", FEATURES)
@given(data=st.data(), seed=st.integers(0, 1), kind=st.sampled_from(KINDS))
def test_the_bound_from_any_point_is_below_the_optimum(form, features, data, seed, kind):
    case, optimum, best = solved(form, features, seed)
    x = data.draw(points(best))
    found = Session(case.problem(kind), lambda *_: x).certify(x, case.weights, assisted=False)
    assert 0 <= found.lower_bound <= optimum * (1 + SLACK)
    assert found.objective == pytest.approx(case.objective(x), rel=1e-9, abs=1e-9)
    if found.gap < np.inf:
        size = max(found.objective, found.lower_bound)
        assert abs(found.objective - optimum) <= found.gap * size + SLACK * optimum
    if case.violation(x) > 1e-5 * max(np.abs(x).max(), np.linalg.norm(case.y)):
        assert found.infeasibility > 1e-8
        assert found.status == "inaccurate"


@settings(max_examples=100)
@example(entries=[(0, 0, 0, 0), (0, 0, 2, 1.1e-308)])
@given(
    entries=st.lists(
        st.tuples(
            st.sampled_from([0, 1e-8, 1, -3, 1e8]),
            st.integers(-5, 5),
            st.sampled_from([0, 1e-12, 1, 2, 1e12, np.inf]),
            st.sampled_from([0, 1e-30, 1, -1, 1e30]) | st.floats(-10, 10),
        ),
        min_size=1,
        max_size=4,
    )
)
def test_the_bound_is_below_the_closed_form_to_the_last_digits(entries):
    d, y, w, x = np.array(entries, float).T
    with np.errstate(all="ignore"):  # one coefficient at a time, the optimum is Huber's function
        t = np.where(d == 0, np.inf, w / np.abs(d))
        optimum = np.where(np.abs(y) <= t, y**2 / 2, t * (np.abs(y) - t / 2)).sum()
    found = certified(cr.Problem(np.diag(d), y, lam=1), x, w)
    assert found.lower_bound <= optimum * (1 + 1e-13)
    if found.status == "optimal":
        assert found.objective <= optimum * (1 + 1e-8)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("features", FEATURES)
def test_a_right_answer_from_elsewhere_is_proved_and_a_wrong_one_is_not(form, features):
    case, optimum, _ = solved(form, features, 0)
    problem = case.problem()
    right = certified(problem, cr.solve(problem, case.weights).x, case.weights, 1e-7)
    assert right.status == "optimal"
    assert right.lower_bound == pytest.approx(optimum, rel=SLACK)
    other = 0.99 * right.x + 0.01 * case.feasible
    assert case.objective(other) > optimum * (1 + 10 * SLACK)
    assert certified(problem, other, case.weights, 1e-7).status == "inaccurate"


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_feasible_point_that_solvers_call_optimal_is_not(unit):
    problem = cr.Problem([[1, 0, 1], [0, 1, 1]], [unit, unit], radius=0)
    found = certified(problem, unit * np.array([0.3, 0.3, 0.7]), None)
    assert found.status == "inaccurate"
    assert found.gap == pytest.approx(0.3 / 1.3)


def test_a_tiny_violation_cannot_buy_a_large_saving():
    """The only feasible point is (-1, 2); the cheaper (1, 0) misses the data by just 2e-10."""
    A = np.array([[1, 1], [1, 1 + 1e-10]])
    assert certified(cr.Problem(A, A @ [-1, 2], radius=0), [1, 0], None).status == "inaccurate"


def test_a_nearly_dependent_free_column_is_not_overlooked():
    """Both columns are free and they span the plane, so the optimum is zero."""
    found = certified(cr.Problem([[1, 1], [0, 1e-9]], [1, 1], lam=1), [1, 0], [0, 0])
    assert (found.status, found.lower_bound) == ("inaccurate", 0)
