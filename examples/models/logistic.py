"""Sparse logistic regression: which few of 100 features decide a label of ±1?"""

import cvxpy as cp
import numpy as np
from _shared import compare, finish, sparse_signal

import cvxreweight as cr


def build(rng):
    A, truth = rng.standard_normal((300, 100)), sparse_signal(rng, 100, 5)
    labels = np.sign(A @ truth + 0.5 + rng.logistic(size=300))
    x, intercept = cp.Variable(100), cp.Variable()
    cost = cp.sum(cp.logistic(-cp.multiply(labels, A @ x + intercept)))
    return cr.Model(x, cost, lam=15), cr.LogSum(), truth


if __name__ == "__main__":
    model, rule, truth = build(np.random.default_rng(0))
    result = cr.reweight(model, rule, max_iter=5)
    finish(compare(result, truth, "feature"))
