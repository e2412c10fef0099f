"""Bad input is refused with an error that names the argument and the cause."""

import dataclasses

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import cvxreweight as cr

A = np.array([[1.0, 0, 1], [0, 1, 1]])
Y = np.array([1.0, 2])
PROBLEM = cr.Problem(A, Y, lam=0.1)
NAN = np.array([[1, 0, 1], [0, np.nan, 1]])


def operator(matvec=A.dot, rmatvec=A.T.dot):
    return LinearOperator(A.shape, matvec, rmatvec, dtype=float)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"A": NAN}, ValueError, r"A .*NaN at index \(1, 1\)"),
        ({"A": sparse.csr_array(NAN)}, ValueError, r"A .*NaN at index \(1, 1\)"),
        ({"A": aslinearoperator(NAN)}, ValueError, "of A returned NaN"),
        ({"A": A + np.inf}, ValueError, "A .*infinity"),
        ({"A": A * 1e200}, ValueError, "A is too large"),
        ({"A": A * 1e-200}, ValueError, "A is too small"),
        ({"A": sparse.csr_array(A * 1e200)}, ValueError, "A is too large"),
        ({"A": aslinearoperator(A * 1e200)}, ValueError, "A is too large"),
        ({"A": aslinearoperator(A * 1e-200)}, ValueError, "A is too small"),
        ({"A": np.ones((2, 0))}, ValueError, "A is empty"),
        ({"A": sparse.csr_array((2, 0))}, ValueError, "A is empty"),
        ({"A": [1, 2]}, ValueError, "A must be a two-dimensional"),
        ({"A": np.ones((2, 2, 2))}, ValueError, "A must be a two-dimensional"),
        ({"A": [[1, 2], [3]]}, ValueError, "A is ragged"),
        ({"A": [["1", "2"], ["3", "4"]]}, TypeError, "A must be .*numbers"),
        ({"A": None}, TypeError, "A must be .*None"),
        ({"A": A.dot}, TypeError, "A must be"),
        ({"A": np.ma.masked_equal(A, 0)}, ValueError, "A has masked"),
        ({"A": operator(rmatvec=None)}, TypeError, "adjoint .*of A is missing"),
        ({"A": operator(rmatvec=(2 * A.T).dot)}, ValueError, "adjoint of A is wrong"),
        ({"A": operator(matvec=lambda x: x)}, ValueError, "matvec of A"),
        ({"y": [1, np.nan]}, ValueError, "y .*NaN at index 1"),
        ({"y": [1, complex(0, np.inf)]}, ValueError, "y .*infinity"),
        ({"y": [1, 2, 3]}, ValueError, r"y has shape \(3,\), but A has shape \(2, 3\)"),
        ({"y": [[1, 2]]}, ValueError, r"y has shape \(1, 2\)"),
        ({"y": np.ones((2, 1, 1))}, ValueError, "y has shape"),
        ({"y": 1.0}, ValueError, "y has shape"),
        ({"y": []}, ValueError, "y is empty"),
        ({"y": [1, None]}, TypeError, "y must be .*numbers"),
        ({"y": Y * 1e200}, ValueError, "y is too large"),
        ({"y": [10**400, 1]}, ValueError, "y .*(too large|infinity)"),
        ({"lam": None}, ValueError, "lam and radius, not neither"),
        ({"radius": 0}, ValueError, "lam and radius, not both"),
        ({"lam": -1}, ValueError, "lam must be positive"),
        ({"lam": 0}, ValueError, "lam must be positive.*radius=0"),
        ({"lam": np.nan}, ValueError, "lam .*NaN"),
        ({"lam": np.inf}, ValueError, "lam must be finite"),
        ({"lam": "1"}, TypeError, "lam must be .*number"),
        ({"lam": True}, TypeError, "lam must be .*number"),
        ({"lam": 1j}, TypeError, "lam must be .*real"),
        ({"lam": [1, 2, 3]}, TypeError, "lam must be one number.*weights"),
        ({"lam": None, "radius": -1}, ValueError, "radius must be non-negative"),
        ({"lam": None, "radius": np.nan}, ValueError, "radius .*NaN"),
        ({"analysis": np.eye(2)}, ValueError, "analysis has shape"),
        ({"analysis": NAN}, ValueError, "analysis .*NaN"),
        ({"groups": [0, 1]}, ValueError, "groups has shape"),
        ({"groups": [[0, 1], [2]]}, ValueError, "groups must be a flat list"),
        ({"groups": [0, np.nan, 1]}, ValueError, "groups .*NaN"),
        ({"groups": [0, None, 1]}, ValueError, "groups"),
        ({"lower": [0, 0]}, ValueError, "lower has shape"),
        ({"upper": np.nan}, ValueError, "upper .*NaN"),
        ({"lower": 1j}, TypeError, "lower must be real"),
        ({"lower": 1, "upper": [2, 0, 2]}, cr.InfeasibleError, "lower = 1 .*upper = 0 at index 1"),
        ({"lower": np.inf}, cr.InfeasibleError, "lower = inf"),
        ({"y": 1j * Y, "lower": 0}, ValueError, "bounds .*complex x.*real=True"),
        ({"A": 1j * A, "upper": 1}, ValueError, "bounds .*complex x"),
        ({"real": "yes"}, TypeError, "real must be True or False"),
    ],
)
def test_a_bad_problem(change, error, message):
    with pytest.raises(error, match=message):
        cr.Problem(**{"A": A, "y": Y, "lam": 1} | change)


@pytest.mark.parametrize("method", [cr.solve, cr.reweight, cr.path])
@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"problem": A}, TypeError, "problem must be a Problem"),
        ({"weights": [1, -2, 1]}, ValueError, "weights .*negative value -2 at index 1"),
        ({"weights": [1, -np.inf, 1]}, ValueError, "weights .*negative"),
        ({"weights": [1, 1, np.nan]}, ValueError, "weights .*NaN at index 2"),
        ({"weights": [1, 1]}, ValueError, "weights has shape .*each coefficient: 3"),
        ({"weights": np.eye(3)}, ValueError, "weights has shape"),
        ({"weights": []}, ValueError, "weights is empty"),
        ({"weights": [1, 1j, 1]}, TypeError, "weights must be real"),
        ({"weights": "fast"}, TypeError, "weights must be .*numbers"),
        ({"solver": "gurobi"}, ValueError, "solver 'gurobi'.*'clarabel', 'scs', 'fast'"),
        ({"solver": None}, ValueError, "unknown solver"),
        ({"solver": cr.Fast}, ValueError, "unknown solver"),
        ({"solver": lambda p, w: np.ones(2)}, ValueError, "solver's x has shape"),
        ({"solver": lambda p, w: w * np.nan}, ValueError, "solver's x .*NaN"),
        ({"solver": lambda p, w: w * 1j}, ValueError, "solver's x is complex"),
        ({"solver": lambda p, w: None}, TypeError, "solver's x .*None"),
        ({"tol": 0}, ValueError, "tol must be positive"),
        ({"tol": 2}, ValueError, "tol must be less than 1"),
        ({"tol": np.nan}, ValueError, "tol .*NaN"),
    ],
)
def test_a_bad_argument_of_a_method(method, change, error, message):
    with pytest.raises(error, match=message):
        method(**{"problem": PROBLEM} | change)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: cr.reweight(PROBLEM, "logsum"), TypeError, "rule must be a Rule"),
        (lambda: cr.reweight(PROBLEM, cr.MCP), TypeError, r"call it, as MCP\(\)"),
        (lambda: cr.reweight(PROBLEM, max_iter=0), ValueError, "max_iter must be at least 1"),
        (lambda: cr.reweight(PROBLEM, max_iter=2.5), TypeError, "max_iter must be an integer"),
        (lambda: cr.reweight(PROBLEM, xtol=-1), ValueError, "xtol must be non-negative"),
        (lambda: cr.LogSum(0), ValueError, "scale must be positive"),
        (lambda: cr.Atan(np.nan), ValueError, "scale .*NaN"),
        (lambda: cr.MCP("1"), TypeError, "scale must be .*number"),
        (lambda: cr.Lq(q=0), ValueError, "q must be positive"),
        (lambda: cr.Lq(q=2), ValueError, "q must be at most 1"),
        (lambda: cr.SCAD(a=1), ValueError, "a must be greater than 1"),
        (lambda: cr.LogSum().value([1]), ValueError, "needs a scale"),
        (lambda: cr.biconvex(PROBLEM, cr.SBL(), [0, 0, 0], 1), TypeError, "rule must be"),
        (lambda: cr.biconvex(PROBLEM, cr.MCP(1), [0, 0], 1), ValueError, "x has shape"),
        (lambda: cr.Exact("fast"), ValueError, "unknown backend"),
        (lambda: cr.Exact(max_size=0), ValueError, "max_size"),
        (lambda: cr.Fast(max_iter=-1), ValueError, "max_iter"),
        (lambda: cr.lambda_max(NAN, Y), ValueError, "A .*NaN"),
        (lambda: cr.lambda_max(A, Y, lower=1), ValueError, "bounds .*allow x = 0"),
    ],
)
def test_another_bad_argument(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_grouped_weights_are_counted_by_group():
    with pytest.raises(ValueError, match="each group: 2"):
        cr.solve(cr.Problem(A, Y, lam=1, groups=[0, 0, 1]), [1, 1, 1])


TALL = np.array([[1.0, 0], [0, 1], [1, 1]])
STEP = [[1, -1, 0]]


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize(
    ("matrix", "y", "options", "weights", "cause"),
    [
        (TALL, [1, 1, 0], {"radius": 0}, None, "radius is 0"),
        (TALL, [1, 1, 0], {"radius": 1}, None, r"at least 1\.15.*radius is 1"),
        (TALL, [1, 1, 2 + 1e-5], {"radius": 0}, None, "radius is 0"),
        (0 * A, Y, {"radius": 0}, None, "radius is 0"),
        (A, 1j * Y, {"radius": 0, "real": True}, None, "radius is 0"),
        (A, -Y, {"radius": 0.5, "lower": 0}, None, "the bounds"),
        (A, Y, {"radius": 0}, [1, np.inf, np.inf], "infinite weights"),
        (A, Y, {"radius": 0}, np.inf, "infinite weights"),
        (A, Y, {"radius": 0, "analysis": STEP}, np.inf, "infinite weights"),
        (A, Y, {"lam": 1, "lower": 1}, [1, np.inf, 1], r"weights\[1\] is infinite.*bounds"),
        (A, Y, {"lam": 1, "analysis": STEP, "lower": [2, 0, 0], "upper": [3, 1, 1]}, np.inf, "bou"),
    ],
)
def test_an_infeasible_problem(solver, kind, matrix, y, options, weights, cause):
    with pytest.raises(cr.InfeasibleError, match=f"infeasible.*{cause}"):
        cr.solve(cr.Problem(kind(matrix), y, **options), weights, solver)


def test_our_errors_are_value_errors():
    assert issubclass(cr.InfeasibleError, ValueError)
    assert issubclass(cr.TooLargeError, ValueError)


def test_problems_rules_and_results_are_frozen():
    result = cr.reweight(PROBLEM, solver="fast")
    for frozen in PROBLEM, cr.LogSum(), result, result.steps[0]:
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(frozen, dataclasses.fields(frozen)[0].name, None)
        assert len(repr(frozen)) < 120
    with pytest.raises(ValueError, match="read-only"):
        PROBLEM.y[0] = 5
