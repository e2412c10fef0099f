"""`prove` on diagonal bounds and designs, against elimination in Python's fractions."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import cvxreweight as cr
from validation.soundness.oracle.rational import exact, is_semidefinite, real_matrix


def bound(r):
    return cr.DiagonalBound(np.array(r, float), 0.0, 0.0, 0.0, 0.0, "inaccurate", "test")


@pytest.mark.parametrize(
    ("G", "r", "status"),
    [
        ([[2, 1], [1, 5]], [1, 4], "semidefinite"),
        ([[2, 1], [1, 5]], [1, np.nextafter(4, 5)], "indefinite"),
        ([[2, 1j], [-1j, 5]], [1, np.nextafter(4, 3)], "semidefinite"),
        ([[1, 1], [1, 1]], [0, 5e-324], "indefinite"),
        ([[1, 1], [1, 1]], [0, -5e-324], "semidefinite"),
        ([[0, 1e-300], [1e-300, 1]], [0, 0], "indefinite"),
        ([[1, 0], [0, 2]], [1, 2], "semidefinite"),
    ],
)
def test_the_edge_to_the_last_bit(G, r, status):
    assert cr.prove(bound(r), G).status == status


@given(st.integers(0, 10**6))
def test_eigenvalues_within_rounding_of_zero(seed):
    rng = np.random.default_rng(seed)
    B = (rng.standard_normal((3, 5)) + 1j * rng.standard_normal((3, 5))) * 10 ** rng.uniform(
        -9, 9, 5
    )
    G = B.conj().T @ B
    G = (G + G.conj().T) / 2
    r = -G.diagonal().real * 10 ** rng.uniform(-17, -15)
    expected = is_semidefinite(exact(real_matrix(G)) - np.diag(exact(np.r_[r, r])))
    assert bool(cr.prove(bound(r), G)) == expected


@pytest.mark.parametrize("case", cr.bank("sdp"), ids=str)
def test_the_bounds_for_the_audit_bank(case):
    G = case.problem.G
    found = cr.diagonal_bound(G, case.problem.floor, "fast", weights=case.weights)
    assert cr.prove(found, G)
    assert not cr.prove(replace(found, r=found.r + 1e-5 * G.diagonal().real), G)


@pytest.mark.parametrize("unit", [0, 1j])
def test_a_design_is_convex_and_a_slightly_larger_a_is_not(unit, rng):
    A = rng.standard_normal((12, 5)) + unit * rng.standard_normal((12, 5))
    design = cr.design(A, 0.7, solver="fast")
    assert "convex" in cr.prove(design, A).reason and cr.prove(design, sparse.csr_array(A))
    assert cr.prove(replace(design, a=design.a * (1 + 1e-6)), A).status == "indefinite"


def test_a_stage_with_groups_and_an_intercept(rng):
    A = rng.standard_normal((15, 6)) + 1
    p = cr.Problem(A, A @ [3, 2, 0, 0, 1, 4], lam=1, groups=[0, 0, 1, 1, 2, 2], intercept=True)
    stage = cr.imsc(p, solver="fast").stages[-1]
    assert stage.a.any() and cr.prove(stage, p)
    assert not cr.prove(replace(stage, a=3 * stage.a), p)


def test_bad_input():
    design = cr.design(np.eye(3), 1.0)
    with pytest.raises(TypeError, match=r"prove\(design, A\)"):
        cr.prove(design)
    with pytest.raises(ValueError, match="columns"):
        cr.prove(design, np.eye(2))
    with pytest.raises(ValueError, match="order 2"):
        cr.prove(bound([1, 1]), np.eye(3))
    with pytest.raises(cr.TooLargeError):
        cr.prove(bound(np.ones(1001)), sparse.eye_array(1001))
