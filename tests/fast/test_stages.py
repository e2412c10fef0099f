"""Each stage alone, with nothing to fall back on; and which stage gets which problem."""

import logging
import time

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import cvxreweight as cr
from cvxreweight._core.canonical import canonical
from cvxreweight.certificates.certificate import Certifier
from cvxreweight.certificates.search import Search
from cvxreweight.fast.budget import Budget
from cvxreweight.fast.engine import FastEngine
from cvxreweight.fast.first_order.fista import Fista
from cvxreweight.fast.first_order.primal_dual import PrimalDual
from cvxreweight.fast.first_order.scheduled_steps import ScheduledSteps
from cvxreweight.fast.first_order.splitting import Splitting
from cvxreweight.fast.lasso.forms import LassoForms
from cvxreweight.fast.newton.interior_point import interior_point
from cvxreweight.methods.inner import session
from cvxreweight.operators import Convolution, Differences, SpreadSpectrum
from tests.methods.inner.test_forms import FEATURES
from tests.reference import FORMS, instance, planted

#: How to build each stage, the gap that it is meant to reach, and the problems that it takes.
STAGES = {
    "working set": (LassoForms, 1e-8, FORMS, ["plain", "box weights", "box groups columns"]),
    "FISTA": (lambda c: Fista(c.form), 1e-8, ["lam"], ["plain", "box groups", "complex weights"]),
    "primal-dual": (lambda c: PrimalDual(Splitting(c.form)), 1e-8, FORMS, ["plain", "analysis"]),
    "scheduled steps": (lambda c: ScheduledSteps(Splitting(c.form)), 1e-3, ["lam"], ["analysis"]),
    "interior point": (lambda c: interior_point(c.form), 1e-8, FORMS, FEATURES),
}
CASES = [
    (name, form, features)
    for name, (_, _, forms, kinds) in STAGES.items()
    for form in forms
    for features in kinds
]


def search_of(problem, weights=None, tol=1e-8, **options):
    view = canonical(problem)
    return Search(Certifier(view.form), view.thresholds(view.weights(weights)), tol, **options)


@pytest.mark.parametrize(("name", "form", "features"), CASES)
def test_a_stage_alone_proves_the_optimum_of_a_plain_model(rng, name, form, features):
    case, (build, tol, *_) = instance(rng, form, features.split()), STAGES[name]
    search = search_of(case.problem(), case.weights, tol)
    stage = build(search.certifier)
    stage.run(search, Budget(20_000))
    assert (stage.name, search.proved) == (name, True)
    assert search.certificate.objective == pytest.approx(case.optimum()[0], rel=max(tol, 1e-6))


@pytest.mark.parametrize("name", STAGES)
def test_a_stage_that_is_cut_short_still_offers_a_point(rng, name):
    build, _, _, kinds = STAGES[name]
    search = search_of(instance(rng, "lam", kinds[0].split(), 30, 500).problem(), tol=1e-12)
    build(search.certifier).run(search, Budget(1))
    assert not search.proved
    assert search.certificate.objective < np.inf


def common_problems():
    rng = np.random.default_rng(0)
    A, y, x = planted(rng, 60, 200, 5, noise=0.01)
    S = sparse.random_array((300, 1000), density=0.02, rng=rng)
    F = SpreadSpectrum(4096, 1500, real=True, seed=0)
    spikes = F @ (rng.standard_normal(4096) * (rng.random(4096) < 0.02))
    image = np.add.outer(np.arange(64) > 20, 1.0 * (np.arange(64) > 40)).ravel()
    yield "Lasso", "working set", cr.Problem(A, y, lam=0.05)
    yield "ball", "working set", cr.Problem(A, y, radius=0.1)
    yield "basis pursuit", "working set", cr.Problem(A, A @ x, radius=0)
    yield "groups", "working set", cr.Problem(A, y, lam=0.05, groups=np.arange(200) // 4)
    yield "sparse", "working set", cr.Problem(S, rng.standard_normal(300), lam=1)
    yield "operator", "FISTA", cr.Problem(F, spikes, lam=0.01)
    yield "operator in a ball", "primal-dual", cr.Problem(F, spikes, radius=0.1)
    tv = Differences((64, 64))
    yield "image", "scheduled steps", cr.Problem(F, F @ image, lam=0.05, analysis=tv)
    signal, identity = np.cumsum(rng.standard_normal(20_000)), sparse.eye_array(20_000)
    bends = Differences(19_999) @ Differences(20_000)
    yield "trend", "interior point", cr.Problem(identity, signal, lam=1e3, analysis=bends)
    decay = Convolution([1], [1, -0.95], n=4096)
    yield "recursive filter", "interior point", cr.Problem(decay, signal[:4096], lam=1, lower=0)
    pulse = Convolution(np.hanning(21), n=200)
    yield "short filter", "working set", cr.Problem(pulse, pulse @ x, lam=0.01)
    groups = {"groups": np.arange(200) // 4, "lower": 0}
    yield "bounded groups", "working set", cr.Problem(A, y, lam=0.05, **groups)


@pytest.mark.parametrize(
    ("stage", "problem"), [pytest.param(*rest, id=kind) for kind, *rest in common_problems()]
)
def test_a_common_problem_is_solved_by_the_stage_meant_for_it(caplog, stage, problem):
    with caplog.at_level(logging.INFO, "cvxreweight"):
        found = cr.solve(problem, solver="fast")
    assert (found.status, found.algorithm) == ("optimal", stage)
    (only,) = [line for line in caplog.messages if "iterations, to a gap of" in line]
    assert only.startswith(stage)
    assert only.endswith(f"{found.gap:.1e}")


def test_the_engine_stops_at_the_deadline(rng):
    A, y, _ = planted(rng, 100, 300, 30, noise=0.1)
    search = search_of(cr.Problem(aslinearoperator(A), y, lam=1e-3), deadline=time.monotonic())
    assert len(list(FastEngine(search.form, None).run(search))) == 1
    assert not search.proved


def test_a_short_trial_that_fails_raises_no_doubt_of_feasibility(rng, monkeypatch):
    t = np.arange(-22, 23) / 5
    H = cr.operators.Convolution((1 - t**2) * np.exp(-(t**2) / 2), n=1500)
    y = H @ (rng.standard_normal(1500) * (rng.random(1500) < 0.05))
    y += 0.05 * rng.standard_normal(1500)
    monkeypatch.setattr(session, "require_feasible", lambda *_: pytest.fail("it was doubted"))
    found = cr.solve(cr.Problem(H, y, radius=0.045 * 1500**0.5), solver="fast")
    assert (found.status, found.algorithm) == ("optimal", "interior point")
