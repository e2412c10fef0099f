"""Design the least convex penalty that keeps the whole cost convex, and use it."""

import matplotlib.pyplot as plt
import numpy as np

import cvxreweight as cr

rng, sigma = np.random.default_rng(0), 0.1
A, truth = rng.standard_normal((100, 16)) / 10, np.zeros(16)
truth[[1, 4, 7, 11, 14]] = 1, -0.8, 1.5, 0.7, -1.2
y = A @ truth + sigma * rng.standard_normal(100)
lam = cr.lambda_from_noise(A, sigma)

design = cr.design(A, lam)  # needs no data: take design.a to a solver of your own
result = cr.msc(cr.Problem(A, y, lam=lam))  # or design and solve in one call
print(design, result, sep="\n")

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 2.8), layout="constrained")
t = np.linspace(-1.5, 1.5, 301)
left.plot(t, np.abs(t), color="C1", label="Lasso")
curves = [left.plot(t, cr.Atan(scale=1 / a).value(t), "C0", linewidth=0.6)[0] for a in design.a]
curves[0].set_label("MSC")
left.set(title="A penalty for each coefficient", xlabel="value", ylabel="penalty")
left.legend(loc="upper center")

right.axhline(0, color="0.8", linewidth=0.8)
right.plot(truth, "o", color="0.3", mfc="none", markersize=8, label="truth")
for name, x, style in ("Lasso", result.l1.x, "C1x"), ("MSC", result.x, "C0."):
    error = np.linalg.norm(x - truth) / np.linalg.norm(truth)
    right.plot(x, style, label=f"{name}, error {error:.0%}")
right.set(title="The estimates", xlabel="coefficient", xticks=range(0, 16, 5))
right.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8)
plt.show()
