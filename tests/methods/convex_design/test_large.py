"""Designs that never hold the whole Gram matrix: with a baseline, and on images."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import cvxreweight as cr
from cvxreweight._core.linear import dense
from cvxreweight.methods.convex_design import diagonal
from cvxreweight.operators import Blur, Convolution


@pytest.fixture(autouse=True)
def small_is_large(monkeypatch):
    monkeypatch.setattr("cvxreweight.methods.convex_design.design.WHOLE_UP_TO", 50)


def least_curvature(A, stage, free=None):
    """That of the data term less diag(r), after the ``free`` columns are projected out."""
    part = A[:, stage.support]
    if free is not None:
        part = part - free @ np.linalg.lstsq(free, part)[0]
    return np.linalg.eigvalsh(part.conj().T @ part - np.diag(stage.r))[0]


def spikes(rng, n=900):
    H, x = Convolution([1, 0.9, 0.5], n=n), rng.uniform(1, 2, n) * (rng.random(n) < 0.08)
    return H, H @ x + 0.1 * rng.standard_normal(n), x


def test_an_unknown_baseline_keeps_the_band(rng):
    H, y, x = spikes(rng)
    result = cr.imsc(cr.Problem(H, y + 40, lam=0.45, lower=0, intercept=True), solver="fast")
    known = cr.imsc(cr.Problem(H, y, lam=0.45, lower=0), solver="fast")
    first = result.stages[0]
    assert first.bound == "windows" and result.intercept == pytest.approx(40, abs=0.03)
    assert 0 <= first.margin <= least_curvature(H @ np.eye(900), first, np.ones((900, 1))) < 0.1
    assert np.linalg.norm(result.x - x) < 1.2 * np.linalg.norm(known.x - x)


@pytest.mark.parametrize("kind", [sparse.csc_array, aslinearoperator])
def test_so_do_a_few_dense_free_columns(rng, kind):
    H, y, _ = spikes(rng)
    trend = np.vander(np.linspace(0, 1, 900), 2)
    A = sparse.hstack([trend[:, :1], H.to_sparse(), trend[:, 1:]])
    p = cr.Problem(kind(A), y + trend @ [3, 5], lam=0.45)
    result = cr.imsc(p, solver="fast", weights=np.r_[0, np.ones(900), 0])
    first = result.stages[0]
    assert first.bound == "windows" and first.r[1:-1].min() > 0
    assert least_curvature(dense(A), first) > 0
    assert result.x[[0, -1]] == pytest.approx([3, 5], abs=0.1)


@pytest.mark.parametrize("boundary", ["periodic", "zero", "reflect"])
@pytest.mark.parametrize("phase", [1, 1j])
def test_patches_give_a_true_bound_near_the_best(rng, boundary, phase):
    blur = Blur((30, 24), np.outer([1, 3, 2], [2, 4 * phase, 1, 1]), boundary=boundary)
    d = cr.design(blur, 1, support=rng.random(720) < 0.13, solver="fast")
    A = blur @ np.eye(720)
    assert d.bound == "patches" and 0 <= d.margin <= least_curvature(A, d)
    best = cr.design(A, 1, support=d.support, solver="fast", tol=1e-2)
    assert d.r.sum() > 0.85 * best.sdp.upper


def test_any_sparse_matrix_gets_patches_and_a_singular_one_no_bound(rng):
    A = sparse.random_array((600, 120), density=0.012, rng=rng) + sparse.eye_array(600, 120)
    d = cr.design(A, 1, solver="fast")
    assert d.bound == "patches" and not d.plain and least_curvature(dense(A), d) > 0
    with pytest.warns(UserWarning, match="plain ℓ1 here.* or gmc"):
        d = cr.design(sparse.hstack([A, A.tocsc()[:, :1]]), 1, solver="fast")
    assert not d.r.any() and "plain ℓ1" in repr(d)


def test_point_sources_are_found_better_than_by_debiased_l1(rng):
    blur, x = Blur((64, 64), sigma=1), rng.uniform(0.5, 1.5, 4096) * (rng.random(4096) < 0.012)
    y = blur @ x + 0.01 * rng.standard_normal(4096) + 2
    p = cr.Problem(blur, y, lam=0.03 * np.linalg.norm(blur.kernel), intercept=True)
    result = cr.imsc(p, solver="fast")
    assert result.stages[0].bound == "patches" and cr.check(p, result.x, design=result)
    refitted = cr.debias(p, result.l1, solver="fast")
    assert np.linalg.norm(result.x - x) < np.linalg.norm(refitted.x - x)


def test_a_slow_dense_sdp_is_announced_before_it_starts(rng, monkeypatch):
    monkeypatch.setitem(diagonal.SLOW_ORDER, "fast", 20)
    monkeypatch.setattr(diagonal.Sdp, "solve", None)
    with pytest.raises(UserWarning, match="dense SDP of order 20, which may take minutes"):
        cr.design(rng.standard_normal((40, 20)), 1, solver="fast")


def test_a_huge_operator_is_refused_before_any_vector_is_made():
    with pytest.raises(cr.TooLargeError, match="limit"):
        cr.design(Convolution([1, 0.5], n=2 * 10**9), 1)
