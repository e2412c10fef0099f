"""Proofs that a problem has no feasible point, for the error that says so."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from ..._core.canonical import canonical
from ..._core.checks import Array
from ..._core.linear import Operator, as_matrix
from ..._core.realform import ROUNDING, norm
from ...errors import InfeasibleError
from ...problem import Problem


def require_pins_within_bounds(problem: Problem, weights: Array) -> None:
    """Refuse a coefficient that is pinned to zero while its bounds exclude zero."""
    form = canonical(problem).form
    if form.lower is None or form.analysis is not None:
        return
    clash = form.terms.spread(canonical(problem).thresholds(weights) == np.inf)
    clash &= form.clip(np.zeros(form.size)) != 0
    if clash.any():
        raise InfeasibleError(
            f"the problem is infeasible: weights[{form.terms.labels()[clash][0]}] is infinite, "
            "which pins that term to zero, but its bounds (lower, upper) exclude zero"
        )


def require_feasible(
    problem: Problem,
    weights: Array,
    lower_bound: Callable[[Problem, Array, float], float],
    tol: float,
) -> None:
    """Raise if the constraints provably cannot be met.

    The closest fit that the bounds and pins allow is itself a penalised problem, with weights of
    zero and infinity, so its certificate is the proof. ``lower_bound`` solves one, and may stop
    at an objective below its third argument.
    """
    form, pinned = canonical(problem).form, weights == np.inf
    if form.analysis is not None and form.lower is not None and pinned.any():
        rows = form.terms.spread(pinned)[:: form.terms.width]
        psi = as_matrix("analysis", problem.analysis, real=problem.real)
        select = sparse.diags_array(1.0 * rows)
        kept = aslinearoperator(select) @ psi if isinstance(psi, Operator) else select @ psi
        zero = np.zeros((len(rows), *problem.y.shape[1:]))
        pins = replace(
            problem, A=kept, y=zero, lam=1, radius=None, analysis=None, groups=None, intercept=False
        )
        if lower_bound(pins, np.zeros(pins.n_terms), 0.0) > 0:
            raise InfeasibleError(
                "the problem is infeasible: no x within the bounds (lower, upper) is zero on the "
                "rows of analysis that have infinite weights"
            )
    if problem.radius is None:
        return
    fit = replace(problem, lam=1, radius=None)
    if not pinned.any():
        fit = replace(fit, analysis=None, groups=None)
    pins_only = np.where(pinned, np.inf, 0.0) if pinned.any() else np.zeros(fit.n_terms)
    allowed = problem.radius + tol * norm(form.b) + ROUNDING * float(np.linalg.norm(problem.y))
    closest = np.sqrt(2 * lower_bound(fit, pins_only, allowed**2 / 2))
    if closest > allowed:
        limits = {"the bounds": form.lower is not None, "the infinite weights": pinned.any()}
        within = " and ".join(name for name, present in limits.items() if present)
        raise InfeasibleError(
            f"the problem is infeasible: ‖y − Ax‖ is at least {closest:.6g} for every x"
            f"{' allowed by ' + within if within else ''}, but radius is {problem.radius:g}"
        )
