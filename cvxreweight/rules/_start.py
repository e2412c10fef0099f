"""The first ℓ2 weights, in the units that later weights will have."""

import numpy as np

from .._core.canonical import canonical
from .._core.checks import Array
from .._core.realform import norm
from ..model import Model
from ..problem import Problem
from ._penalised import Penalised


def first_weights(problem: Problem, power: float, size: float | None = None) -> Array:
    """Equal weights: ones in a constrained form, where no factor matters, else ``size**power``.

    ``size`` is that of a large coefficient; by default it is estimated from the data.
    """
    if problem.lam is None:
        return np.ones(problem.n_terms)
    return np.full(problem.n_terms, (size or _typical_size(problem)) ** power)


def _typical_size(problem: Problem) -> float:
    """The largest term after one exact step of steepest descent on the misfit."""
    if isinstance(problem, Model):
        return canonical(problem).typical_size()
    part = Penalised(problem)
    u = part.form.fit.adjoint(part.b / (norm(part.b) or 1.0))
    if u.any():
        slope = norm(u)
        u = u / slope
        u = u * (norm(part.b) * slope / (norm(part.image(u)) ** 2 or np.inf))
    u = part.form.clip(u)
    return float(part.magnitudes(u).max() or np.abs(u).max() or 1.0)
