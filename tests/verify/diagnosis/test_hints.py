"""What one answer shows of its solver's slip."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import cvxreweight as cr
from cvxreweight.verify.diagnosis.claim import Claim
from cvxreweight.verify.diagnosis.precision import is_single, rounding
from cvxreweight.verify.diagnosis.slips import SLIPS
from validation.diagnosis import faults
from validation.diagnosis.algorithms import fista, lars, soft

RNG = np.random.default_rng(3)
A = RNG.standard_normal((60, 8)) / 9 * RNG.uniform(0.8, 1.2, 8)
C = A + 0.05j * RNG.standard_normal(A.shape)
X = np.array([3, -2, 1.5, -2.5, 2, 0, 0, 0])
Y = A @ X + 0.05 * RNG.standard_normal(60) + 0.1
Z = C @ (X * np.exp(1j * np.arange(8))) + 0.05 * RNG.standard_normal(60)
W = np.r_[RNG.uniform(0.5, 2, 5), 2, 2.5, 3]
T, NORMS = 0.15 * W, np.linalg.norm(A, axis=0)


def fixed_point(step):
    x = np.zeros(8)
    for _ in range(2000):
        x += 0.3 * (step(x) - x)
    return x


def thresholded(shrink):
    return fixed_point(lambda x: shrink(x + A.T @ (Y - A @ x), T))


REAL = {
    "weights squared": lambda: fista(A, Y, T * W),
    "weights inverted": lambda: fista(A, Y, T / W**2),
    "weights in x": lambda: fista(A / W, Y, T / W),
    "columns normalised": lambda: fista(A / NORMS, Y, T) / NORMS,
    "columns replaced": lambda: fista(A / NORMS, Y, T),
    "column steps": lambda: fista(A, Y, T * NORMS**2),
    "column norms": lambda: fixed_point(lambda x: soft(NORMS**2 * x + A.T @ (Y - A @ x), T)),
    "no negatives": lambda: thresholded(faults.one_sided),
    "no positives": lambda: thresholded(lambda v, t: np.minimum(v + t, 0)),
    "free negatives": lambda: thresholded(lambda v, t: np.where(v < -t, v, soft(v, t))),
    "growing negatives": lambda: thresholded(lambda v, t: (v - t) * (abs(v) > t)),
    "hard threshold": lambda: np.r_[np.linalg.lstsq(A[:, :5], Y)[0], 0, 0, 0],
    "penalty": lambda: np.linalg.lstsq(A, Y)[0],
    "sign": lambda: fista(A, -Y, T),
    "centred": lambda: fista(A - A.mean(axis=0), Y - Y.mean(), T),
    "ridge": lambda: fista(np.vstack([A, 0.3 * np.eye(8)]), np.r_[Y, np.zeros(8)], T),
}
COMPLEX = {
    "parts apart": lambda: fista(C, Z, T, shrink=faults.apart),
    "transpose": lambda: fista(C, Z, T, adjoint=np.transpose, momentum=False),
    "conjugate of A": lambda: fista(C.conj(), Z, T),
    "conjugate of x": lambda: fista(C, Z, T).conj(),
    "real part": lambda: fista(A, Z, T),
}


def changed(problem, x, weights=W):
    return [hint.changed for hint in cr.check(problem, x, weights).hints]


@pytest.mark.parametrize(
    ("slip", "wrap"),
    [
        *((slip, np.asarray) for slip in REAL | COMPLEX),
        *((slip, sparse.csr_array) for slip in ("column steps", "parts apart", "real part")),
        *((slip, aslinearoperator) for slip in ("parts apart", "transpose")),
    ],
)
def test_each_slip_is_told_from_all_the_others(slip, wrap):
    matrix, y = (A, Y) if slip in REAL else (C, Z)
    assert changed(cr.Problem(wrap(matrix), y, lam=0.15), (REAL | COMPLEX)[slip]()) == [(slip,)]


def test_slips_in_the_other_forms():
    both = np.column_stack([Y, Z.real])
    x = np.column_stack([fista(A, y, T) for y in both.T])
    assert changed(cr.Problem(A, both, lam=0.15), x) == [("vectors apart",)]
    x = REAL["weights squared"]()
    assert changed(cr.Problem(A, Y, radius=np.linalg.norm(Y - A @ x)), x) == [("weights squared",)]
    assert changed(cr.Problem(A, Y, lam=0.15, intercept=True), fista(A, Y, T)) == [("intercept",)]


def test_a_threshold_without_its_step_is_named():
    p = cr.Problem(2 * A, Y, lam=0.15)
    (hint,) = cr.check(p, fista(p.A, Y, T, threshold=faults.unscaled), W).hints
    assert hint.factor == pytest.approx(np.linalg.norm(p.A, 2) ** 2) and "step size" in hint.message


def test_no_factor_is_named_when_only_the_free_terms_are_left():
    w = np.r_[0, np.ones(7)]
    (hint,) = cr.check(cr.Problem(A, Y, lam=0.15), fista(A, Y, 60 * 0.15 * w), w).hints
    assert "or more" in hint.message and "a factor of m would" in hint.message


def test_single_precision_is_named_when_it_is_all_that_is_wrong():
    p, x = cr.Problem(A, A @ X / 3, radius=0), (X / 3).astype(np.float32)
    assert ("precision",) in [hint.changed for hint in cr.check(p, x, tol=1e-10).hints]
    assert ("precision",) not in changed(p, 1.1 * x)


def test_digits_are_read_off_the_numbers():
    printed = np.array([float(f"{v:.9g}") for v in Y.astype(np.float32)])
    assert [is_single(v) for v in (printed, Y, X, Y.round(9))] == [True, False, False, False]
    assert [rounding(v) for v in (Y.round(4), Y, X)] == [("f", 4), None, None]


@given(st.integers(0, 999), st.floats(-9, 9), st.booleans())
def test_the_quick_test_never_refutes_an_optimum(seed, exponent, as_ball):
    rng = np.random.default_rng(seed)
    matrix, y = rng.standard_normal((6, 9)) * 10**exponent, rng.standard_normal(6)
    w = rng.uniform(0.5, 2, 9) * (np.arange(9) > 0)
    p = cr.Problem(matrix, y, lam=0.05 * 10**exponent)
    with np.errstate(all="ignore"):
        x = lars(matrix, y, p.lam * w)
    if as_ball:
        p = replace(p, lam=None, radius=np.linalg.norm(y - matrix @ x))
    assert not Claim(p, w, x).refuted(1e-10)


def test_the_guide_lists_every_slip():
    page = (Path(__file__).parents[3] / "docs/verify.md").read_text("utf-8")
    assert [name for slip in SLIPS for name in slip.changed if f'`"{name}"`' not in page] == []
