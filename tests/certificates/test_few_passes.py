"""Bounds that take no pass over A: from earlier passes, and from a tall A's Gram matrix."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cvxreweight as cr
from cvxreweight._core.canonical import canonical
from cvxreweight._core.realmap import RealMap
from cvxreweight.certificates.arithmetic import correlations
from cvxreweight.certificates.tall import Gram
from tests.reference import gaussian, planted

GROUPS = np.arange(40) % 13
FORMS = [
    {},
    {"intercept": True},
    {"lower": 0},
    {"groups": GROUPS},
    {"groups": GROUPS, "upper": 0.5},
]
rational = np.vectorize(Fraction, otypes=[object])


@pytest.fixture
def passes(monkeypatch):
    """The number of rows of each product with a transpose."""
    seen, adjoint = [], RealMap.adjoint
    monkeypatch.setattr(RealMap, "adjoint", lambda B, v: (seen.append(len(v)), adjoint(B, v))[1])
    return seen


@given(st.integers(0, 10**6), st.sampled_from([0, 1e-17, 1e-9, 1e-2]), st.sampled_from([1e-9, 1]))
def test_an_estimate_holds_the_exact_product(seed, novelty, spread):
    rng = np.random.default_rng(seed)
    A = np.asfortranarray(gaussian(rng, (7, 40)) * 10 ** rng.uniform(-8, 8, 40))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(correlations, "_LARGE", 0)
        products = correlations.Correlations(canonical(cr.Problem(A, A[:, 0], lam=1)).form)
    known = gaussian(rng, 7) + spread * gaussian(rng, (3, 7))
    for nu in known:
        products(nu)
    nu = gaussian(rng, 3) @ (known - known[0]) / spread + novelty * gaussian(rng, 7)
    room = np.where(np.arange(40) < 4, 0.0, np.inf)
    value, error = products.within(nu, room)
    assert (error[4:] > 0).all()
    assert (abs(rational(nu) @ rational(A) - rational(value))[4:] <= rational(error[4:])).all()
    assert value[:4] == pytest.approx(nu @ A[:, :4], rel=1e-9)
    assert np.array_equal(products(nu), A.T @ nu)


def test_a_wide_path_meets_the_optimality_conditions_with_fewer_passes_than_values(rng, passes):
    A, y, _ = planted(rng, 250, 4000, 15, noise=0.02)
    lams = np.abs(A.T @ y).max() * np.geomspace(1, 0.05, 40)
    found = cr.path(cr.Problem(np.asfortranarray(A), y, lam=1), lams=lams)
    assert found.status == "optimal"
    assert len(passes) < 20
    assert (np.abs((y - found.x @ A.T) @ A).max(axis=1) <= lams * (1 + 1e-8)).all()


@pytest.mark.parametrize("options", FORMS)
@pytest.mark.parametrize("trouble", ["none", "repeated column", "no noise"])
def test_a_tall_path_is_that_of_single_solves(rng, passes, options, trouble):
    A, y, _ = planted(rng, 3000, 40, 8, noise=1e-9 if trouble == "no noise" else 0.01)
    A[:, 1] = A[:, 0] if trouble == "repeated column" else A[:, 1]
    found = cr.path(cr.Problem(A, y, lam=1, **options), lams=[1, 0.1, 1e-3, 1e-5])
    assert found.status == "optimal"
    # Bounds that exclude the truth leave a residual, as noise does.
    exact_fit = trouble == "no noise" and not options.keys() & {"lower", "upper"}
    assert (3000 in passes) == (exact_fit or trouble == "repeated column")
    for lam, result, misfit in zip(found.lams, found.results, found.residuals, strict=True):
        alone, step = cr.solve(cr.Problem(A, y, lam=lam, **options), solver="fast"), result.steps[0]
        assert step.lower_bound <= alone.objective <= step.objective * (1 + 1e-8)
        assert misfit == pytest.approx(np.linalg.norm(y - A @ step.x - step.intercept), rel=1e-6)


@given(
    st.integers(0, 10**6),
    st.sampled_from([1e-1, 1e-4, 1e-6]),
    st.sampled_from([0, 1e-12, 1e-6, 1e-2, 1]),
    st.sampled_from([{}, {"lower": 0}, {"lower": -1, "upper": [0.5, 2, 2]}]),
)
def test_a_gram_matrix_bounds_the_exact_optimum_from_any_point(seed, noise, miss, bounds):
    rng = np.random.default_rng(seed)
    A = (gaussian(rng, (30, 3)) + 20) * (units := 10 ** rng.uniform(-1, 1, 3))
    problem = cr.Problem(A, A @ ([1, -2, 1] / units) + noise * gaussian(rng, 30), lam=1, **bounds)
    form, t = canonical(problem).form, rng.choice([0, noise, 10, np.inf], 3)
    gram, best = Gram(form), cr.solve(problem, t, "fast", 1e-4).x
    u = form.clip(best + miss * gaussian(rng, 3)) * (t < np.inf)
    found = gram.certificate(u, t, *gram.products(u))

    def exact(x):
        residual = rational(problem.y) - rational(A) @ rational(x)
        return residual @ residual / 2 + rational(np.where(x != 0, t, 0)) @ rational(abs(x))

    assert found.lower_bound <= exact(best)
    assert abs(exact(u) - Fraction(found.objective)) <= found.error
    assert exact(u) <= found.upper_bound


def test_a_gram_matrix_proves_no_point_that_breaks_a_bound_or_a_pin():
    form = canonical(cr.Problem(np.eye(2), [1, -1], lam=1, lower=0)).form
    gram = Gram(form)
    cases = ([1, 0], [0, 0], True), ([1, -1], [0, 0], False), ([1, 0], [np.inf, 0], False)
    for u, t, right in cases:
        u, t = np.array([u, t], float)
        assert gram.certificate(u, t, *gram.products(u)).proves(1e-8) == right


def test_a_tall_path_at_a_loose_gap_keeps_the_digits_of_a_tiny_residual(rng):
    A = rng.standard_normal((5000, 20))
    y = A[:, :5] @ rng.standard_normal(5)
    found = cr.path(cr.Problem(A, y, lam=1), lams=[1e-4, 1e-5], tol=1e-3)
    assert found.residuals == pytest.approx(np.linalg.norm(y - found.x @ A.T, axis=1), rel=1e-5)
