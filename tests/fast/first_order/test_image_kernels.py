"""The shortcuts for images give what the general routes give."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cvxreweight as cr
from cvxreweight._core.canonical import canonical
from cvxreweight.certificates.lower.spectral import spectral_inverse
from cvxreweight.fast.first_order import kernels
from cvxreweight.operators import Differences, SpreadSpectrum, Wavelets
from tests.reference import gaussian


def form_of(psi, is_complex, tail=()):
    y = np.ones((1, *tail)) * (1j if is_complex else 1)
    return canonical(cr.Problem(np.ones((1, psi.shape[1])), y, lam=1, analysis=psi)).form


def real_map(psi, is_complex, tail=()):
    return form_of(psi, is_complex, tail).analysis


@pytest.mark.parametrize(("is_complex", "tail"), [(False, ()), (True, ()), (False, (2,))])
@pytest.mark.parametrize(
    ("shape", "level", "axes"),
    [(1300, 3, None), (3, 2, None), ((5, 700), 2, None), ((4, 3, 5), 1, None), ((6, 7), 2, 0)],
)
def test_compiled_wavelets_are_the_plain_ones(
    rng, monkeypatch, shape, level, axes, is_complex, tail
):
    monkeypatch.setattr(kernels, "_WORTHWHILE", 0)
    psi = Wavelets(shape, ["db1", "db4", "bior2.2"], level=level, undecimated=True, axes=axes)
    plain = real_map(psi, is_complex, tail)
    twin = kernels.compiled(plain)
    assert twin is not plain
    u, v = gaussian(rng, plain.shape[1]), gaussian(rng, plain.shape[0])
    assert_allclose(twin.forward(u), plain.forward(u), atol=1e-13)
    assert_allclose(twin.adjoint(v), plain.adjoint(v), atol=1e-13)


@pytest.mark.parametrize(("is_complex", "tail"), [(False, ()), (True, ()), (True, (2,))])
@pytest.mark.parametrize(("shape", "axes"), [(9, None), ((4, 1, 2, 5), None), ((6, 7), 1)])
def test_compiled_differences_are_the_plain_ones(rng, monkeypatch, shape, axes, is_complex, tail):
    monkeypatch.setattr(kernels, "_WORTHWHILE", 0)
    plain = real_map(Differences(shape, axes=axes), is_complex, tail)
    twin, v = kernels.compiled(plain), gaussian(rng, plain.shape[0])
    assert twin is not plain
    assert_allclose(twin.adjoint(v), plain.adjoint(v), atol=1e-13)


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize(
    ("shape", "axes"), [(1300, None), ((3, 700), None), ((4, 1, 2, 5), None), ((6, 7), 0)]
)
def test_fused_sweeps_are_projected_gradient_steps(rng, shape, axes, count):
    D = Differences(shape, axes=axes)
    z, start = gaussian(rng, D.shape[1]), gaussian(rng, D.shape[0])
    t, expected, p = rng.choice([0, 0.5, 2, np.inf], D.shape[0]), start, start.copy()
    for _ in range(count):
        expected = np.clip(expected + D @ (z - 0.1 * D.rmatvec(expected - start)), -t, t)
    kernels.FusedDifferences(shape, axes=axes).sweep(p, z, t, 0.1, count)
    assert_allclose(p, expected, atol=1e-13)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize(
    "psi", [Differences((23, 30)), Wavelets((23, 31), ["db1", "db2"], level=2, undecimated=True)]
)
def test_the_spectral_inverse_inverts(rng, psi, is_complex):
    form, bands = form_of(psi, is_complex), psi.bands
    psi = form.analysis
    rows = np.ones((psi.matrix.shape[0], psi.channels), bool)
    for name, band in bands.items():
        rows[band] = "approx" not in name
    d = psi.adjoint(gaussian(rng, psi.shape[0]) * rows.ravel())
    _, p = spectral_inverse(form, rows.ravel()).finished(0 * form.b, np.zeros(rows.size), d)
    assert_allclose(psi.adjoint(p), d, atol=1e-12)
    assert not p[~rows.ravel()].any()


def test_no_inverse_is_offered_where_there_is_none():
    along_one_axis = form_of(Differences((20, 20), axes=0), False)
    assert spectral_inverse(along_one_axis, np.ones(380, bool)) is None
    assert spectral_inverse(form_of(Differences((20, 20)), False), np.arange(760) > 0) is None


@pytest.mark.parametrize("options", [{"lam": 0.02}, {"radius": 0.3}, {"lam": 0.02, "lower": 0.1}])
def test_the_bounds_of_both_paths_hold_each_other(rng, options):
    image = np.add.outer(np.arange(16) > 5, np.arange(17) > 11) + 0.05 * gaussian(rng, (16, 17))
    A = SpreadSpectrum(image.shape, 100, real=True, seed=0)
    problem = cr.Problem(A, A @ image.ravel(), analysis=Differences(image.shape), **options)
    weights = rng.uniform(0.1, 1, problem.n_terms)
    fast, exact = cr.solve(problem, weights, "fast"), cr.solve(problem, weights)
    assert fast.lower_bound <= exact.objective <= fast.objective <= exact.objective * (1 + 1.1e-4)
