"""Each cone against its definition, in arithmetic of far more digits."""

from decimal import Decimal, localcontext
from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

from cvxreweight.certificates.cone import product
from cvxreweight.certificates.cone.inertia import inertia, singular_value_bound
from cvxreweight.certificates.cone.product import Cones

ALPHA = 0.3


def in_second_order(t, *x):
    return t >= 0 and sum(v * v for v in x) <= t * t


def in_exponential(x, y, z):
    return y > 0 and z > 0 and x <= y * (z / y).ln()


def in_power(x, y, z):
    return min(x, y) > 0 and abs(z) <= x ** Decimal(ALPHA) * y ** (1 - Decimal(ALPHA))


def in_semidefinite(a, b, c):
    return min(a, c) >= 0 and b * b <= 2 * a * c


# The kind, its definition, and a point of its boundary from two positive numbers.
CURVED = {
    "second-order": (product.SECOND_ORDER, in_second_order, lambda a, b: [np.hypot(a, b), a, -b]),
    "exponential": (product.EXPONENTIAL, in_exponential, lambda a, b: [a * np.log(b / a), a, b]),
    "power": (product.POWER, in_power, lambda a, b: [a, b, -(a**ALPHA) * b ** (1 - ALPHA)]),
    "semidefinite": (
        product.SEMIDEFINITE,
        in_semidefinite,
        lambda a, b: [a, np.sqrt(2 * a * b), b],
    ),
}


@pytest.fixture(params=CURVED)
def case(request, rng):
    kind, definition, boundary = CURVED[request.param]
    points = np.array(boundary(*10 ** rng.uniform(-2, 2, (2, 60)))).T
    return Cones.of(kind, [3] * 60, ALPHA), definition, points


def inside(cones, points, depth):
    return (points + depth * np.abs(points).max(1, keepdims=True) * cones.centre[:3]).ravel()


def truly(definition, point):
    with localcontext(prec=50):
        return np.array([definition(*map(Decimal, each)) for each in point.reshape(-1, 3).tolist()])


def test_no_point_outside_is_accepted(case, rng):
    cones, definition, points = case
    near = (points * (1 + 4e-16 * rng.standard_normal(points.shape))).ravel()
    truth = truly(definition, near)
    assert 0 < truth.sum() < 60
    assert not (cones.contains(near, 0 * near) & ~truth).any()


def test_a_point_just_inside_is_accepted_but_not_a_box_that_reaches_out(case):
    cones, _, points = case
    point = inside(cones, points, 1e-12)
    assert cones.contains(point, 0 * point).all()
    assert not cones.contains(point, cones.spread(1e-11 * cones.largest(point))).any()


def test_a_move_along_the_axes_stays_inside_and_is_far_longer_than_the_margin(case, rng):
    cones, definition, points = case
    point = inside(cones, points, 1e-10)
    axes = cones.axes(point)
    assert truly(definition, point + axes @ rng.uniform(-0.2, 0.2, len(point))).all()
    assert (cones.largest(abs(axes).sum(axis=1)) > 1e-8 * cones.largest(point)).all()


def test_the_dual_cone_is_the_set_of_inward_normals(case):
    cones, _, points = case
    # Each normal is at a right angle to one point of the boundary, and an acute one to the rest.
    axes = cones.axes(inside(cones, points, 1e-13)).toarray()
    blocks = [axes[k : k + 3, k : k + 3] for k in range(0, 180, 3)]
    normals = np.array([np.linalg.svd(block)[0][:, -1] for block in blocks])
    normals *= np.sign(normals @ cones.centre[:3])[:, None]
    assert (normals @ points.T > -1e-5 * np.abs(points).max(axis=1)).all()
    inward, exact = 1e-4 * (cones.to_dual @ cones.centre), np.zeros(180)
    assert cones.dual_contains(normals.ravel() + inward, exact).all()
    assert not cones.dual_contains(normals.ravel() - inward, exact).any()


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_what_is_not_a_number_is_in_no_cone(bad):
    cones = Cones.of(product.NON_NEGATIVE, [1]) + Cones.of(product.SECOND_ORDER, [2])
    assert not cones.contains(np.array([bad, bad, 0.0]), np.zeros(3)).any()


def test_the_inertia_is_that_of_a_matrix_within_the_distance(rng):
    for size in 1e-3, 1e-9, 1e-15:
        basis = np.linalg.qr(rng.standard_normal((8, 8)))[0]
        values = np.array([-2, -1, -size, size, size, 1, 2, 3])
        matrix = basis * values @ basis.T
        negative, distance = inertia(sparse.csc_array((matrix + matrix.T) / 2))
        assert negative == 3 or distance > size
    assert inertia(sparse.csc_array([[0.0, 1], [1, 0]]))[1] == np.inf


def test_a_bound_on_singular_values_is_true_and_is_found():
    for k in range(0, 60, 3):
        step = 2.0**-k
        matrix = sparse.csr_array([[1, 1, 0], [1, 1 + step, 0]])
        bound = singular_value_bound(matrix, 2.0**-10)
        # The product of the two is the determinant, and the larger is at least 2.
        assert 2 * Fraction(bound) <= Fraction(1 + step) - 1
        assert bound > 0 or k > 8
