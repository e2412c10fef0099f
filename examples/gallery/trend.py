"""Fit a trend of straight pieces to a noisy series, and find where it bends."""

import matplotlib.pyplot as plt
import numpy as np

import cvxreweight as cr

rng, n = np.random.default_rng(0), 200
time = np.arange(n)
truth = np.interp(time, [0, 50, 90, 150, n - 1], [0, 5, 1, 2, 7])
y = truth + 0.4 * rng.standard_normal(n)

# A is the identity. What should be sparse is not x but its second difference: the bends.
second_difference = np.diff(np.eye(n), 2, axis=0)
problem = cr.Problem(np.eye(n), y, lam=20, analysis=second_difference)
result = cr.reweight(problem, cr.LogSum(), max_iter=5)
print(result)

figure, panels = plt.subplots(1, 2, figsize=(8, 2.8), sharey=True, layout="constrained")
for panel, name, x in zip(
    panels, ["Plain ℓ1", "Reweighted"], [result.steps[0].x, result.x], strict=True
):
    bends = 1 + np.flatnonzero(np.abs(second_difference @ x) > 1e-8)
    error = np.linalg.norm(x - truth) / np.linalg.norm(truth)
    panel.plot(y, ".", color="0.75", markersize=3)
    panel.plot(truth, "--", color="0.2", linewidth=1, label="truth")
    panel.plot(x, "o-", markevery=list(bends), markersize=5, label="fit, with its bends")
    panel.set(title=f"{name}: {len(bends)} bends, error {error:.1%}", xlabel="time")
panels[1].legend(loc="upper center")
plt.show()
