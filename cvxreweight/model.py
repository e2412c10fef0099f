"""A convex model of the user's own, with a weighted penalty on a part of it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ._core.canonical import as_point, as_weights
from ._core.checks import Array, as_number
from ._core.realmap import pack, unpack
from ._core.terms import Terms
from .problem import Problem, as_groups, require_problem

if TYPE_CHECKING:  # these load cvxpy
    from .exact.cone.compiled import Compiled
    from .exact.cone.statement import Statement


class Model:
    """Any convex CVXPY model, with a sparse part whose weights the methods choose.

    With weights w, `solve` and each step of `reweight` solve::

        minimize  cost + lam · Σ wᵢ‖sparseᵢ‖   subject to  constraints

    and each step of `irls` has (lam/2)·Σ wᵢ‖sparseᵢ‖² in its place. This is the method of Candès,
    Wakin and Boyd (2008) on any convex set. `check` and `crosscheck` take a model too.

    Parameters
    ----------
    x : cvxpy.Variable
        The variable that results report: real or complex, of any shape. Other variables may
        occur. After a solve, all have their ``value``.
    cost : cvxpy.Expression or float
        Convex by CVXPY's rules. Parameters count with the values that they have at each call.
    constraints : sequence of cvxpy.Constraint
    sparse : cvxpy.Expression, optional
        Affine, and x by default. Each entry is a term, in row-major order.
    lam : float
        The positive factor of the penalty.
    groups : array_like, optional
        A label for each entry of ``sparse``, or for each of its rows. The entries with one label
        make one term, and terms follow the sorted labels.

    Examples
    --------
    >>> import cvxpy as cp, cvxreweight as cr
    >>> x = cp.Variable(3)
    >>> m = cr.Model(x, cp.sum_squares(x - [3, 2, 0.5]) / 2, [x[0] == x[1]])
    >>> cr.solve(m).x.round(9)
    array([1.5, 1.5, 0. ])
    """

    def __init__(
        self,
        x: Any,
        cost: Any = 0,
        constraints: Iterable[Any] = (),
        sparse: Any = None,
        lam: float = 1,
        groups: ArrayLike | None = None,
    ) -> None:
        from .exact.cone.statement import Statement

        statement = Statement.checked(x, cost, constraints, sparse)
        lam = as_number("lam", lam, above=0)
        self._canonical = CanonicalModel(statement, _terms(statement.sparse, groups), lam)

    @classmethod
    def from_problem(cls, problem: Problem) -> Model:
        """Return the textbook model of a `Problem`, in its own units and with the same terms.

        An operator is turned into a matrix.

        Examples
        --------
        >>> import cvxpy as cp, cvxreweight as cr
        >>> m = cr.Model.from_problem(cr.Problem([[1, 0], [0, 1]], [3, 0.5], lam=1))
        >>> cr.solve(m.subject_to(cp.sum(m.x) == 1)).x.round(9)
        array([1., 0.])
        """
        from .exact.cone.textbook import textbook

        require_problem(problem)
        *arguments, intercept = textbook(problem)
        model = cls(*arguments)
        model._canonical = replace(model._canonical, constant=intercept)
        return model

    def subject_to(self, *constraints: Any) -> Model:
        """Return a new model, on the same variables, with more constraints or lists of them."""
        lists = (given if isinstance(given, list | tuple) else [given] for given in constraints)
        view, model = self._canonical, copy(self)
        old, more = view.statement, [constraint for given in lists for constraint in given]
        statement = old.checked(old.x, old.cost, [*old.constraints, *more], old.sparse)
        model._canonical = replace(view, statement=statement, _cache={})
        return model

    @property
    def x(self) -> Any:
        """The variable that results report."""
        return self._canonical.statement.x

    @property
    def cvxpy(self) -> Any:
        """The whole ℓ1 problem as a `cvxpy.Problem`, to read or to solve yourself."""
        return self._canonical.in_cvxpy[1]

    @property
    def weights(self) -> Any:
        """The `cvxpy.Parameter` of the weights in `cvxpy`. Ones at first, and only you set it."""
        return self._canonical.in_cvxpy[0]

    @property
    def lam(self) -> float:
        """The factor of the penalty."""
        return self._canonical.lam

    @property
    def n_terms(self) -> int:
        """The number of terms in the penalty, which is the number of weights."""
        return self._canonical.terms.count

    @property
    def x_shape(self) -> tuple[int, ...]:
        """The shape of a solution."""
        return self.x.shape

    def __repr__(self) -> str:
        count = len(self._canonical.statement.constraints)
        return (
            f"Model(x={self.x_shape}, terms={self.n_terms}, constraints={count}, lam={self.lam:g})"
        )


@dataclass(frozen=True, eq=False)
class CanonicalModel:
    """What `canonical` gives for a `Model`: the methods of `Canonical` that need no matrix A.

    A point u holds the real coordinates of x. Other variables count with the values that they
    hold, which the last solve gave them.
    """

    statement: Statement
    terms: Terms
    lam: float
    #: The variable of the intercept, if the model came from a problem with one.
    constant: Any = None
    #: As in `Canonical`.
    free: Array | None = None
    #: The last compilation, under the values that the parameters had.
    _cache: dict[tuple[bytes, ...], Compiled] = field(default_factory=dict)

    @cached_property
    def in_cvxpy(self) -> tuple[Any, Any]:
        """The parameter of the weights, and the whole problem."""
        return self.statement.weighted(self.lam, self.terms.labels()[:: self.terms.width])

    def compiled(self) -> Compiled:
        """The cone program. It is made again only when a parameter has changed."""
        from .exact.cone.compiled import compile_model

        key = self.statement.parameter_values()
        if key not in self._cache:
            self._cache.clear()
            self._cache[key] = compile_model(self.statement, self.terms)
        return self._cache[key]

    def weights(self, weights: ArrayLike | None, name: str = "weights") -> Array:
        """Check weights, which may have the shape of the sparse part, and return a flat copy."""
        shaped = getattr(weights, "shape", None) == self.statement.sparse.shape
        flat = np.ravel(weights) if shaped and weights is not None and np.ndim(weights) else weights
        return as_weights(name, flat, self.terms.count, self.terms.groups is not None)

    def thresholds(self, weights: Array) -> Array:
        """The factor of each term in the objective. One that overflows pins its term."""
        with np.errstate(over="ignore"):
            return self.lam * weights

    def pack(self, x: ArrayLike, name: str = "x") -> Array:
        """Check a point, and return a copy in real coordinates."""
        return self.flat(as_point(name, x, self.statement.x.shape, self.is_complex))

    def flat(self, x: Array) -> Array:
        """The same with no check."""
        return pack(x.flatten(), self.is_complex)

    def unpack(self, u: Array) -> Array:
        """Return a copy of a point in the user's shape and type, with no negative zeros."""
        variable = self.statement.x
        return unpack(u + 0.0, (variable.size,), self.is_complex).reshape(variable.shape)

    @property
    def is_complex(self) -> bool:
        """Whether x is complex."""
        return self.statement.x.is_complex()

    def intercept(self) -> Any:
        """The value that the intercept holds, or zero."""
        value = np.asarray(0.0 if self.constant is None else self.constant.value)
        return value.flatten() if value.ndim else value.item()

    def cost(self, u: Array) -> float:
        """The cost, without the penalty."""
        return self.statement.cost_at(self.statement.completed(u))

    def magnitudes(self, u: Array) -> Array:
        """‖sparseᵢ‖ for every term."""
        return self.terms.norms(self.statement.sparse_at(self.statement.completed(u)))

    def penalised(self, x: Array) -> Array:
        """A real vector, affine in x, whose norm measures x but for its free terms."""
        if self.free is None:
            return self.flat(x)
        entries = self.statement.sparse_at(self.statement.completed(self.flat(x)))
        return entries * self.terms.spread(~self.free)

    def typical_size(self) -> float:
        """The largest term where the cost alone is least, as a scale before any reweighting."""
        from .exact.cone.engine import ConeEngine

        if not self.statement.cost.is_constant():
            # A model that has no such point either needs its penalty, or is refused when solved.
            with suppress(ValueError):
                engine = ConeEngine(self.compiled(), "clarabel")
                found = next(engine.run(np.zeros(self.terms.count), 1e-3))
                sizes = self.terms.norms(self.statement.sparse_at(found.u))
                return float((sizes if self.free is None else sizes[~self.free]).max()) or 1.0
        return 1.0


def require_problem_or_model(problem: object) -> None:
    """Refuse anything but a `Problem` or a `Model`."""
    if not isinstance(problem, Problem | Model):
        raise TypeError(f"problem must be a Problem or a Model, got {type(problem).__name__}")


def _terms(sparse: Any, groups: Any) -> Terms:
    """Each entry is a term, unless there is a label for each entry or for each row."""
    if groups is not None:
        with suppress(ValueError):  # ragged labels are refused below
            if np.shape(groups) == sparse.shape[:1]:
                groups = np.repeat(groups, math.prod(sparse.shape[1:]))
            elif np.shape(groups) == sparse.shape:
                groups = np.ravel(groups)
    return Terms(sparse.size, 1 + sparse.is_complex(), as_groups(groups, sparse.size)[1])
