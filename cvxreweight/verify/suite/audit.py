"""A solver against the bank."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from functools import partial

from ..._core.checks import as_tolerance
from ..._core.parallel import map_tasks
from ...methods.solvers import Exact, Fast, as_solver
from ...problem import Problem
from ...results.audit import Audit, Outcome
from ..case import AuditedSolver, Case
from ..diagnosis.causes import UNDECIDED
from ..diagnosis.claim import Claim
from ..diagnosis.diagnose import diagnose
from ..diagnosis.observation import Observation
from .bank import ALL_KINDS, RECOVERY_KINDS, bank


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
        As for `bank`, except that a function is given "sdp" only on request.
    tol : float
        The relative gap and the relative violation to allow.
    executor : concurrent.futures.Executor, optional
        Runs the cases in parallel. With processes, the solver must be picklable.

    Returns
    -------
    Audit
        It is ``ok`` if some case was run and none failed. Print it for the diagnosis and
        the failures.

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
        kinds = RECOVERY_KINDS
    cases, task = bank(kinds), partial(Case.run, solver=solver, tol=tol)
    return report(cases, map_tasks(task, cases, executor, "audit"))


def report(cases: Sequence[Case], outcomes: Sequence[Outcome]) -> Audit:
    """Put the outcomes of these cases together, and diagnose the failures."""
    if any(outcome.status == "failed" for outcome in outcomes):
        return Audit(*diagnose(outcomes, observations(cases, outcomes)), _not_judged(outcomes))
    return Audit(tuple(outcomes), "", _not_judged(outcomes))


def observations(cases: Sequence[Case], outcomes: Sequence[Outcome]) -> list[Observation]:
    """The weighted ℓ1 cases that were decided."""
    by_name, seen = {case.name: case for case in cases}, []
    for outcome in outcomes:
        if outcome.status == "skipped" or outcome.cause == UNDECIDED:
            continue
        case = by_name[outcome.name]
        if type(case) is Case and isinstance(case.problem, Problem):
            x = case.x if outcome.x is None else outcome.x
            seen.append(Observation(outcome, Claim(case.problem, case.weights, x), case.x))
    return seen


def _not_judged(outcomes: Sequence[Outcome]) -> tuple[str, ...]:
    run = [outcome for outcome in outcomes if outcome.status != "skipped"]
    kinds, names = {outcome.kind for outcome in run}, {outcome.name for outcome in run}
    left = sum(c.name not in names for c in bank([kind for kind in ALL_KINDS if kind in kinds]))
    absent = ", ".join(kind for kind in ALL_KINDS if kind not in kinds)
    parts = [f"{left} of the cases of the kinds that were run"] if left else []
    parts += [f"the kinds {absent}"] if absent else []
    return (*parts, "speed, large problems and operators")
