"""Spectral unmixing: which few materials of a library make up one pixel?

The shares are non-negative and add up to one. So their ℓ1 norm is always one, and plain ℓ1 can do
nothing for sparsity. Weights can.
"""

import cvxpy as cp
import numpy as np
from _shared import compare, finish

import cvxreweight as cr


def build(rng):
    bands = np.linspace(0, 1, 200)
    peaks = np.exp(-(((bands[:, None] - np.linspace(0, 1, 50)) / 0.02) ** 2))
    library = peaks @ rng.exponential(size=(50, 120)) / 4
    truth = np.zeros(120)
    truth[rng.choice(120, 4, replace=False)] = [0.4, 0.3, 0.2, 0.1]
    pixel = library @ truth + 0.02 * rng.standard_normal(200)
    x = cp.Variable(120)
    cost = cp.sum_squares(pixel - library @ x) / 2
    return cr.Model(x, cost, [x >= 0, cp.sum(x) == 1], lam=0.5), cr.LogSum(scale=0.02), truth


if __name__ == "__main__":
    model, rule, truth = build(np.random.default_rng(0))
    result = cr.reweight(model, rule, max_iter=5)
    finish(compare(result, truth, "material"))
