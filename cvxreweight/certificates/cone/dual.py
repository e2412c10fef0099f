"""A lower bound on a cone program, from multipliers that are proved to exist."""

import numpy as np
from scipy import sparse

from ..._core.compensated import EPS, residual
from .correction import corrected
from .distance import distance
from .product import ZERO
from .program import ConeProgram, Guess, block_diagonal, diagonal, largest_value

# A choice: a solver's multiplier below this fraction of the largest may be meant as zero.
_SMALL_MULTIPLIER = 1e-6


def lower_bound(program: ConeProgram, guess: Guess) -> float:
    """A proved lower bound on the optimum, or −∞.

    Any w and any z in the dual cone with Pw + Aᵀz + c = 0 give the bound offset − ½wᵀPw − bᵀz.
    Floating-point numbers cannot meet that equation, so the proof is that a small box around
    the corrected (w, z) holds a solution, and that all of the box is in the cone.
    """
    bound = _with_every_constraint(program, guess)
    # The equation may force some multipliers to zero, where no box fits. Their constraints can
    # go, since that only lowers the optimum.
    sizes = program.cones.largest(guess.z)
    needed = sizes > _SMALL_MULTIPLIER * sizes.max(initial=0)
    if bound > -np.inf or needed.all():
        return bound
    rows = program.cones.spread(needed)
    return _with_every_constraint(program.keeping(needed), guess._replace(z=guess.z[rows]))


def _with_every_constraint(program: ConeProgram, guess: Guess) -> float:
    curved, order = program.P.diagonal() != 0, np.argsort(~program.equations, kind="stable")
    cones, P = program.cones[program.cones.kinds != ZERO], program.P[curved]
    # The unknowns y are w, the multipliers of the equations, and last those in a cone.
    matrix = sparse.vstack([P, program.A[order]], format="csr").T.tocsr()
    y = np.concatenate([guess.v[curved], guess.z[order]])
    count, free = P.shape[0], len(y) - cones.sizes.sum()
    change = block_diagonal(diagonal(np.ones(free)), cones.to_dual)
    miss = np.abs(matrix @ y + program.c).max(initial=0)
    start = np.concatenate([y[:free], cones.from_dual @ y[free:]])
    found = corrected(matrix @ change, -program.c, start, cones, miss)
    if found is None:
        return -np.inf
    # A second part of y takes the residual far below the margins of the cone.
    y = change @ found.point
    low = change @ found.move(residual(matrix, y, -program.c).value)
    radius = np.abs(low) + distance(matrix, residual(matrix, y, -program.c, low), -program.c)
    radius *= 1 + EPS
    if not (np.isfinite(radius).all() and cones.dual_contains(y[free:], radius[free:]).all()):
        return -np.inf
    w, z = (y[:count], radius[:count]), (y[count:], radius[count:])
    return -largest_value(P[:, curved], *w, program.b[order], *z, -program.offset)
