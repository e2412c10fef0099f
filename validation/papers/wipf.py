"""Figures 1 to 5 and Tables I and II of Wipf and Nagarajan (2010)."""

from argparse import ArgumentParser, Namespace
from dataclasses import dataclass
from functools import partial

import numpy as np

import cvxreweight as cr
from cvxreweight.plotting._figure import panels

from .._common import print_table, run_trials, save_figure

RECOVERED = 1e-3  # the largest error of a success; the paper states none
STOP, L1_STEPS, L2_STEPS = 1e-6, 10, 1000
SAMPLE = 4  # the steps of a run that are cross-checked
NON_SEPARABLE = ("SBL-ℓ2", "SBL-ℓ1", "bottom-up")
CLAIMS = {
    1: "SBL-ℓ2 is best; of the separable rules, p = 1 is slightly ahead",
    2: "p = 1 is as in Figure 1; the others improve, most of all SBL-ℓ2 and Chartrand-Yin",
    3: "plain ℓ1 never succeeds; a few steps help greatly, the non-separable rules most",
    4: "the non-separable rules are better, and stay above ℓ1 as α → 0; all tend to ℓ1 as it grows",
    5: "the non-separable rules are best, SBL-ℓ2 by far; Candès-ℓ2 beats Candès-ℓ1; Lasso is last",
}
#: For Figures 1 and 2: the table's name, its sparsity, and mean steps on success and on failure.
TABLES = {
    1: ("I", 12, (253.2, 14.0, 67.7, 86.3), (1000.0, 1000.0, 355.4, 515.7)),
    2: ("II", 16, (400.5, 49.2, 97.8, 107.6), (1000.0, 1000.0, 361.3, 495.8)),
}
SPARSITIES = {1: (6, 9, 12, 15), 2: (8, 12, 16), 3: (60,), 4: (30,), 5: (30, 35, 40)}
SHAPES = {1: (50, 250), 2: (50, 250), 3: (100, 256), 4: (50, 100), 5: (50, 100)}
PARAMETERS = {3: (0.01, 0.1, 0.3, 1.0, 3.0), 4: tuple(10.0**k for k in range(-4, 5))}
VECTORS, EPSILONS, PILOT_SPARSITY = 5, (0.01, 0.03, 0.1, 0.3, 1.0), 38  # of Figure 5


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--trials", type=int, default=200, help="for each point; the paper has 1000"
    )
    parser.add_argument("--figure", type=int, choices=list(CLAIMS), help="only this one")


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
        rules = {"SBL-ℓ1": cr.SBL, "bottom-up": cr.BottomUp, "Candès-ℓ1": cr.LogSum}
        return {name: (cr.reweight, rule(parameter)) for name, rule in rules.items()}
    if figure == 5:
        unit = np.sqrt(VECTORS)  # the paper measures a row by its root mean square
        return {
            "SBL-ℓ2": (cr.irls, cr.SBL(0)),
            "SBL-ℓ1": (cr.reweight, cr.SBL(0)),
            "bottom-up": (cr.reweight, cr.BottomUp(0)),
            "Chartrand-Yin": (cr.irls, cr.ChartrandYin(scale=unit)),
            "Candès-ℓ2": (cr.irls, cr.LogSum(unit * parameter[0])),
            "Candès-ℓ1": (cr.reweight, cr.LogSum(unit * parameter[1])),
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


def measure(figure, k, chosen, args, trials=None):
    """Steps and success by trial and method, and the success rate by method and early step."""
    task = partial(trial, figure, k, list(chosen))
    found = np.array(run_trials(task, trials or args.trials, args, f"Figure {figure}"))
    args.steps += found[..., :2].sum(axis=(0, 1))
    return found[..., 0], found[..., 2] == 1, found[..., 3:].mean(axis=0)


def show(figure, label, points, curves, args):
    """Print and draw a figure: separable rules dashed, as in the paper."""
    title = f"Figure {figure}: success in {args.trials} trials. The paper: {CLAIMS[figure]}."
    print_table(title, [label, *points], [[name, *rates] for name, rates in curves.items()])
    picture, (axis,) = panels(1, 1, size=(4.8, 3.4))
    for name, rates in curves.items():
        line = "-o" if name.startswith(NON_SEPARABLE) else "--s"
        axis.plot(points, rates, line, label=name, markersize=4)
    axis.set(xlabel=label, ylabel="probability of success", ylim=(-0.03, 1.03))
    axis.set(title=f"Figure {figure}", xscale="log" if figure == 4 else "linear")
    axis.legend(fontsize=8)
    save_figure(picture, f"wipf-{figure}", args)


def least_squares(figure, args):
    """Figure 1 with Table I, or Figure 2 with Table II."""
    table, tabled, on_success, on_failure = TABLES[figure]
    names, points = list(methods(figure, tabled, None)), SPARSITIES[figure]
    found = {k: measure(figure, k, methods(figure, k, None).values(), args) for k in points}
    rates = np.transpose([found[k][1].mean(axis=0) for k in points])
    show(figure, "non-zeros", points, dict(zip(names, rates, strict=True)), args)
    steps, success, _ = found[tabled]
    rows = [
        [name, _mean(steps[won, i]), on_success[i], _mean(steps[~won, i]), on_failure[i]]
        for i, (name, won) in enumerate(zip(names, success.T, strict=True))
    ]
    header = ["rule", "on success", "paper", "on failure", "paper"]
    print_table(f"Table {table}: mean steps at {tabled} non-zeros", header, rows)
    print(
        f"\nSBL-ℓ2 on success: {rows[-1][1] / on_success[-1] - 1:+.1%} of the paper's (aim: ±20%)"
    )
    return methods(figure, tabled, None), tabled


def _mean(values):
    return float(values.mean()) if len(values) else np.nan


def non_negative(figure, args):
    """Figure 3, with each rule at the best parameter of a grid, or Figure 4."""
    (k,), grid = SPARSITIES[figure], PARAMETERS[figure]
    names = list(methods(figure, k, 1.0))
    rates = np.stack([measure(figure, k, methods(figure, k, v).values(), args)[2] for v in grid], 1)
    final = dict(zip(names, rates[..., -1], strict=True))
    best = {name: int(np.argmax(row)) for name, row in final.items()}
    if figure == 4:
        show(figure, "α or ε", grid, final | {"plain ℓ1": rates[0, :, 0]}, args)
    else:
        rows = [[name, *row] for name, row in final.items()]
        print_table(f"Figure 3's setting: success after {L1_STEPS} steps", ["α or ε", *grid], rows)
        curves = {f"{n}, {grid[j]:g}": rates[i, j] for i, (n, j) in enumerate(best.items())}
        show(figure, "step", range(1, L1_STEPS + 1), curves, args)
        worst, rival = min(final[name].max() for name in names[:2]), final["Candès-ℓ1"].max()
        print(f"\nNon-separable: at least {worst:.1%} (aim: 55%, and above Candès's {rival:.1%})")
    return {name: methods(figure, k, grid[j])[name] for name, j in best.items()}, k


def several_vectors(figure, args):
    """Figure 5. Candès's ε comes from a pilot at a sparsity that the figure does not show."""
    pilot = []
    for epsilon in EPSILONS:
        both = list(methods(figure, PILOT_SPARSITY, (epsilon, epsilon)).values())[-2:]
        success = measure(figure, PILOT_SPARSITY, both, args, 1 + args.trials // 8)[1]
        pilot.append(success.mean(axis=0))
    rows = [["Candès-ℓ2", *np.array(pilot)[:, 0]], ["Candès-ℓ1", *np.array(pilot)[:, 1]]]
    print_table(f"Pilot for Figure 5: success in {len(success)} trials", ["ε", *EPSILONS], rows)
    chosen = methods(figure, PILOT_SPARSITY, [EPSILONS[i] for i in np.argmax(pilot, axis=0)])
    points = SPARSITIES[figure]
    found = [measure(figure, k, chosen.values(), args) for k in points]
    curves = dict(zip(chosen, np.transpose([f[1].mean(axis=0) for f in found]), strict=True))
    curves["group Lasso"] = [f[2][-1, 0] for f in found]  # the first step of an ℓ1 rule
    show(figure, "non-zero rows", points, curves, args)
    return chosen, points[-2]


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
    args.trials = 2 if args.quick else args.trials
    studies = {1: least_squares, 2: least_squares, 3: non_negative, 4: non_negative}
    for figure in [args.figure] if args.figure else CLAIMS:
        args.steps = np.zeros(2, int)
        chosen, k = studies.get(figure, several_vectors)(figure, args)
        print("Figure {}: {:,} steps, of which {} were not proved".format(figure, *args.steps))
        task, count = partial(cross_check, figure, k, list(chosen.values())), 1 if args.quick else 4
        right, apart = np.concatenate(run_trials(task, count, args, "cross-check")).T
        print(
            f"On the exact path: {right.sum():.0f} of {len(right)} steps from {count} trials are "
            f"right; objectives differ by {apart.max():.0e} at most"
        )
