"""The entry point, which can be imported without python-flint."""

from __future__ import annotations

from typing import Any

from .._core.canonical import canonical
from .._core.checks import import_extra
from ..problem import Problem
from ..results.msc import Design, DiagonalBound
from ..results.proof import Proof

#: The processor time after which the search for a minimiser stops.
SECONDS = 60.0


def prove(problem: Problem | DiagonalBound | Design, weights: Any = None) -> Proof:
    """Find the exact minimiser of a small problem, and prove whether it is the only one.

    The data are taken as the numbers that their bits denote, and the argument uses only ball and
    rational arithmetic: the optimality conditions are solved on the zeros and signs of a
    floating-point answer, which are corrected if they prove wrong. It needs the extra ``prove``.

    ``prove(bound, G)`` proves instead that G − diag(r) ⪰ 0, and ``prove(design, A)`` that
    AᴴA − diag(r) ⪰ 0 and AᴴA − diag(lam·a) ⪰ 0. The last makes the cost of MSC convex, by
    Proposition 2 of Selesnick and Bayram (2014).

    Parameters
    ----------
    problem : Problem, DiagonalBound or Design
        A and Ψ must be matrices, or operators whose entries need no rounding, as `Differences`.
    weights : array_like, optional
        For a `Problem`, as for `solve`. For a `DiagonalBound`, its G. For a `Design`, its A, or the
        `Problem` that it is a stage of.

    Returns
    -------
    Proof
        "undecided" if a minute of processor time was not enough.

    Raises
    ------
    InfeasibleError
        If no point meets the constraints exactly.
    TooLargeError
        Past 2,000,000 real entries in A and Ψ, 5,000 real unknowns, or an order of 1,000 for G.

    Examples
    --------
    >>> import cvxreweight as cr
    >>> proof = cr.prove(cr.Problem([[1, 0], [0, 1]], [3, 0.5], lam=1))
    >>> proof.status, proof.x, proof.error
    ('unique', array([2., 0.]), array([0., 0.]))
    >>> print(cr.prove(cr.Problem([[1, 1]], [3], lam=1)))
    bounded: there are several minimisers: x and second differ by up to 2
    """
    if not isinstance(problem, Problem | DiagonalBound | Design):
        raise TypeError(
            f"problem must be a Problem, a DiagonalBound or a Design, got {type(problem).__name__}"
        )
    if isinstance(problem, Problem):
        return prove_within(problem, weights, SECONDS)
    import_extra("flint", "prove")
    from .semidefinite import prove_bound, prove_design

    if weights is None:
        call = "design, A" if isinstance(problem, Design) else "bound, G"
        raise TypeError(f"a {type(problem).__name__} does not hold its matrix: call prove({call})")
    return (
        prove_design(problem, weights)
        if isinstance(problem, Design)
        else prove_bound(problem, weights)
    )


def prove_within(problem: Problem, weights: Any, seconds: float) -> Proof:
    """`prove` for a problem, with another limit on its processor time."""
    import_extra("flint", "prove")
    from .minimiser import prove_minimiser

    return prove_minimiser(problem, canonical(problem).weights(weights), seconds)
