"""Operators that compute in single precision, judged by the same matrix in double precision."""

import numpy as np
import pytest
from scipy import fft
from scipy.sparse.linalg import LinearOperator

import cvxreweight as cr

from ..reference import gaussian, planted


def single(M, declared=None, *, strict=False):
    """With ``strict`` it takes only vectors of its own type, as PyTorch does."""

    def product(N):
        return lambda v: N @ v.astype(M.dtype, casting="no" if strict else "unsafe")

    return LinearOperator(M.shape, product(M), product(M.conj().T), dtype=declared or M.dtype)


def data(rng, dtype):
    A, y, _ = planted(rng, 20, 40, 3, noise=0.05)
    if dtype is np.complex64:
        A = A + 1j * gaussian(rng, A.shape) / 20
    return A.astype(dtype), y


def assert_proved(result, twin, weights=None, method=None):
    """The claim must hold for the exact matrix too."""
    assert result.status == "optimal"
    verdict = cr.check(
        twin,
        result.x,
        weights,
        tol=1e-3,
        method=method,
    )
    assert verdict.verdict == "optimal"


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
@pytest.mark.parametrize("options", [{"lam": 0.1}, {"radius": 0.3}, {"radius": 0}], ids=str)
def test_the_default_tolerance_is_proved(rng, solver, dtype, options):
    M, y = data(rng, dtype)
    s = cr.solve(cr.Problem(single(M), y, **options), solver=solver)
    twin = cr.Problem(M, y, **options)
    assert_proved(s, twin)
    assert s.lower_bound <= cr.solve(twin, solver="fast").objective * (1 + 1e-8)


def test_an_analysis_operator(rng, solver):
    (M, y), D = data(rng, np.float32), np.diff(np.eye(40, dtype=np.float32), axis=0)
    s = cr.solve(cr.Problem(M, y, lam=0.1, analysis=single(D)), solver=solver)
    assert_proved(s, cr.Problem(M, y, lam=0.1, analysis=D))


@pytest.mark.parametrize("intercept", [False, True])
def test_every_loop(rng, intercept):
    M, y = data(rng, np.float32)
    problem, twin = (cr.Problem(A, y, lam=0.1, intercept=intercept) for A in (single(M), M))
    for result in cr.reweight(problem, solver="fast"), cr.shrink(problem, cr.MCP()):
        assert_proved(result, twin, result.weights)
    result = cr.irls(problem, cr.LogSum(), "fast", 5)
    assert_proved(result, twin, result.weights, "irls")
    assert cr.debias(problem, cr.solve(twin, solver="fast")).status == "optimal"


@pytest.mark.parametrize(
    ("options", "unit"), [({"strict": True}, 1), ({"declared": float}, 1), ({}, 1e-50), ({}, 1e50)]
)
def test_whatever_it_declares_and_whatever_the_size_of_the_data(rng, options, unit):
    M, y = data(rng, np.float32)
    s = cr.solve(cr.Problem(single(M, **options), unit * y, lam=0.1 * unit), solver="fast")
    assert_proved(s, cr.Problem(M, unit * y, lam=0.1 * unit))


def test_a_tolerance_beyond_its_precision_is_not_claimed(rng):
    M, y = data(rng, np.float32)
    with pytest.warns(cr.AccuracyWarning):
        s = cr.solve(cr.Problem(single(M), y, lam=0.1), solver=cr.Fast(max_iter=500), tol=1e-10)
    assert s.status == "inaccurate"


@pytest.mark.parametrize("dictionary", [cr.operators.Differences, cr.operators.Wavelets])
def test_an_image_too_large_for_a_matrix(rng, dictionary):
    mask, image = rng.random((48, 48)) < 0.4, np.pad(np.ones((20, 28)), ((9, 19), (10, 10)))
    mask[0, 0] = True
    exact = cr.operators.SubsampledFourier(mask)

    def adjoint(v):
        spectrum = np.zeros(mask.shape, np.complex64)
        spectrum[mask] = v
        return fft.ifft2(spectrum, norm="ortho")

    def forward(x):
        return fft.fft2(np.complex64(x).reshape(mask.shape), norm="ortho")[mask]

    y = exact @ image.ravel() + 0.03 * gaussian(rng, exact.shape[0], True)
    psi = dictionary(mask.shape, *["db1"] * (dictionary is cr.operators.Wavelets))
    s, twin = (
        cr.solve(cr.Problem(A, y, lam=0.03, analysis=psi), solver="fast")
        for A in (LinearOperator(exact.shape, forward, adjoint), exact)
    )
    assert s.status == "optimal"
    assert s.lower_bound <= twin.objective and twin.lower_bound <= s.objective * (1 + 1e-6)


def test_a_wrong_adjoint_or_half_precision_is_still_refused(rng):
    M, y = data(rng, np.float32)
    wrong = LinearOperator(M.shape, single(M).matvec, single(1.01 * M).rmatvec, dtype=M.dtype)
    with pytest.raises(ValueError, match="adjoint of A is wrong"):
        cr.Problem(wrong, y, lam=1)
    with pytest.raises(ValueError, match="less than single precision"):
        cr.Problem(single(M.astype(np.float16)), y, lam=1)
