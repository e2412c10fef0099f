"""Figures 1 to 5 and Tables I and II of Wipf and Nagarajan (2010)."""

from argparse import ArgumentParser, Namespace
from dataclasses import dataclass
from functools import partial

import numpy as np

import cvxreweight as cr
from cvxreweight.plotting._figure import panels

from .._common import run_trials, save_figure, trial_count
from .._tables import Estimate, report, require

RECOVERED = 1e-3  # the largest error of a success; the paper states none
STOP, L1_STEPS, L2_STEPS = 1e-6, 10, 1000
SAMPLE = 4  # the steps of a run that are cross-checked
NON_SEPARABLE = ("SBL-ℓ2", "SBL-ℓ1", "Bottom-up")
#: For Figures 1 and 2: the table's name, its sparsity, and mean steps on success and on failure.
TABLES = {
    1: ("I", 12, (253.2, 14.0, 67.7, 86.3), (1000.0, 1000.0, 355.4, 515.7)),
    2: ("II", 16, (400.5, 49.2, 97.8, 107.6), (1000.0, 1000.0, 361.3, 495.8)),
}
SPARSITIES = {
    1: (6, 8, 10, 12, 14, 16),
    2: (8, 10, 12, 14, 16, 18, 20),
    3: (60,),
    4: (30,),
    5: (30, 35, 40, 43, 45, 46, 47, 48),
}
#: The trials for each point in a full run and in a quick one, and the quick one's sparsities.
TRIALS = {1: (32, 2), 2: (32, 2), 3: (100, 6), 4: (100, 6), 5: (50, 2)}
QUICK = {1: (8, 12), 2: (12, 16), 5: (40, 47)}
SHAPES = {1: (50, 250), 2: (50, 250), 3: (100, 256), 4: (50, 100), 5: (50, 100)}
PARAMETERS = {3: (0.01, 0.1, 0.3, 1.0, 3.0), 4: tuple(10.0**k for k in range(-4, 5))}
#: Of Figure 5. Candès's ε is the best of 0.01, 0.03 … 1 at 38 rows, for both of its forms.
VECTORS, EPSILON = 5, 0.3


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--trials", type=int, help="for each point; the paper has 1000")
    parser.add_argument("--figure", type=int, choices=list(TRIALS), help="only this one")


@dataclass(frozen=True)
class Stopped(cr.Rule):
    """An ℓ2 rule that lets the loop end once no coefficient moves by `STOP`, as the paper does."""

    rule: cr.Rule

    def initial_squared_weights(self, problem):
        return np.ones(problem.n_terms)

    def update(self, iterate):
        return self.rule.update(iterate)

    def update_squared(self, iterate):
        new = self.rule.update_squared(iterate)
        still = iterate.previous is not None and np.abs(iterate.x - iterate.previous).max() < STOP
        return cr.Update(new.weights, new.penalty, new.state, still)


def draw(figure, k, rng):
    """A noiseless problem with unit columns, and the x behind it."""
    m, n = SHAPES[figure]
    A = rng.standard_normal((m, n))
    A /= np.linalg.norm(A, axis=0)
    x = np.zeros((n, VECTORS) if figure == 5 else n)
    values = rng.standard_normal(x[:k].shape)
    shaped = {1: np.sign, 3: np.abs, 4: np.abs}.get(figure, np.asarray)
    x[rng.choice(n, k, replace=False)] = shaped(values)
    return cr.Problem(A, A @ x, radius=0, lower=0 if figure in (3, 4) else None), x


def methods(figure, k, parameter):
    """The loop and the rule of each curve. ``parameter`` is α or ε, where the figure has one."""
    if figure in (3, 4):
        rules = {"SBL-ℓ1": cr.SBL, "Bottom-up": cr.BottomUp, "Candès-ℓ1": cr.LogSum}
        return {name: (cr.reweight, rule(parameter)) for name, rule in rules.items()}
    if figure == 5:
        unit = np.sqrt(VECTORS)  # the paper measures a row by its root mean square
        return {
            "SBL-ℓ2": (cr.irls, cr.SBL(0)),
            "SBL-ℓ1": (cr.reweight, cr.SBL(0)),
            "Bottom-up": (cr.reweight, cr.BottomUp(0)),
            "Chartrand-Yin": (cr.irls, cr.ChartrandYin(scale=unit)),
            "Candès-ℓ2": (cr.irls, cr.LogSum(unit * EPSILON)),
            "Candès-ℓ1": (cr.reweight, cr.LogSum(unit * EPSILON)),
        }
    return {
        "Daubechies, p = 1": (cr.irls, cr.Daubechies(k, 1.0, scale=1)),
        "Daubechies, p = 0.6": (cr.irls, cr.Daubechies(k, 0.6, scale=1)),
        "Chartrand-Yin": (cr.irls, cr.ChartrandYin(scale=1)),
        "SBL-ℓ2": (cr.irls, cr.SBL(0)),
    }


def fast_run(problem, loop, rule):
    if loop is cr.irls:
        return cr.irls(problem, Stopped(rule), "fast", L2_STEPS, xtol=1.0)
    return cr.reweight(problem, rule, "fast", L1_STEPS)


def trial(figure, k, chosen, rng):
    """For each method: its steps, those not proved, success, and success after each early step."""
    problem, x = draw(figure, k, rng)
    rows = []
    for loop, rule in chosen:
        steps = fast_run(problem, loop, rule).steps
        shown = [steps[min(i, len(steps) - 1)] for i in (len(steps), *range(L1_STEPS))]
        unproved = sum(step.status != "optimal" for step in steps)
        rows.append([len(steps), unproved, *(np.abs(s.x - x).max() < RECOVERED for s in shown)])
    return rows


def measure(figure, k, chosen, args):
    """By trial and method: the steps, the success, and the success after each early step."""
    task, count = (
        partial(trial, figure, k, list(chosen.values())),
        trial_count(args, *TRIALS[figure]),
    )
    found = np.array(run_trials(task, count, args, f"Figure {figure}"))
    args.steps += found[..., :2].sum(axis=(0, 1))
    return found[..., 0], found[..., 2], found[..., 3:]


def tabulate(name, label, points, curves, args):
    """``curves`` holds each method's successes, by point and trial."""
    rows = [[name, *(Estimate(won, ".2f") for won in curve)] for name, curve in curves.items()]
    caption = f"Share of {len(rows[0][1].trials)} signals recovered."
    report(args, f"wipf-{name}", caption, [label, *points], rows)


def plot(figure, label, points, curves, args):
    """Separable rules are dashed, as in the paper."""
    picture, (axis,) = panels(1, 1, size=(4.8, 3.4))
    for name, curve in curves.items():
        line = "-o" if name.startswith(NON_SEPARABLE) else "--s"
        axis.plot(points, np.mean(curve, axis=1), line, label=name, markersize=4)
    axis.set(xlabel=label, ylabel="share recovered", ylim=(-0.03, 1.03))
    axis.set(title=f"Figure {figure}", xscale="log" if figure == 4 else "linear")
    axis.legend(fontsize=8)
    save_figure(picture, f"wipf-{figure}", args)


def by_method(names, successes):
    """Turn successes by point, trial and method into curves."""
    return dict(zip(names, np.moveaxis(successes, -1, 0), strict=True))


def least_squares(figure, args):
    """Figure 1 with Table I, or Figure 2 with Table II."""
    table, tabled, *published = TABLES[figure]
    chosen, points = methods(figure, tabled, None), (QUICK if args.quick else SPARSITIES)[figure]
    found = {k: measure(figure, k, methods(figure, k, None), args) for k in points}
    curves = by_method(chosen, [found[k][1] for k in points])
    tabulate(figure, "Non-zeros", points, curves, args)
    plot(figure, "non-zeros", points, curves, args)
    (steps, success, _), rows = found[tabled], []
    for name, own, won, *paper in zip(chosen, steps.T, success.T, *published, strict=True):
        held = 1000 * (name == "SBL-ℓ2")  # the only rule that the paper states in full
        on_success = Estimate(own * won, ".0f", _mean_of_positive, paper[0], held)
        rows.append(
            [name, on_success, Estimate(own * (1 - won), ".0f", _mean_of_positive, paper[1])]
        )
    caption = f"Table {table}: mean steps over {len(steps)} signals with {tabled} non-zeros."
    report(args, f"wipf-steps-{figure}", caption, ["Rule", "On success", "On failure"], rows)
    return chosen, tabled


def _mean_of_positive(values):
    return values[values > 0].mean() if values.any() else np.nan


def non_negative(figure, args):
    """Figure 3, with each rule at the best parameter of a grid, or Figure 4."""
    (k,), grid = SPARSITIES[figure], PARAMETERS[figure]
    early = np.array([measure(figure, k, methods(figure, k, v), args)[2] for v in grid])
    final = by_method(methods(figure, k, 1.0), early[..., -1])
    best = {name: int(curve.mean(axis=1).argmax()) for name, curve in final.items()}
    curves = final | {"Plain ℓ1": early[..., 0, 0]}
    tabulate(figure, "α or ε", [f"{value:g}" for value in grid], curves, args)
    if figure == 4:
        plot(figure, "α or ε", grid, curves, args)
    else:
        curves = {f"{n}, {grid[j]:g}": early[j, :, i].T for i, (n, j) in enumerate(best.items())}
        plot(figure, "step", range(1, L1_STEPS + 1), curves, args)
    return {name: methods(figure, k, grid[j])[name] for name, j in best.items()}, k


def several_vectors(figure, args):
    """Figure 5."""
    chosen, points = methods(figure, 0, None), (QUICK if args.quick else SPARSITIES)[figure]
    found = [measure(figure, k, chosen, args) for k in points]
    curves = by_method(chosen, [success for _, success, _ in found])
    curves["Group Lasso"] = [early[:, -1, 0] for *_, early in found]  # an ℓ1 rule's first step
    tabulate(figure, "Non-zero rows", points, curves, args)
    plot(figure, "non-zero rows", points, curves, args)
    return chosen, 40


def cross_check(figure, k, chosen, rng):
    """Repeat a trial, and judge steps from the first to the last of each run on the exact path."""
    problem, _ = draw(figure, k, rng)
    judged = []
    for loop, rule in chosen:
        steps = fast_run(problem, loop, rule).steps
        sample = [steps[i] for i in np.unique(np.linspace(0, len(steps) - 1, SAMPLE, dtype=int))]
        record = {"iterates": [s.x for s in sample], "weights": [s.weights for s in sample]}
        found = cr.crosscheck(problem, None, method=loop.__name__, drift=False, **record)
        judged += [
            (step.ok, abs(1 - step.objective / step.reference_objective)) for step in found.steps
        ]
    return judged


def run(args: Namespace) -> None:
    studies, rows = {1: least_squares, 2: least_squares, 3: non_negative, 4: non_negative}, []
    for figure in [args.figure] if args.figure else TRIALS:
        args.steps = np.zeros(2, int)
        chosen, k = studies.get(figure, several_vectors)(figure, args)
        task, count = partial(cross_check, figure, k, list(chosen.values())), 1 if args.quick else 4
        right, apart = np.concatenate(run_trials(task, count, args, "cross-check")).T
        require(args, right.all(), f"the exact path confirms the steps of Figure {figure}")
        confirmed = f"{right.sum():.0f} of {len(right)}"
        rows.append([figure, *(f"{n:,}" for n in args.steps), confirmed, f"{apart.max():.0e}"])
    header = ["Figure", "Steps", "Not proved", "Confirmed by Clarabel", "Objectives differ by"]
    if not args.figure:
        report(args, "wipf-proofs", "The inner problems behind these figures.", header, rows)
