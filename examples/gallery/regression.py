"""Choose a few features among many, with scikit-learn. Needs the ``sklearn`` extra."""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.linear_model import LassoCV

import cvxreweight as cr
from cvxreweight.estimators import ReweightedLassoCV

rng = np.random.default_rng(0)
X, truth = rng.standard_normal((60, 100)), np.zeros(100)
truth[[8, 25, 41, 60, 77, 90]] = 3, -2, 1.5, -1.5, 2, 1
y = X @ truth + 10 + rng.standard_normal(60)

# Each chooses its own alpha among the same candidates, by five-fold cross-validation.
alphas = np.geomspace(2, 0.05, 12)
lasso = LassoCV(alphas=alphas).fit(X, y)
reweighted = ReweightedLassoCV(alphas=alphas, rule=cr.LogSum(), max_iter=5).fit(X, y)
print(f"alpha = {reweighted.alpha_:.2f}, and every step is proved to {reweighted.gap_:.0e}")

figure, panels = plt.subplots(1, 2, figsize=(8, 2.8), sharey=True, layout="constrained")
for panel, name, x in zip(
    panels, ["Lasso", "Reweighted"], [lasso.coef_, reweighted.coef_], strict=True
):
    error = np.linalg.norm(x - truth) / np.linalg.norm(truth)
    panel.axhline(0, color="0.8", linewidth=0.8)
    panel.plot(
        np.flatnonzero(truth), truth[truth != 0], "o", color="0.3", mfc="none", label="truth"
    )
    panel.vlines(np.flatnonzero(x), 0, x[x != 0], linewidth=1)
    panel.plot(np.flatnonzero(x), x[x != 0], ".", label="estimate")
    panel.set(title=f"{name}: {np.count_nonzero(x)} features, error {error:.0%}")
    panel.set(xlabel="feature", xlim=(-2, 101))
panels[0].set(ylabel="coefficient")
panels[1].legend(loc="lower right", fontsize=8)
plt.show()
