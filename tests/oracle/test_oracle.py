"""The rational oracle against closed forms and other solvers, and its judge against forgeries."""

import math
from fractions import Fraction
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize

from validation.soundness import claims, oracle
from validation.soundness.oracle.msc import Cost, relative_penalty
from validation.soundness.oracle.rational import exact, is_semidefinite
from validation.soundness.oracle.recovery import Recovery
from validation.soundness.oracle.sdp import Diagonal

EYE, ONES = np.eye(2), np.ones(2)


def holds(optimum, value):
    assert all(isinstance(end, Fraction) for end in optimum[:2])
    return optimum.tight and optimum.low <= value <= optimum.high


def test_it_shares_no_code_with_the_library():
    for file in Path(oracle.__file__).parent.glob("*.py"):
        imports = [line for line in file.read_text("utf-8").splitlines() if "import " in line]
        assert not [line for line in imports if "cvxreweight" in line or "from .." in line]


@pytest.mark.parametrize(
    ("y", "weights", "options", "value"),
    [
        ([3, 0.5], ONES, {"lam": 1}, Fraction(21, 8)),
        ([3, 0.5], [0, np.inf], {"lam": 1}, Fraction(1, 8)),
        ([3, -2], ONES, {"lam": 1, "lower": 0, "upper": 1}, 5),
        ([3, 0], [1e-165] * 2, {"radius": 1}, 2 * Fraction(1e-165)),
        ([10, 10], [3, 4], {"radius": 1}, 65),
        ([3, 3], ONES, {"radius": 9, "lower": 1}, 2),
        ([3, 4], [2], {"lam": 1, "groups": [0, 0]}, 8),
        ([3, 4], [2], {"radius": 1, "groups": [0, 0]}, 8),
        ([3 + 4j, 0.5j], ONES, {"lam": 1}, Fraction(37, 8)),
        ([3 + 4j, 12 - 5j], ONES, {"radius": 0}, 18),
        ([1e12, 1e12 + 5], [1], {"lam": 1, "analysis": np.array([[1.0, -1]])}, 4),
        ([3, 1], ONES, {"lam": 2, "squared": True}, Fraction(10, 3)),
        ([3, 4], ONES, {"radius": 1, "squared": True}, 8),
    ],
)
def test_closed_forms(y, weights, options, value):
    assert holds(Recovery.of(EYE, np.array(y), np.array(weights), **options).optimum, value)


def test_a_radius_one_ulp_short_is_infeasible():
    A, y = np.array([[1.0], [0]]), np.array([1.0, 2])
    assert holds(Recovery.of(A, y, ONES[:1], radius=2).optimum, 1)
    assert Recovery.of(A, y, ONES[:1], radius=np.nextafter(2, 0)).optimum.x is None


@pytest.mark.parametrize("seed", range(10))
def test_basis_pursuit_with_ties_against_highs(seed):
    rng = np.random.default_rng(seed)
    A, w = rng.integers(-1, 2, (3, 6)) * 1.0, rng.integers(0, 3, 6) * 1.0
    y = A @ rng.integers(-1, 2, 6)
    best = optimize.linprog(np.r_[w, w], A_eq=np.c_[A, -A], b_eq=y, bounds=(0, 1)).fun
    found = Recovery.of(A, y, w, radius=0, lower=-1, upper=1).optimum
    assert found.low == found.high == pytest.approx(best, abs=1e-9)


@pytest.mark.parametrize(
    ("G", "floor", "value"),
    [
        ([[2, 1], [1, 5]], 0, 5),
        ([[2, 1j], [-1j, 5]], None, 5),
        ([[1, 2], [2, 5]], None, 2),
        ([[1, 2], [2, 5]], 0, 1),
        ([[1, 1, 0], [1, 1, 0], [0, 0, 3]], 0.99, 3),
        (np.ones((3, 3)) + 2.0**-40 * np.eye(3), 0.99, Fraction(3, 2**40)),
    ],
)
def test_closed_forms_of_the_sdp(G, floor, value):
    assert holds(Diagonal.of(np.array(G), np.ones(len(G)), floor).optimum, value)


def test_semidefiniteness_to_the_last_bit():
    assert is_semidefinite(exact(np.ones((2, 2))))
    assert not is_semidefinite(exact(np.array([[1, 1], [1, np.nextafter(1, 0)]])))
    assert not is_semidefinite(exact(np.array([[0, 1e-300], [1e-300, 1]])))


@pytest.mark.parametrize("t", [0.01, 1.0, 1e6])
def test_the_penalties_of_msc(t):
    atan = 2 / math.sqrt(3) * (math.atan((1 + 2 * t) / math.sqrt(3)) - math.pi / 6)
    for kind, value in ("atan", atan), ("log", math.log1p(t)):
        low, high = relative_penalty(kind, Fraction(t))
        assert 0 < high - low < 1e-40 * low and float(low) == pytest.approx(value / t, rel=1e-13)


def test_the_minimum_of_a_log_cost():
    # x − y + 1/(1 + x) vanishes at x = 1 for y = 3/2.
    found = Cost(*map(exact, (np.eye(1), np.array([1.5]), ONES[:1], ONES[:1])), "log").optimum
    assert found.tight and float(found.low) == pytest.approx(0.125 + math.log(2), rel=1e-15)


def refuted(problem, x, word, **numbers):
    point = np.array(x, float)
    honest = {"objective": float(problem.objective(exact(point))[1]), "lower_bound": 0, "gap": 1}
    found = claims.about_a_minimum(problem, point, SimpleNamespace(**honest | numbers), word, 1e-6)
    return [claim.partition(":")[0] for claim in found]


@pytest.mark.parametrize(
    ("x", "word", "numbers", "false"),
    [
        ([2, 0], "optimal", {"lower_bound": 2.0, "upper_bound": 2.0, "gap": 0.0}, []),
        ([2, 0], "undecided", {"lower_bound": np.nextafter(2, 3)}, ["lower_bound"]),
        ([2, 0], "undecided", {"upper_bound": np.nextafter(2, 0)}, ["upper_bound"]),
        ([2, 0], "undecided", {"objective": 2.1}, ["objective"]),
        ([2.1, 0], "undecided", {"gap": 0.04}, ["gap"]),
        ([2.00001, 0], "optimal", {}, ["optimal"]),
        ([2.00001, 0], "suboptimal", {}, []),
        ([2.000001, 0], "suboptimal", {}, ["suboptimal"]),
        ([1.99, 0.01], "optimal", {}, ["optimal"]),
        ([1.99, 0.01], "infeasible", {}, []),
        ([2 - 1e-7, 0], "infeasible", {}, ["infeasible"]),
        ([3, 0], "infeasible", {}, ["infeasible"]),
    ],
)
def test_forged_claims_are_refuted(x, word, numbers, false):
    problem = Recovery.of(EYE, np.array([3.0, 0]), ONES, radius=1)
    assert refuted(problem, x, word, **numbers) == false


@pytest.mark.parametrize(("ulps", "false"), [(7, []), (9, ["optimal"])])
def test_a_point_four_ulps_away_may_speak_for_x(ulps, false):
    problem = Recovery.of(EYE, 1.5 * ONES, ONES[:1], radius=1, analysis=np.array([[1.0, -1]]))
    assert refuted(problem, [1.5, 1.5 + ulps * np.spacing(1.5)], "optimal") == false


def test_the_weaker_senses_are_counted_apart_and_have_limits():
    flat = Recovery.of(EYE, ONES, ONES[:1], radius=1, analysis=np.array([[1.0, -1]]))
    assert refuted(flat, [1, 1 + 1e-8], "optimal", verdict="optimal") == [claims.DATA_UNITS]
    assert refuted(flat, [1, 1 + 1e-8], "optimal") == ["optimal"]
    assert refuted(flat, [1, 1 + 1e-5], "optimal", verdict="optimal") == ["optimal"]
    A, y = np.array([[1.0, 1], [1, 0]]), np.array([1 + 2.0**-52, 1])
    steep = Recovery.of(A, y, np.array([1, 1e30]), radius=0)
    assert refuted(steep, [1, 0], "optimal") == [claims.ONE_SIDED]
    assert refuted(steep, [1 - 1e-9, 0], "optimal") == ["optimal"]


def test_one_point_must_speak_for_all_the_terms():
    # Each difference can be closed by itself, but not both at once.
    D, x = np.diff(np.eye(3), axis=0), 1.5 + 7 * np.spacing(1.5) * np.arange(3)
    assert refuted(Recovery.of(np.eye(3), x, ONES, radius=1, analysis=D), x, "optimal")
