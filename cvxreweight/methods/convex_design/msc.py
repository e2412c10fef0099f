"""Maximally sparse convex estimation, once (MSC) and on a shrinking support (IMSC)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..._core.canonical import canonical
from ..._core.checks import Array, as_choice, as_count
from ..._core.parallel import progress
from ...certificates.certificate import Certificate
from ...errors import warn
from ...problem import Problem
from ...results.core import Solution
from ...results.msc import Design, MSCResult, Stage
from ...rules.parametric import FAMILIES, Parametric
from ..inner.session import Session
from ..solvers import Exact, Fast, SolverLike, solver_name
from .design import Designer, columns_of, warn_plain
from .gram import Curvature, blur_columns
from .minimise import designed_cost, minimise, require_penalised


def msc(
    problem: Problem,
    penalty: str = "atan",
    beta: float = 1.0,
    bound: str = "sdp",
    solver: SolverLike = "clarabel",
    tol: float | None = None,
    *,
    weights: ArrayLike | None = None,
    floor: float = 0.99,
    max_iter: int = 50,
) -> MSCResult:
    """Minimise a convex cost whose penalty is as non-convex as A allows.

    The cost is ½‖y − Ax‖² + Σ λₙφ(xₙ; aₙ) with λₙ = lam·wₙ and the aₙ of `design`: Section III-D
    of Selesnick and Bayram (2014). If A has dependent columns then a ≈ 0, the answer is the ℓ1
    solution, and a warning points to `imsc` and `gmc`.

    Parameters
    ----------
    problem : Problem
        With ``lam`` and no ``analysis``. It may be complex, bounded or grouped, and have an
        intercept or several columns of data.
    penalty : {"atan", "log", "firm"}
        `Atan`, `LogSum` or `MCP`, with scale 1/aₙ.
    beta, bound, floor
        As for `design`.
    solver : {"clarabel", "scs", "fast"}, Exact, Fast or callable
        For the SDP and the weighted ℓ1 steps. Beside a function of your own, the SDP is "fast".
    tol : float, optional
        The relative gap to prove for the cost: 1e-8 by default.
    weights : array_like, optional
        The wₙ, from 0 (free) to infinity (pinned to zero).
    max_iter : int
        The largest number of weighted ℓ1 steps in a stage.

    Returns
    -------
    MSCResult
        With one stage. If ``tol`` is missed, the status is "inaccurate", with an
        `AccuracyWarning`.

    Examples
    --------
    >>> import cvxreweight as cr
    >>> r = cr.msc(cr.Problem([[1, 0], [0, 1]], [3, 0.5], lam=1))
    >>> r.l1.x.round(3), r.x.round(3), r.status
    (array([2., 0.]), array([2.92, 0.  ]), 'optimal')
    """
    run = _Run.checked(problem, penalty, beta, bound, solver, tol, weights, floor, max_iter)
    design, G = run.design(np.flatnonzero(run.weights < np.inf))  # a refusal comes first
    l1 = run.session.solve(run.weights)
    stage = run.stage(design, G, l1, l1.x)
    # Even a small a tells on a coefficient that is very large.
    sizes = problem.magnitudes(stage.x)[stage.support]
    if stage.plain and len(sizes) and (stage.a * sizes) @ sizes <= 0.1 * sizes.sum():
        warn_plain()
    return run.result(l1, [stage])


def imsc(
    problem: Problem,
    penalty: str = "atan",
    beta: float = 1.0,
    bound: str = "sdp",
    solver: SolverLike = "clarabel",
    tol: float | None = None,
    *,
    weights: ArrayLike | None = None,
    floor: float = 0.99,
    max_iter: int = 50,
) -> MSCResult:
    """Apply `msc` to the support of the ℓ1 solution, and again until the support stops shrinking.

    This is Section III-E of Selesnick and Bayram (2014); ``bound="eig"`` is their IMSC/S. Fewer
    columns allow a larger a, so it serves deconvolution and overcomplete dictionaries, where `msc`
    gains nothing. Each stage is a convex problem, solved with a proof.

    Parameters
    ----------
    problem, penalty, beta, bound, solver, tol, weights, floor, max_iter
        As for `msc`. On an `operators.Convolution`, an `operators.Blur` or a sparse A, time and
        memory grow in proportion to the length or the area.

    Returns
    -------
    MSCResult

    Examples
    --------
    >>> import cvxreweight as cr
    >>> r = cr.imsc(cr.Problem([[1, 0, 0.6], [0, 1, 0.8]], [3, 4], lam=1))
    >>> r.l1.x.round(3), r.x.round(3), r.stages[-1].support
    (array([0., 0., 4.]), array([0.   , 0.   , 4.967]), array([2]))
    """
    run = _Run.checked(problem, penalty, beta, bound, solver, tol, weights, floor, max_iter)
    l1 = run.session.solve(run.weights)
    x, stages = l1.x, list[Stage]()
    with progress("IMSC stages") as advance:
        while True:
            support = np.flatnonzero((problem.magnitudes(x) > 0) | (run.weights == 0))
            support = support[run.weights[support] < np.inf]
            if stages and len(support) >= len(stages[-1].support):
                return run.result(l1, stages)
            run = run if stages else run.narrowed(support)
            stages.append(run.stage(*run.design(support, *stages[-1:]), l1, x))
            x = stages[-1].x
            advance()


@dataclass(frozen=True, eq=False)
class _Run:
    """What the stages of one call share."""

    session: Session
    designer: Designer
    penalty: str
    weights: Array
    max_iter: int

    @classmethod
    def checked(
        cls,
        problem: Problem,
        penalty: str,
        beta: float,
        bound: str,
        solver: SolverLike,
        tol: float | None,
        weights: ArrayLike | None,
        floor: float,
        max_iter: int,
    ) -> _Run:
        require_penalised(problem, "MSC")
        penalty, max_iter = as_choice("penalty", penalty, FAMILIES), as_count("max_iter", max_iter)
        session = Session(problem, solver, tol)
        if isinstance(session.solver, Exact):
            # Its max_size counts entries of A, so the SDP keeps its own limit. Convexity does not
            # hang on the SDP's last digits, which cost the exact path most time.
            designer = Designer.checked(beta, bound, floor, session.solver.backend, 1e-6)
        else:
            fast = session.solver if isinstance(session.solver, Fast) else "fast"
            designer = Designer.checked(beta, bound, floor, fast, None)
        return cls(session, designer, penalty, canonical(problem).weights(weights), max_iter)

    def narrowed(self, support: Array) -> _Run:
        """Hold only the columns of a blur that can still be used, to spare the stages its FFTs."""
        problem, solver = self.session.problem, self.session.solver
        index = columns_of(problem, support)[0]
        part = blur_columns(problem, index) if isinstance(solver, Exact | Fast) else None
        if part is None or not part.nnz:
            return self
        A = part @ sparse.eye_array(problem.x_shape[0], format="csr")[index]
        return replace(self, session=Session(replace(problem, A=A), solver, self.session.tol))

    def design(
        self, support: Array, earlier: Design | None = None
    ) -> tuple[Design, Curvature | None]:
        problem = self.session.problem
        return self.designer.design(
            problem, canonical(problem).thresholds(self.weights), support, earlier
        )

    def stage(self, design: Design, G: Curvature | None, l1: Solution, start: Array) -> Stage:
        """Minimise the cost of one design."""
        problem = self.session.problem
        view = canonical(problem)
        cost = designed_cost(
            problem, Parametric.of(self.penalty, design, view.form.terms.count), design.support
        )
        u, steps = cost.nearest(view.flat(start)), 0
        proof: Solution | Certificate
        # F is then the cost that l1 has minimised, or lies between that and zero.
        if start is l1.x and not (design.a.any() and l1.objective):
            proof, residual = l1, cost.judge(u).residual
            u, proved = view.flat(l1.x), l1.status == "optimal"
        else:
            u, best, steps = minimise(self.session, cost, G, u, self.max_iter)
            proof, residual = best.certificate, best.residual
            proved = proof.proves(self.session.tol)
        return Stage(
            **vars(design),
            x=view.unpack(u),
            objective=proof.objective,
            lower_bound=proof.lower_bound,
            gap=proof.gap,
            residual=residual,
            iterations=steps,
            status="optimal" if proved else "inaccurate",
            intercept=view.intercept(u),
        )

    def result(self, l1: Solution, stages: list[Stage]) -> MSCResult:
        result = MSCResult(l1, tuple(stages), self.penalty)
        if result.status != "optimal":
            warn(
                f"solver {solver_name(self.session.solver)!r} missed the tolerance "
                f"{self.session.tol:g}: the largest proved gap is {result.gap:.1e}; the best "
                "iterate is returned as 'inaccurate'. If rounding error is the cause, it helps to "
                "centre the data, to drop dependent free columns or to loosen tol"
            )
        elif self.designer.bound == "sdp":
            self.designer.sdp.warn_once()
        return result
