"""The weighted penalty, added to a compiled model as rows and columns.

So no weights make CVXPY compile again, and a term of weight zero or infinity leaves no variable
behind that would blur the proof.
"""

import numpy as np
from scipy import sparse

from ..._core.checks import Array
from ...certificates.cone.product import NON_NEGATIVE, SECOND_ORDER, Cones
from ...certificates.cone.program import ConeProgram, block_diagonal, diagonal, power_of_two
from .compiled import Compiled


def pinned(model: Compiled, t: Array) -> ConeProgram:
    """The model's program, with each term of infinite threshold set to zero."""
    pins = model.terms.spread(t == np.inf)
    return model.program.with_rows(*model.sparse.rows(pins)) if pins.any() else model.program


def with_norms(program: ConeProgram, model: Compiled, t: Array) -> tuple[ConeProgram, Array]:
    """Add Σ tᵢ‖termᵢ‖, as Σ tᵢτᵢ with ‖termᵢ‖ ≤ τᵢ. Also return the term of each new variable."""
    paid, owners = model.terms.spread(t > 0), np.flatnonzero(t)
    (D, d), labels = model.sparse.rows(paid), np.searchsorted(owners, model.terms.labels()[paid])
    # Each term gets the rows (τ, term) of a second-order cone.
    sizes, count = np.bincount(labels, minlength=len(owners)), len(owners)
    order = np.argsort(np.append(np.arange(count), labels), kind="stable")
    rows = block_diagonal(D, diagonal(-np.ones(count)))[(order + len(d)) % len(order)]
    offsets = np.append(np.zeros(count), d)[order]
    # A cone of two rows is written τ ± term ≥ 0 instead, which the solvers meet more closely.
    pairs = (np.cumsum(1 + sizes) - 2)[sizes == 1]
    signs = np.ones(len(order))
    signs[pairs + 1] = -1
    places = np.r_[: len(order), pairs, pairs + 1], np.r_[: len(order), pairs + 1, pairs]
    mix = sparse.csr_array(
        (np.append(signs, np.ones(2 * len(pairs))), places), shape=(len(order),) * 2
    )
    blocks = np.repeat(sizes, 1 + (sizes == 1))
    cones = Cones(
        np.where(blocks == 1, NON_NEGATIVE, SECOND_ORDER), blocks + (blocks > 1), 0.0 * blocks
    )
    program = program.with_variables(t[owners], np.zeros(count))
    return program.with_rows(mix @ rows, mix @ offsets, cones), owners


def with_squares(program: ConeProgram, model: Compiled, t: Array) -> tuple[ConeProgram, Array]:
    """Add ½ Σ tᵢ‖termᵢ‖², likewise. New variables equal the terms, in suitable units."""
    paid = model.terms.spread(t > 0)
    (D, d), owners = model.sparse.rows(paid), model.terms.labels()[paid]
    each = t[owners]
    units = 1 / power_of_two(np.sqrt(np.maximum(each, 1)))
    program = program.with_variables(np.zeros(len(d)), each * units * units)
    rows = sparse.hstack([D, diagonal(units)], format="csr")
    return program.with_rows(rows, d), owners
