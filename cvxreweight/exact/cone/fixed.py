"""Models in which x is fixed at a given value, so that the usual proof can judge that value.

Its objective is the optimum of one of them, and its violation the optimum of another. Both are
taken over the other variables, which the answer does not give.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..._core.checks import Array
from ...certificates.cone.product import NON_NEGATIVE, ZERO, Cones
from ...certificates.cone.program import ConeProgram, rescaled, row_sizes, widened
from .compiled import Compiled
from .penalty import pinned
from .scaling import balanced, likely_sizes, observed_sizes


class FixedModel:
    """A model with the pins of thresholds ``t``, at the real coordinates ``x``.

    ``near`` is a point of the cone program. It gives the other variables their sizes.
    """

    def __init__(self, model: Compiled, t: Array, x: Array, near: Array) -> None:
        self._model, program = model, pinned(model, t)
        size, read = len(program.c), model.variables.rows(slice(len(x)))
        # In a symmetric or sparse variable, entries share a column or have none.
        entries = read.matrix.tocoo()
        columns, first = np.unique(entries.col, return_index=True)
        start = near.copy()
        start[columns] = (read.offset - x)[entries.row[first]] / entries.data[first]
        #: How far x is from having that structure, relative to its largest entry.
        self.misshapen = float(np.abs(read(start) - x).max() / (np.abs(x).max() or 1.0))
        self._fixing = sparse.eye_array(size, format="csr")[columns], start[columns]
        named = np.isin(np.arange(size), model.variables.matrix.indices)
        self._constraints = _constraint_blocks(program, named)
        #: Whether there is any constraint to violate, and other variables that must meet it.
        self.constrained = bool(self._constraints.any())
        self.needs_room = self.constrained and bool(np.delete(named, columns).any())
        sizes = np.maximum(np.abs(near), np.abs(start))
        sizes = observed_sizes(model, sizes, likely_sizes(model))
        self._program = program = balanced(program, sizes)
        products = row_sizes(rescaled(program.A, np.ones(len(program.b)), sizes))
        self._scales = program.cones.spread(
            program.cones.largest(np.maximum(products, np.abs(program.b)))
        )
        last = model.row_labels.max(initial=0)
        self._labels = np.append(
            model.row_labels, np.full(len(program.b) - len(model.row_labels), last + 1)
        )

    def violation(self) -> Compiled:
        """Its optimum is the least α that lets each constraint hold, if eased by α times its size.

        That size is the largest of the constraint's constants and products.
        """
        program, labels, room = self._eased()
        program = program.without_objective().with_variables(np.ones(1), np.zeros(1))
        column = sparse.csr_array(-room[:, None])
        A = sparse.hstack([program.A[:, :-1], column], format="csr")
        last = -sparse.eye_array(1, A.shape[1], k=A.shape[1] - 1, format="csr")
        program = replace(program, A=A).with_rows(last, np.zeros(1), Cones.of(NON_NEGATIVE, [1]))
        return replace(self._with_x(program, labels), floor=0.0)

    def objective(self, violation: float) -> Compiled:
        """Its optimum is the objective of x. The other variables may have this ``violation``."""
        cost, rows = self._program.keeping(~self._constraints), ~self._rows
        if not self.needs_room:
            return self._with_x(cost, self._labels[rows])
        if violation == 0:
            return self._with_x(self._program, self._labels)
        eased, labels, room = self._eased()
        program = cost.with_rows(eased.A, eased.b + violation * room, eased.cones)
        return self._with_x(program, np.append(self._labels[rows], labels))

    @property
    def _rows(self) -> Array:
        return self._program.cones.spread(self._constraints)

    def _eased(self) -> tuple[ConeProgram, Array, Array]:
        """The constraints with each equation as two inequalities, their labels, and their room."""
        program = self._program.keeping(self._constraints)
        equal, cones = program.equations, program.cones
        cones = replace(cones, kinds=np.where(cones.kinds == ZERO, NON_NEGATIVE, cones.kinds))
        opposite = (
            -program.A[equal],
            -program.b[equal],
            Cones.of(NON_NEGATIVE, np.ones(equal.sum())),
        )
        program = replace(program, cones=cones).with_rows(*opposite)
        rows = np.flatnonzero(self._rows)
        rows = np.append(rows, rows[equal])
        return program, self._labels[rows], self._scales[rows] * program.cones.centre

    def _with_x(self, program: ConeProgram, labels: Array) -> Compiled:
        rows, values = self._fixing
        program = program.with_rows(widened(rows, len(program.c)), values)
        more = np.full(len(program.b) - len(labels), self._labels.max(initial=0) + 1)
        return self._model.with_program(program, np.append(labels, more))


def _constraint_blocks(program: ConeProgram, named: Array) -> Array:
    """Which blocks are constraints, and not a part of how CVXPY writes the cost.

    The latter are those that CVXPY's own variables, which are not ``named``, join to the objective.
    """
    count, entries = len(program.cones.kinds), program.A.tocoo()
    own = ~named[entries.col]
    edges = program.cones.spread(np.arange(count))[entries.row[own]], count + entries.col[own]
    graph = sparse.coo_array((np.ones(own.sum()), edges), shape=(count + len(named),) * 2)
    parts = connected_components(graph, directed=False)[1]
    return ~np.isin(parts[:count], parts[count:][program.costly])
