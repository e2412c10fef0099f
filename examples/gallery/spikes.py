"""Recover spikes from a trace in which each one rings, and overlaps the next."""

import matplotlib.pyplot as plt
import numpy as np

import cvxreweight as cr

rng, n, sigma = np.random.default_rng(0), 300, 0.2
H = cr.operators.Convolution([1, 0.8], [1, -1.047, 0.81], n=n)  # as scipy.signal.lfilter(b, a, x)
truth = np.zeros(n)
truth[np.cumsum(rng.integers(10, 35, 12))] = rng.choice([-1, 1], 12) * rng.uniform(0.4, 1, 12)
y = H @ truth + sigma * rng.standard_normal(n)

problem = cr.Problem(H, y, lam=cr.lambda_from_noise(H, sigma))
result = cr.imsc(problem, solver="fast")
print(result)

figure, panels = plt.subplots(3, figsize=(8, 4.2), sharex=True, layout="constrained")
panels[0].plot(y, color="0.3", linewidth=0.8)
panels[0].set(title="The trace")
for panel, name, x in zip(panels[1:], ["Lasso", "IMSC"], [result.l1.x, result.x], strict=True):
    error = np.linalg.norm(x - truth) / np.linalg.norm(truth)
    panel.axhline(0, color="0.8", linewidth=0.8)
    panel.plot(
        np.flatnonzero(truth), truth[truth != 0], "o", color="0.3", mfc="none", label="truth"
    )
    panel.vlines(np.flatnonzero(x), 0, x[x != 0], linewidth=1)
    panel.plot(np.flatnonzero(x), x[x != 0], ".", label="estimate")
    panel.set(title=f"{name}: {np.count_nonzero(x)} spikes, error {error:.0%}", ylim=(-1.2, 1.2))
panel.set(xlabel="sample")
figure.legend(*panel.get_legend_handles_labels(), loc="outside right center")
plt.show()
