"""Units in which a model's data and its answer are near one.

The solvers' tolerances are absolute, and in other units they call wrong answers optimal. Every
factor is a power of two, so the scaled program is the given one with no rounding.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from ..._core.checks import Array
from ...certificates.cone.product import SECOND_ORDER
from ...certificates.cone.program import ConeProgram, power_of_two, rescaled, row_sizes
from .compiled import Compiled

# A choice. Each pass halves the logarithm of a column's error, so these mend a factor of 1e±77.
_PASSES = 8


class Scaled(NamedTuple):
    """A model in v/``columns``. Each term of its sparse part is the given one over ``units``."""

    model: Compiled
    columns: Array
    units: Array


def likely_sizes(model: Compiled) -> Array:
    """A guess at the size of each variable that changes as it should with the user's units.

    CVXPY's variables and constraints cut the data into blocks. Least squares on the logarithms
    (Curtis and Reid 1972) finds the factors that bring each block's largest entry nearest to one.
    """
    program, columns = model.program, model.column_labels
    rows = columns.max() + 1 + model.row_labels
    # The constants in a rotated cone are CVXPY's own, and say nothing of units.
    told = ~np.isin(np.arange(len(rows)), _rotated(program)[0] + np.array([[0], [1]]))
    part = np.full(len(model.sparse.offset), rows.max(initial=columns.max()) + 1)
    objective, A, D, P = (
        part[0] + 1,
        program.A.tocoo(),
        model.sparse.matrix.tocoo(),
        program.P.tocoo(),
    )
    # Each entry is multiplied by up to three factors, and −1 stands for none.
    entries = [
        (A.data * told[A.row], rows[A.row], columns[A.col], -1),
        (program.b * told, rows, -1, -1),
        (D.data, part[D.row], columns[D.col], -1),
        (model.sparse.offset, part, -1, -1),
        (program.c, objective, columns, -1),
        (P.data, objective, columns[P.row], columns[P.col]),
    ]
    values, *factors = map(
        np.concatenate, zip(*(np.broadcast_arrays(*e) for e in entries), strict=True)
    )
    shape = (objective + 2,) * 3
    keys, block = np.unique(np.ravel_multi_index(factors, shape, mode="wrap"), return_inverse=True)
    largest = _largest(values, block)
    keys, largest = keys[largest > 0], largest[largest > 0]
    places = np.tile(np.arange(len(keys)), 3), np.concatenate(np.unravel_index(keys, shape))
    incidence = sparse.csr_array((np.ones(3 * len(keys)), places), shape=(len(keys), shape[0]))
    return np.exp2(lsqr(incidence[:, :-1], -np.log2(largest))[0][columns])


def observed_sizes(model: Compiled, v: Array, otherwise: Array) -> Array:
    """For each column, the largest entry that its CVXPY variable has in v, unless that is zero."""
    sizes = _largest(v, model.column_labels)[model.column_labels]
    return np.where(sizes > 0, sizes, otherwise)


def scale(model: Compiled, sizes: Array) -> Scaled:
    """Start from the given sizes of the variables, and balance rows and columns (Ruiz 2001)."""
    program, terms, count = balanced(model.program, sizes), model.terms, len(model.program.b)
    matrix = sparse.vstack([program.A, model.sparse.matrix], format="csr")
    offsets = np.abs(np.concatenate([program.b, model.sparse.offset]))
    # The rows of one cone, or of one term, must share a factor.
    blocks = program.cones.spread(np.arange(len(program.cones.kinds)))
    blocks = np.concatenate([blocks, len(program.cones.kinds) + terms.labels()])
    # A bound, or a term of one variable, says nothing of that variable's size.
    coupled = 1.0 * (np.diff(matrix.indptr) > 1)
    transposed, ones, columns = matrix.T.tocsr(), np.ones(len(offsets)), sizes

    def row_factors(columns: Array) -> Any:
        heights = np.maximum(row_sizes(rescaled(matrix, ones, columns)), offsets)
        return 1 / power_of_two(_largest(heights, blocks))[blocks]

    for _ in range(_PASSES):
        widths = row_sizes(rescaled(transposed, columns, coupled * row_factors(columns)))
        if (power_of_two(np.sqrt(widths)) == 1).all():
            break
        columns = columns / power_of_two(np.sqrt(widths))
    columns = power_of_two(columns)
    rows = row_factors(columns)
    scaled = replace(
        model,
        program=program.scaled(rows[:count], columns),
        variables=model.variables.scaled(np.ones(len(model.variables.offset)), columns),
        sparse=model.sparse.scaled(rows[count:], columns),
    )
    return Scaled(scaled, columns, 1 / _largest(rows[count:], terms.labels()))


def balanced(program: ConeProgram, sizes: Array) -> ConeProgram:
    """Make the two factors of each rotated cone alike, for variables of the given sizes.

    CVXPY writes ‖x‖² ≤ 4pq as ‖(p − q, x)‖ ≤ p + q, often with p = 1. If q is far from p, no
    scaling of rows helps, but kp and q/k give the same cone.
    """
    first, p, q = _rotated(program)
    if not len(first):
        return program
    ones, sizes = np.ones(len(first)), np.append(sizes, 1.0)
    p_size, q_size = (row_sizes(rescaled(part, ones, sizes)) for part in (p, q))
    k = power_of_two(np.sqrt(np.divide(q_size, p_size, out=0 * ones, where=p_size > 0)))
    p, q = sparse.diags_array(k) @ p, sparse.diags_array(1 / k) @ q
    rows, count = np.arange(len(program.b)), len(first)
    rows[first], rows[first + 1] = len(rows) + np.arange(2 * count).reshape(2, count)
    whole = sparse.vstack([_with_constants(program), p + q, p - q], format="csr")[rows]
    return replace(program, A=whole[:, :-1], b=whole[:, [-1]].toarray().ravel())


def _rotated(program: ConeProgram) -> tuple[Array, Any, Any]:
    """The first row of each cone that starts with p + q and p − q, and those p and q.

    They must have no variable in common, so that both can be scaled with no rounding.
    """
    cones, whole = program.cones, _with_constants(program)
    first = cones.starts[(cones.kinds == SECOND_ORDER) & (cones.sizes > 1)]
    first = first[row_sizes(abs(whole[first]) - abs(whole[first + 1])) == 0]
    return first, (whole[first] + whole[first + 1]) / 2, (whole[first] - whole[first + 1]) / 2


def _with_constants(program: ConeProgram) -> Any:
    return sparse.hstack([program.A, sparse.csr_array(program.b[:, None])], format="csr")


def _largest(values: Array, labels: Array) -> Array:
    largest = np.zeros(labels.max() + 1)
    np.maximum.at(largest, labels, np.abs(values))
    return largest
