"""Analysis problems in every form: against closed forms, a plain CVXPY model, and each other."""

from dataclasses import replace
from functools import cache

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator

import cvxreweight as cr
from cvxreweight.operators import (
    Blur,
    Differences,
    SpreadSpectrum,
    SubsampledFourier,
    Wavelets,
    kt_mask,
    stack,
)

FORMS = {"penalised": {"lam": 0.05}, "ball": {"radius": 0.3}, "equality": {"radius": 0}}
BANDS = {"plain": {}, "free and pinned": {"db1/approx": 0, "db1/dd1": np.inf}}


def draw(rng, shape, is_complex):
    return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if is_complex else 0)


def reference(p, weights):
    """The optimum of the problem written down directly, with none of the library's modelling."""
    A, psi = (operator @ np.eye(p.x_shape[0]) for operator in (p.A, p.analysis))
    x, pinned = cp.Variable(p.x_shape, complex=p.x_dtype.kind == "c"), np.isinf(weights)
    cost = np.where(pinned, 0, weights) @ cp.abs(psi @ x)
    constraints = [psi[pinned] @ x == 0] if pinned.any() else []
    if p.lam:
        cost = cp.sum_squares(A @ x - p.y) / 2 + p.lam * cost
    else:
        constraints.append(cp.norm(A @ x - p.y) <= p.radius if p.radius else A @ x == p.y)
    return cp.Problem(cp.Minimize(cost), constraints).solve("CLARABEL")


@cache
def small(form, is_complex, bands):
    rng, psi = np.random.default_rng(0), stack(Wavelets((4, 6), "db1"), tv=Differences((4, 6)))
    A = SpreadSpectrum(24, 14, real=not is_complex, seed=rng)
    p = cr.Problem(A, draw(rng, 14, is_complex), analysis=psi, **FORMS[form])
    weights = rng.uniform(0.5, 2, p.n_terms)
    for name, weight in BANDS[bands].items():
        weights[psi.bands[name]] = weight
    return p, weights, reference(p, weights)


@pytest.mark.parametrize("bands", BANDS)
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_is_solved_and_proved(form, is_complex, bands, solver):
    p, weights, optimum = small(form, is_complex, bands)
    s = cr.solve(p, weights, solver, 1e-8)
    sizes, pinned = abs(p.analysis @ s.x), np.isinf(weights)
    penalty, misfit = weights[~pinned] @ sizes[~pinned], np.linalg.norm(p.y - p.A @ s.x)
    assert s.status == "optimal"
    assert s.objective == pytest.approx(misfit**2 / 2 + p.lam * penalty if p.lam else penalty)
    assert s.objective == pytest.approx(optimum, rel=1e-6)
    assert p.lam or misfit <= p.radius + 1e-7
    assert (sizes[pinned] <= 1e-7).all()


@pytest.mark.parametrize("bands", BANDS)
@pytest.mark.parametrize("form", FORMS)
def test_an_early_stop_is_owned_up_to_and_its_bound_holds(form, bands):
    p, weights, optimum = small(form, True, bands)
    with pytest.warns(cr.AccuracyWarning):
        s = cr.solve(p, weights, cr.Fast(max_iter=15), 1e-8)
    assert s.status == "inaccurate"
    assert s.lower_bound <= optimum * (1 + 1e-7)
    assert s.objective - optimum <= s.gap * s.objective


def scenes():
    rng, shape = np.random.default_rng(0), (7, 6)
    mask = kt_mask(shape, 0.6, seed=rng)
    return {
        "spread": (SpreadSpectrum(shape, 26, real=True, seed=rng), Differences(shape)),
        "k-t": (SubsampledFourier(mask, axes=0), Wavelets(shape, ["db1", "db2"], level=2)),
        "blur": (Blur(shape, sigma=0.5), Wavelets(shape, "db2", undecimated=True)),
        "3-D": (rng.standard_normal((20, 36)) / 6, Wavelets((3, 3, 4), "bior2.2")),
    }


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("scene", scenes())
def test_fast_and_exact_images_agree(scene, form):
    A, psi = scenes()[scene]
    rng = np.random.default_rng(1)
    truth = np.repeat(rng.standard_normal(A.shape[1] // 6), 6)
    y = A @ truth + 0.05 * rng.standard_normal(A.shape[0])
    p = cr.Problem(A, y, analysis=psi, **FORMS[form])
    weights = rng.uniform(0.5, 2, p.n_terms)  # unequal, so that the minimiser is unique
    exact, fast = (cr.solve(p, weights, solver, 1e-10) for solver in ("clarabel", "fast"))
    assert np.linalg.norm(fast.x - exact.x) <= 1e-6 * np.linalg.norm(exact.x)


@settings(max_examples=8)
@given(seed=st.integers(0, 999), is_complex=st.booleans(), unit=st.sampled_from([1e-9, 1, 1e7]))
def test_denoising_in_a_basis_is_soft_thresholding(seed, is_complex, unit):
    rng, W = np.random.default_rng(seed), Wavelets((4, 8), "db2", level=2)
    y, weights = draw(rng, 32, is_complex), rng.choice([0, 0.5, 1, np.inf], 32)
    z = W @ y
    expected = W.H @ (z * np.maximum(1 - weights / abs(z), 0))
    p = cr.Problem(np.eye(32), unit * y, lam=unit, analysis=W)
    for solver in "clarabel", "fast":
        assert_allclose(cr.solve(p, weights, solver, 1e-10).x / unit, expected, atol=1e-6)


def test_total_variation_moves_each_side_of_a_step_by_lam_over_its_length(solver):
    p = cr.Problem(np.eye(8), np.repeat([0.0, 2.0], [3, 5]), lam=0.6, analysis=Differences(8))
    expected = np.repeat([0.6 / 3, 2 - 0.6 / 5], [3, 5])
    assert_allclose(cr.solve(p, None, solver, 1e-9).x, expected, atol=1e-6)
    assert_allclose(cr.solve(replace(p, lam=50), None, solver, 1e-9).x, 1.25, atol=1e-6)


def test_synthesis_in_a_basis_is_analysis(solver, rng):
    A, W = SpreadSpectrum(16, 10, real=True, seed=0), Wavelets((4, 4), "db2")
    y = rng.standard_normal(10)
    synthesis = cr.solve(cr.Problem(A @ W.H, y, lam=0.1), None, solver)
    analysis = cr.solve(cr.Problem(A, y, lam=0.1, analysis=W), None, solver, 1e-9)
    assert_allclose(W.H @ synthesis.x, analysis.x, atol=1e-6)


def test_pins_that_contradict_the_data_are_refused(solver):
    p = cr.Problem(np.eye(4), [0, 1, 2, 3], radius=0.1, analysis=Differences(4))
    with pytest.raises(cr.InfeasibleError):
        cr.solve(p, [1, np.inf, 1], solver)


def test_the_fast_path_needs_only_products():
    n = 200_000  # as a matrix, this would take 320 GB
    y, identity = np.repeat([0.0, 1.0], n // 2), LinearOperator((n, n), np.copy, np.copy)
    W = Wavelets(n, "db1")
    s = cr.solve(cr.Problem(identity, y, lam=0.1, analysis=W), solver="fast")
    assert s.status == "optimal"
    assert s.objective == pytest.approx(n / 4 * (0.1 * np.sqrt(2) - 0.1**2 / 2), rel=1e-4)


@pytest.mark.parametrize(("adjoint", "fault"), [(None, "missing"), (np.cumsum, "wrong")])
def test_a_bad_adjoint_of_the_analysis_is_named(adjoint, fault):
    psi = LinearOperator((3, 3), np.cumsum, adjoint, dtype=float)
    with pytest.raises((TypeError, ValueError), match=f"adjoint.* of analysis is {fault}"):
        cr.Problem(np.eye(3), [1, 2, 3], lam=1, analysis=psi)
