"""The exact path, against the CVXPY script that one would write without it."""

from argparse import Namespace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import cvxreweight as cr
from cvxreweight._core.canonical import canonical
from cvxreweight.certificates.search import Search
from cvxreweight.methods.inner.session import Session
from cvxreweight.operators import Convolution, Differences

from .._tables import report
from . import _timing as timing


def script(A: np.ndarray, y: np.ndarray, lam: float | None, weights: list) -> list:
    """The plain model, with the weights as a parameter so that it too compiles once."""
    import cvxpy as cp

    x, w = cp.Variable(A.shape[1]), cp.Parameter(A.shape[1], nonneg=True)
    if lam is None:
        model = cp.Problem(cp.Minimize(w @ cp.abs(x)), [A @ x == y])
    else:
        model = cp.Problem(cp.Minimize(cp.sum_squares(y - A @ x) / 2 + lam * (w @ cp.abs(x))))
    answers = []
    for w.value in weights:
        model.solve(solver="CLARABEL")
        answers.append(x.value)
    return answers


def run(args: Namespace) -> None:
    dense(args)
    structured(args)
    operators(args)


def dense(args: Namespace) -> None:
    cases = [
        ("Five reweightings, 100×256", timing.gaussian(100, 256, 25, 0.05), 0.02, 5),
        ("Lasso 500×2000", timing.gaussian(500, 2000, 100, 0.05), 0.02, 1),
        ("Basis pursuit 500×2000", timing.gaussian(500, 2000, 80, 0.0), None, 1),
        ("Basis pursuit 500×2000, not recovered", timing.gaussian(500, 2000, 160, 0.0), None, 1),
    ]
    rows = []
    for name, (A, y), fraction, steps in cases[:1] if args.quick else cases:
        lam = fraction and fraction * cr.lambda_max(A, y)
        build = partial(cr.Problem, A, y, **({"lam": lam} if lam else {"radius": 0}))
        ours, result = timing.best_of(partial(_ours, build, steps), 3.0)
        weights = [step.weights for step in result.steps]
        plain, answers = timing.best_of(partial(script, A, y, lam, weights), 3.0)
        gaps = f"{result.gap:.0e}", f"{timing.judge(build(), weights)(answers):.0e}"
        rows.append([name, f"{ours:.3g} s", f"{plain:.3g} s", *gaps, f"{plain / ours:.3g}"])
    header = ["Problem", "Ours", "Script", "Our gap", "Its gap", "Ratio"]
    report(args, "exact-dense", timing.summary([float(row[-1]) for row in rows]), header, rows)


def _ours(build: partial, steps: int) -> cr.Reweighted:
    return cr.reweight(build(), cr.LogSum(), "clarabel", steps, xtol=0)


def trend(n: int, order: int) -> cr.Problem:
    """A curve with one kink, in noise, at a thousandth of the lam that removes every knot."""
    t, D = np.linspace(0, 1, n), sparse.eye_array(n, format="csr")
    y = np.sin(9 * t) + 2 * abs(t - 0.4) + 0.2 * np.random.default_rng(0).standard_normal(n)
    sums = y - np.polynomial.Legendre.fit(t, y, order - 1)(t)
    for _ in range(order):
        D, sums = D[1:] - D[:-1], np.cumsum(sums)[:-1]
    return cr.Problem(sparse.eye_array(n), y, lam=1e-3 * abs(sums).max(), analysis=D)


def calcium(n: int, **form: float) -> cr.Problem:
    """Spikes through an AR(2) filter in unit noise, on a baseline if the form fits one."""
    rng, H = np.random.default_rng(0), Convolution([1], [1, -1.7, 0.712], n=n)
    y = H @ (rng.random(n) < 0.017) + rng.standard_normal(n) + 5 * form.get("intercept", 0)
    return cr.Problem(H, y, lower=0, **form)


def isotropic(side: int) -> cr.Problem:
    """A disc on a ramp, in noise."""
    (i, j), pixel = np.indices((side, side)) / side, np.arange(side**2).reshape(side, side)
    image = 0.8 * (np.hypot(i - 0.5, j - 0.5) < 0.3) + 0.2 * i * (j > 0.3)
    y = image.ravel() + 0.1 * np.random.default_rng(0).standard_normal(side**2)
    groups = np.concatenate([pixel[:-1].ravel(), pixel[:, :-1].ravel()])
    options = {"analysis": Differences(image.shape), "groups": groups, "lower": 0, "upper": 1}
    return cr.Problem(sparse.eye_array(side**2), y, lam=0.1, **options)


def trend_script(p: cr.Problem) -> np.ndarray:
    import cvxpy as cp

    x = cp.Variable(len(p.y))
    cost = cp.sum_squares(p.y - x) / 2 + p.lam * cp.norm1(p.analysis @ x)
    cp.Problem(cp.Minimize(cost)).solve(solver="CLARABEL")
    return x.value


def calcium_script(p: cr.Problem) -> np.ndarray:
    """With the filter's output as the unknown, the model is banded."""
    import cvxpy as cp

    c, G = cp.Variable(len(p.y)), Convolution(p.A.a, n=len(p.y)).to_sparse()
    misfit, cost, constraints = p.y - c - (cp.Variable() if p.intercept else 0), cp.sum(G @ c), []
    if p.lam:
        cost = cp.sum_squares(misfit) / 2 + p.lam * cost
    else:
        constraints = [cp.norm(misfit) <= p.radius]
    cp.Problem(cp.Minimize(cost), [G @ c >= 0, *constraints]).solve(solver="CLARABEL")
    return G @ c.value


def isotropic_script(p: cr.Problem) -> np.ndarray:
    import cvxpy as cp

    side = round(len(p.y) ** 0.5)
    x, step = cp.Variable(len(p.y)), sparse.eye_array(side, k=1) - sparse.eye_array(side)
    step = sparse.diags_array(1.0 * (np.arange(side) < side - 1)) @ step
    maps = sparse.kron(step, sparse.eye_array(side)), sparse.kron(sparse.eye_array(side), step)
    variation = cp.sum(cp.norm(cp.vstack([D @ x for D in maps]), axis=0))
    cost = cp.sum_squares(p.y - x) / 2 + p.lam * variation
    cp.Problem(cp.Minimize(cost), [x >= 0, x <= 1]).solve(solver="CLARABEL")
    return x.value


def structured(args: Namespace) -> None:
    n, side = (1000, 16) if args.quick else (10_000, 64)
    ball = {"radius": (2 * n) ** 0.5}
    cases = {
        f"Trend, second differences, n = {n:,}": (partial(trend, n, 2), trend_script),
        f"Trend, third differences, n = {n:,}": (partial(trend, n, 3), trend_script),
        f"Trend, fourth differences, n = {n // 10:,}": (partial(trend, n // 10, 4), trend_script),
        f"AR(2), x ≥ 0, n = {2 * n:,}, lam": (partial(calcium, 2 * n, lam=10), calcium_script),
        "The same with a baseline": (
            partial(calcium, 2 * n, lam=10, intercept=True),
            calcium_script,
        ),
        "The same with a radius": (partial(calcium, 2 * n, **ball), calcium_script),
        "The same with both": (partial(calcium, 2 * n, intercept=True, **ball), calcium_script),
        f"Isotropic TV, {side}×{side}, in [0, 1]": (partial(isotropic, side), isotropic_script),
    }
    rows = []
    for name, (build, peer) in cases.items():
        problem = build()
        ours, search = timing.best_of(partial(_search, problem), 1.0)
        plain, x = timing.best_of(partial(peer, problem), 1.0)
        judged = search.judge(canonical(problem).pack(x))
        gaps = (f"{max(c.gap, c.infeasibility):.0e}" for c in (search.certificate, judged))
        rows.append([name, f"{ours:.3g} s", f"{plain:.3g} s", *gaps, f"{plain / ours:.2g}"])
    header = ["Problem", "Ours", "Script", "Our gap", "Its gap", "Ratio"]
    report(args, "exact-structured", "The ratio is the script's time over ours.", header, rows)


def _search(problem: cr.Problem) -> Search:
    return Session(problem, "clarabel").search(np.ones(problem.n_terms))


def operators(args: Namespace) -> None:
    t, rng = np.linspace(-3, 3, 45), np.random.default_rng(0)
    ricker = (1 - 2 * t**2) * np.exp(-(t**2))
    cases = {
        "45-tap Ricker filter, n = 200": Convolution(ricker, n=200),
        "AR(2) filter, n = 300": Convolution([1], [1, -1.7, 0.712], n=300),
        "AR(2) filter, n = 1,000": Convolution([1], [1, -1.7, 0.712], n=1000),
        "SciPy operator, 100×1,000": aslinearoperator(rng.standard_normal((100, 1000))),
    }
    rows = []
    for name, A in list(cases.items())[: 1 if args.quick else None]:
        y = timing.measure(A, 10, 0.05, rng)
        lam, matrix = 1e-3 * cr.lambda_max(A, y), A @ np.eye(A.shape[1])
        matrix = A.to_sparse() if getattr(A, "sparse_size", None) else matrix
        times = [timing.best_of(partial(_solve, M, y, lam), 1.0)[0] for M in (A, matrix)]
        rows.append(
            [name, *(f"{seconds:.3g} s" for seconds in times), f"{times[1] / times[0]:.2g}"]
        )
    report(
        args,
        "exact-operators",
        "The ratio is the matrix's time over the operator's.",
        ["A", "Operator", "Matrix", "Ratio"],
        rows,
    )


def _solve(A: object, y: np.ndarray, lam: float) -> None:
    assert cr.solve(cr.Problem(A, y, lam=lam)).status == "optimal"
