"""Error correction, as in Section 3.5 of Candès, Wakin and Boyd (2008).

A message of 128 numbers is sent as 512, and 35% of those arrive with the wrong sign. The
message is not sparse, but the error y − Ax is.
"""

import cvxpy as cp
import numpy as np
from _shared import finish, panels, title

import cvxreweight as cr


def build(rng, corrupted=0.35):
    A, message = rng.standard_normal((512, 128)), rng.standard_normal(128)
    y = A @ message
    y[rng.choice(512, round(corrupted * 512), replace=False)] *= -1
    x = cp.Variable(128)
    return cr.Model(x, sparse=y - A @ x), cr.LogSum(scale=0.1 * y.std()), message


if __name__ == "__main__":
    model, rule, truth = build(np.random.default_rng(0))
    result = cr.reweight(model, rule, max_iter=5)
    figure, pairs = panels(result, "entry of the message")
    for panel, name, x in pairs:
        panel.semilogy(np.maximum(np.abs(x - truth), 1e-17), ".")
        title(panel, f"{name}: the largest error is {np.abs(x - truth).max():.1e}")
    figure.supylabel("error", fontsize=10)
    finish(figure)
