"""Operators that are linear over the reals only are solved; those that are not linear, refused."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

import cvxreweight as cr
from cvxreweight._core.canonical import canonical
from cvxreweight.operators import stack

from ..reference import gaussian


def widely_linear(P, Q, dtype=complex):
    """x ↦ Px + Q·conj(x)."""
    return LinearOperator(
        P.shape,
        lambda x: P @ x + Q @ x.conj(),
        lambda y: P.conj().T @ y + Q.T @ y.conj(),
        dtype=dtype,
    )


def parts(v):
    return np.concatenate([v.real, v.imag])


def real_matrix(operator):
    """The matrix that takes (Re x, Im x) to (Re y, Im y)."""
    units = np.eye(operator.shape[1], dtype=complex)
    return np.column_stack([parts(operator.matvec(unit)) for unit in [*units, *(1j * units)]])


def real_twin(A, y, analysis=None, **options):
    """The same problem in real matrices, with each coefficient's two parts as a group."""
    rows = A.shape[1] if analysis is None else analysis.shape[0]
    psi = None if analysis is None else real_matrix(analysis)
    groups = np.tile(np.arange(rows), 2)
    return cr.Problem(real_matrix(A), parts(y), analysis=psi, groups=groups, **options)


def random_operator(rng, m, n):
    return widely_linear(gaussian(rng, (m, n), True), gaussian(rng, (m, n), True))


@pytest.mark.parametrize("dtype", [complex, float, None])
def test_a_conjugate_is_undone_whatever_type_it_declares(solver, dtype):
    conjugate = LinearOperator((3, 3), np.conj, np.conj, dtype=dtype)
    s = cr.solve(cr.Problem(conjugate, [3 + 4j, -2j, 0.5j], lam=1), solver=solver)
    assert s.status == "optimal"
    assert_allclose(s.x, [2.4 - 3.2j, 1j, 0], atol=1e-6)


@pytest.mark.parametrize("options", [{"lam": 2}, {"radius": 1}, {"radius": 0}], ids=str)
@pytest.mark.parametrize("with_analysis", [False, True])
def test_the_optimum_is_that_of_the_real_problem(rng, solver, options, with_analysis):
    A, y = random_operator(rng, 4, 6), gaussian(rng, 4, True)
    psi = random_operator(rng, 7, 6) if with_analysis else None
    s = cr.solve(cr.Problem(A, y, analysis=psi, **options), solver=solver, tol=1e-7)
    twin = real_twin(A, y, psi, **options)
    assert s.status == "optimal"
    assert cr.check(twin, parts(s.x)).verdict == "optimal"


def test_several_columns_of_real_data(rng, solver):
    A, y = random_operator(rng, 4, 6), gaussian(rng, (4, 2))
    s = cr.solve(cr.Problem(A, y, lam=2), solver=solver)
    assert cr.check(real_twin(A, y, lam=2), parts(s.x)).verdict == "optimal"


def test_a_real_x(rng, solver):
    A, y = random_operator(rng, 4, 6), gaussian(rng, 4, True)
    s = cr.solve(cr.Problem(A, y, lam=1, real=True, lower=0), solver=solver)
    twin = cr.Problem(real_matrix(A)[:, :6], parts(y), lam=1, lower=0)
    assert cr.check(twin, s.x).verdict == "optimal"


def test_a_block_of_a_stack(rng):
    psi, y = stack(np.eye(3), random_operator(rng, 2, 3)), gaussian(rng, 3, True)
    identity = widely_linear(np.eye(3), np.zeros((3, 3)))
    s = cr.solve(cr.Problem(np.eye(3), y, lam=0.1, analysis=psi))
    assert cr.check(real_twin(identity, y, psi, lam=0.1), parts(s.x)).verdict == "optimal"


@pytest.mark.parametrize("path", ["clarabel", "fast"])
def test_irls(rng, path):
    A, y = random_operator(rng, 4, 6), gaussian(rng, 4, True)
    ours, twin = (
        cr.irls(p, cr.LogSum(1), path, 4) for p in (cr.Problem(A, y, lam=1), real_twin(A, y, lam=1))
    )
    assert_allclose(parts(ours.x), twin.x, atol=1e-6)


def test_shrink_and_cross_validation(rng):
    A, y = random_operator(rng, 12, 4), gaussian(rng, 12, True)
    problem, twin, folds = cr.Problem(A, y, lam=3), real_twin(A, y, lam=3), np.arange(12) % 3
    assert_allclose(parts(cr.shrink(problem).x), cr.solve(twin).x, atol=1e-6)
    ours = cr.select_lam(problem, lams=3, folds=folds)
    expected = cr.select_lam(twin, lams=3, folds=np.tile(folds, 2))
    assert_allclose(ours.lams, expected.lams)
    assert_allclose(ours.errors, 2 * expected.errors, rtol=1e-5)


def test_a_measurement_that_is_real_and_an_operator_for_real_vectors_only(rng, solver):
    M, y = gaussian(rng, (5, 4), True), gaussian(rng, 5)
    A = LinearOperator(M.shape, lambda x: (M @ x).real, M.conj().T.dot, dtype=float)
    s = cr.solve(cr.Problem(A, y, lam=0.5), solver=solver)
    assert cr.check(real_twin(A, y, lam=0.5), parts(s.x)).verdict == "optimal"

    F, data = np.fft.rfft(np.eye(6), axis=0), gaussian(rng, 4, True)
    half = LinearOperator(F.shape, np.fft.rfft, lambda v: (F.conj().T @ v).real, dtype=complex)
    s = cr.solve(cr.Problem(half, data, lam=0.5, real=True), solver=solver)
    assert cr.check(cr.Problem(F, data, lam=0.5, real=True), s.x).verdict == "optimal"


@pytest.mark.filterwarnings("ignore::numpy.exceptions.ComplexWarning")
@pytest.mark.parametrize("name", ["FFT", "Conj", "Real", "Imag"])
def test_pylops(rng, solver, name):
    pylops = pytest.importorskip("pylops")
    A = pylops.signalprocessing.FFT(8, real=True) if name == "FFT" else getattr(pylops, name)(8)
    y = gaussian(rng, A.shape[0], True)
    s = cr.solve(cr.Problem(A, y, lam=0.3), solver=solver)
    assert s.status == "optimal"
    assert cr.check(real_twin(A, y, lam=0.3), parts(s.x)).verdict == "optimal"


@pytest.mark.parametrize("lossy", [np.real, lambda v: v.astype(float)], ids=["real", "cast"])
def test_a_real_operator_that_drops_imaginary_parts_is_a_real_matrix(lossy, recwarn):
    A = LinearOperator((2, 2), lossy, lossy, dtype=float)
    assert_allclose(cr.solve(cr.Problem(A, [3, 3j], lam=1), solver="fast").x, [2, 2j], atol=1e-6)
    assert not recwarn


def keep_largest(x):
    return np.where(np.abs(x) == np.abs(x).max(), x, 0)


NOT_LINEAR = {
    "affine": lambda x: x + 1,
    "slightly affine": lambda x: x + 1e-13,
    "abs": np.abs,
    "rectifier": lambda x: np.maximum(x, 0),
    "clip": lambda x: np.clip(x, -1e9, 1e9),
    "threshold": lambda x: x * (np.abs(x) > 1e-12),
    "cube": lambda x: x + 1e-20 * x**3,
    "largest": keep_largest,
}


@pytest.mark.parametrize("name", NOT_LINEAR)
def test_a_map_that_is_not_linear_is_refused(name):
    bent, y = NOT_LINEAR[name], np.ones(8)
    with pytest.raises(ValueError, match=r"^A is not linear"):
        cr.Problem(LinearOperator((8, 8), bent, np.copy, dtype=float), y, lam=1)
    with pytest.raises(ValueError, match=r"adjoint of analysis is (not linear|wrong)"):
        cr.Problem(np.eye(8), y, lam=1, analysis=LinearOperator((8, 8), np.copy, bent, dtype=float))


@pytest.mark.parametrize("matrix", [np.diag([1, 1 + 1e-8]), np.eye(3)], ids=["entry", "shape"])
def test_a_sparse_form_that_is_not_the_operator_is_refused(matrix):
    A = LinearOperator((2, 2), np.copy, np.copy, dtype=float)
    A.sparse_size, A.to_sparse = 2, lambda: sparse.csr_array(matrix)
    with pytest.raises(ValueError, match=r"to_sparse.*does not act as A"):
        cr.solve(cr.Problem(A, [3, 3], lam=1))


def test_columns_that_are_not_the_operator_are_refused():
    def odd_on_units(x):
        return 2 * x if np.count_nonzero(x) == 1 else x

    A = LinearOperator((3, 3), odd_on_units, np.copy, dtype=float)
    with pytest.raises(ValueError, match=r"columns does not act as A"):
        cr.solve(cr.Problem(A, [3, 3, 3], lam=1))


def test_a_map_knows_the_precision_of_its_products(rng):
    M = gaussian(rng, (5, 8)).astype(np.float32)

    def fit(cast, declared):
        products = (lambda v, N=N: N @ v.astype(cast) for N in (M, M.T))
        A = LinearOperator(M.shape, *products, dtype=declared)
        return canonical(cr.Problem(A, np.ones(5), lam=1)).form.fit

    for declared in np.float32, np.float64:
        for cast in np.float32, np.float64:
            found = fit(cast, declared)
            assert found.eps == found.materialised().eps == np.finfo(cast).eps
    assert canonical(cr.Problem(M, np.ones(5), lam=1)).form.fit.eps == np.finfo(float).eps
