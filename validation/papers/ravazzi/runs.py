"""The paper's signals and methods, and one run of a method."""

import numpy as np

import cvxreweight as cr

GOAL = 1e-4  # the mean squared error of a success
#: Table 2.
PRIORS = {
    "L1": lambda rng, k: rng.laplace(0, 4, k),
    "G1": lambda rng, k: rng.normal(0, 2, k),
    "U1": lambda rng, k: rng.uniform(0, 4, k),
    "5P1": lambda rng, k: rng.choice([-5, -1, 1, 5], k, p=[0.2, 0.3, 0.3, 0.2]),
}


def instance(rng, m, n, k, prior):
    A, x = rng.standard_normal((m, n)) / np.sqrt(m), np.zeros(n)
    x[rng.choice(n, k, replace=False)] = PRIORS[prior](rng, k)
    return A, x


def methods(guess, tau, alpha0=1.0):
    """Each method as (method, rule, lam, options), in the paper's units. ``guess`` is its K."""
    mixture, step = cr.LaplaceMixture(guess, scale=1, alpha0=alpha0), {"step": tau}
    amp = {"chi": 0.9, "step": 1.0}
    return {
        "ISTA": ("ista", None, 0.005, step),
        "IRL1": ("ista", cr.ShrinkingLogSum(guess, scale=1), 0.005, step),
        "2-LMM-ISTA": ("ista", mixture, 0.005, step),
        "FISTA": ("fista", None, 1e-3, step),
        "2-LMM-FISTA": ("fista", mixture, 1e-3, step),
        "AMP": ("amp", None, 1.0, amp),
        "2-LMM-AMP": ("amp", mixture, 1.0, amp),
        "AMP, defaults": ("amp", None, 1.0, {}),
        "2-LMM-AMP, defaults": ("amp", cr.LaplaceMixture(guess), 1.0, {}),
    }


def style(name):
    """A colour for each loop; solid with the mixture, and thin with our defaults."""
    loops = ["FISTA", "ISTA", "AMP", "IRL1", "WBCS"]
    colour = next(i for i, loop in enumerate(loops) if loop in name)
    line = "-" if name.startswith("2-LMM") else "--"
    return {"color": f"C{colour}", "ls": line, "lw": 0.8 if "," in name else 1.8, "label": name}


def errors(A, x, y, setup, steps, goal=0.0):
    """The mean squared error after each step; its last value stands for steps not taken."""
    method, rule, lam, options = setup
    seen = []

    def record(step):
        seen.append(np.mean((step.x - x) ** 2))
        return seen[-1] < goal or step.iterations == steps

    try:
        cr.shrink(cr.Problem(A, y, lam=lam), rule, method, steps, 1e-6, callback=record, **options)
    except cr.DivergenceError:
        seen.append(np.inf)
    return np.pad(seen, (0, steps - len(seen)), "edge")
