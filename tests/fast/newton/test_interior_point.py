"""Long one-dimensional and ill-conditioned problems, which go to the interior-point method."""

import logging
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import cvxreweight as cr
from cvxreweight._core.canonical import canonical
from cvxreweight.fast.newton.interior_point import interior_point
from cvxreweight.fast.newton.layout import _Graph, arrange
from cvxreweight.fast.newton.system import NewtonSystem
from cvxreweight.operators import Convolution, Differences
from tests.reference import Instance, gaussian


def bends(n):
    return sparse.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(n - 2, n), format="csc")


def layout_of(A, **options):
    problem = cr.Problem(A, np.ones(A.shape[0]), lam=1, **options)
    return interior_point(canonical(problem).form).layout


@given(st.integers(0, 10**6), st.integers(0, 2), st.integers(0, 2), st.integers(2, 7))
def test_every_layout_solves_as_a_dense_system_does(seed, dense_rows, dense_columns, taps):
    rng, n = np.random.default_rng(seed), 120
    band = sparse.diags_array(gaussian(rng, (taps, n)), offsets=range(taps), shape=(n, n + taps))
    K = sparse.vstack([band, sparse.eye_array(n + taps), gaussian(rng, (dense_rows, n + taps))])
    K = sparse.hstack(
        [K.tocsc()[:, rng.permutation(n + taps)], np.ones((K.shape[0], dense_columns))]
    )
    K, (m, k) = sparse.csr_array(K).sorted_indices(), K.shape
    h, e = rng.uniform(0.1, 1, k), np.r_[np.full(n, 0.3), rng.uniform(0.1, 1, m - n)]
    r, q, positions = gaussian(rng, k), gaussian(rng, m), np.arange(k, dtype=float)
    whole = np.block([[np.diag(h), K.T.toarray()], [K.toarray(), -np.diag(e)]])
    graph = _Graph(K, positions)
    for layout in arrange(K, positions), *graph.layouts(graph.narrow_order()):
        system = NewtonSystem(K, layout, n + taps, n)
        system.factor(h, e)
        assert_allclose(
            whole @ np.concatenate(system.solve(r, q, refined=False)), np.r_[r, q], atol=1e-9
        )


def test_a_band_is_found_in_any_order_and_beside_a_dense_column(rng):
    identity, order = sparse.eye_array(2000), rng.permutation(2000)
    assert layout_of(identity, analysis=bends(2000)).width == 3
    assert layout_of(identity, analysis=bends(2000)[:, order]).width <= 6
    beside = layout_of(Convolution([1], [1, -1.7, 0.712], n=2000), intercept=True)
    assert (beside.width, beside.size - beside.banded) == (3, 1)
    image = layout_of(sparse.eye_array(1600), analysis=Differences((40, 40)))
    assert (image.width, image.definite) == (40, True)


def test_a_factor_that_would_fill_the_memory_is_not_begun(rng):
    A = sparse.random_array((20_000, 20_000), density=3e-4, rng=rng)
    assert interior_point(canonical(cr.Problem(A, np.ones(20_000), lam=1)).form) is None


def calcium(rng, n):
    H = Convolution([1, 0.2], [1, -1.7, 0.712], n=n)
    return H, H @ (1.0 * (rng.random(n) < 0.05)) + 0.3 * gaussian(rng, n)


@pytest.mark.parametrize("baseline", [False, True])
@pytest.mark.parametrize("form", [{"lam": 2}, {"radius": 4}])
@pytest.mark.parametrize("box", [{}, {"lower": 0}, {"lower": -0.1, "upper": 0.9}])
def test_a_recursive_filter_gives_the_optimum_and_the_zeros_of_its_matrix(rng, baseline, form, box):
    H, y = calcium(rng, 150)
    weights, options = rng.uniform(0.5, 2, 150), {**form, **box, "intercept": baseline}
    weights[[3, 70]] = 0, np.inf
    found = cr.solve(cr.Problem(H, y + 5 * baseline, **options), weights, "fast")
    dense = cr.solve(cr.Problem(H @ np.eye(150), y + 5 * baseline, **options), weights, "fast")
    assert (found.status, found.algorithm, dense.algorithm) == (
        "optimal",
        "interior point",
        "working set",
    )
    assert found.objective == pytest.approx(dense.objective, rel=1e-8)
    assert_array_equal(found.x == 0, dense.x == 0)


def test_later_reweightings_start_from_the_last_answer(rng, caplog):
    problem = cr.Problem(*calcium(rng, 1000), lam=2, lower=0)
    with caplog.at_level(logging.INFO, "cvxreweight"):
        assert cr.reweight(problem, solver="fast", max_iter=6, xtol=0).status == "optimal"
    steps = [int(count) for count in re.findall(r"interior point: (\d+) iter", caplog.text)]
    assert len(steps) == 6
    assert steps[-1] < steps[0]


@pytest.mark.parametrize("lam", [0.01, 1, 100])
def test_raw_polynomial_columns(rng, lam):
    t = np.linspace(0, 10, 200)
    A, y = np.vander(t, 13, increasing=True), np.sin(t) + 0.1 * gaussian(rng, 200)
    found = cr.solve(cr.Problem(A, y, lam=lam), solver="fast", tol=1e-6)
    sizes = np.linalg.norm(A, axis=0)  # a change of units, which the plain model needs
    optimum, _ = Instance(A / sizes, y, 1 / sizes, {"lam": lam}, None).optimum()
    assert found.status == "optimal"
    assert found.objective <= optimum * (1 + 1e-6)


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
