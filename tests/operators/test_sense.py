"""Parallel MRI against its formula, and the noise level of large operators."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.fft import fftn, fftshift, ifftshift
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator

import cvxreweight as cr
from cvxreweight.operators import Blur, Sense, SpreadSpectrum, SubsampledFourier, kt_mask


def complex_normal(rng, *shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j]


def formula(maps, mask, image, centred):
    axes, coils = range(1, maps.ndim), maps * image
    if centred:
        spectra = fftshift(fftn(ifftshift(coils, axes), axes=axes, norm="ortho"), axes)
    else:
        spectra = fftn(coils, axes=axes, norm="ortho")
    return spectra[:, np.broadcast_to(mask, image.shape)].ravel()


@given(
    st.lists(st.tuples(st.integers(1, 5), st.booleans()), min_size=1, max_size=3),
    st.integers(1, 3),
    st.booleans(),
    st.integers(0, 100),
)
def test_it_is_the_matrix_of_its_formula(axes, coils, centred, seed):
    rng, grid = np.random.default_rng(seed), [side for side, _ in axes]
    mask = rng.random([1 if whole else side for side, whole in axes]) < 0.4
    mask.flat[-1] = True
    maps, units = complex_normal(rng, coils, *grid), np.eye(np.prod(grid))
    expected = np.array([formula(maps, mask, unit.reshape(grid), centred) for unit in units]).T
    A, y = Sense(maps, mask, centred=centred), complex_normal(rng, len(expected), 2)
    assert_allclose(A @ units, expected, atol=1e-13)
    assert_allclose(A.H @ y, expected.conj().T @ y, atol=1e-12)
    assert np.linalg.norm(expected, 2) ** 2 <= A._squared_norm * (1 + 1e-12)
    norms = cr.lambda_from_noise(A, 1, factor=1, per_column=True)
    assert_allclose(norms, np.linalg.norm(expected, axis=0))


@pytest.mark.filterwarnings("ignore")  # SigPy's own
def test_centred_is_the_convention_of_sigpy(rng):
    mri = pytest.importorskip("sigpy.mri")
    maps, image, mask = complex_normal(rng, 2, 5, 6), complex_normal(rng, 5, 6), np.tri(5, 6) > 0
    theirs = (mri.linop.Sense(maps) * image)[:, mask].ravel()
    assert_allclose(Sense(maps, mask, centred=True) @ image.ravel(), theirs, atol=1e-12)


def test_both_paths_agree(rng):
    A = Sense(complex_normal(rng, 2, 4, 4), [[1], [1], [0], [0]])
    p = cr.Problem(A, complex_normal(rng, 16), lam=0.5)
    exact, fast = cr.solve(p), cr.solve(p, solver="fast")
    assert exact.status == fast.status == "optimal"
    assert fast.objective == pytest.approx(exact.objective, rel=1e-7)


def test_it_keeps_its_own_copies():
    maps, mask = np.ones((1, 2), complex), np.array([True, False])
    A = Sense(maps, mask)
    maps[:], mask[:] = 0, True
    assert_allclose(A @ [1, 1], [np.sqrt(2)])


@pytest.mark.parametrize(
    ("maps", "mask", "message"),
    [
        (np.ones((4, 4, 2)), np.ones((4, 4)), "coils first"),
        (np.ones((4, 4)), np.ones((4, 4)), "coils first"),
        (np.ones((2, 4)), np.zeros(4), "all False"),
        (np.ones((2, 4)), [0, 1, 2, 3], "True and False"),
        (np.full((2, 4), np.nan), np.ones(4), "maps must be finite"),
    ],
)
def test_bad_input(maps, mask, message):
    with pytest.raises(ValueError, match=message):
        Sense(maps, mask)


def test_the_noise_level_of_fourier_rows(rng):
    frames = SubsampledFourier(rng.random((4, 3, 2)) < 0.5, axes=(0, 1))
    for A in frames, SpreadSpectrum(9, 4, seed=0), SpreadSpectrum(9, 4, real=True, seed=0):
        norms = np.linalg.norm(A @ np.eye(A.shape[1]), axis=0)
        assert_allclose(cr.lambda_from_noise(A, 1, factor=1, per_column=True), norms)
    large = SubsampledFourier(kt_mask((256, 256), 0.25, time_axis=None, seed=0))
    assert cr.lambda_from_noise(large, 0.1) == pytest.approx(0.15)


def test_equal_columns_of_a_large_operator_are_found_exactly():
    lams = cr.lambda_from_noise(Blur((256, 256), [[3, 4]]), 1, factor=1, per_column=True)
    assert_allclose(lams, 5)


def test_other_columns_of_a_large_operator_are_estimated(rng):
    gains = rng.uniform(0, 1, 256**2)

    def forward(x):
        return np.convolve(gains * x, [0.6, 0.8])

    def adjoint(y):
        return gains * np.correlate(y, [0.6, 0.8])

    A = LinearOperator((len(gains) + 1, len(gains)), forward, adjoint, dtype=float)
    lams = cr.lambda_from_noise(A, 1, factor=1, per_column=True)
    assert 0.99 * gains.max() < lams.max() <= gains.max() * (1 + 1e-12)
    assert np.std(lams / gains) < 0.04


def test_a_coefficient_has_the_larger_norm_of_its_two_parts():
    def stretch(x):
        return x.real + 2j * x.imag

    A = LinearOperator((3, 3), stretch, stretch, dtype=complex)
    assert_allclose(cr.lambda_from_noise(A, 1, factor=1, per_column=True), [2, 2, 2])
