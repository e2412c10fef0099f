"""Find the bug in a solver of your own."""

import matplotlib.pyplot as plt
import numpy as np

import cvxreweight as cr


def ista(problem, weights, iterations, bug):
    """Iterative soft thresholding. The bug leaves the step size out of the threshold."""
    A, y = problem.A, problem.y
    step = 1 / np.linalg.norm(A, 2) ** 2
    threshold = problem.lam * weights * (1 if bug else step)
    x = np.zeros(A.shape[1])
    for _ in range(iterations):
        z = x + step * A.T @ (y - A @ x)
        x = np.sign(z) * np.maximum(np.abs(z) - threshold, 0)
    return x


rng = np.random.default_rng(0)
A = rng.standard_normal((30, 60)) / np.sqrt(30)
y = A[:, [5, 17, 30, 48]] @ [3, -2, 1.5, 1] + 0.05 * rng.standard_normal(30)
problem, weights = cr.Problem(A, y, lam=0.1), np.ones(60)

# Both versions converge to a sparse x, so neither looks wrong.
answers = {bug: ista(problem, weights, 2000, bug) for bug in (True, False)}
verdicts = {bug: cr.check(problem, x) for bug, x in answers.items()}
print(verdicts[True], verdicts[False], sep="\n\n")

figure, panels = plt.subplots(1, 2, figsize=(8, 2.8), sharey=True, layout="constrained")
for panel, (bug, x) in zip(panels, answers.items(), strict=True):
    # At the optimum, this is sign(x) where x is not zero, and between -1 and 1 elsewhere.
    correlation = A.T @ (y - A @ x) / problem.lam
    panel.axhspan(-1, 1, color="0.9")
    panel.plot(np.flatnonzero(x == 0), correlation[x == 0], ".", color="0.5", label="x is zero")
    panel.plot(np.flatnonzero(x), correlation[x != 0], "o", label="x is not zero")
    panel.set(title=f"{'With the bug' if bug else 'Mended'}: {verdicts[bug].verdict}")
    panel.set(xlabel="coefficient")
panels[0].set(ylabel="Aᵀ(y − Ax) / lam")
panels[1].legend()
plt.show()
