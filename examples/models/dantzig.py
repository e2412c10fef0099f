"""The Dantzig selector, reweighted as in Section 3.4 of Candès, Wakin and Boyd (2008).

It seeks the sparsest x whose residual is no more correlated with any column than noise would be.
"""

import cvxpy as cp
import numpy as np
from _shared import compare, finish, sparse_signal

import cvxreweight as cr

ROWS, COLUMNS, NONZEROS = 72, 256, 8
SIGMA = np.sqrt(NONZEROS / ROWS) / 3


def draw(rng):
    """A matrix with unit columns, noisy data, and the true coefficients."""
    A = rng.standard_normal((ROWS, COLUMNS))
    A /= np.linalg.norm(A, axis=0)
    truth = sparse_signal(rng, COLUMNS, NONZEROS)
    return A, A @ truth + SIGMA * rng.standard_normal(ROWS), truth


def selector(A, y, rng):
    """The model, whose limit is the largest correlation in ten draws of noise."""
    limit = np.abs(A.T @ rng.normal(0, SIGMA, (ROWS, 10))).max()
    x, residual = cp.Variable(COLUMNS), cp.Variable(ROWS)
    return cr.Model(x, constraints=[residual == y - A @ x, cp.abs(A.T @ residual) <= limit])


def build(rng):
    A, y, truth = draw(rng)
    return selector(A, y, rng), cr.LogSum(scale=0.1), truth


if __name__ == "__main__":
    model, rule, truth = build(np.random.default_rng(0))
    result = cr.reweight(model, rule, max_iter=5)
    finish(compare(result, truth, "coefficient"))
