"""A recursive filter equals N·G⁻¹ in every layout of real coordinates."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cvxreweight as cr
from cvxreweight._core.canonical import canonical
from cvxreweight.operators import Convolution, Differences
from cvxreweight.operators._recursion import recursion

H = Convolution([1, 0.3], [2, -1.7, 0.6], n=9)
COMPLEX = Convolution([1, 2j], [1, 0.5j], n=9)


def fit_of(A, y, **options):
    return canonical(cr.Problem(A, y, lam=1, **options)).form.fit


@pytest.mark.parametrize("A", [H, -3 * H, 1j * H, COMPLEX, Differences(9) @ H])
@pytest.mark.parametrize("unit", [1, 1j, np.ones(2), 1j * np.ones(2)])
def test_the_fit_of_the_feedback_is_the_numerator(rng, A, unit):
    fit = fit_of(A, np.multiply.outer(np.ones(A.shape[0]), unit))
    N, G = recursion(fit)
    c = rng.standard_normal(fit.shape[1])
    assert_allclose(fit.forward(G @ c), N @ c, atol=1e-13)


def test_other_maps_have_no_recursion():
    y = np.ones(9)
    assert recursion(fit_of(np.eye(9), y)) is None
    assert recursion(fit_of(Convolution([1, 2], n=9), y)) is None
    assert recursion(fit_of(COMPLEX, y, real=True)) is None
