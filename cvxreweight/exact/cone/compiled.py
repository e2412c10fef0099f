"""A model's cost and constraints as a cone program, which is all that CVXPY is asked for."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from ..._core.checks import Array
from ..._core.terms import Terms
from ...certificates.cone.product import (
    EXPONENTIAL,
    NON_NEGATIVE,
    POWER,
    SECOND_ORDER,
    SEMIDEFINITE,
    ZERO,
    Cones,
)
from ...certificates.cone.program import ConeProgram, rescaled, widened
from ...errors import InfeasibleError
from .statement import Statement, width


class Affine(NamedTuple):
    """The map from v to offset − matrix·v, with the signs of a constraint's row."""

    matrix: Any
    offset: Array

    def __call__(self, v: Array) -> Array:
        return self.offset - self.matrix @ v

    def rows(self, chosen: Any) -> "Affine":
        """Some of its entries."""
        return Affine(self.matrix[chosen], self.offset[chosen])

    def scaled(self, rows: Array, columns: Array) -> "Affine":
        """As `ConeProgram.scaled`."""
        return Affine(rescaled(self.matrix, rows, columns), rows * self.offset)


@dataclass(frozen=True, eq=False)
class Compiled:
    """A model without its penalty, in the variables v of the cone program."""

    program: ConeProgram
    #: From v to the real coordinates of the user's variables, and to those of the sparse part.
    variables: Affine
    sparse: Affine
    terms: Terms
    #: The CVXPY variable of each column, and the CVXPY constraint of each row, counted from zero.
    column_labels: Array
    row_labels: Array
    #: A lower bound on the cost that its atoms show: zero, or else −∞.
    floor: float

    def counts(self) -> tuple[int, int]:
        """The matrix entries, and the variables and rows, that a solver will hold."""
        program, D = self.program, self.sparse.matrix
        dense = program.cones.sizes[program.cones.kinds == SEMIDEFINITE] ** 2
        return program.A.nnz + program.P.nnz + D.nnz + int(dense.sum()), sum(
            program.A.shape
        ) + D.shape[0]

    def with_program(self, program: ConeProgram, row_labels: Array) -> "Compiled":
        """The same maps on another program, which may have more variables."""
        size, labels = len(program.c), self.column_labels
        variables, part = (Affine(widened(m, size), d) for m, d in (self.variables, self.sparse))
        labels = np.append(labels, np.full(size - len(labels), labels.max() + 1))
        return Compiled(program, variables, part, self.terms, labels, row_labels, self.floor)


def compile_model(statement: Statement, terms: Terms) -> Compiled:
    """Compile with the values that the parameters now have.

    CVXPY replaces complex and structured variables by others. So each of the user's variables,
    and the sparse part, is set equal to a new plain one, and read back from those equations.
    """
    parts = [_real_coordinates(part) for part in (*statement.variables, statement.sparse)]
    copies = [cp.Variable(part.size) for part in parts]
    links = [copy == part for copy, part in zip(copies, parts, strict=True)]
    problem = cp.Problem(cp.Minimize(statement.cost), [*statement.constraints, *links])
    # SCS takes exactly the six cones, and Clarabel takes them too. SciPy takes every shape.
    data, _, inverse = problem.get_problem_data(
        cp.SCS, ignore_dpp=True, canon_backend=cp.SCIPY_CANON_BACKEND, solver_opts={}
    )
    stuffed, A, b = data["param_prob"], sparse.csr_array(data["A"]), data["b"]
    A.eliminate_zeros()
    copied = np.concatenate([stuffed.var_id_to_col[c.id] + np.arange(c.size) for c in copies])
    own = np.delete(np.arange(A.shape[1]), copied)
    P = sparse.csr_array(data.get("P", (A.shape[1], A.shape[1])))[own][:, own]
    linked = A[:, copied].tocsc()
    read = Affine(A[linked.indices][:, own], b[linked.indices])
    read = read.scaled(1 / linked.data, np.ones(len(own)))
    offset, cones = float(inverse[-1][cp.settings.OFFSET]), _cones(data["dims"])
    whole = ConeProgram(P, data["c"][own], offset, A[:, own], b, cones)
    # An infinite bound is no constraint.
    vacuous = (cones.kinds == NON_NEGATIVE) & (b[cones.starts] == np.inf)
    kept = ~vacuous & ~np.isin(cones.starts, linked.indices)
    if ((cones.kinds == NON_NEGATIVE) & (b[cones.starts] == -np.inf)).any():
        raise InfeasibleError("the model is infeasible: a bound is infinite on the wrong side")
    program = whole.keeping(kept)
    numbers = P.data, program.c, offset, program.A.data, program.b, read.matrix.data, read.offset
    if not all(np.isfinite(part).all() for part in numbers):
        raise ValueError("the model's data must be finite, but contain NaN or infinity")
    count = sum(map(width, statement.variables))
    heights = [sum(arg.size for arg in constraint.args) for constraint in stuffed.constraints]
    return Compiled(
        _without_flat_cones(replace(program, P=(P + P.T) / 2)),
        read.rows(slice(count)),
        read.rows(slice(count, None)),
        terms,
        np.searchsorted(sorted(stuffed.var_id_to_col.values()), own, side="right") - 1,
        np.repeat(np.arange(len(heights)), heights)[cones.spread(kept)],
        0.0 if statement.cost.is_nonneg() else -np.inf,
    )


def _without_flat_cones(program: ConeProgram) -> ConeProgram:
    """Write each exponential cone (x, 0, z), as from a count of zero, as x ≤ 0 ≤ z.

    That is the same set, but no point of it is inside the cone, which a proof needs.
    """
    cones, A = program.cones, program.A
    flat, empty = cones.kinds == EXPONENTIAL, (np.diff(A.indptr) == 0) & (program.b == 0)
    flat[flat] = empty[cones.starts[flat] + 1]
    signs, first = np.ones(len(empty)), cones.starts[flat]
    signs[first] = -1
    b = signs * program.b
    b[first + 1] = 1  # the middle row stays, as 1 ≥ 0
    kinds, sizes = np.where(flat, NON_NEGATIVE, cones.kinds), np.where(flat, 1, cones.sizes)
    cones = Cones(kinds, sizes, cones.exponents)[np.repeat(np.arange(len(flat)), 1 + 2 * flat)]
    return replace(program, A=rescaled(A, signs, np.ones(A.shape[1])), b=b, cones=cones)


def _real_coordinates(expression: Any) -> Any:
    entries = cp.vec(expression, order="C")
    if not expression.is_complex():
        return entries
    return cp.vec(cp.vstack([cp.real(entries), cp.imag(entries)]), order="F")


def _cones(dims: Any) -> Cones:
    return (
        Cones.of(ZERO, [1] * dims.zero)
        + Cones.of(NON_NEGATIVE, [1] * dims.nonneg)
        + Cones.of(SECOND_ORDER, dims.soc)
        + Cones.of(SEMIDEFINITE, [order * (order + 1) // 2 for order in dims.psd])
        + Cones.of(EXPONENTIAL, [3] * dims.exp)
        + Cones.of(POWER, [3] * len(dims.p3d), dims.p3d)
    )
