"""The weighted penalty, added to a compiled model as rows and columns.

So no weights make CVXPY compile again, and a term of weight zero or infinity leaves no variable
behind that would blur the proof.
"""

import numpy as np
from scipy import sparse

from ..._core.checks import Array
from ...certificates.cone.product import NON_NEGATIVE, SECOND_ORDER, Cones
from ...certificates.cone.program import ConeProgram, power_of_two
from .compiled import Compiled


def pinned(model: Compiled, t: Array) -> ConeProgram:
    """The model's program, with each term of infinite threshold set to zero."""
    return model.program.with_rows(*model.sparse.rows(model.terms.spread(t == np.inf)))


def with_norms(program: ConeProgram, model: Compiled, t: Array) -> tuple[ConeProgram, Array]:
    """Add Σ tᵢ‖termᵢ‖, as Σ tᵢτᵢ with ‖termᵢ‖ ≤ τᵢ. Also return the term of each new variable."""
    paid = model.terms.spread(t > 0)
    (D, d), count = model.sparse.rows(paid), np.count_nonzero(t)
    labels = (np.cumsum(t > 0) - 1)[model.terms.labels()[paid]]
    sizes, tau = np.bincount(labels, minlength=count), -sparse.eye_array(count, format="csr")
    program = program.with_variables(t[t > 0], np.zeros(count))
    # A term of one real coordinate is two inequalities, which the solvers meet more closely.
    alone = sizes[labels] == 1
    for sign in (1, -1):
        rows = sparse.hstack([sign * D[alone], tau[labels[alone]]], format="csr")
        program = program.with_rows(
            rows, sign * d[alone], Cones.of(NON_NEGATIVE, sizes[sizes == 1])
        )
    several = np.flatnonzero(sizes > 1)
    rows = sparse.block_array([[None, tau[several]], [D[~alone], None]], format="csr")
    offsets = np.concatenate([np.zeros(len(several)), d[~alone]])
    order = np.argsort(np.concatenate([several, labels[~alone]]), kind="stable")
    cones = Cones.of(SECOND_ORDER, 1 + sizes[several])
    return program.with_rows(rows[order], offsets[order], cones), np.flatnonzero(t)


def with_squares(program: ConeProgram, model: Compiled, t: Array) -> tuple[ConeProgram, Array]:
    """Add ½ Σ tᵢ‖termᵢ‖², likewise. New variables equal the terms, in suitable units."""
    paid = model.terms.spread(t > 0)
    (D, d), owners = model.sparse.rows(paid), model.terms.labels()[paid]
    each = t[owners]
    units = 1 / power_of_two(np.sqrt(np.maximum(each, 1)))
    program = program.with_variables(np.zeros(len(d)), each * units * units)
    rows = sparse.hstack([D, sparse.diags_array(units)], format="csr")
    return program.with_rows(rows, d), owners
