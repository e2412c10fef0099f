"""A `Problem` written in CVXPY as a textbook would, from nothing but its public fields.

It shares nothing with the real form that both paths solve, so it can be used to check them.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from ..._core.canonical import canonical
from ..._core.linear import Operator, as_matrix
from ...problem import Problem
from ..limit import require_small


def textbook(p: Problem) -> tuple[Any, ...]:
    """The arguments of `Model`, and then the variable of the intercept or None."""
    x = cp.Variable(p.x_shape, "x", complex=p.x_dtype.kind == "c")
    residual, intercept = p.y - _times("A", p, x), None
    if p.intercept:
        shape = (1, p.y.shape[1]) if p.y.ndim == 2 else ()
        intercept = cp.Variable(shape, "intercept", complex=residual.is_complex())
        residual -= np.ones((len(p.y), 1)) @ intercept if shape else intercept
    cost, constraints = 0, _bounds(p, x)
    if p.lam is not None:
        cost = cp.sum_squares(residual) / 2
    elif p.radius == 0:
        constraints.append(residual == 0)
    else:
        constraints.append(cp.norm(cp.vec(residual, order="C")) <= p.radius)
    sparse = x if p.analysis is None else _times("analysis", p, x)
    rows = np.arange(sparse.shape[0]) if p.y.ndim == 2 else None
    return (
        x,
        cost,
        constraints,
        sparse,
        p.lam or 1,
        rows if p.groups is None else p.groups,
        intercept,
    )


def _bounds(p: Problem, x: Any) -> list[Any]:
    """The finite bounds. Two that meet are an equation, since a proof needs room between them."""
    lower = np.full(x.shape, -np.inf if p.lower is None else p.lower)
    upper = np.full(x.shape, np.inf if p.upper is None else p.upper)
    fixed = lower == upper
    below, above = np.isfinite(lower) & ~fixed, np.isfinite(upper) & ~fixed
    constraints = [x[fixed] == lower[fixed]] if fixed.any() else []
    constraints += [x[below] >= lower[below]] if below.any() else []
    return constraints + ([x[above] <= upper[above]] if above.any() else [])


def _times(name: str, p: Problem, x: Any) -> Any:
    """The product of the field ``name`` with x, once any operator is made a matrix."""
    matrix = as_matrix(name, getattr(p, name), real=p.real)
    if not isinstance(matrix, Operator):
        return matrix @ x
    require_small(canonical(p).form, None)
    pairs = matrix.on_real_pairs() if x.is_complex() else None
    if pairs is None:
        return (matrix.to_dense() if matrix.sparse_size is None else matrix.to_sparse()) @ x
    # An operator that conjugates acts on the real part and the imaginary part separately.
    blocks = pairs.to_dense()
    images = blocks[::2] + 1j * blocks[1::2]
    return images[:, ::2] @ cp.real(x) + images[:, 1::2] @ cp.imag(x)
