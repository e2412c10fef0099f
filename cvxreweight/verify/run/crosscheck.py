"""A whole reweighting, judged step by step."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._core.canonical import canonical
from ..._core.checks import Array, as_array, as_count, as_flag, as_tolerance
from ..._core.parallel import progress
from ...errors import InfeasibleError
from ...methods.reweighting.kinds import choose_loop
from ...methods.reweighting.reweight import iterate
from ...methods.reweighting.reweighter import Reweighter
from ...methods.solvers import Fast, SolverLike, as_solver
from ...model import Model, require_problem_or_model
from ...problem import Problem
from ...results.core import Solution
from ...results.crosscheck import CheckedStep, Crosscheck
from ...rules.base import Rule
from .distance import explain_distance
from .model import ModelChecker, ModelSolver
from .step import Answer, BoundSolver, StepChecker, as_answer
from .weights import Mismatch, WeightChecker


def crosscheck(
    problem: Problem | Model,
    rule: Rule | None,
    solver: SolverLike = "fast",
    reference: SolverLike = "clarabel",
    max_iter: int | None = None,
    tol: float | None = None,
    *,
    method: str | None = None,
    iterates: Iterable[ArrayLike] | None = None,
    weights: Iterable[ArrayLike] | None = None,
    fixed_weights: ArrayLike | None = None,
    drift: bool = True,
) -> Crosscheck:
    """Find the first wrong step of a reweighting: one run here, or one recorded elsewhere.

    At each step the reference gets the same weights, and the answer is judged as by `check`.
    Reweighting is not convex, so two correct solvers can drift apart when each follows its own
    weights. That drift is reported, and not judged.

    Parameters
    ----------
    problem : Problem or Model
    rule : Rule or None
        None is for recorded ``weights``: they are then taken as right, and only solves are judged.
    solver, reference : {"clarabel", "scs", "fast"}, Exact, Fast or callable
        A function is called as ``solver(problem, weights)``, on a copy of the data, and returns x.
        A `Model` is not copied, and needs a solver other than the fast path.
    max_iter : int, optional
        The most steps to judge: by default as many as the method takes, or all that were recorded.
    tol : float, optional
        The relative gap, violation and error of a weight to allow: 1e-6, or 1e-4 if the fast path
        meets an analysis operator.
    method : {"reweight", "irls"}, optional
        Whether the steps are ℓ1 or ℓ2 problems. By default ℓ1, if the rule has that form.
    iterates : sequence of array_like, optional
        The recorded answer to each inner problem, in place of a solver. No starting point.
    weights : sequence of array_like, optional
        The recorded weights that led to each iterate, without lam. They let a wrong update be told
        from a wrong solve. In a constrained form only their ratios count.
    fixed_weights : array_like, optional
        Weights that multiply the rule's, as the ``weights`` of `reweight` do.
    drift : bool
        False leaves out the reference's own run, which halves its work.

    Returns
    -------
    Crosscheck
        Print it for a table of the steps and an account of the first fault.

    Examples
    --------
    >>> import cvxreweight as cr
    >>> p, rule = cr.Problem([[1, 0], [0, 1]], [3, 0.5], lam=1), cr.MCP(scale=4)
    >>> cr.crosscheck(p, rule).ok
    True
    >>> c = cr.crosscheck(p, rule, iterates=[[2, 0], [2.75, 0]], weights=[[1, 1], [0.25, 1]])
    >>> c.first_failure, c.fault
    (1, 'weights')
    """
    require_problem_or_model(problem)
    as_flag("drift", drift)
    loop = choose_loop(rule, method)
    chosen, second = as_solver(solver), as_solver(reference, "reference")
    if iterates is not None and chosen != Fast():
        raise ValueError("give a solver to run or the iterates that one recorded, not both")
    if iterates is None and weights is not None:
        raise ValueError(
            "weights are those recorded with iterates, which are missing; for weights that "
            "multiply the rule's, use fixed_weights"
        )
    if rule is None and (weights is None or fixed_weights is not None):
        raise TypeError("rule may be None only with recorded weights, and no fixed_weights")
    if tol is None:
        fast = isinstance(second, Fast) or (iterates is None and isinstance(chosen, Fast))
        tol = (
            1e-4 if fast and isinstance(problem, Problem) and problem.analysis is not None else 1e-6
        )
    tol, limit = as_tolerance(tol), None if max_iter is None else as_count("max_iter", max_iter)
    base = canonical(problem).weights(fixed_weights, "fixed_weights")
    recorded = None if iterates is None else _record(problem, iterates, weights)
    record = None if recorded is None else recorded[:limit]
    kinds: Any = (
        (ModelSolver, ModelChecker) if isinstance(problem, Model) else (BoundSolver, StepChecker)
    )
    bind = partial(kinds[0], problem=problem, tol=tol, loop=loop)
    bound_reference = bind("reference", solver=second)
    run, own_run = (
        None if rule is None else Reweighter(problem, rule, base, loop) for _ in range(2)
    )
    checker = kinds[1](problem, bound_reference, own_run if drift else None, tol, loop)
    try:
        if record is not None:
            _judge_record(
                problem, checker, WeightChecker(problem, run, tol) if run else None, record
            )
        elif run is not None:
            step = partial(_solved_step, checker, bind("solver", solver=chosen))
            iterate(problem, run, step, limit or loop.max_iter, loop.xtol)
    except (ValueError, ArithmeticError):
        # After a wrong x, the rule may have no answer, or pin more than the constraints allow.
        if not checker.failed:
            raise
    left = 0 if recorded is None else len(recorded) - len(checker.steps)
    unjudged = {
        "the weights, since no rule was given to compare them with": rule is None,
        "your weights, since none were recorded and the rule's were used": (
            recorded is not None and weights is None
        ),
        f"the last {left} of the recorded steps": left > 0,
    }
    provable = problem if isinstance(problem, Problem) and not loop.squared else None
    note = explain_distance(provable, checker.steps, tol)
    return Crosscheck(tuple(checker.steps), tuple(k for k, so in unjudged.items() if so), note)


def _solved_step(checker: StepChecker, solver: BoundSolver, weights: Array) -> Solution:
    step = checker.judge(weights, solver.solve(weights))
    checker.steps.append(step)
    if step.x is None or (v := step.verdict) is None:
        raise ValueError("there is no iterate to go on from")
    status: Any = "optimal" if v.ok else "inaccurate"
    return Solution(step.x, weights, v.objective, v.lower_bound, v.gap, v.infeasibility, status, "")


def _judge_record(
    problem: Problem | Model,
    checker: StepChecker,
    rule: WeightChecker | None,
    record: list[tuple[Array, Array | None]],
) -> None:
    """Judge each update on the recorded x before it, and each solve on the recorded weights."""
    penalty_alone = problem.lam is None or (
        isinstance(problem, Model) and canonical(problem).statement.cost.is_constant()
    )
    with progress("cross-check", len(record)) as advance:
        for k, (x, given) in enumerate(record):
            answer = as_answer(problem, x)
            # The size of the first ℓ2 weights is a convention, not a part of any rule.
            any_factor = penalty_alone or (checker.loop.squared and k == 0)
            step = _recorded_step(problem, checker, rule, answer, given, any_factor)
            checker.steps.append(step)
            if answer.u is None or step.verdict is None:
                return
            if rule is not None and k + 1 < len(record):
                rule.observe(answer.u)
            advance()


def _recorded_step(
    problem: Problem | Model,
    checker: StepChecker,
    rule: WeightChecker | None,
    answer: Answer,
    given: Array | None,
    any_factor: bool,
) -> CheckedStep:
    if given is None:
        assert rule is not None
        step = checker.judge(rule.run.weights, answer)
        if step.fault != "solve" or not checker.steps:
            return step
        message = f"record the weights to tell which is wrong; for the rule's, x is {step.message}"
        return replace(step, fault="weights or solve", message=message)
    try:
        weights = canonical(problem).weights(given)
    except (TypeError, ValueError) as error:
        return CheckedStep("weights", str(error), weight_error=np.inf)
    found = Mismatch() if rule is None else rule.compare(weights, answer.u, any_factor=any_factor)
    try:
        step = replace(checker.judge(weights, answer), weight_error=found.error)
    except InfeasibleError:
        if not found.message:
            raise
        step = CheckedStep("weights", "", weights, weight_error=found.error)
    return replace(step, fault="weights", message=found.message) if found.message else step


def _record(
    problem: Problem | Model, iterates: Any, weights: Any
) -> list[tuple[Array, Array | None]]:
    """Check shapes only: a NaN or a negative weight in a record is a finding, not bad input."""
    points = _steps("iterates", iterates, problem.x_shape)
    if weights is None:
        return [(x, None) for x in points]
    used = _steps("weights", weights, (problem.n_terms,))
    if len(used) != len(points):
        raise ValueError(
            f"iterates has {len(points)} steps, but weights has {len(used)}: record each x with "
            "the weights that led to it, and leave out the starting point"
        )
    return list(zip(points, used, strict=True))


def _steps(name: str, value: Any, shape: tuple[int, ...]) -> list[Array]:
    """One array a step, from a sequence or from an array with the steps first or else last."""
    if isinstance(value, str) or not isinstance(value, Iterable):
        raise TypeError(f"{name} must hold one array for each step, got {type(value).__name__}")
    stack = as_array(name, value if hasattr(value, "shape") else list(value), finite=False)
    wanted = [size for size in shape if size != 1]
    for steps in (stack, np.moveaxis(stack, -1, 0)) if stack.ndim else ():
        if [size for size in steps.shape[1:] if size != 1] == wanted:
            return list(steps.reshape(-1, *shape))
    raise ValueError(
        f"{name} has shape {stack.shape}, but needs one array of shape {shape} for each step"
    )
