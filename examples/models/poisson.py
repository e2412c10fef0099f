"""Point sources from blurred photon counts, whose noise is Poisson and not Gaussian.

The negative log-likelihood is, but for a constant, the Kullback–Leibler divergence of the counts
from their means.
"""

import cvxpy as cp
import numpy as np
from _shared import compare, finish

import cvxreweight as cr


def build(rng):
    places = np.arange(200)
    blur = np.exp(-(((places[:, None] - places) / 3) ** 2))
    blur /= blur.sum(axis=0).max()
    truth = np.zeros(200)
    truth[rng.choice(places[10:-10:12], 8, replace=False)] = rng.uniform(300, 1000, 8)
    counts = rng.poisson(blur @ truth + 5)
    x = cp.Variable(200, nonneg=True)
    cost = cp.sum(cp.kl_div(counts, blur @ x + 5))
    return cr.Model(x, cost, lam=0.4), cr.LogSum(), truth


if __name__ == "__main__":
    model, rule, truth = build(np.random.default_rng(0))
    result = cr.reweight(model, rule, max_iter=5)
    finish(compare(result, truth, "position"))
