"""A solver against the whole bank."""

from collections.abc import Iterable
from concurrent.futures import Executor
from functools import partial

from ..._core.checks import as_tolerance
from ..._core.parallel import map_tasks
from ...methods.solvers import Exact, Fast, as_solver
from ...results.audit import Audit
from ..case import AuditedSolver, Case
from .bank import KINDS, bank


def audit(
    solver: AuditedSolver,
    kinds: str | Iterable[str] | None = None,
    *,
    tol: float = 1e-6,
    executor: Executor | None = None,
) -> Audit:
    """Run a solver on a bank of small problems that break real solvers, and judge every answer.

    A case is passed only by an answer that is proved optimal, as by `check`. An exception, NaN or
    a wrong shape fails that case, and the audit goes on. `NotImplementedError` skips it.

    Parameters
    ----------
    solver : callable, {"clarabel", "scs", "fast"}, Exact or Fast
        A function is called as ``solver(problem, weights)`` and returns x. Each call has its own
        writable copy of the data. For the kind "sdp" it gets a `DiagonalProblem`, and returns r.
    kinds : str or list of str, optional
        From "lasso", "basis pursuit", "ball", "non-negative", "group", "complex", "analysis"
        and "sdp". By default all, except that a function is given "sdp" only on request.
    tol : float
        The relative gap and the relative violation to allow.
    executor : concurrent.futures.Executor, optional
        Runs the cases in parallel. With processes, the solver must be picklable.

    Returns
    -------
    Audit
        It is ``ok`` if some case was run and none failed. Print it for the failures.

    Examples
    --------
    >>> import cvxreweight as cr
    >>> def ignores_weights(problem, weights):
    ...     return cr.solve(problem).x
    >>> report = cr.audit(ignores_weights, kinds=["lasso"])
    >>> report.ok, report.failures[0].verdict.hints[0].message
    (False, 'x solves the problem with the weights ignored')
    """
    solver, tol = as_solver(solver), as_tolerance(tol)
    if kinds is None and not isinstance(solver, Exact | Fast):
        kinds = [kind for kind in KINDS if kind != "sdp"]
    task = partial(Case.run, solver=solver, tol=tol)
    return Audit(tuple(map_tasks(task, bank(kinds), executor, "audit")))
