"""Single-loop thresholding: one cheap step, then new weights."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..._core.canonical import canonical
from ..._core.checks import Array, as_choice, as_count, as_flag, as_number, as_tolerance
from ..._core.parallel import progress
from ...errors import warn
from ...problem import Problem, require_problem, with_free_terms
from ...results.shrink import ShrinkStep, Shrunk
from ...rules._penalised import Penalised
from ...rules.base import Rule
from ..inner.feasibility import require_pins_within_bounds
from .run import Run
from .steps import AcceleratedIsta, Amp, Ista


def shrink(
    problem: Problem,
    rule: Rule | None = None,
    method: str = "fista",
    max_iter: int = 10_000,
    tol: float | None = None,
    *,
    x0: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    step: float | None = None,
    restart: bool = False,
    chi: float | None = None,
    callback: Callable[[ShrinkStep], object] | None = None,
) -> Shrunk:
    """Run ISTA, FISTA or AMP, with new weights from a rule after every step.

    The step of ISTA is x ← soft(x + step·Aᴴ(y − Ax), step·lam·w). With a separable penalty that is
    Algorithm 2 of Fosson (2018); with `LaplaceMixture` and `ShrinkingLogSum`, Algorithms 1 and 2
    of Ravazzi and Magli (2018). Only products with A are used, and no history is kept.

    Parameters
    ----------
    problem : Problem
        One with ``lam`` and without ``analysis``. With an intercept, A and y are centred.
    rule : Rule, optional
        Without one the weights stay fixed, which gives the classical method. A separable penalty
        with no scale takes it from the plain ℓ1 answer, as in `reweight`: it starts to act once
        x is close to that answer.
    method : {"fista", "ista", "amp"}
        AMP sets its own thresholds from the residual, and so does not use the problem's lam: the
        result's ``lam`` is the one that its fixed point implies. It needs a random A.
    max_iter : int
        The largest number of steps.
    tol : float, optional
        Stop when a step moves x by at most this fraction of its norm, and the relative gap for
        the weights of x is proved to be at most this too. The default is as for `solve`.
    x0 : array_like, optional
        The starting point. The rule takes it as its first iterate, unless the rule has no scale
        yet and ‖y − A·x0‖ is more than half of ‖y‖. It is zero by default, except that under a
        rule the terms of weight zero start from their least-squares fit.
    weights : array_like, optional
        Fixed weights that multiply the rule's.
    step : float, optional
        By default just under 1/‖A‖²; for AMP, one over the mean squared norm of a column, which
        is shortened if x oscillates. A given step is never changed.
    restart : bool
        FISTA only: drop the momentum whenever it points uphill. Often much faster near the end.
    chi : float, optional
        AMP only: the threshold as a multiple of the noise level. By default 1.2 times the minimax
        value for the shape of A, which makes 1.05 for real coefficients and m ≥ n/2.
    callback : callable, optional
        Called with a `ShrinkStep` after every step. Returning True ends the run, with no warning.

    Returns
    -------
    Shrunk
        If ``tol`` is missed, its status is "inaccurate" and there is an `AccuracyWarning`. It then
        holds the last iterate; for ISTA and FISTA without a rule, the one of lowest cost.

    Raises
    ------
    DivergenceError
        If the iterates blow up, as with too long a step, or with AMP on correlated columns.

    Examples
    --------
    >>> import cvxreweight as cr
    >>> p = cr.Problem([[1, 0], [0, 1]], [3, 0.5], lam=1)
    >>> cr.shrink(p).x.round(6), cr.shrink(p, cr.MCP(scale=1.5), "ista").x.round(6)
    (array([2., 0.]), array([3., 0.]))
    """
    lam = _penalised_lam(problem)
    max_iter = as_count("max_iter", max_iter)
    tol = canonical(problem).default_tolerance(1e-8) if tol is None else as_tolerance(tol)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function, got {type(callback).__name__}")
    base = canonical(problem).weights(weights)
    require_pins_within_bounds(problem, base)
    start = _start(problem if rule is None else with_free_terms(problem, base), x0)
    stepper = _stepper(problem, lam, method, start, step, restart, chi)
    run = Run(problem, stepper, rule, base, tol)

    with progress(method, max_iter) as advance:
        while run.iterations < max_iter and not run.converged:
            run.advance()
            advance()
            if callback is not None and _is_true(callback(run.snapshot())):
                return run.result()
    result = run.result()
    if result.status != "optimal":
        warn(
            f"method {method!r} missed the tolerance {tol:g} in {max_iter} steps: the proved gap "
            f"is {result.gap:.1e} and x is returned as 'inaccurate'; "
            + (stepper.trouble() or "raise max_iter, or try method='fista' with restart=True")
        )
    return result


def _penalised_lam(problem: Problem) -> float:
    """Refuse the forms that have no thresholding step."""
    require_problem(problem)
    if problem.lam is None:
        raise ValueError(
            "shrink needs a problem with lam, not radius: give lam, or use reweight or solve"
        )
    if problem.analysis is not None:
        raise ValueError(
            "shrink cannot threshold through an analysis operator: use reweight or solve, or for "
            "an orthogonal transform W solve for its coefficients, with A @ W.H"
        )
    return problem.lam


def _start(problem: Problem, x0: ArrayLike | None) -> Array:
    """The first point, within the bounds."""
    view, form = canonical(problem), canonical(problem).centred
    if x0 is None:
        return form.clip(Penalised(problem).free_fit(form.b))
    u = form.clip(view.x_part(view.pack(x0, "x0")))
    if float(np.abs(u).max()) * max(float(form.fit.column_norms.max()), 1.0) > 1e150:
        raise ValueError("x0 is too large for double precision: its square would overflow")
    return u


def _stepper(
    problem: Problem,
    lam: float,
    method: str,
    u: Array,
    step: float | None,
    restart: bool,
    chi: float | None,
) -> Ista:
    method = as_choice("method", method, ("ista", "fista", "amp"))
    as_flag("restart", restart)
    if restart and method != "fista":
        raise ValueError(f"restart is an option of method 'fista', not of {method!r}")
    if chi is not None and method != "amp":
        raise ValueError(f"chi is an option of method 'amp', not of {method!r}")
    shared = (
        canonical(problem).centred,
        lam,
        u,
        None if step is None else as_number("step", step, above=0),
    )
    if method == "amp":
        return Amp(*shared, None if chi is None else as_number("chi", chi, above=0))
    return AcceleratedIsta(*shared, restart) if method == "fista" else Ista(*shared)


def _is_true(answer: object) -> bool:
    """Only a truth value stops a run: a callback may return a count or an array by accident."""
    return isinstance(answer, bool | np.bool_) and bool(answer)
