"""Operators against NumPy, SciPy and PyWavelets, and the contract that they all keep."""

import pickle
import warnings

import numpy as np
import pylops
import pytest
import pywt
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import ndimage, signal, sparse
from scipy.sparse.linalg import LinearOperator

from cvxreweight.operators import (
    Blur,
    Convolution,
    Differences,
    SpreadSpectrum,
    SubsampledFourier,
    Wavelets,
    kt_mask,
    stack,
)

shapes = st.lists(st.integers(1, 7), min_size=1, max_size=3).map(tuple).filter(lambda s: max(s) > 1)
seeds = st.integers(0, 2**16)


def noise(shape, is_complex=False, seed=0):
    rng = np.random.default_rng(seed)
    values = rng.standard_normal(shape)
    return values + 1j * rng.standard_normal(shape) if is_complex else values


def matrix(operator):
    return operator @ np.eye(operator.shape[1])


def random_mask(shape, rng):
    mask = rng.random(shape) < 0.5
    mask.flat[rng.integers(mask.size)] = True
    return mask


def random_axes(shape, rng):
    return rng.permutation(len(shape))[: rng.integers(1, len(shape) + 1)].tolist()


def random_wavelets(shape, rng, undecimated, names=("db1", "db3", "bior2.2", "rbio3.1")):
    names = rng.permutation(names)[: rng.integers(1, 3)].tolist()
    level = rng.integers(1, max(shape).bit_length() + 1)
    return Wavelets(shape, names, level=level, undecimated=undecimated)


def random_blur(shape, rng):
    kernel = noise(rng.integers(1, 6, len(shape)), rng.random() < 0.3)
    return Blur(shape, kernel, boundary=str(rng.choice(["periodic", "zero", "reflect"])))


def size(shape):
    return int(np.prod(shape))


MAKERS = {
    "fir": lambda s, rng: Convolution(noise(rng.integers(1, 9), rng.random() < 0.5), n=size(s)),
    "iir": lambda s, rng: Convolution([1, 2], [2, -1j if rng.random() < 0.5 else 1], n=size(s)),
    "differences": lambda s, rng: Differences(s),
    "decimated": lambda s, rng: random_wavelets(s, rng, False),
    "undecimated": lambda s, rng: random_wavelets(s, rng, True),
    "synthesis": lambda s, rng: random_wavelets(s, rng, False).H,
    "blur": random_blur,
    "spread": lambda s, rng: SpreadSpectrum(
        s, rng.integers(1, size(s) + 1), real=rng.random() < 0.5, seed=rng
    ),
    "fourier": lambda s, rng: SubsampledFourier(
        random_mask(s, rng), axes=random_axes(s, rng), real=rng.random() < 0.5
    ),
    "scaled": lambda s, rng: (2 - 1j) * -Differences(s) / 3,
    "product": lambda s, rng: random_blur(s, rng) @ Wavelets(s, "db2").H,
    "stack": lambda s, rng: stack(
        Wavelets(s, "db2"), noise((2, size(s)), rng.random() < 0.5), eye=sparse.eye(size(s))
    ),
}


@pytest.mark.parametrize("kind", MAKERS)
@settings(max_examples=15)
@given(shape=shapes, seed=seeds, is_complex=st.booleans())
def test_contract(kind, shape, seed, is_complex):
    operator = pickle.loads(pickle.dumps(MAKERS[kind](shape, np.random.default_rng(seed))))
    m, n = operator.shape
    X, Y = noise((n, 3), is_complex, seed), noise((m, 3), is_complex, seed + 1)
    X.flags.writeable = Y.flags.writeable = False
    image, back = operator @ X, operator.H @ Y
    assert_allclose(Y.conj().T @ image, back.conj().T @ X, atol=1e-10)
    assert image.dtype == back.dtype == np.result_type(operator.dtype, X)
    assert_allclose(operator.matvec(X[:, 1]), image[:, 1], atol=1e-12)
    assert_allclose(operator.rmatvec(Y[:, 1]), back[:, 1], atol=1e-12)
    assert_allclose(operator @ X.real + 1j * (operator @ X.imag), image, atol=1e-12)
    if operator.sparse_size is None:
        with pytest.raises(TypeError, match="no sparse form"):
            operator.to_sparse()
    else:
        explicit = operator.to_sparse()
        assert explicit.nnz <= operator.sparse_size
        assert_allclose(explicit @ X, image, atol=1e-12)
    if hasattr(operator, "bands"):
        assert [i for band in operator.bands.values() for i in range(m)[band]] == list(range(m))


@pytest.mark.parametrize(
    ("b", "a"), [([1, 0.8], [2, -1.047, 0.81]), (noise(300), None), ([1], [1, -3, 3, -1])]
)
def test_convolution_is_lfilter(b, a):
    x = noise(400)
    expected = signal.lfilter(b, a or [1], x)
    assert_allclose(Convolution(b, a, n=400) @ x, expected, atol=1e-12 * abs(expected).max())


def test_convolution_normalises_its_coefficients():
    H = Convolution([2, 4, 0], [2, 0], n=5)
    assert (H.b.tolist(), H.a.tolist(), H.sparse_size) == ([1, 2], [1], 10)


@pytest.mark.parametrize("a", [[1, -1], [1, -2, 1], [1, -3, 3, -1], [1, -1.2, 1]])
def test_poles_on_the_circle_are_allowed(a):
    assert Convolution([1], a, n=10**7).shape == (10**7, 10**7)


@given(shape=shapes)
def test_differences_are_numpys(shape):
    D, x = Differences(shape), noise(shape, True)
    assert list(D.bands) == [f"axis{axis}" for axis, side in enumerate(shape) if side > 1]
    for name, band in D.bands.items():
        assert_allclose((D @ x.ravel())[band], np.diff(x, axis=int(name[-1])).ravel())


@pytest.mark.parametrize("undecimated", [False, True])
@pytest.mark.parametrize("name", ["haar", "db3", "sym4", "bior2.2"])
@pytest.mark.parametrize(
    ("shape", "axes"), [((16,), None), ((8, 12), None), ((4, 8, 12), None), ((8, 3, 4), (0, 2))]
)
def test_wavelet_bands_are_pywavelets(shape, axes, name, undecimated):
    x = noise(shape, True)
    with warnings.catch_warnings(action="ignore"):  # of long filters, and of biorthogonal ones
        if undecimated:
            approx, *details = pywt.swtn(x, name, 2, axes=axes, trim_approx=True, norm=True)
        else:
            approx, *details = pywt.wavedecn(x, name, "periodization", 2, axes)
    expected = {f"{name}/approx": approx}
    for level, bands in zip((2, 1), details, strict=True):
        expected |= {f"{name}/{key}{level}": band for key, band in sorted(bands.items())}
    W = Wavelets(shape, name, level=2, undecimated=undecimated, axes=axes)
    assert list(W.bands) == list(expected)
    z = W @ x.ravel()
    for key, band in W.bands.items():
        assert_allclose(z[band], expected[key].ravel(), atol=1e-12)


@given(shape=shapes, seed=seeds, undecimated=st.booleans())
def test_orthogonal_wavelets_are_tight_at_any_size(shape, seed, undecimated):
    W = random_wavelets(shape, np.random.default_rng(seed), undecimated, ("db1", "db2", "coif1"))
    count, x = sum(name.endswith("approx") for name in W.bands), noise(W.shape[1])
    assert_allclose(W.H @ (W @ x), count * x, atol=1e-12)


@pytest.mark.parametrize("A", [Blur(14, sigma=1), noise((5, 14)), pylops.FirstDerivative(14)])
def test_wavelets_serve_for_synthesis(A):
    W, x = Wavelets(14, "db2", level=2), noise(14)
    assert_allclose((A @ W.H) @ (W @ x), A @ x, atol=1e-12)


def test_a_product_keeps_bands_and_a_sparse_form():
    D, B = Differences((5, 4)), Blur((5, 4), [[1, 2]])
    assert (D @ B).bands == D.bands
    assert_allclose((D @ B).to_sparse().toarray(), matrix(D) @ matrix(B), atol=1e-12)
    assert (SpreadSpectrum(20, 5) @ B).sparse_size is None


@given(shape=shapes, seed=seeds)
def test_fourier_rows_are_numpys(shape, seed):
    rng = np.random.default_rng(seed)
    mask, axes, x = random_mask(shape, rng), random_axes(shape, rng), noise(shape, True)
    A = SubsampledFourier(mask, axes=axes)
    assert_allclose(A @ x.ravel(), np.fft.fftn(x, axes=axes, norm="ortho")[mask], atol=1e-12)
    # The real form is an orthonormal basis of the real and imaginary parts of those rows.
    parts = np.vstack([matrix(A).real, matrix(A).imag])
    R = matrix(SubsampledFourier(mask, axes=axes, real=True))
    assert_allclose(R @ R.T, np.eye(np.linalg.matrix_rank(parts, tol=1e-9)), atol=1e-12)
    assert_allclose(parts @ R.T @ R, parts, atol=1e-12)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("n", [1, 2, 9, 12])
def test_spread_spectrum_has_m_orthonormal_rows(n, real):
    for m in range(1, n + 1):
        A = matrix(SpreadSpectrum(n, m, real=real, seed=m))
        assert np.iscomplexobj(A) != real
        assert_allclose(A @ A.conj().T, np.eye(m), atol=1e-12)


def test_spread_spectrum_spreads_a_constant_and_follows_its_seed():
    first, again, other = (SpreadSpectrum(1024, 1024, seed=s) @ np.ones(1024) for s in (0, 0, 1))
    assert abs(first).max() < 4  # the DFT alone would give 32
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)


def test_kt_mask_favours_low_frequencies_and_varies_in_time():
    mask = kt_mask((64, 3, 200), 0.25, seed=0)
    assert (mask.sum(axis=0) == 16).all()
    assert (mask == mask[:, :1]).all()
    density = mask[:, 0].mean(axis=1)
    assert density[0] == 1
    assert density[[3, -3]].min() > density[[10, -10]].max() > density[32] > 0


def test_real_kt_mask_gives_a_row_for_each_sample():
    mask = kt_mask((5, 12, 9), 0.3, axes=(1, 2), time_axis=0, real=True, seed=0)
    assert set(mask.sum(axis=(1, 2))) <= {32, 33}
    assert SubsampledFourier(mask, axes=(1, 2), real=True).shape[0] == mask.sum()
    assert kt_mask((8, 8), 0.5, axes=(0, 1), time_axis=None).sum() == 32


@pytest.mark.parametrize(
    ("boundary", "mode"), [("periodic", "wrap"), ("zero", "constant"), ("reflect", "reflect")]
)
def test_blur_is_ndimages(boundary, mode):
    x = noise((9, 11))
    for kernel in noise((3, 4)), noise((2, 5), True):
        blurred = Blur(x.shape, kernel, boundary=boundary) @ x.ravel()
        assert_allclose(blurred, ndimage.convolve(x, kernel, mode=mode).ravel(), atol=1e-12)
    blurred = Blur(x.shape, sigma=1.3, boundary=boundary) @ x.ravel()
    assert_allclose(blurred, ndimage.gaussian_filter(x, 1.3, mode=mode).ravel(), atol=1e-12)


def test_stack_names_the_bands_of_any_operators():
    D, M, P = Differences(6), noise((2, 6)), pylops.FirstDerivative(6)
    psi = stack(Wavelets(6, "db1"), M, tv=0.5 * D, theirs=P)
    assert list(psi.bands) == ["db1/approx", "db1/d1", "block1", "tv/axis0", "theirs"]
    for name, block in ("block1", M), ("tv/axis0", matrix(D) / 2), ("theirs", P.todense()):
        assert_allclose(matrix(psi)[psi.bands[name]], block)
    assert psi.sparse_size is None
    assert list(stack([D, D]).bands) == ["block0/axis0", "block1/axis0"]
    assert list(stack({"a b": M}, c=stack(M)).bands) == ["a b", "c/block0"]


def own(bands=None, **adjoint):
    operator = LinearOperator((3, 3), matvec=np.cumsum, dtype=float, **adjoint)
    operator.bands = bands
    return operator


def backward_sum(y):
    return np.cumsum(y[::-1])[::-1]


def test_stack_keeps_the_users_bands():
    psi = stack(np.eye(3), own({"head": slice(1), "tail": slice(1, None)}, rmatvec=backward_sum))
    assert psi.bands == {"block0": slice(0, 3), "head": slice(3, 4), "tail": slice(4, 6)}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: stack(mine=own()), "adjoint .* of mine is missing"),
        (lambda: stack(mine=own(rmatvec=np.cumsum)), "adjoint of mine is wrong"),
        (lambda: stack(own({"a": slice(2)}, rmatvec=backward_sum)), "cover its 3 rows"),
        (lambda: stack(Differences(3), np.eye(4)), "block1 has 4 columns"),
        (lambda: stack(np.eye(2), block0=np.eye(2)), "two bands named 'block0'"),
        (lambda: stack(a=[[np.nan]]), "a must be finite"),
        (lambda: stack(), "at least one"),
        (lambda: Convolution([1], [1, -1.1], n=9), "unstable"),
        (lambda: Convolution([1], [1, -1.0001], n=9), "unstable"),
        (lambda: Convolution([1], [0, 1], n=9), r"a\[0\]"),
        (lambda: Convolution([[1, 2]], n=9), "b must be a flat"),
        (lambda: Convolution([0], n=9), "b is all zero"),
        (lambda: Convolution([1], n=2.5), "n must be an integer"),
        (lambda: Differences((1, 1)), "no differences"),
        (lambda: Differences((3, 0)), "shape must be at least 1"),
        (lambda: Differences((3, 3), axes=(1, -1)), "axes must be among"),
        (lambda: Differences(3) @ Differences(3), "cannot multiply"),
        (lambda: Differences(3) * np.nan, "factor"),
        (lambda: Wavelets(8, "db0"), "unknown wavelet 'db0'"),
        (lambda: Wavelets(8, ["db1", "db1"]), "twice"),
        (lambda: Wavelets(8, []), "wavelets is empty"),
        (lambda: Wavelets(8, 2), "wavelets must be names"),
        (lambda: Wavelets(8, "db1", level=40), "level must be at most 4"),
        (lambda: Wavelets(8, "db1", undecimated="no"), "True or False"),
        (lambda: SpreadSpectrum(8, 9), "m must be at most"),
        (lambda: SpreadSpectrum(8, 4, seed=-1), "seed must be"),
        (lambda: SubsampledFourier([0, 3, 5]), "True and False"),
        (lambda: SubsampledFourier([0, 0]), "all False"),
        (lambda: kt_mask((8, 8), 1.5), "fraction"),
        (lambda: kt_mask(8, 0.5), "time_axis=None"),
        (lambda: Blur((8, 8), 2.0), "pass sigma="),
        (lambda: Blur(8), "not neither"),
        (lambda: Blur(8, [1], boundary="wrap"), "unknown boundary"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
