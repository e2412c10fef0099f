"""Each refusal names its cause."""

import cvxpy as cp
import numpy as np
import pytest

import cvxreweight as cr

x = cp.Variable(3)
FIT = cp.sum_squares(x - [3, 2, 0.5])


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"x": 2 * x}, TypeError, "x must be a cvxpy.Variable"),
        ({"cost": -FIT}, ValueError, "cost is not convex.*concave"),
        ({"cost": cp.square(x)}, ValueError, "cost must be one number"),
        ({"cost": 1j * x[0]}, ValueError, "cost must be real"),
        ({"cost": cp.Minimize(FIT)}, TypeError, "without Minimize"),
        ({"cost": "FIT"}, TypeError, "cost must be"),
        ({"constraints": [x >= 0, FIT >= 1]}, ValueError, r"constraints\[1\] is not convex"),
        ({"constraints": [True]}, TypeError, r"constraints\[0\] must be a CVXPY constraint"),
        ({"constraints": [cp.FiniteSet(x, [0, 1])]}, ValueError, "integer variables"),
        ({"sparse": cp.abs(x)}, ValueError, "sparse must be affine"),
        ({"sparse": np.eye(3)}, TypeError, "sparse must be a CVXPY expression"),
        ({"sparse": cp.Constant([1, 2])}, ValueError, "sparse must depend on a variable"),
        ({"x": cp.Variable(3, "k", integer=True)}, ValueError, "variable k is integer"),
        ({"cost": cp.Variable(name="on", boolean=True)}, ValueError, "variable on is boolean"),
        ({"lam": 0}, ValueError, "lam must be positive"),
        ({"groups": [0, 1]}, ValueError, "groups has shape"),
    ],
)
def test_a_model_is_checked_when_it_is_made(arguments, error, words):
    with pytest.raises(error, match=words):
        cr.Model(**{"x": x} | arguments)


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda m: cr.solve(m, solver="fast"), ValueError, '"fast" takes a Problem, not a Model'),
        (lambda m: cr.crosscheck(m, cr.LogSum()), ValueError, '"fast" takes a Problem'),
        (lambda m: cr.solve(m, [1, 1]), ValueError, "weights has shape"),
        (lambda m: cr.check(m, [1, 1]), ValueError, "x has shape"),
        (lambda m: cr.solve(m, solver=cr.Exact(max_size=10)), cr.TooLargeError, "too large"),
        (lambda m: cr.reweight(m, cr.SBL()), TypeError, "SBL needs the matrix A"),
        (lambda m: cr.irls(m, cr.SBL()), TypeError, "SBL needs the matrix A"),
        (lambda m: cr.reweight(m, cr.BottomUp()), TypeError, "BottomUp needs the matrix A"),
        (lambda m: cr.reweight(m, cr.CoL1()), TypeError, "CoL1 needs the matrix A"),
        (lambda m: cr.reweight(m, cr.ShrinkingLogSum(1)), TypeError, "needs the matrix A"),
        (lambda m: cr.shrink(m), TypeError, "must be a Problem, got Model"),
        (lambda m: cr.solve(m.subject_to(x <= cp.Parameter(name="cap"))), ValueError, "cap has no"),
        (lambda m: cr.solve(m.subject_to(x <= [1, np.nan, 1])), ValueError, "NaN"),
    ],
)
def test_a_call_is_checked(call, error, words):
    with pytest.raises(error, match=words):
        call(cr.Model(x, FIT))


def test_a_large_semidefinite_cone_is_refused_before_the_solver_takes_memory():
    with pytest.raises(cr.TooLargeError):
        cr.solve(cr.Model(cp.Variable((70, 70), PSD=True)))


@pytest.mark.parametrize("backend", ["clarabel", "scs"])
@pytest.mark.parametrize(
    "constraints",
    [
        [x >= 1, cp.sum(x) <= 2],
        [cp.sum(x) == 1, cp.sum(x) == 2],
        [cp.norm(x - 2) <= 1, x[0] <= 0],
        [cp.exp(x[0]) <= x[1], x[1] <= 1, x[0] >= 1],
        [x >= np.inf],
    ],
)
def test_an_infeasible_model_is_proved_so(constraints, backend):
    with pytest.raises(cr.InfeasibleError, match="the model is infeasible"):
        cr.solve(cr.Model(x, FIT, constraints), solver=backend)


def test_pins_are_named_if_they_may_be_the_cause():
    with pytest.raises(cr.InfeasibleError, match="infinite weight"):
        cr.solve(cr.Model(x, FIT, [x >= 1]), [1, np.inf, 1])


@pytest.mark.parametrize("backend", ["clarabel", "scs"])
def test_an_unbounded_model(backend):
    with pytest.raises(ValueError, match="unbounded"):
        cr.solve(cr.Model(x, 2 * cp.sum(x)), solver=backend)
