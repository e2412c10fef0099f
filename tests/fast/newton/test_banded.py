"""Long one-dimensional problems, which the fast path finishes with banded Newton systems."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import cvxreweight as cr
from cvxreweight._core.canonical import canonical
from cvxreweight.fast.newton.system import find_band, solve
from cvxreweight.operators import Differences
from tests.reference import gaussian


def bends(n):
    return sparse.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(n - 2, n), format="csc")


def band_of(A, **options):
    return find_band(canonical(cr.Problem(A, np.ones(A.shape[0]), lam=1, **options)).form)


@pytest.mark.parametrize("spiked", [False, True])
def test_a_band_is_found_in_any_order_and_solves_as_a_dense_system_does(rng, spiked):
    D, identity = bends(300)[:, rng.permutation(300)], sparse.eye_array(300)
    band = band_of(identity, analysis=D)
    assert band.width <= 4
    g, v = gaussian(rng, 300), gaussian(rng, 300) * spiked
    expected = np.linalg.solve(np.eye(300) + D.T @ D + np.outer(v, v), g)
    for layout in (band, None):
        found = solve(layout, [identity, D.T @ D], v if spiked else None, g)
        assert_allclose(found, expected, atol=1e-11)


def test_whatever_couples_unknowns_widens_the_band(rng):
    identity = sparse.eye_array(400)
    assert band_of(identity).width == 0
    assert band_of(identity, groups=np.arange(400) // 5).width == 4
    assert band_of(identity, analysis=Differences((20, 20))).width == 20
    assert band_of(gaussian(rng, (3, 400)), analysis=Differences(400)) is None
    assert band_of(identity, analysis=aslinearoperator(bends(400))) is None


def test_a_trend_with_a_planted_optimum_is_found():
    n, lam, knots = 2000, 1e3, [0, 500, 1100, 1600, 1999]
    x = np.interp(np.arange(n), knots, [0, 3, -1, 2, 0])
    # These multipliers are ±1 at the bends of x, with their signs, and smaller elsewhere.
    p = np.interp(np.arange(1, n - 1), knots, [0, -1, 1, -1, 0])
    problem = cr.Problem(sparse.eye_array(n), x + lam * bends(n).T @ p, lam=lam, analysis=bends(n))
    optimum = np.sum((problem.y - x) ** 2) / 2 + lam * np.abs(bends(n) @ x).sum()
    found = cr.solve(problem, solver="fast", tol=1e-6)
    assert found.status == "optimal"
    assert found.lower_bound <= optimum <= found.objective * (1 + 1e-9)
    assert np.sum((found.x - x) ** 2) / 2 <= 1e-6 * optimum  # by strong convexity


@pytest.mark.parametrize(
    ("options", "is_complex"),
    [({"lam": 300}, True), ({"radius": 7.5}, False), ({"lam": 300, "lower": 0}, False)],
)
def test_trend_filtering_agrees_with_the_exact_path(rng, options, is_complex):
    n = 600
    noise = rng.standard_normal(n) + (1j * rng.standard_normal(n) if is_complex else 0)
    y = np.abs(np.linspace(-2, 3, n)) - 0.5 + 0.3 * noise
    problem = cr.Problem(sparse.eye_array(n), y, analysis=bends(n), **options)
    fast, exact = (cr.solve(problem, solver=solver, tol=1e-5) for solver in ("fast", "clarabel"))
    assert fast.status == "optimal"
    assert fast.lower_bound <= exact.objective
    assert exact.lower_bound <= fast.objective
