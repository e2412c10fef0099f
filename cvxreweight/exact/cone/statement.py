"""A model as the user stated it in CVXPY: checked, evaluated, and written out whole."""

import math
import pickle
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.sparse import issparse

from ..._core.checks import Array, as_number
from ..._core.linear import dense
from ..._core.realmap import pack, unpack


@dataclass(frozen=True, eq=False)
class Statement:
    """The CVXPY objects of a model.

    A point u holds the real coordinates of all its `variables`, x first, each in row-major order.
    """

    x: Any
    cost: Any
    constraints: tuple[Any, ...]
    sparse: Any

    @classmethod
    def checked(cls, x: Any, cost: Any, constraints: Any, sparse: Any) -> "Statement":
        """Refuse what is not a convex model, and name the part at fault."""
        if not isinstance(x, cp.Variable):
            raise TypeError(f"x must be a cvxpy.Variable, got {type(x).__name__}")
        parts = _cost(cost), _constraints(constraints), _sparse(x if sparse is None else sparse)
        statement = cls(x, *parts)
        for variable in statement.variables:
            for kind in ("boolean", "integer"):
                if variable.attributes[kind]:
                    raise ValueError(
                        f"the variable {variable.name()} is {kind}, but a model must be convex: "
                        "it can have no integer variables"
                    )
        return statement

    @cached_property
    def variables(self) -> list[Any]:
        """x, and then the others."""
        return self._leaves("variables")

    def _leaves(self, kind: str) -> list[Any]:
        parts = self.x, self.cost, self.sparse, *self.constraints
        return list({id(leaf): leaf for part in parts for leaf in getattr(part, kind)()}.values())

    def parameter_values(self) -> tuple[bytes, ...]:
        """A record of the parameters, for seeing that one has changed. All must have values."""
        parameters = self._leaves("parameters")
        for parameter in parameters:
            if parameter.value is None:
                raise ValueError(f"the parameter {parameter.name()} has no value: set its .value")
        return tuple(pickle.dumps(parameter.value) for parameter in parameters)

    def counts(self) -> tuple[int, int]:
        """The entries of the data, and the variables and rows, as far as shows before compiling."""
        data = [leaf.value for leaf in self._leaves("constants") + self._leaves("parameters")]
        entries = sum(value.nnz if issparse(value) else np.count_nonzero(value) for value in data)
        return int(entries), sum(map(width, self.variables)) + sum(c.size for c in self.constraints)

    def values(self, u: Array) -> list[Array]:
        """The value of each variable at a point."""
        pieces = np.split(u + 0.0, np.cumsum([width(v) for v in self.variables])[:-1])
        return [
            unpack(piece, (v.size,), v.is_complex()).reshape(v.shape)
            for piece, v in zip(pieces, self.variables, strict=True)
        ]

    def completed(self, x: Array) -> Array:
        """The point with these coordinates of x, and the values that the others hold, or zeros."""
        others = [
            np.zeros(width(v)) if v.value is None else pack(np.ravel(v.value), v.is_complex())
            for v in self.variables[1:]
        ]
        return np.concatenate([x, *others])

    def assign(self, u: Array) -> None:
        """Give the variables their values, as CVXPY does after a solve."""
        for variable, value in zip(self.variables, self.values(u), strict=True):
            variable.save_value(value)

    def cost_at(self, u: Array) -> float:
        """The cost as CVXPY evaluates it; infinity outside its domain."""
        with self._at(u), np.errstate(all="ignore"):
            value = np.real(self.cost.value).item()
        return np.inf if math.isnan(value) else float(value)

    def sparse_at(self, u: Array) -> Array:
        """The real coordinates of the sparse part."""
        with self._at(u):
            value = self.sparse.value
        return pack(np.ravel(dense(value)), self.sparse.is_complex())

    @contextmanager
    def _at(self, u: Array) -> Iterator[None]:
        before = [variable._value for variable in self.variables]
        try:
            self.assign(u)
            yield
        finally:
            for variable, value in zip(self.variables, before, strict=True):
                variable._value = value

    def weighted(self, lam: float, labels: Array) -> tuple[Any, Any]:
        """A parameter for the weights, and the ℓ1 problem. ``labels`` is each entry's term."""
        sizes, entries = np.bincount(labels), cp.vec(self.sparse, order="C")
        weights = cp.Parameter(len(sizes), "weights", value=np.ones(len(sizes)), nonneg=True)
        order, starts, penalty = np.argsort(labels, kind="stable"), np.cumsum(sizes) - sizes, 0
        for size in np.unique(sizes):
            terms = np.flatnonzero(sizes == size)
            members = entries[order[starts[terms, None] + np.arange(size)]]
            norms = cp.abs(members[:, 0]) if size == 1 else cp.norm(members, 2, axis=1)
            penalty += weights[terms] @ norms
        return weights, cp.Problem(cp.Minimize(self.cost + lam * penalty), list(self.constraints))


def width(expression: Any) -> int:
    """The number of real coordinates."""
    return expression.size * (1 + expression.is_complex())


def _cost(cost: Any) -> Any:
    if isinstance(cost, cp.Minimize | cp.Maximize):
        raise TypeError("cost must be the expression to minimise, without Minimize or Maximize")
    if not isinstance(cost, cp.Expression):
        return cp.Constant(as_number("cost", cost))
    if not cost.is_scalar():
        raise ValueError(f"cost must be one number, but has shape {cost.shape}: sum it")
    if cost.is_complex():
        raise ValueError("cost must be real, but is complex: take cvxpy.real of it")
    if not cost.is_convex():
        raise ValueError(
            f"cost is not convex by CVXPY's rules (DCP): its curvature is {cost.curvature.lower()}"
        )
    return cost


def _constraints(given: Any) -> tuple[Any, ...]:
    constraints = tuple(given) if isinstance(given, Iterable) else (given,)
    for k, constraint in enumerate(constraints):
        if not isinstance(constraint, cp.Constraint):
            found = type(constraint).__name__
            raise TypeError(f"constraints[{k}] must be a CVXPY constraint, got {found}")
        if isinstance(constraint, cp.FiniteSet):
            raise ValueError(f"constraints[{k}] is a finite set, which needs integer variables")
        if not constraint.is_dcp():
            raise ValueError(f"constraints[{k}] is not convex by CVXPY's rules (DCP)")
    return constraints


def _sparse(sparse: Any) -> Any:
    if not isinstance(sparse, cp.Expression):
        raise TypeError(
            f"sparse must be a CVXPY expression such as D @ x, got {type(sparse).__name__}"
        )
    if not sparse.is_affine():
        raise ValueError(
            f"sparse must be affine, but its curvature is {sparse.curvature.lower()}: give the "
            "expression inside the norm"
        )
    if not sparse.variables() or not sparse.size:
        raise ValueError("sparse must depend on a variable, and have at least one entry")
    return sparse
