"""The kinds that run only on request: sparse matrices, upper bounds and ill-conditioning."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from . import planting
from .planting import Draft, Random, gaussian
from .recipes import Recipe, sparse


def stored_sparsely(rng: Random, **options: Any) -> Draft:
    """Plant a problem whose matrix is mostly zeros, and hand it over in compressed columns."""
    options = {"form": "lam", "shape": (80, 200), "matrix": "thinned", **options}
    draft = sparse(rng, **options)
    problem: Any = draft.problem
    return replace(draft, problem=replace(problem, A=csc_array(problem.A)))


def bounded(
    rng: Random, form: str = "lam", *, box: str = "upper", weighted: bool = False, unit: float = 1.0
) -> Draft:
    """Plant entries of which some are held by a bound.

    A bound's multiplier acts as a change of that entry's weight. So the optimum is planted for
    the changed weights with no bounds, and the case gets the bounds and the true weights.
    """
    A, x = gaussian(rng, 20, 40) / np.sqrt(20), np.zeros(40)
    support = rng.permutation(40)[:8]
    x[support] = unit * np.array([1.5, -1.4, 1.3, -1.2, 0.6, -0.5, 0.4, -0.3])
    lower: Any = None if box == "upper" else -unit
    upper: Any = unit
    if box == "for each entry":
        lower, upper = unit * rng.uniform(0.7, 1.1, (2, 40)) * [[-1], [1]]
        upper[x == 0] = np.inf
    elif box == "without zero":
        lower = np.where(np.cumsum(x == 0) * (x == 0) == 1, 0.2 * unit, lower)
    held = x.clip(lower, upper)
    weights = 10 ** rng.uniform(-0.5, 0.5, 40) if weighted else np.ones(40)
    # A bound pushes toward zero an entry that it cuts, and away from zero one that it lifts.
    changed = weights * 3.0 ** np.sign(np.abs(x) - np.abs(held))
    if form == "exact":  # a dearer copy of a column carries what its bound cuts off
        cut, copy = support[[0, 4]]
        A[:, copy] = A[:, cut] * changed[copy] / changed[cut]
    draft = planting.synthesis(rng, A, held, form, 0.2, changed)
    problem: Any = draft.problem
    return Draft(replace(problem, lower=lower, upper=upper), weights, draft.plant)


_ill = partial(sparse, form="lam", level=0.02, shape=(100, 300), k=12)

HARDER: dict[str, dict[str, Recipe]] = {
    "sparse matrix": {
        "plain": stored_sparsely,
        "weighted": partial(stored_sparsely, weights="varied"),
        "zero-weights": partial(stored_sparsely, weights="zero"),
        "zero-columns": partial(stored_sparsely, matrix="nearly empty"),
        "tall": partial(stored_sparsely, shape=(200, 60)),
        "basis-pursuit": partial(stored_sparsely, form="exact", weights="varied"),
        "ball": partial(stored_sparsely, form="ball", weights="varied"),
    },
    "upper bound": {
        "plain": bounded,
        "weighted": partial(bounded, weighted=True),
        "both-sides": partial(bounded, box="both sides"),
        "for-each-entry": partial(bounded, box="for each entry", weighted=True),
        "without-zero": partial(bounded, box="without zero"),
        "small-units": partial(bounded, unit=1e-6),
        "basis-pursuit": partial(bounded, form="exact", weighted=True),
        "ball": partial(bounded, form="ball", box="both sides"),
    },
    "ill-conditioned": {
        "spectrum": partial(_ill, matrix="decaying spectrum"),
        "weighted": partial(_ill, matrix="decaying spectrum", weights="varied"),
        "more-rows": partial(_ill, matrix="decaying spectrum", shape=(300, 200), k=40),
        "random-walk": partial(_ill, matrix="random walk"),
        "deconvolution": partial(_ill, matrix="blur", shape=(200, 200)),
        "basis-pursuit": partial(_ill, matrix="decaying spectrum", form="exact"),
        "ball": partial(_ill, matrix="random walk", form="ball"),
    },
}
