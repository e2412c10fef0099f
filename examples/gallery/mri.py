"""Reconstruct an MRI image from four coils and a quarter of the lines of k-space."""

import matplotlib.pyplot as plt
import numpy as np

import cvxreweight as cr
from cvxreweight.operators import Differences, Sense, kt_mask

# Simulate a scan. With a real one, read the maps, the mask and the data with cr.io.read.
rng, sigma = np.random.default_rng(0), 0.02
v, u = np.mgrid[-1:1:48j, -1:1:48j]
head, ventricle = u**2 / 0.5 + v**2 / 0.8 < 1, (abs(u) - 0.2) ** 2 / 0.015 + v**2 / 0.12 < 1
truth = (0.7 * head - 0.4 * ventricle + 0.3 * (u**2 + (v - 0.55) ** 2 < 0.02)) * np.exp(0.5j * u)
maps = 1 / (u + 1j * v - 1.5 * np.exp(2j * np.pi * np.arange(4) / 4)[:, None, None])
mask = kt_mask(truth.shape, 1 / 4, time_axis=None, decay=1, seed=0)
A = Sense(maps, mask)
y = A @ truth.ravel() + sigma * rng.standard_normal((A.shape[0], 2)) @ [1, 1j] / np.sqrt(2)

# Co-L1 learns how strongly to penalise the differences, so lam needs only the noise level.
problem = cr.Problem(A, y, lam=sigma**2 / 2, analysis=Differences(truth.shape))
result = cr.reweight(problem, cr.CoL1(), solver="fast", max_iter=3, tol=1e-2)
print(result)

zero_filled = A.H @ y / (np.abs(maps) ** 2).sum(axis=0).ravel()
figure = plt.figure(figsize=(8, 3.3), layout="constrained")
cr.plotting.plot_images(
    {"missing lines as zeros": zero_filled, "Co-L1": result}, truth, figure=figure
)
plt.show()
