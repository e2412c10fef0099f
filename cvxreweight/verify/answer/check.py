"""The judgement of one answer."""

from collections.abc import Iterable
from dataclasses import replace

from numpy.typing import ArrayLike

from ..._core.canonical import canonical
from ..._core.checks import as_tolerance
from ...methods.reweighting.kinds import choose_loop
from ...problem import Problem
from ...results.check import Verdict
from ..diagonal import DiagonalProblem, judge_diagonal
from .evidence import Evidence, Subproblem
from .hints import hints
from .judge import Judge
from .offenders import offenders


def check(
    problem: Problem | DiagonalProblem,
    x: ArrayLike,
    weights: ArrayLike | None = None,
    tol: float = 1e-6,
    *,
    method: str | None = None,
) -> Verdict:
    """Judge an answer from any solver, and say what is wrong with it.

    Objectives are judged, not points, so any of several optima is accepted. The certificate of
    x is tried first. If that proves too little, bounds come from a reference solve: on the exact
    path if the problem is small, and on the fast path at any size.

    Parameters
    ----------
    problem : Problem or DiagonalProblem
    x : array_like
        The answer: for a `DiagonalProblem`, the diagonal r.
    weights : array_like, optional
        As for `solve` or `diagonal_bound`. Ones by default.
    tol : float
        The relative gap and the relative violation to allow.
    method : {"reweight", "irls"}, optional
        Whose inner problem x answers: the weighted ℓ1 problem by default, or the ℓ2 one of `irls`.

    Returns
    -------
    Verdict
        "optimal" needs a proved gap, "suboptimal" a better feasible point, and "infeasible" a
        measured violation; anything else is "undecided". Print it for the coefficients at fault,
        and for any nearby problem that x does solve.

    Examples
    --------
    >>> import cvxreweight as cr
    >>> p = cr.Problem([[1, 0], [0, 1]], [3, 0.5], lam=1)
    >>> cr.check(p, [2, 0]).verdict
    'optimal'
    >>> v = cr.check(p, [2.5, 0])
    >>> v.verdict, v.hints[0].changed, v.hints[0].factor
    ('suboptimal', ('lam',), 0.5)
    """
    if not isinstance(problem, Problem | DiagonalProblem):
        raise TypeError(
            "problem must be a Problem, or DiagonalProblem(G) to check a diagonal bound, "
            f"got {type(problem).__name__}"
        )
    squared = choose_loop(None, method).squared
    if method is not None and isinstance(problem, DiagonalProblem):
        raise ValueError("method has no meaning for a DiagonalProblem")
    view = canonical(problem)
    tol, u, w = as_tolerance(tol), view.pack(x), view.weights(weights)
    if isinstance(problem, DiagonalProblem):
        return judge_diagonal(problem, w, u, tol)
    return explained(Judge(Subproblem(problem, w, squared), u, tol))


def explained(judge: Judge, known: Iterable[Evidence] = ()) -> Verdict:
    """Reach a verdict, and explain it if it goes against the point."""
    judge.run(known)
    verdict = judge.verdict()
    if verdict.verdict in ("optimal", "undecided"):
        return verdict
    return replace(verdict, offenders=offenders(judge), hints=hints(judge))
