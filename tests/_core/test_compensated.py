"""Compensated arithmetic against rational arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from cvxreweight._core.compensated import dot, dot_error, residual


def exactly(values):
    return np.vectorize(Fraction, otypes=[object])(values)


@pytest.mark.parametrize("kind", [np.asarray, sparse.csc_array])
@given(st.integers(0, 999), st.sampled_from([0, 8, 30]), st.sampled_from([1, 1e-150, 1e100]))
def test_a_residual_lies_within_its_bound_and_has_nearly_every_digit(kind, seed, span, unit):
    rng = np.random.default_rng(seed)
    M = unit * rng.standard_normal((7, 9)) * 10 ** rng.uniform(-span, span, (7, 9))
    M *= rng.random(M.shape) < np.linspace(0, 1, 7)[:, None]
    x = unit * rng.standard_normal(9)
    low = 1e-17 * x * rng.standard_normal(9)
    found = residual(kind(M), x, M @ x, low)
    true = exactly(M @ x) - exactly(M) @ (exactly(x) + exactly(low))
    assert (abs(exactly(found.value) - true) <= exactly(found.error)).all()
    assert (found.error <= 1e-15 * abs(found.value) + 1e-318).all()


def test_a_true_zero_is_known_to_be_exact():
    found = residual(np.diff(np.eye(9), 4, axis=0), np.full(9, 0.7))
    assert not found.value.any()
    assert not found.error.any()


def test_overflow_gives_no_finite_bound():
    assert not np.isfinite(residual(np.array([[1e200, 1.0]]), np.array([1e200, 1.0])).error).any()


@pytest.mark.parametrize("n", [3, 256, 3000])
def test_a_dot_product_lies_within_its_bound(rng, n):
    a, b = rng.standard_normal((2, n))
    assert abs(Fraction(dot(a, b)) - exactly(a) @ exactly(b)) <= dot_error(n) * (abs(a) @ abs(b))
