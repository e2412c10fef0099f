"""The bounds hold whatever a solver says."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from cvxreweight.certificates.cone import product
from cvxreweight.certificates.cone.dual import lower_bound
from cvxreweight.certificates.cone.primal import feasible_points
from cvxreweight.certificates.cone.product import Cones
from cvxreweight.certificates.cone.program import ConeProgram, Guess


def program(c, A, b, cones, P=None):
    P = sparse.csr_array(np.zeros((len(c), len(c))) if P is None else np.array(P, float))
    return ConeProgram(
        P, np.array(c, float), 0.0, sparse.csr_array(np.array(A, float)), np.array(b, float), cones
    )


def upper_bound(cone_program, guess):
    return min(point.upper_bound for point in feasible_points(cone_program, guess, False))


def planted(rng):
    """A program of integers with all six cones, and its exact answer."""
    cones = Cones.of(product.ZERO, [1]) + Cones.of(product.NON_NEGATIVE, [1, 1])
    for kind in product.SECOND_ORDER, product.SEMIDEFINITE, product.EXPONENTIAL, product.POWER:
        cones += Cones.of(kind, [3], 0.5)
    s = np.array([0, 0, 2, 5, 3, 4, 1, 2, 2, 0, 1, 1, 1, 4, 2], float)
    z = np.array([-2, 3, 0, 5, -3, -4, 2, -2, 1, -1, -1, 1, 4, 1, -4], float)
    A, v = rng.integers(-4, 5, (15, 12)), rng.integers(-4, 5, 12)
    P = np.diag(rng.integers(0, 2, 12))
    found = program(-P @ v - A.T @ z, A, A @ v + s, cones, P)
    return found, Guess(1.0 * v, s, z), v @ P @ v / 2 + found.c @ v


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.integers(-15, 1))
def test_the_optimum_is_between_the_bounds_for_any_guess(seed, exponent):
    rng = np.random.default_rng(seed)
    found, answer, optimum = planted(rng)
    guess = Guess(*(part + 10.0**exponent * rng.standard_normal(len(part)) for part in answer))
    assert lower_bound(found, guess) <= optimum <= upper_bound(found, guess)


def test_a_good_guess_gives_close_bounds(rng):
    found, answer, optimum = planted(rng)
    guess = Guess(*(part + 1e-12 * rng.standard_normal(len(part)) for part in answer))
    assert optimum - 1e-8 < lower_bound(found, guess) < upper_bound(found, guess) < optimum + 1e-8


@pytest.mark.parametrize("k", [20, 30, 40, 52])
def test_a_small_dual_residual_is_not_charged_at_the_size_of_the_point(k):
    # Least squares on two near columns. The fit is exact, but only at a point of size 2**k.
    A = [[1, 1, 1, 0], [1, 1 + 2.0**-k, 0, 1]]
    fit = program([0] * 4, A, [1, -1], Cones.of(product.ZERO, [1, 1]), np.diag([0, 0, 1, 1]))
    assert lower_bound(fit, Guess(np.array([0.0, 0, 1, -1]), np.zeros(2), np.array([-1.0, 1]))) <= 0


@pytest.mark.parametrize("k", [20, 40, 50])
def test_a_small_violation_does_not_buy_an_upper_bound(k):
    # The only feasible point is (−1, 2), but (0, 1) misses the equations by just 2**−k.
    step = 2.0**-k
    A, b = [[1, 1], [1, 1 + step]], [1, 1 + 2 * step]
    assert Fraction(b[1]) == -1 + 2 * Fraction(A[1][1])
    equations = program([0, 1], A, b, Cones.of(product.ZERO, [1, 1]))
    assert upper_bound(equations, Guess(np.array([0.0, 1]), np.zeros(2), np.zeros(2))) >= 2


def test_a_tiny_slope_down_an_open_direction_leaves_no_bound():
    ray = program([1, -1e-300], -np.eye(2), [0, 0], Cones.of(product.NON_NEGATIVE, [1, 1]))
    assert lower_bound(ray, Guess(np.zeros(2), np.zeros(2), np.array([1, 1e-12]))) == -np.inf
