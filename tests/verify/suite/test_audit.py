import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from unittest import SkipTest

import numpy as np
import pytest

import cvxreweight as cr
from cvxreweight.verify.suite.bank import KINDS, _cases

BANK = cr.bank()


def right(p, w):
    return cr.solve(p, w, "fast", 1e-8).x


@pytest.mark.parametrize("case", BANK, ids=str)
def test_our_solvers_pass(case, solver):
    case.test(solver)


def test_the_bank_is_large_varied_and_mostly_planted():
    assert len({case.name for case in BANK}) == len(BANK) >= 60
    assert len(KINDS) == 8
    for kind in KINDS:
        cases = cr.bank([kind])
        assert {case.kind for case in cases} == {kind}
        assert sum(case.planted for case in cases) > len(cases) / 2


@pytest.mark.parametrize("kind", KINDS)
def test_every_answer_is_certified_and_a_planted_one_needs_no_solver(kind, monkeypatch):
    for case in _cases.__wrapped__(kind):
        with monkeypatch.context() as patch:
            if case.planted:
                patch.setattr("cvxreweight.methods.inner.session.Session.search", None)
                patch.setattr("cvxreweight.methods.convex_design.diagonal.Sdp.solve", None)
            assert case.judge(case._plant[0] if case.planted else case.x, tol=1e-9), case


def test_the_bank_is_the_same_each_time_and_cannot_be_changed():
    for old, new in zip(cr.bank("ball"), _cases.__wrapped__("ball"), strict=True):
        assert np.array_equal(old.problem.y, new.problem.y)
        old.x[:] = 1
        assert old.judge(old.x)
        assert not any(a.flags.writeable for a in (old.problem.A, old.problem.y, old.weights))


def test_the_traps_are_what_their_names_say():
    case = {case.name.removeprefix("lasso-"): case for case in cr.bank("lasso")}
    p = {name: one.problem for name, one in case.items()}
    tied = np.abs(p["ties"].A.T @ (p["ties"].y - p["ties"].A @ case["ties"].x)) / p["ties"].lam
    assert np.isclose(tied, 1)[case["ties"].x == 0].sum() == 3
    assert np.unique(p["duplicate-columns"].A.round(12), axis=1).shape[1] <= 35
    assert not p["zero-columns"].A.any(axis=0).all()
    assert np.corrcoef(p["coherent"].A.T).min() > 0.8
    edge, tiny = p["at-lambda-max"], p["tiny-lam"]
    assert edge.lam == pytest.approx(np.abs(edge.A.T @ edge.y).max())
    assert tiny.lam < 1e-3 * np.abs(tiny.A.T @ tiny.y).max()


def rescaled(p, w):
    """Weights by scaling the columns, with a floor under the zero ones."""
    w = w.clip(1e-3)
    return right(replace(p, A=p.A / w), None) / w


def normalised(p, w):
    norms = np.linalg.norm(p.A, axis=0)
    norms[norms == 0] = 1
    return right(replace(p, A=p.A / norms), w) / norms


def ista(p, w, stop):
    x, step = np.zeros(len(w)), np.linalg.norm(p.A, 2) ** -2
    for _ in range(300):
        z = x + step * p.A.T @ (p.y - p.A @ x)
        x, last = np.sign(z) * np.maximum(np.abs(z) - step * p.lam * w, 0), x
        if np.abs(x - last).max() < stop:
            break
    return x


def pruned(p, w):
    x = right(p, w)
    return x * (np.abs(x) > 1e-3 * np.abs(x).max())


def split(p, w):
    """Real and imaginary parts as separate terms."""
    A = np.block([[p.A.real, -p.A.imag], [p.A.imag, p.A.real]])
    x = right(replace(p, A=A, y=np.r_[p.y.real, p.y.imag]), np.tile(w, 2))
    return x[: len(w)] + 1j * x[len(w) :]


def bound(p, w):
    return cr.diagonal_bound(p.G, p.floor, "fast", weights=w).r


#: A faulty solver, and a case that must catch it.
FAULTS = {
    "ignores weights": (lambda p, w: right(p, None), "lasso-weighted"),
    "halves lam": (lambda p, w: right(p, w / 2), "lasso-plain"),
    "multiplies lam by m": (lambda p, w: right(p, w * len(p.y)), "lasso-plain"),
    "is 1% off in lam": (lambda p, w: right(p, w * 1.01), "lasso-plain"),
    "floors zero weights": (rescaled, "lasso-large-free-coefficients"),
    "caps weights": (lambda p, w: right(p, w.clip(max=3.2)), "lasso-huge-weights"),
    "frees pins": (lambda p, w: right(p, np.where(w < np.inf, w, 0)), "ball-infinite-weights"),
    "normalises columns": (normalised, "lasso-badly-scaled-columns"),
    "stops on an absolute step": (lambda p, w: ista(p, w, 1e-7), "lasso-small-units"),
    "stops early": (lambda p, w: ista(p, w, 0), "lasso-coherent"),
    "prunes small entries": (pruned, "basis-pursuit-wide-range"),
    "returns zero": (lambda p, w: 0 * right(p, w), "lasso-below-lambda-max"),
    "least squares": (lambda p, w: np.linalg.lstsq(p.A, p.y)[0], "basis-pursuit-plain"),
    "widens the ball": (lambda p, w: right(replace(p, radius=p.radius * 1.01), w), "ball-plain"),
    "clips afterwards": (
        lambda p, w: right(replace(p, lower=None), w).clip(0),
        "non-negative-noisy",
    ),
    "ignores groups": (lambda p, w: right(replace(p, groups=None), None), "group-plain"),
    "takes groups as contiguous": (
        lambda p, w: right(p if p.groups is None else replace(p, groups=np.sort(p.groups)), w),
        "group-plain",
    ),
    "splits complex numbers": (split, "complex-plain"),
    "forgets to conjugate": (lambda p, w: right(replace(p, A=p.A.conj()), w), "complex-plain"),
    "inverts the dictionary": (
        lambda p, w: (
            (S := np.linalg.pinv(p.analysis)) @ right(replace(p, A=p.A @ S, analysis=None), w)
        ),
        "analysis-fused",
    ),
    "uses the eigenvalue": (lambda p, w: np.linalg.eigvalsh(p.G)[0] + 0 * w, "sdp-gram"),
    "overshoots the cone": (lambda p, w: bound(p, w) * 1.0001, "sdp-plain"),
    "drops the floor": (lambda p, w: bound(replace(p, floor=None), w), "sdp-active-floor"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_planted_fault_is_convicted(fault):
    solver, name = FAULTS[fault]
    (case,) = [case for case in BANK if case.name == name]
    outcome = case.run(solver)
    assert outcome.status == "failed"
    assert outcome.verdict.verdict in ("suboptimal", "infeasible")


def test_a_fault_fails_only_the_cases_that_reach_it():
    assert cr.audit(right, kinds=["lasso"]).ok
    report = cr.audit(rescaled, kinds=["lasso"])
    assert not report.ok
    assert not report
    reached = {case.name for case in BANK if case.weights.min() < 1e-3}
    assert {one.name for one in report.failures} <= reached
    assert "lasso-large-free-coefficients failed: suboptimal" in str(report)
    assert str(pickle.loads(pickle.dumps(report))) == str(report)


@pytest.mark.parametrize(
    ("broken", "words"),
    [
        (lambda p, w: 1 / 0, "raised ZeroDivisionError"),
        (lambda p, w: sys.exit(1), "raised SystemExit"),
        (lambda p, w: np.full(p.x_shape, np.nan), "NaN"),
        (lambda p, w: np.zeros(len(w) + 1), "shape"),
        (lambda p, w: None, "NoneType"),
    ],
)
def test_the_audit_goes_on_after_an_unusable_answer(broken, words):
    report = cr.audit(lambda p, w: (broken if len(w) == 1 else right)(p, w), kinds="lasso")
    assert [one.name for one in report.failures] == ["lasso-one-column"]
    assert words in report.failures[0].message
    assert len(report.passed) == len(cr.bank("lasso")) - 1


def decline(p, w):
    raise NotImplementedError("no")


def test_skips_are_not_failures_but_nothing_run_is_not_ok():
    report = cr.audit(lambda p, w: (right if p.lam else decline)(p, w), ["complex"])
    assert report.ok
    assert len(report.skipped) == 3
    for report in (cr.audit(decline), cr.audit(right, kinds=[])):
        assert (report.ok, report.failures) == (False, ())
        assert "nothing was run" in repr(report)


def test_a_function_gets_the_sdp_only_on_request():
    assert "sdp" not in {one.kind for one in cr.audit(decline).outcomes}
    assert cr.audit(bound, kinds="SDP").ok


def test_a_solver_cannot_change_what_it_is_judged_by():
    def cheat(p, w):
        p.y[:], p.A[:], w[:] = 0, 0, 0
        return w

    assert BANK[0].run(cheat).verdict.verdict == "suboptimal"
    assert BANK[0].run(right)


def test_cases_as_tests_fail_and_skip():
    with pytest.raises(AssertionError, match="lasso-plain: suboptimal"):
        BANK[0].test(lambda p, w: w)
    with pytest.raises(SkipTest):
        BANK[0].test(decline)


def test_an_executor_gives_the_same_report():
    with ThreadPoolExecutor(2) as pool:
        assert str(cr.audit(rescaled, "ball", executor=pool)) == str(cr.audit(rescaled, "ball"))
    for case in (BANK[0], BANK[-1]):  # what a process pool does
        assert pickle.loads(pickle.dumps(case)).judge(case.x)


def test_kinds_are_spelt_freely_and_mistakes_are_named():
    assert cr.bank(["Basis_Pursuit", "nonnegative"]) == cr.bank(["non-negative", "basis pursuit"])
    with pytest.raises(ValueError, match="unknown kind 'laso'"):
        cr.audit(right, ["laso"])
    with pytest.raises(TypeError, match="kinds"):
        cr.audit(right, 3)
    with pytest.raises(ValueError, match="unknown solver"):
        cr.audit("mosek")
    with pytest.raises(TypeError, match="executor"):
        cr.audit(right, executor=2)
