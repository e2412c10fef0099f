"""Iteratively reweighted least squares."""

from __future__ import annotations

from numpy.typing import ArrayLike

from ...model import Model
from ...problem import Problem
from ...results.core import Reweighted
from ...rules.base import Rule
from ...rules.schedules import ChartrandYin
from ..solvers import SolverLike
from .kinds import L2
from .reweight import run_loop


def irls(
    problem: Problem | Model,
    rule: Rule | None = None,
    solver: SolverLike = "clarabel",
    max_iter: int = 1000,
    tol: float | None = None,
    *,
    weights: ArrayLike | None = None,
    xtol: float = 1e-8,
) -> Reweighted:
    """Solve a sequence of weighted ℓ2 problems, each with weights from the last answer.

    Each step is (3) of Wipf and Nagarajan (2010), within the problem's bounds::

        lam:     minimize  ½‖y − Ax‖² + (lam/2) · Σ wᵢ‖(Ψx)ᵢ‖²
        radius:  minimize  ½ Σ wᵢ‖(Ψx)ᵢ‖²   subject to  ‖y − Ax‖ ≤ radius

    Steps are cheaper than those of `reweight`, but many more are needed, and coefficients tend to
    zero without reaching it.

    Parameters
    ----------
    problem : Problem or Model
    rule : Rule, optional
        `ChartrandYin` (the default), `Daubechies`, `SBL`, or a separable penalty such as `LogSum`.
    solver, tol
        As for `solve`; they apply to every step. A function of your own must solve the ℓ2 problem.
    max_iter : int
        The largest number of inner problems. The result keeps x and the weights of each.
    weights : array_like, optional
        Fixed weights that multiply the rule's: zero for an intercept, for instance.
    xtol : float
        Stop when the rule's schedule is over and x moves by at most this fraction of its norm.

    Returns
    -------
    Reweighted

    Examples
    --------
    >>> import cvxreweight as cr
    >>> p = cr.Problem([[1, 0, 1], [0, 1, 1]], [1, 1], radius=0)
    >>> cr.irls(p, cr.ChartrandYin(), solver="fast").x.round(6)
    array([0., 0., 1.])
    """
    rule = ChartrandYin() if rule is None else rule
    return run_loop(L2, problem, rule, solver, max_iter, tol, weights, xtol)
