"""The proofs about diagonal bounds, against rational arithmetic."""

import warnings
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import cvxreweight as cr
from cvxreweight.certificates.msc.diagonal import is_bound
from cvxreweight.certificates.msc.rounding import product
from cvxreweight.certificates.msc.structured import BandGram, BorderedGram, SparseGram

exact = np.vectorize(Fraction, otypes=[object])


def is_semidefinite(S):
    while len(S):
        if S[0, 0] < 0 or (S[0, 0] == 0 and S[0].any()):
            return False
        S = S[1:, 1:] - np.outer(S[1:, 0], S[0, 1:]) / (S[0, 0] or 1)
    return True


def real_pairs(A):
    return np.block([[A.real, -A.imag], [A.imag, A.real]])


def quietly(call, *args, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return call(*args, **options)


@given(st.integers(0, 10**6))
def test_a_product_is_enclosed_far_more_tightly_than_it_is_rounded(seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((3, 9)) * 10.0 ** rng.uniform(-99, 99, (3, 1))
    B = rng.standard_normal((9, 2))
    head, tail, error = product(A, B)
    assert (abs(exact(A) @ exact(B) - exact(head) - exact(tail)) <= exact(error)).all()
    assert (error <= 1e-19 * abs(A) @ abs(B)).all()


@pytest.mark.parametrize("power", [10, 20, 30, 40, 46, 52])
@pytest.mark.parametrize("floor", [0, 0.99, None])
def test_the_gap_covers_the_true_shortfall_however_small_the_optimum(power, floor):
    # G = 11ᵀ + δI has the optimum r = δ: the vectors that sum to zero allow no more.
    delta = 2.0**-power
    b = quietly(cr.diagonal_bound, np.ones((5, 5)) + delta * np.eye(5), floor, "fast")
    assert b.objective <= 5 * delta <= b.upper
    assert 5 * delta - b.objective <= b.gap * max(b.upper, abs(b.objective))
    assert b.status == "optimal" or power > 10


@given(st.integers(0, 10**6), st.sampled_from([0, 1e-17, 1e-13, 1e-9, 1e-7, 1]), st.booleans())
def test_a_design_is_convex_for_the_columns_as_given(seed, apart, is_complex):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((6, 4)) + (1j * rng.standard_normal((6, 4)) if is_complex else 0)
    A[:, 1] = A[:, 0] + apart * A[:, 1]
    lam, kind = rng.uniform(0.1, 9, 4), sparse.csc_array if seed % 2 else np.asarray
    d = quietly(cr.design, kind(A), lam, solver="fast")
    G = exact(real_pairs(A)).T @ exact(real_pairs(A))
    assert (exact(d.lam) * exact(d.a) <= exact(d.r)).all()
    assert is_semidefinite(G - np.diag(np.tile(exact(d.r), 2)))
    assert is_semidefinite(G - np.diag(np.tile(exact(d.lam) * exact(d.a) + Fraction(d.margin), 2)))
    assert apart > 1e-9 or d.r[2:].max() > 0  # the other columns keep their curvature


def test_exactly_dependent_columns_are_proved_so_with_an_intercept_too(rng):
    A = np.c_[rng.standard_normal((12, 2)), np.eye(3)[np.arange(12) % 3]]
    p = cr.Problem(A, A @ [3, 0, 1, 0, 0] + 7, lam=1, intercept=True)
    result = cr.msc(p, solver="fast")
    stage, centred = result.stages[0], exact(A) - exact(A).sum(axis=0) / 12
    assert stage.sdp.status == "optimal" and not stage.r[2:].any() and stage.r[:2].min() > 1
    assert is_semidefinite(centred.T @ centred - np.diag(exact(stage.r)))
    assert cr.check(p, result.x, design=result)


def test_a_matrix_that_rounding_made_indefinite_gets_no_bound_and_a_reason():
    G = np.array([[1, 1, 0], [1, 1 - 2.0**-52, 0], [0, 0, 1]])
    with pytest.warns(cr.AccuracyWarning, match="drop the dependent columns"):
        assert not cr.diagonal_bound(G, solver="fast").r.any()


def test_check_does_not_take_a_small_optimum_for_zero():
    for floor in 0, None:
        p = cr.DiagonalProblem(np.ones((3, 3)) + 2.0**-30 * np.eye(3), floor)
        assert cr.check(p, np.zeros(3)).verdict == "suboptimal"
    assert cr.check(cr.DiagonalProblem(np.ones((3, 3))), np.zeros(3)).verdict == "optimal"


@given(st.integers(0, 10**6), st.sampled_from([-1e-3, -1e-13, -1e-16, 1e-16, 1e-13, 1e-9]))
def test_no_factorisation_proves_a_bound_past_the_edge(seed, excess):
    rng = np.random.default_rng(seed)
    band = np.array([rng.uniform(3, 4, 6), rng.uniform(-1, 1, 6)])
    core = np.diag(band[0]) + np.diag(band[1, :5], 1) + np.diag(band[1, :5], -1)
    border, corner = rng.uniform(-1, 1, (6, 1)), np.array([[9.0]])
    full = np.block([[core, border], [border.T, corner]])
    cores = [BandGram(band), SparseGram(sparse.csc_array(core))]
    for G, proofs in (
        (core, [lambda r: is_bound(core, r), *(each.proves for each in cores)]),
        (full, [BorderedGram(each, border, corner).proves for each in cores]),
    ):
        r = np.full(len(G), np.linalg.eigvalsh(G)[0] * (1 + excess))
        for proves in proofs:
            assert is_semidefinite(exact(G) - np.diag(exact(r))) if proves(r) else excess > -1e-3
