"""Audit five libraries at default and tight settings; confirm each failure by a second route."""

import warnings
from argparse import ArgumentParser, Namespace
from collections import Counter
from functools import cache, partial
from importlib.metadata import version

import cvxpy as cp
import numpy as np

import cvxreweight as cr
from cvxreweight.verify.calling import private_copy

from ._peer_solvers import PEERS, without_pins
from ._tables import print_table, report

TOL, LOOSE = 1e-6, 1e-3


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--defaults", action="store_true", help="list failures at defaults too")
    parser.add_argument("--only", nargs="+", choices=PEERS, help="the libraries to audit")


def solve(name: str, tight: bool, problem: cr.Problem, weights: np.ndarray) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return without_pins(PEERS[name], problem, weights, tight)


def terms(p: cr.Problem) -> list[np.ndarray]:
    labels = np.arange(p.n_terms) if p.groups is None else p.groups
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


def measure(case: cr.Case, x: np.ndarray) -> tuple[float, float]:
    """The objective and the relative violation, from their definitions in extended precision."""
    p, x = case.problem, x.astype(np.clongdouble)
    z = x if p.analysis is None else p.analysis @ x
    sizes, paid = np.array([np.linalg.norm(z[rows]) for rows in terms(p)]), case.weights < np.inf
    penalty, misfit = case.weights[paid] @ sizes[paid], np.linalg.norm(p.y - p.A @ x)
    broken = max(sizes[~paid].max(initial=0), 0 if p.lower is None else (p.lower - x.real).max())
    violation = broken / (np.abs(x).max() or 1)
    if p.lam is not None:
        return float(misfit**2 / 2 + p.lam * penalty), float(violation)
    return float(penalty), float(max(violation, (misfit - p.radius) / np.linalg.norm(p.y)))


@cache
def optimum(case: cr.Case) -> float:
    """The optimal value by a plain CVXPY model, which shares no code with the library."""
    p, paid = case.problem, case.weights < np.inf
    a, b = np.linalg.norm(p.A, 2), np.linalg.norm(p.y) or 1.0  # x is in units of b/a
    # Very large weights would spoil the model's scaling, so they move into the variable.
    plain = p.analysis is None and p.groups is None
    shrink = 1 / np.where(paid, case.weights, 1).clip(1) if plain else np.ones(p.x_shape[0])
    v = cp.Variable(p.x_shape, complex=p.x_dtype.kind == "c")
    x = np.diag(shrink) @ v
    z = v if p.analysis is None else p.analysis @ v
    prices = case.weights * (shrink if plain else 1)
    sizes = [cp.norm(cp.vec(z[rows], order="C")) for rows in terms(p)]
    penalty = sum(price * size for price, size, on in zip(prices, sizes, paid, strict=True) if on)
    constraints = [z[rows] == 0 for rows, on in zip(terms(p), paid, strict=True) if not on]
    constraints += [] if p.lower is None else [v >= 0]
    residual = cp.vec(p.y / b - (p.A / a) @ x, order="C")
    if p.lam is not None:
        penalty = penalty + cp.sum_squares(residual) * (a * b / p.lam / 2)
    else:
        constraints.append(cp.norm(residual) <= p.radius / b if p.radius else residual == 0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the point is measured below, whatever its status
        options = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-12)
        cp.Problem(cp.Minimize(penalty), constraints).solve(solver="CLARABEL", **options)
    objective, violation = measure(case, x.value * b / a)
    return objective if violation <= TOL / 1000 else np.nan


def second_route(case: cr.Case, outcome: cr.Outcome, name: str, tight: bool) -> tuple[float, str]:
    """Measure a failure again: its size, which is NaN if it does not recur, and its kind."""
    if outcome.x is None:
        try:
            x = solve(name, tight, *writable(case))
        except Exception as error:
            return np.inf, f"raises {type(error).__name__}"
        return np.nan if np.isfinite(x).all() else np.inf, "returns NaN"
    objective, violation = measure(case, outcome.x)
    best = optimum(case)
    errors = {
        "infeasible": violation,
        "above the optimum": (objective - best) / max(objective, best, 1e-300),
        "infeasible, below the optimum": (best - objective) / max(best, 1e-300) * (violation > 0),
    }
    kind = max(errors, key=errors.get)
    return errors[kind] if errors[kind] > TOL else np.nan, f"{kind} by {errors[kind]:.1e}"


def writable(case: cr.Case) -> tuple[cr.Problem, np.ndarray]:
    return private_copy(case.problem), case.weights.copy()


def run(args: Namespace) -> None:
    cases = {case.name: case for case in cr.bank()}
    names = args.only or (["scikit-learn", "celer"] if args.quick else PEERS)
    summary, details, diagnoses, unconfirmed, total = [], [], [], [], 0
    for name in names:
        row = [f"{name} {version(name)}"]
        for tight in (False, True):
            audited = cr.audit(partial(solve, name, tight), executor=args.executor, tol=TOL)
            ran, gross = len(audited.passed) + len(audited.failures), 0
            for outcome in audited.failures:
                size, words = second_route(cases[outcome.name], outcome, name, tight)
                gross += size > LOOSE
                if np.isnan(size):
                    unconfirmed.append(f"{name}, tight={tight}: {outcome} (second route: {words})")
                elif tight or args.defaults:
                    details.append([name, "tight" if tight else "default", outcome.name, words])
            total += len(audited.failures)
            causes = Counter(outcome.cause for outcome in audited.failures).most_common()
            found = ", ".join(f"{cause} ({count})" for cause, count in causes)
            diagnoses.append([name, "tight" if tight else "default", found or "No failure"])
            row += [ran] * (not tight) + [len(audited.passed), gross]
        summary.append(row)
    header = [
        "Library",
        "Cases",
        *(f"{s}: {w}" for s in ("Default", "Tight") for w in ("passed", "off by over 1e-3")),
    ]
    report(args, "peers", f"The audit at a tolerance of {TOL:g}.", header, summary)
    report(
        args,
        "peers-causes",
        "The number of cases is in brackets.",
        ["Library", "Settings", "Causes of the failures"],
        diagnoses,
    )
    print_table("Failures", ["Library", "Settings", "Case", "Second route"], details)
    print(f"\nThe second route confirms {total - len(unconfirmed)} of {total} failures.")
    if unconfirmed:
        raise SystemExit("\n".join(["Not confirmed:", *unconfirmed]))
