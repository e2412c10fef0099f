"""Small problems of the kinds that break sparse solvers, each with an answer worked by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cvxreweight as cr

EYE = [[1, 0], [0, 1]]
#: The third column is the sum of the first two, so it is the cheap way to reach (1, 1).
SHORTCUT = [[1, 0, 1], [0, 1, 1]]


@pytest.fixture
def expect(solver):
    """Assert that a problem's answer is ``x``: proved, of the right shape, with exact zeros."""

    def check(x, A, y, weights=None, **options):
        found = cr.solve(cr.Problem(A, y, **options), weights, solver)
        assert found.status == "optimal"
        assert_array_equal(found.x != 0, np.array(x) != 0, strict=True)
        assert_allclose(found.x, x, rtol=1e-7)
        assert found.x.dtype == np.result_type(np.array(x), float)

    return check


def test_with_no_weight_the_fit_is_least_squares(expect):
    expect([3, 0.5], EYE, [3, 0.5], [0, 0], lam=1)


def test_a_free_coefficient_is_not_shrunk(expect):
    expect([2, 0.5], EYE, [3, 0.5], [1, 0], lam=1)


def test_an_infinite_weight_pins_its_coefficient(expect):
    expect([2, 0], EYE, [3, 3], [1, np.inf], lam=1)


def test_a_huge_weight_closes_the_shortcut(expect):
    expect([1, 1, 0], SHORTCUT, [1, 1], [1, 1, 1e14], radius=0)


def test_a_column_of_zeros_is_not_used(expect):
    expect([2, 0], [[1, 0], [0, 0]], [3, 1], lam=1)


def test_at_lambda_max_itself_the_answer_is_zero(expect):
    expect([0, 0], EYE, [3, 0.5], lam=3)


def test_a_free_column_is_fitted_however_large_lam_is(expect):
    expect([3, 0], [[1, 1], [0, 1]], [3, 1], [0, 1], lam=2)


@pytest.mark.parametrize("form", [{"lam": 1}, {"radius": 0}, {"radius": 1}])
def test_zero_data_give_zero(expect, form):
    expect([0, 0, 0], SHORTCUT, [0, 0], **form)


def test_tied_coefficients_enter_together(expect):
    expect([1, 1], EYE, [2, 2], lam=1)


def test_repeated_columns_share_the_answer_in_any_way(solver):
    found = cr.solve(cr.Problem([[1, 1]], [3], lam=1), solver=solver)
    assert found.status == "optimal"
    assert found.objective == pytest.approx(2.5, rel=1e-8)
    assert found.x.min() >= 0
    assert found.x.sum() == pytest.approx(2, rel=1e-7)


def test_a_tiny_lam_is_nearly_basis_pursuit(expect):
    expect([0, 0, 1 - 1e-3 / 2], SHORTCUT, [1, 1], lam=1e-3)


def test_a_single_column(expect):
    expect([2 / 3], [[1], [1], [1]], [1, 1, 1], lam=1)


def test_small_integers_do_not_overflow(expect):
    expect([0.99], np.uint8([[200]]), np.uint8([200]), lam=400)


def test_single_precision_is_solved_in_double(expect):
    expect([2, 0], np.float32(EYE), np.float32([3, 0.5]), lam=1)


def test_a_column_of_data_gives_a_column(expect):
    expect([[2], [0]], EYE, [[3], [0.5]], lam=1)


def test_the_lasso_in_large_units(expect):
    expect([2e9, 0], EYE, [3e9, 5e8], lam=1e9)


@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_basis_pursuit_in_any_units(expect, unit):
    expect([0, 0, unit], SHORTCUT, [unit, unit], radius=0)


def test_the_answer_lies_on_the_ball(expect):
    expect([2, 3], EYE, [3, 4], radius=np.sqrt(2))


@pytest.mark.parametrize("radius", [5, 6])
def test_a_ball_that_holds_zero_gives_zero(expect, radius):
    expect([0, 0], EYE, [3, 4], radius=radius)


def test_complex_data_keep_their_phase(expect):
    expect([2.4 + 3.2j, 0], EYE, [3 + 4j, 0], lam=1)


def test_a_complex_matrix_makes_x_complex(expect):
    expect([-2j, 0], 1j * np.eye(2), [3, 0], lam=1)


def test_a_small_real_part_is_kept(expect):
    expect([0.9 + 2j], [[1e-5]], [9e-6 + 2e-5j], radius=0)


def test_groups_need_not_be_contiguous(expect):
    expect([2.4, 0.3, 3.2, 0.4], np.eye(4), [3, 0.3, 4, 0.4], [1, 0], lam=1, groups=[0, 1, 0, 1])


def test_several_columns_of_data_shrink_by_rows(expect):
    expect([[2.4, 3.2], [0, 0]], EYE, [[3, 4], [0, 0]], lam=1)


def test_a_bound_at_zero_holds_exactly(expect):
    expect([2, 0], EYE, [3, -2], lam=1, lower=0)


def test_weights_follow_the_sorted_labels_of_groups(expect):
    expect([3, 4, 1], np.eye(3), [3, 4, 2], [1, 0], lam=1, groups=["b", "b", "a"])


def test_a_real_x_fits_the_real_part(expect):
    expect([2, 0], EYE, [3 + 4j, 9j], lam=1, real=True)


def test_bounds_that_exclude_zero(expect):
    expect([2, 1], EYE, [3, -2], lam=1, lower=1)


def test_equal_bounds_fix_a_coefficient(expect):
    expect([0.75, 0.75, 0.25], SHORTCUT, [1, 1], radius=0, lower=[0, 0, 0.25], upper=[9, 9, 0.25])


def test_everything_pinned(expect):
    expect([0, 0], EYE, [3, 4], np.inf, lam=1)


def test_a_matrix_of_zeros(expect):
    expect([0, 0], np.zeros((2, 2)), [3, 4], lam=1)


def test_repeated_and_empty_rows_of_an_equality(expect):
    expect([0, 0, 1], [*SHORTCUT, *SHORTCUT, [0, 0, 0]], [1, 1, 1, 1, 0], radius=0)


def test_a_row_in_far_smaller_units_is_still_a_constraint(expect):
    expect([0, 1, 1], [[1, 0, 1], [0, 1e-12, 1e-12]], [1, 2e-12], radius=0)


def test_a_ball_that_only_least_squares_reaches(solver):
    found = cr.solve(cr.Problem([[1], [1]], [1, 3], radius=np.sqrt(2 + 2e-4)), solver=solver)
    assert_allclose(found.x, [1.99], rtol=1e-7)
