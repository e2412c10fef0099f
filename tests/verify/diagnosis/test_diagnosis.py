"""Solvers with a known bug, most of them a wrapper around an exact homotopy."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import cvxreweight as cr
from cvxreweight.verify.diagnosis.diagnose import findings
from cvxreweight.verify.suite.audit import observations
from validation.diagnosis import faults, score
from validation.diagnosis.algorithms import admm, descent, fista, lars, squared_norm
from validation.diagnosis.faults import Fault, afterwards, thresholds

STUDY = {str(fault): fault for fault in faults.FAULTS}


def exact(call, expected=faults.UNKNOWN):
    return Fault(lars, "", expected, call=call)


def short(name, iterations=150):
    fault = STUDY[name]
    return replace(fault, options=fault.options | {"iterations": iterations})


def lam_times(factor):
    return lambda solve, A, y, lam, w: solve(A, y, lam * factor(A, y) * w)


def in_small_units(solve, A, y, lam, w):
    return solve(A, y, lam * w) * (np.abs(y).max() > 1e-7)


BUGS = {
    "few iterations": Fault(fista, "", "stopped early", {"iterations": 20}),
    "few rounds of ADMM": Fault(admm, "", "stopped early", {"iterations": 25}),
    "short path": STUDY["lars: 4 steps"],
    "no step": exact(lam_times(lambda A, y: squared_norm(A)), "step size"),
    "no step, backtracking": exact(
        lam_times(lambda A, y: 2 ** np.ceil(np.log2(squared_norm(A)))), "step size"
    ),
    "no half": STUDY["lars: no half"],
    "over m": exact(faults.mean_loss(1), "division by m"),
    "constant": exact(lam_times(lambda A, y: 1.3), "lam off by a constant"),
    "relative lam": exact(lam_times(lambda A, y: np.abs(A.T @ y).max()), "another lam"),
    "normalised": STUDY["lars: columns normalised"],
    "unit steps": short("descent: a unit step for each coordinate", 40),
    "hard": short("descent: hard threshold", 40),
    "one-sided": short("fista: one-sided threshold", 80),
    "clipped": exact(afterwards(lambda x: x.clip(0)), "one-sided threshold"),
    "parts apart": short("admm: parts apart"),
    "transpose": short("admm: plain transpose"),
    "weights ignored": STUDY["lars: weights ignored"],
    "weights squared": exact(thresholds(np.square), "weights squared"),
    "weights inverted": exact(thresholds(np.reciprocal), "weights inverted"),
    "absolute": exact(in_small_units, "absolute tolerance"),
    "single": Fault(descent, "", "single precision", {"iterations": 60}, faults.single),
    "zero weights": exact(thresholds(lambda w: w.clip(1e-3)), "zero weights"),
    "divided by weights": short("fista: divides the columns by the weights"),
    "ties": STUDY["lars: passes over simultaneous events"],
    "zero columns": exact(faults.unguarded_norms, "zero columns"),
    "long steps": short("fista: a step three times too long"),
    "no drops": STUDY["lars: never drops a column"],
    "decimals": STUDY["lars: prints six decimals"],
    "pruned": STUDY["lars: prunes small entries"],
    "reversed weights": exact(thresholds(lambda w: w[::-1])),
    "last row": short("fista: leaves out the last row"),
    "garrote": short("fista: garrote for a threshold"),
}


@cache
def audited(bug):
    return cr.audit(BUGS[bug], BUGS[bug].kinds)


@pytest.mark.parametrize("bug", BUGS)
def test_a_bug_gets_its_own_name_and_no_other(bug):
    fault, report = BUGS[bug], audited(bug)
    names = [f.cause for f in findings(observations(cr.bank(fault.kinds), report.outcomes))]
    if fault.expected == faults.UNKNOWN:
        assert names == [] and faults.UNKNOWN in report.diagnosis
    else:  # a short iteration may well stop early on the slow cases too
        assert names[:1] == [fault.expected]
        assert names[1:] in ([], ["stopped early"] * (fault.algorithm is not lars))


def test_two_slips_are_both_named():
    both = exact(lambda solve, A, y, lam, w: solve(A, y, np.full(len(w), lam / 2)))
    first, second = cr.audit(both, "lasso").diagnosis.splitlines()
    assert "½ is missing" in first and "weights ignored" in second


def test_a_squared_radius_is_named():
    report = cr.audit(lambda p, w: cr.solve(replace(p, radius=p.radius**2), w, "fast").x, "ball")
    assert report.diagnosis.startswith("The answers are those for the square of the radius")


def test_a_right_solver_has_no_diagnosis_and_is_told_what_was_not_judged():
    report = cr.audit(faults.CONTROLS[-1], ["lasso", "ball"])
    assert (report.ok, report.diagnosis) == (True, "")
    assert str(report).startswith("Not judged: the kinds basis pursuit, ball, non-negative")


def test_a_form_that_the_solver_lacks_is_named():
    report = cr.audit(
        lambda p, w: faults.CONTROLS[-1](replace(p, lam=+p.lam), w), ["lasso", "ball"]
    )
    assert "fails with a radius" in report.diagnosis
    assert {failure.cause for failure in report.failures} == {"crash"}


def test_the_report_opens_with_the_diagnosis_and_survives_saving(tmp_path):
    report = audited("no step")
    text = str(report)
    assert text.startswith("The threshold lacks its step size") and len(text.splitlines()) < 20
    assert all(failure.name in text for failure in report.failures)
    cr.io.save(tmp_path / "audit.npz", report)
    assert str(cr.io.load(tmp_path / "audit.npz")) == text


def test_the_study_scores_a_wrong_name_as_wrong():
    fault, slow = STUDY["lars: no half"], {"lasso-coherent"}
    assert score(fault, {"missing ½": {"a"}, "stopped early": slow}, slow) == "right"
    assert score(fault, {"missing ½": {"a"}, "stopped early": {"a"}}, slow) == "wrong name"
    assert score(fault, {}, slow) == "not named"
    assert len(STUDY) == len(faults.FAULTS) >= 3 * len(faults.HELD_OUT) >= 30
