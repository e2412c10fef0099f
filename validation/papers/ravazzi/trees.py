"""Section 6.3 of Ravazzi and Magli (2018): the mixture against a method that knows the tree."""

from functools import partial

import numpy as np
from scipy.special import logit

from cvxreweight.plotting._figure import panels

from ..._common import run_trials, save_figure, trial_count
from ..._tables import Estimate, report
from .runs import errors, methods, style

N, K = 512, 63
ROWS = (120, 150, 180, 210, 250)
#: Haar coefficients in their usual order: the children of number i are 2i and 2i + 1.
LEVEL = np.log2(np.maximum(np.arange(N), 1)).astype(int)
PARENT = np.arange(N) // 2


def tree_signal(rng):
    """K Gaussian coefficients on a random subtree, of size 8 at the root and 1/2 at the leaves."""
    support, border = [0], [1]
    while len(support) < K:
        support.append(node := border.pop(rng.integers(len(border))))
        border += [child for child in (2 * node, 2 * node + 1) if child < N]
    x = np.zeros(N)
    x[support] = 2 ** (3 - LEVEL[support] / 2) * rng.standard_normal(K)
    return x


def wbcs(A, y, rng, burn_in=200, kept=100):
    """The posterior mean under the tree prior of He and Carin (2009), by Gibbs sampling.

    A coefficient is zero, or Gaussian with its level's precision. Its chance of the latter depends
    on its level, and on whether its parent is zero. The priors are their program's defaults.
    """
    unit, vague, levels = y.std(), 1e-6, LEVEL.max() + 1
    columns, squares, sizes = np.ascontiguousarray(A.T), (A**2).sum(axis=0), np.bincount(LEVEL)
    prior = np.tile([1 / N, 0.5], (levels, 1))
    prior[0] = 0.9
    x, residual, total = np.zeros(N), y / unit, np.zeros(N)
    chance, precision, noise = prior, np.ones(levels), 100.0
    for sweep in range(burn_in + kept):
        variance, odds = 1 / (precision[LEVEL] + noise * squares), logit(chance)
        bar = rng.logistic(size=N) - np.log(precision[LEVEL] * variance) / 2
        spread = np.sqrt(variance) * rng.standard_normal(N)
        for i, column in enumerate(columns):
            mean = noise * variance[i] * (column @ residual + squares[i] * x[i])
            evidence = mean**2 / (2 * variance[i]) + odds[LEVEL[i], int(x[PARENT[i]] != 0)]
            if (new := (mean + spread[i]) * (evidence > bar[i])) != x[i]:
                residual, x[i] = residual - (new - x[i]) * column, new
        used, kind = x != 0, 2 * LEVEL + (x[PARENT] != 0)
        counts, energy = np.bincount(LEVEL, used), np.bincount(LEVEL, x**2)
        drawn = rng.gamma(vague + counts / 2, 1 / (vague + energy / 2))
        precision = np.where(counts > 0, drawn, precision)
        yes, no = (np.bincount(kind, v, 2 * levels).reshape(-1, 2) for v in (used, ~used))
        chance = rng.beta(prior * sizes[:, None] + yes, (1 - prior) * sizes[:, None] + no)
        noise = rng.gamma(vague + len(y) / 2, 1 / (vague + residual @ residual / 2))
        total += x * (sweep >= burn_in)
    return unit * total / kept


def trial(m, rng):
    x, A = tree_signal(rng), rng.standard_normal((m, N)) / np.sqrt(m)
    setups = methods(K + 10, 0.05)
    found = {
        name: errors(A, x, A @ x, setups[name], 10_000)[-1] for name in ("FISTA", "2-LMM-FISTA")
    }
    return found | {"WBCS": np.mean((wbcs(A, A @ x, rng) - x) ** 2)}


def trees(args):
    """Figure 12."""
    count, places = trial_count(args, 5, 1), ROWS[3:4] if args.quick else ROWS
    trials = [run_trials(partial(trial, m), count, args, "trees") for m in places]
    found = {name: np.array([[t[name] for t in at] for at in trials]) for name in trials[0][0]}
    rows = [
        [name, *(Estimate(np.log10(at), ".1f", np.median) for at in mse)]
        for name, mse in found.items()
    ]
    caption = f"The median of log₁₀ MSE over {count} trials."
    report(args, "ravazzi-trees", caption, ["Rows of A", *places], rows)
    figure, (axis,) = panels()
    for name, mse in found.items():
        axis.semilogy(places, np.median(mse, axis=1), marker=".", **style(name))
    axis.set(xlabel="rows of A", ylabel="median MSE")
    axis.legend()
    save_figure(figure, "ravazzi-trees", args)
