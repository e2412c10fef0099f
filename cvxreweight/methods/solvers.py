"""The solvers that users choose from, and their options."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import partial
from importlib import import_module
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from .._core.checks import Array, as_choice, as_count
from ..problem import Problem


@dataclass(frozen=True)
class Exact:
    """The exact path, with options: each inner problem is a CVXPY problem.

    Parameters
    ----------
    backend : {"clarabel", "scs"}
    max_size : int, optional
        Raises or lowers the size limit, in the unit that the refusal names: matrix entries for
        a recovery problem, the order of G for `diagonal_bound`.
    """

    backend: str = "clarabel"
    _: KW_ONLY
    max_size: int | None = None

    def __post_init__(self) -> None:
        as_choice("backend", self.backend, ("clarabel", "scs"))
        if self.max_size is not None:
            whole = isinstance(self.max_size, float) and self.max_size % 1 == 0  # as in 1e8
            size = as_count("max_size", int(self.max_size) if whole else self.max_size)
            vars(self).update(max_size=size)


@dataclass(frozen=True, kw_only=True)
class Fast:
    """The fast path, with options.

    Parameters
    ----------
    max_iter : int, optional
        A cap on the iterations spent on one inner problem.
    """

    max_iter: int | None = None

    def __post_init__(self) -> None:
        if self.max_iter is not None:
            as_count("max_iter", self.max_iter)


UserSolver: TypeAlias = Callable[[Problem, Array], ArrayLike]
SolverLike: TypeAlias = str | Exact | Fast | UserSolver

#: For each kind of problem, its engine in ``exact/`` and in ``fast/``.
_ENGINES = {
    "l1": ("l1.engine.ExactEngine", "engine.FastEngine"),
    "l2": ("l2.engine.ExactRidge", "l2.engine.FastRidge"),
    "sdp": ("sdp.candidates", "sdp.candidates"),
    "gmc": ("gmc.candidates", "gmc.candidates"),
}


def engine_for(solver: Exact | Fast, kind: str) -> Callable[..., Any]:
    """The engine of a built-in solver, given that solver's option as a keyword.

    It is imported only now, so that cvxpy and numba load only when they are used.
    """
    exact, fast = _ENGINES[kind]
    option: dict[str, Any]
    if isinstance(solver, Exact):
        path, option = f"..exact.{exact}", {"backend": solver.backend}
    else:
        path, option = f"..fast.{fast}", {"max_iter": solver.max_iter}
    module, _, name = path.rpartition(".")
    return partial(getattr(import_module(module, __package__), name), **option)


def as_solver(solver: SolverLike, name: str = "solver") -> Exact | Fast | UserSolver:
    """Turn a solver's name into its options; let options and a user's function through."""
    if isinstance(solver, Exact | Fast) or (callable(solver) and not isinstance(solver, type)):
        return solver
    backend = as_choice(name, solver, ("clarabel", "scs", "fast"))
    return Fast() if backend == "fast" else Exact(backend)


def solver_name(solver: Exact | Fast | UserSolver) -> str:
    """The name that results show."""
    if isinstance(solver, Exact):
        return solver.backend
    return "fast" if isinstance(solver, Fast) else getattr(solver, "__name__", "user")
