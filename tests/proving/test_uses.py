"""What rests on `prove`: the note of a cross-check, and designs in single precision."""

import sys
from dataclasses import replace

import numpy as np
import pytest

import cvxreweight as cr


def note(A, x):
    problem = cr.Problem(A, [3], lam=1)
    found = cr.crosscheck(
        problem, None, reference=lambda p, w: [2, 0], iterates=[x], weights=[[1, 1]]
    )
    assert found.ok and found.note in str(found)
    return found.note


def test_a_crosscheck_says_why_right_answers_differ(monkeypatch):
    assert note([[1, 1]], [2, 0]) == ""
    assert "proved to have several minimisers" in note([[1, 1]], [0, 2])
    assert "proved unique" in note([[1, 1 - 1e-9]], [0, 2])
    monkeypatch.setitem(sys.modules, "flint", None)
    assert "may not be unique; with the 'prove' extra" in note([[1, 1]], [0, 2])


@pytest.mark.parametrize("size", [1, 1e-30, 1e30])
def test_a_design_for_single_precision_stays_convex(size, rng):
    A, lam = size * np.diag(rng.uniform(1, 2, 20)), rng.uniform(1, 2, 20)

    def rounded(d):
        return replace(d, a=d.a.astype(np.float32), lam=d.lam.astype(np.float32))

    usual, safe = (cr.design(A, lam, solver="fast", single=single) for single in (False, True))
    assert np.array_equal(rounded(safe).a, safe.a) and cr.prove(rounded(safe), A)
    if size == 1:
        assert np.allclose(safe.a, usual.a, rtol=3e-7, atol=0) and not cr.prove(rounded(usual), A)
