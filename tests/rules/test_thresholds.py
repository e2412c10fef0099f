from decimal import Decimal, localcontext

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cvxreweight as cr
from cvxreweight.rules import thresholds

PAIRS = [(thresholds.log, cr.LogSum), (thresholds.atan, cr.Atan), (thresholds.firm, cr.MCP)]
FUNCTIONS = [pair[0] for pair in PAIRS]


def brute_force(y, penalty):
    grid = np.linspace(-10, 10, 40001)
    return grid[np.argmin((y[:, None] - grid) ** 2 / 2 + penalty(grid), axis=1)]


@pytest.mark.parametrize(("threshold", "rule"), PAIRS)
@pytest.mark.parametrize("a", [1e-3, 0.25, 0.5])
def test_threshold_is_the_minimiser(threshold, rule, a):
    y = np.linspace(-9, 9, 48)
    best = brute_force(y, lambda x: 2 * rule(scale=1 / a).value(x))
    assert threshold(y, 2, a) == pytest.approx(best, abs=5e-4)


def test_soft_and_hard_are_minimisers():
    y = np.linspace(-9, 9, 48)
    assert thresholds.soft(y, 2) == pytest.approx(brute_force(y, lambda x: 2 * abs(x)), abs=5e-4)
    assert thresholds.hard(y, 2) == pytest.approx(brute_force(y, lambda x: 2 * (x != 0)), abs=5e-4)


@pytest.mark.parametrize("power", [0, 1])
@pytest.mark.parametrize("a", [0, 1e-300, 1e-12, 0.5, 1 - 2.0**-40, 1])
@pytest.mark.parametrize("y", [1 + 2.0**-50, 1 + 1e-6, 1.3, 2, 50, 1e100])
def test_every_digit_is_right_at_the_extremes(power, a, y):
    with localcontext(prec=60):
        low, high = Decimal(0), Decimal(y)
        for _ in range(130):
            x = (low + high) / 2
            t = Decimal(a) * x
            low, high = (x, high) if x + 1 / (1 + t + power * t * t) < Decimal(y) else (low, x)
    assert FUNCTIONS[power](y, 1, a) == pytest.approx(float(x), rel=1e-14, abs=0)


@pytest.mark.parametrize("threshold", FUNCTIONS)
@pytest.mark.parametrize("slope", [1, 2, 10])
def test_a_gives_the_slope_asked_for(threshold, slope):
    step = 1e-8
    found = threshold(3 + step, 3, thresholds.a_from_slope(3, slope)) / step
    assert found == pytest.approx(slope, rel=1e-5)


@given(st.floats(-50, 50), st.floats(1e-3, 10), st.floats(1, 1e6) | st.just(np.inf))
def test_thresholds_lie_in_order_between_soft_and_hard(y, lam, slope):
    a = thresholds.a_from_slope(lam, slope)
    found = [thresholds.soft(y, lam), *(f(y, lam, a) for f in FUNCTIONS), thresholds.hard(y, lam)]
    assert (np.diff(np.sign(y) * np.array(found)) >= -1e-12).all()


@pytest.mark.parametrize("threshold", FUNCTIONS)
def test_phase_units_and_shapes_carry_through(threshold):
    real = threshold(5, 2, 0.1)
    assert threshold(3 + 4j, 2, 0.1) == pytest.approx(real * (0.6 + 0.8j))
    assert threshold(5e-90, 2e-90, 1e89) / 1e-90 == pytest.approx(real)
    table = threshold([[5], [0]], [2, 0, 5], 0.1)
    assert table == pytest.approx(np.array([[real, 5, 0], [0, 0, 0]]))


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (thresholds.atan, (1, 2, 0.51), "not convex"),
        (thresholds.log, (1, 2, -1), "a must be non-negative"),
        (thresholds.soft, (1, -2), "lam must be non-negative"),
        (thresholds.hard, (np.nan, 2), "y must be finite"),
        (thresholds.firm, ([1, 2], [1, 2, 3], 0), "broadcast"),
        (thresholds.a_from_slope, (1, 0.5), "slope"),
        (thresholds.a_from_slope, (0, 2), "lam"),
    ],
)
def test_bad_input_is_named(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        function(*arguments)
