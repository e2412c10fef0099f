"""How often `prove` shows a random well-posed problem to have one minimiser, and how fast."""

import time
from argparse import Namespace
from collections import Counter
from functools import partial

import numpy as np

import cvxreweight as cr

from .._common import run_trials
from .._tables import report

KINDS = ("plain", "free and pinned", "bounds", "intercept", "analysis", "groups", "complex")
FORMS = ("lam", "ball", "equality")


def random_problem(
    rng: np.random.Generator, kind: str, form: str, m: int = 10, n: int = 16
) -> tuple[cr.Problem, np.ndarray]:
    """Gaussian columns and a sparse x. For an equality, y is Ax as floating point rounds it."""
    A, x = rng.standard_normal((m, n)) / m**0.5, np.zeros(n)
    support = rng.permutation(n)[: max(m // 5, 1)]
    x[support] = rng.standard_normal(len(support))
    options: dict = {
        "bounds": {"lower": -0.5, "upper": np.maximum(x, 0) + 0.1},
        "intercept": {"intercept": True},
        "analysis": {"analysis": np.diff(np.eye(n), axis=0)},
        "groups": {"groups": np.arange(n) // 2},
    }.get(kind, {})
    if kind == "complex":
        A, x = A + 1j * rng.standard_normal((m, n)) / m**0.5, x * np.exp(6j * rng.random(n))
    x = {"analysis": np.cumsum(x), "bounds": np.maximum(x, -0.4)}.get(kind, x)
    y, noise = A @ x + 5 * (kind == "intercept"), 0.05 * rng.standard_normal(m)
    if form == "equality":
        options["radius"] = 0
    else:
        y = y + noise
        options |= {"lam": 0.1} if form == "lam" else {"radius": 1.05 * np.linalg.norm(noise)}
    problem = cr.Problem(A, y, **options)
    weights = rng.uniform(0.5, 1.5, problem.n_terms)
    if kind == "free and pinned":
        weights[np.flatnonzero(x == 0)[:3]] = 0, 0, np.inf
    return problem, weights


def _status(kind: str, form: str, rng: np.random.Generator) -> str:
    proof = cr.prove(*random_problem(rng, kind, form))
    return "several" if proof.several else proof.status


def shares(args: Namespace) -> None:
    count, rows = 2 if args.quick else 30, []
    for kind in KINDS:
        found = [Counter(run_trials(partial(_status, kind, f), count, args, kind)) for f in FORMS]
        rows.append(
            [kind, *(", ".join(f"{n} {word}" for word, n in c.most_common()) for c in found)]
        )
    report(
        args,
        "prove-shares",
        f"{count} random problems of 10×16 in each cell.",
        ["Problem", *FORMS],
        rows,
    )


def times(args: Namespace) -> None:
    cases = [("plain", "lam", 100, 256), ("plain", "lam", 500, 2000), ("plain", "ball", 100, 256)]
    cases += [("plain", "equality", 100, 256), ("analysis", "lam", 100, 256)]
    cases += [("complex", "lam", 100, 256), ("groups", "equality", 30, 60)]
    rows = []
    for kind, form, m, n in cases[: 1 if args.quick else None]:
        problem, weights = random_problem(np.random.default_rng(0), kind, form, m, n)
        cr.prove(*random_problem(np.random.default_rng(0), kind, form))  # loads the solvers
        start = time.perf_counter()
        proof = cr.prove(problem, weights)
        seconds = time.perf_counter() - start
        rows.append(
            [kind, form, f"{m}×{n}", np.count_nonzero(proof.x), proof.status, f"{seconds:.2g}"]
        )
    report(
        args,
        "prove-times",
        "One run each, with the floating-point solve.",
        ["Problem", "Form", "A", "Non-zeros", "Status", "Seconds"],
        rows,
    )


def run(args: Namespace) -> None:
    times(args)
    shares(args)
