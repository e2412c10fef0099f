import pickle
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, sparse
from scipy.sparse.linalg import aslinearoperator

from cvxreweight.certificates.msc.diagonal import back_off, is_bound, upper_bound
from cvxreweight.errors import AccuracyWarning, TooLargeError
from cvxreweight.fast import sdp
from cvxreweight.methods.convex_design.diagonal import diagonal_bound
from cvxreweight.methods.solvers import Exact, Fast


def gram(rng, order, rows=None, is_complex=False):
    H = rng.standard_normal((rows or 2 * order, order))
    H = H + 1j * rng.standard_normal(H.shape) if is_complex else H
    return H.conj().T @ H


def exactly_definite(G, r):
    """Gaussian elimination in rational arithmetic, which has no rounding error."""
    S = np.array([[Fraction(v) for v in row] for row in G]) - np.diag([Fraction(v) for v in r])
    while len(S) and S[0, 0] > 0:
        S = S[1:, 1:] - np.outer(S[1:, 0], S[0, 1:]) / S[0, 0]
    return len(S) == 0


@pytest.mark.parametrize("coupling", [1.0, -1.0, 0.6 + 0.8j])
def test_weighted_pair_has_its_closed_form(solver, coupling):
    # (4 − r₀)(9 − r₁) = 1, and the weights 1 and 4 split that product as 2 · ½.
    G = [[4, coupling], [np.conj(coupling), 9]]
    b = diagonal_bound(G, floor=0, solver=solver, weights=[1, 4])
    assert b.r == pytest.approx([2, 8.5], abs=1e-3)
    assert b.objective <= 36 <= b.upper <= b.objective * (1 + 1e-8)


def test_five_cycle_has_the_max_cut_value(solver):
    laplacian = linalg.circulant([2, -1, 0, 0, -1])
    b = diagonal_bound(np.eye(5) - laplacian / 4, floor=None, solver=solver)
    assert 5 - b.objective == pytest.approx((25 + 5 * np.sqrt(5)) / 8, rel=1e-8)


def test_no_floor_lets_r_go_negative(solver):
    b = diagonal_bound([[1, 2], [2, 9]], floor=None, solver=solver)
    assert b.r == pytest.approx([-1, 7], abs=1e-3)
    assert diagonal_bound([[1, 2], [2, 9]], floor=0, solver=solver).r == pytest.approx(
        [0, 5], abs=1e-6
    )


@pytest.mark.parametrize("floor", [0.99, 0, None])
@pytest.mark.parametrize("is_complex", [False, True])
def test_three_solvers_agree(rng, floor, is_complex):
    G, w = gram(rng, 7, is_complex=is_complex), rng.uniform(0.5, 2, 7)
    bounds = [diagonal_bound(G, floor, s, weights=w) for s in ("clarabel", "scs", "fast")]
    assert max(b.objective for b in bounds) <= min(b.upper for b in bounds)
    for b in bounds:
        assert b.status == "optimal" and b.gap <= 1e-8
        assert np.linalg.eigvalsh(G - np.diag(b.r))[0] >= 0
        assert floor is None or b.r.min() >= floor * np.linalg.eigvalsh(G)[0] * (1 - 1e-10)


@given(st.integers(0, 10**6), st.integers(2, 9), st.sampled_from([0.99, 0.5, 0, None]))
def test_bound_holds_in_exact_arithmetic_in_any_units(seed, order, floor):
    rng = np.random.default_rng(seed)
    units = 10.0 ** (rng.uniform(-3, 3, order) + rng.uniform(-30, 30))
    G = gram(rng, order, 3 * order) * np.outer(units, units)
    b = diagonal_bound(G, floor, "fast")
    assert b.status == "optimal"
    assert exactly_definite(G, b.r)


def test_singular_matrix_is_zero_only_on_its_null_vectors(solver):
    H = np.array([[1, 1, 1, 0], [0, 0, 2, 0], [0, 0, 0, 0]])
    b = diagonal_bound(H.T @ H, solver=solver)
    assert b.r[[0, 1, 3]].tolist() == [0, 0, 0] and b.alpha_min == 0
    assert b.r[2] == pytest.approx(4) and b.status == "optimal"


@pytest.mark.parametrize("rows", [3, 11])
def test_wide_matrix_has_no_bound(rng, solver, rows):
    b = diagonal_bound(gram(rng, 12, rows), solver=solver)
    assert not b.r.any() and b.upper == 0 and b.status == "optimal"


def test_diagonal_and_sparse_matrices_are_their_own_bound():
    assert diagonal_bound(sparse.diags_array([3.0, 0.0, 1e-9])).r.tolist() == [3, 0, 1e-9]
    assert diagonal_bound(np.zeros((2, 2))).gap == 0


def test_printed_floor_warns_and_moves_only_off_the_lowest_eigenvector(solver):
    # The lowest eigenvector is (1, −1, 0), with eigenvalue 1.
    G = np.array([[2.0, 1, 1], [1, 2, 1], [1, 1, 6]])
    with pytest.warns(UserWarning, match="no interior") as caught:
        b = diagonal_bound(G, floor=1, solver=solver)
    assert len(caught) == 1 and b.r == pytest.approx([1, 1, 5])
    assert exactly_definite(G, b.r)


def test_zero_weight_leaves_its_entry_at_the_floor(solver):
    b = diagonal_bound([[2, 1], [1, 2]], floor=0, solver=solver, weights=[0, 1])
    assert b.r == pytest.approx([0, 1.5])


@pytest.mark.parametrize(("solver", "order"), [("fast", 128), ("scs", 16), ("clarabel", 16)])
def test_running_sum_reaches_the_tolerance(solver, order):
    # Many eigenvalues of G − diag(r) reach zero together, which magnifies rounding error.
    G = np.tri(order).T @ np.tri(order)
    b = diagonal_bound(G, solver=solver)
    assert b.status == "optimal" and np.linalg.eigvalsh(G - np.diag(b.r))[0] > -1e-12


def test_single_precision_may_be_a_little_asymmetric():
    G = np.array([[2, 1], [1 + 2e-7, 5]], np.float32)
    assert diagonal_bound(G, 0, "fast").r == pytest.approx([1, 4], abs=1e-3)
    with pytest.raises(ValueError, match="symmetric"):
        diagonal_bound(G.astype(float))


def test_stopping_early_warns_once_and_keeps_both_proofs(rng):
    G = gram(rng, 8)
    with pytest.warns(AccuracyWarning, match="missed the tolerance") as caught:
        b = diagonal_bound(G, solver=Fast(max_iter=2))
    assert len(caught) == 1 and b.status == "inaccurate" and exactly_definite(G, b.r)
    assert b.objective < diagonal_bound(G, solver="fast").objective < b.upper


def test_an_eigenvalue_lost_to_rounding_is_not_called_optimal(rng):
    H = rng.standard_normal((12, 6))
    H[:, 1] = H[:, 0] + 1e-6 * H[:, 1]
    with pytest.warns(AccuracyWarning, match="nearly singular"):
        b = diagonal_bound(H.T @ H, solver="fast")
    assert exactly_definite(H.T @ H, b.r)


@given(st.integers(0, 10**6), st.sampled_from([0.0, None]))
def test_any_matrix_gives_a_true_upper_bound(seed, lowest):
    rng = np.random.default_rng(seed)
    G = gram(rng, 4)
    X = rng.standard_normal((4, 4)) * 10.0 ** rng.integers(-9, 3) * rng.integers(2, size=4)
    assert upper_bound(G, X, np.ones(4), lowest) >= diagonal_bound(G, lowest, "fast").objective


def test_somebody_elses_r_is_judged_and_repaired(rng):
    G = gram(rng, 6)
    r = diagonal_bound(G, solver="fast").r * (1 + 1e-6)
    assert is_bound(G, r / 2) and not is_bound(G, r)
    repaired = back_off(G, r)
    assert exactly_definite(G, repaired) and repaired == pytest.approx(r, rel=1e-4)
    # A small column's violation is far below the rounding error of a large one.
    G = np.diag([1e12, 1e-12])
    assert is_bound(G, np.array([0, 0.9e-12])) and not is_bound(G, np.array([0, 1.1e-12]))


@pytest.mark.parametrize(
    ("G", "options", "error", "message"),
    [
        ([[1, 2], [0, 1]], {}, ValueError, "symmetric"),
        ([[2, 1j], [1j, 2]], {}, ValueError, "Hermitian"),
        ([[1, 2], [2, 1]], {}, ValueError, "semidefinite"),
        ([[-1]], {}, ValueError, "semidefinite"),
        ([[1, 2, 3]], {}, ValueError, "square"),
        ([[np.nan]], {}, ValueError, "NaN"),
        (aslinearoperator(np.eye(2)), {}, TypeError, "operator"),
        ([[1]], {"floor": 1.5}, ValueError, "floor"),
        ([[1]], {"weights": [1, 1]}, ValueError, "weights"),
        ([[1]], {"weights": [-1]}, ValueError, "weights"),
        ([[1]], {"weights": [0], "floor": None}, ValueError, "weights"),
        ([[1]], {"solver": "mosek"}, ValueError, "solver"),
        ([[1]], {"solver": print}, TypeError, "solver"),
        (sparse.eye_array(10**6), {}, TooLargeError, 'solver="fast"'),
        (np.eye(3), {"solver": Exact(max_size=2)}, TooLargeError, "limit is 2"),
    ],
)
def test_bad_input_is_named(G, options, error, message):
    with pytest.raises(error, match=message):
        diagonal_bound(G, **options)


def test_input_is_kept_and_the_result_pickles(rng):
    G = gram(rng, 3)
    G.flags.writeable = False
    b = diagonal_bound(G, solver="fast")
    assert repr(pickle.loads(pickle.dumps(b))) == repr(b)


def test_a_decaying_gram_matrix_brings_no_subnormal_number_into_the_steps():
    G = linalg.toeplitz(1e-6 ** np.arange(60.0))
    tiny = np.finfo(float).tiny
    assert ((G > 0) & (tiny > G)).any()
    _, X = next(sdp.candidates(G, np.ones(60), True, 1e-8, np.inf, 1))
    assert np.abs(X).min() > tiny**0.5
    assert diagonal_bound(G, solver="fast").status == "optimal"
