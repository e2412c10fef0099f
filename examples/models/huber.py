"""Sparse regression when a tenth of the responses are gross errors.

Huber's loss is quadratic for small residuals and linear for large ones, so outliers pull little.
"""

import cvxpy as cp
import numpy as np
from _shared import compare, finish, sparse_signal

import cvxreweight as cr


def build(rng):
    A, truth = rng.standard_normal((120, 200)), sparse_signal(rng, 200, 10)
    y = A @ truth + 3 + 0.3 * rng.standard_normal(120)
    y[rng.choice(120, 12, replace=False)] += rng.normal(0, 20, 12)
    x, intercept = cp.Variable(200), cp.Variable()
    cost = cp.sum(cp.huber(y - A @ x - intercept, 0.4)) / 2
    return cr.Model(x, cost, lam=9), cr.LogSum(), truth


if __name__ == "__main__":
    model, rule, truth = build(np.random.default_rng(0))
    result = cr.reweight(model, rule, max_iter=5)
    finish(compare(result, truth, "coefficient"))
