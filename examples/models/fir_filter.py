"""A low-pass FIR filter with few non-zero taps, since each tap costs a multiplication.

The filter is symmetric, so its response is a sum of cosines with one coefficient for each pair of
taps. The response must stay within a ripple of 1 on the pass band, and of 0 on the stop band.
"""

import cvxpy as cp
import numpy as np
from _shared import compare, finish

import cvxreweight as cr


def build(rng):
    edge = rng.uniform(0.2, 0.3)  # in half-cycles a sample
    passed, stopped = np.linspace(0, edge, 100), np.linspace(edge + 0.08, 1, 300)
    cosines = np.cos(np.pi * np.outer(np.r_[passed, stopped], np.arange(51)))
    x = cp.Variable(51)
    error = cosines @ x - np.r_[np.ones(100), np.zeros(300)]
    return cr.Model(x, constraints=[error <= 0.02, error >= -0.02]), cr.LogSum(scale=1e-3), None


if __name__ == "__main__":
    model, rule, truth = build(np.random.default_rng(0))
    result = cr.reweight(model, rule, max_iter=5)
    finish(compare(result, truth, "coefficient"))
