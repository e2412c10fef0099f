"""The examples of models: how many steps are proved, at what cost, and the paper's figures."""

import importlib
import sys
import time
import warnings
from argparse import ArgumentParser, Namespace
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np

import cvxreweight as cr
from cvxreweight._core.canonical import canonical

from ._common import run_trials
from ._tables import Estimate, report

FOLDER = Path(__file__).parents[1] / "examples" / "models"
NAMES = ("dantzig", "error_correction", "fir_filter", "unmixing", "huber", "logistic", "poisson")
#: Plain ℓ1 and four reweightings, as in Candès, Wakin and Boyd (2008).
STEPS = 5


def example(name: str) -> Any:
    if str(FOLDER) not in sys.path:
        sys.path.append(str(FOLDER))
    return importlib.import_module(name)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--only", choices=PARTS, help="one part of the study")
    parser.add_argument("--trials", type=int, help="draws of the data for each row")
    parser.add_argument("--solver", choices=("clarabel", "scs"), default="clarabel")


def run(args: Namespace) -> None:
    for name, (part, trials) in PARTS.items():
        if args.only in (None, name):
            part(args, args.trials or (1 if args.quick else trials))


def _gaps(name: str, solver: str, rng: np.random.Generator) -> list[tuple[bool, float]]:
    model, rule, _ = example(name).build(rng)
    with warnings.catch_warnings(action="ignore", category=cr.AccuracyWarning):
        steps = cr.reweight(model, rule, solver, STEPS).steps
    return [(step.status == "optimal", step.gap) for step in steps]


def proofs(args: Namespace, trials: int) -> None:
    found = {
        name: np.concatenate(run_trials(partial(_gaps, name, args.solver), trials, args, name))
        for name in NAMES
    }
    found["all"] = np.concatenate(list(found.values()))
    rows = [(name, len(v), int(v[:, 0].sum()), f"{v[:, 1].max():.0e}") for name, v in found.items()]
    header = "Example", "Steps", "Proved to 1e-8", "Largest gap"
    report(args, "models-proofs", f"{trials} draws of the data, with {args.solver}.", header, rows)


def by_hand(model: cr.Model, weights: list[np.ndarray], solver: str) -> list[float]:
    """The loop that one would write: compiled once, at the solver's defaults, with no proof."""
    stated, w = canonical(model).statement, cp.Parameter(model.n_terms, nonneg=True)
    objective = cp.Minimize(stated.cost + model.lam * (w @ cp.abs(stated.sparse)))
    problem, values = cp.Problem(objective, list(stated.constraints)), []
    for w.value in weights:
        values.append(problem.solve(solver.upper()))
    return values


def speed(args: Namespace, trials: int) -> None:
    """Both sides take the same weights, and compile the model themselves."""
    x = cp.Variable(2)
    small = cr.Model(x, cp.sum_squares(x - 2))
    by_hand(small, [cr.solve(small, solver=args.solver).weights], args.solver)  # loads everything
    rows = []
    for name in NAMES:
        ours = theirs = error = 0.0
        for seed in range(trials):
            model, rule, _ = example(name).build(np.random.default_rng(seed))
            start = time.perf_counter()
            steps = cr.reweight(model, rule, args.solver, STEPS).steps
            middle = time.perf_counter()
            with warnings.catch_warnings(action="ignore"):
                values = by_hand(model, [step.weights for step in steps], args.solver)
            ours, theirs = ours + middle - start, theirs + time.perf_counter() - middle
            error = max(
                error, *(abs(v / s.objective - 1) for v, s in zip(values, steps, strict=True))
            )
        times = (f"{value:.2g}" for value in (ours / trials, theirs / trials, ours / theirs))
        rows.append((name, *times, f"{error:.0e}"))
    header = "Example", "`reweight` (s)", "By hand (s)", "Ratio", "Error by hand"
    median, worst = np.quantile([float(row[3]) for row in rows], [0.5, 1])
    caption = f"We take {median:.1f} times as long in the median, and {worst:.1f} at worst."
    report(args, "models-speed", caption, header, rows)


@dataclass(frozen=True, eq=False)
class GaussDantzig(cr.Rule):
    """The paper's weights, which come from a least-squares fit on the entries above σ/4."""

    A: np.ndarray
    y: np.ndarray

    def refitted(self, x: np.ndarray) -> np.ndarray:
        kept, fitted = np.abs(x) > example("dantzig").SIGMA / 4, np.zeros(len(x))
        fitted[kept] = np.linalg.lstsq(self.A[:, kept], self.y)[0]
        return fitted

    def update(self, iterate: cr.Iterate) -> cr.Update:
        return cr.Update(1 / (np.abs(self.refitted(iterate.x)) + 0.1))


def _selection(rng: np.random.Generator) -> list[list[float]]:
    script = example("dantzig")
    A, y, truth = script.draw(rng)
    rule, ideal = GaussDantzig(A, y), np.minimum(truth**2, script.SIGMA**2).sum()
    steps = cr.reweight(script.selector(A, y, rng), rule, max_iter=STEPS).steps
    return [
        [np.sum((x - truth) ** 2) / ideal, *map(np.count_nonzero, (x[truth == 0], x[truth != 0]))]
        for x in (rule.refitted(steps[0].x), rule.refitted(steps[-1].x))
    ]


def dantzig(args: Namespace, trials: int) -> None:
    found = np.array(run_trials(_selection, trials, args))
    measures = {
        "Median squared error": (np.median, 2.43, 1.21),
        "Mean false positives": (np.mean, 3.25, 0.5),
        "Mean correct detections, of 8": (np.mean, 7.86, 7.8),
    }
    rows = [
        [name, *(Estimate(v, ".2f", statistic, p) for v, p in zip(values, paper, strict=True))]
        for (name, (statistic, *paper)), values in zip(measures.items(), found.T, strict=True)
    ]
    caption = f"{trials} draws. The paper's figures, from 5,000, are in brackets."
    report(args, "models-dantzig", caption, ("Measure", "Plain", "Reweighted"), rows)


def _decoded(corrupted: float, rng: np.random.Generator) -> list[bool]:
    model, rule, message = example("error_correction").build(rng, corrupted)
    steps = cr.reweight(model, rule, max_iter=STEPS).steps
    return [np.abs(step.x - message).max() <= 1e-3 for step in (steps[0], steps[-1])]


def decoding(args: Namespace, trials: int) -> None:
    rows = [
        (f"{share:.0%}", *np.sum(run_trials(partial(_decoded, share), trials, args), axis=0))
        for share in (0.28, 0.35)
    ]
    report(
        args,
        "models-decoding",
        f"Messages recovered, of {trials}.",
        ("Corrupted", "Plain", "Reweighted"),
        rows,
    )


#: Each part, and its usual number of trials.
PARTS = {
    "proofs": (proofs, 2),
    "speed": (speed, 1),
    "dantzig": (dantzig, 25),
    "decoding": (decoding, 5),
}
