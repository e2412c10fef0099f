"""What other libraries hand over: operators, images, arrays of no dimensions, masked values."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import aslinearoperator

import cvxreweight as cr
from cvxreweight.operators import Blur, Differences, Wavelets, stack

from ..reference import gaussian

EYE, Y = np.eye(4), np.array([3, -2, 0.5, 4])
PROBLEM = cr.Problem(EYE, Y, lam=1)


def matrix_of(linop):
    units = np.eye(np.prod(linop.ishape), dtype=complex)
    return np.column_stack([linop(unit.reshape(linop.ishape)).ravel() for unit in units])


def test_sigpy_operators_with_data_shaped_as_their_images(rng):
    sp = pytest.importorskip("sigpy")
    maps = gaussian(rng, (2, 4, 3), True).astype(np.complex64)
    A = sp.linop.FFT(maps.shape, axes=(1, 2)) * sp.linop.Multiply((4, 3), maps)
    psi, y = sp.linop.FiniteDifference((4, 3)), gaussian(rng, maps.shape, True)
    problem = cr.Problem(A, y, lam=0.3, analysis=psi)
    s = cr.solve(problem, np.ones(psi.oshape), "fast")
    twin = cr.Problem(matrix_of(A), y.ravel(), lam=0.3, analysis=matrix_of(psi))
    assert (s.status, s.x.shape, problem.A) == ("optimal", (12,), A)
    assert cr.check(twin, s.x, tol=2e-4).verdict == "optimal"
    assert_array_equal(problem.magnitudes(s.x.reshape(4, 3)), problem.magnitudes(s.x))
    with pytest.raises(ValueError, match=r"or the shape \(2, 4, 3\)"):
        cr.Problem(A, y.transpose(0, 2, 1), lam=1)


def test_a_real_sigpy_operator_keeps_x_real():
    sp = pytest.importorskip("sigpy")
    A = stack(sp.linop.Multiply((2, 2), 2.0))
    for operator in sp.linop.Multiply((2, 2), 2.0), A:
        s = cr.solve(cr.Problem(operator, Y, lam=2, lower=0), solver="fast")
        assert_allclose(s.x, [1, 0, 0, 1.5], atol=1e-6)


def test_images_stand_for_vectors(rng):
    H, image = Blur((4, 6), np.array([[1.0, 2, 0.5]])), rng.random((4, 6))
    flat = cr.Problem(H, image.ravel(), lam=0.1, upper=image.ravel(), groups=np.arange(24) // 2)
    shaped = cr.Problem(H, image, lam=0.1, upper=image, groups=np.arange(24).reshape(4, 6) // 2)
    x = cr.solve(flat, solver="fast").x
    assert cr.check(shaped, x.reshape(4, 6)).verdict == "optimal"
    assert_allclose(cr.shrink(shaped, x0=x.reshape(4, 6)).x, x, atol=1e-5)
    with pytest.raises(ValueError, match="x has shape"):
        cr.check(shaped, x.reshape(6, 4))
    W, D = Wavelets((4, 6), "db1"), stack(Differences((4, 6)), np.eye(24))
    for A, psi in (2 * H @ W.H, None), (H.H, None), (np.eye(24), D):
        assert_array_equal(cr.Problem(A, image, lam=1, analysis=psi).y, image.ravel())
    with pytest.raises(ValueError, match="y has shape"):
        cr.Problem(aslinearoperator(np.eye(24)), image, lam=1)


class Tensor:
    """The least that an array library offers."""

    def __init__(self, value):
        self._value = value

    def __array__(self, dtype=None, copy=None):
        return np.array(self._value, dtype)


def from_xarray(value):
    return pytest.importorskip("xarray").DataArray(value)


def from_dask(value):
    return pytest.importorskip("dask.array").from_array(np.asanyarray(value))


@pytest.mark.parametrize("wrap", [np.array, Tensor, from_xarray, from_dask])
def test_an_array_of_no_dimensions_is_a_number(wrap):
    problem = cr.Problem(EYE, wrap(Y), lam=wrap(1.0), lower=wrap(0), real=wrap(True))
    r = cr.reweight(problem, cr.MCP(wrap(1.5)), "fast", wrap(5), wrap(1e-9), weights=wrap(1))
    assert_allclose(r.x, [3, 0, 0, 4])
    assert len(cr.select_lam(problem, lams=wrap(3), folds=wrap(2)).lams) == 3
    with pytest.raises(TypeError, match="radius must be one real number"):
        cr.Problem(EYE, Y, radius=wrap(1j))


def hidden(values):
    values = np.asarray(values)
    return np.ma.array(values, mask=np.arange(values.size).reshape(values.shape) == 0)


class Variable:
    """Like a variable of a netCDF file, which shows its mask only when it is read."""

    def __array__(self, dtype=None, copy=None):
        return hidden(Y)


@pytest.mark.parametrize(
    "call",
    [
        lambda: cr.Problem(list(hidden(EYE)), Y, lam=1),
        lambda: cr.Problem(pytest.importorskip("pylops").MatrixMult(hidden(EYE)), Y, lam=1),
        lambda: cr.Problem(EYE, list(hidden(Y)), lam=1),
        lambda: cr.Problem(EYE, Variable(), lam=1),
        lambda: cr.Problem(EYE, from_dask(hidden(Y)), lam=1),
        lambda: cr.Problem(EYE, Y, lam=hidden(2.0)),
        lambda: cr.Problem(EYE, Y, radius=np.ma.masked),
        lambda: cr.Problem(EYE, Y, lam=1, groups=hidden([0, 0, 1, 1])),
        lambda: cr.Problem(EYE, Y, lam=1, lower=hidden(-np.ones(4))),
        lambda: cr.solve(PROBLEM, hidden(np.ones(4)), "fast"),
        lambda: cr.solve(PROBLEM, solver=lambda p, w: hidden(Y)),
        lambda: cr.reweight(PROBLEM, cr.CoL1(bands=hidden([0, 0, 1, 1])), "fast"),
        lambda: cr.select_lam(PROBLEM, folds=hidden([0, 0, 1, 1])),
        lambda: cr.path(PROBLEM, lams=hidden([1.0, 2])),
    ],
)
def test_masked_values_are_refused(call):
    with pytest.raises(ValueError, match="has masked entries"):
        call()


def test_a_mask_that_hides_nothing_does_no_harm():
    s = cr.solve(cr.Problem(np.ma.array(EYE), np.ma.array(Y, mask=False), lam=1), solver="fast")
    assert (type(s.x), list(s.x)) == (np.ndarray, [2, -1, 0, 3])
