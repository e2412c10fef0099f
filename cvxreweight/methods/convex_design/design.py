"""The parameters of an MSC penalty, from a diagonal bound."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._core.canonical import canonical
from ..._core.checks import Array, as_array, as_choice, as_number
from ..._core.realform import norm
from ...certificates.least_squares import LeastSquares
from ...certificates.msc.diagonal import back_off
from ...certificates.msc.gram import BandGram, WholeGram
from ...errors import warn
from ...problem import Problem, without_data
from ...results.msc import Design, DiagonalBound
from ..solvers import SolverLike
from .diagonal import Sdp
from .gram import gram
from .windows import Known, sliding_bound

# A banded Gram matrix with more columns than this, or than the solver takes, is never formed.
_WHOLE_UP_TO = 300

# Below this share of a column's energy, on average, r steepens the threshold function by under 1%.
_PLAIN = 0.01


def design(
    A: Any,
    lam: ArrayLike,
    *,
    beta: float = 1.0,
    bound: str = "sdp",
    floor: float = 0.99,
    solver: SolverLike = "clarabel",
    tol: float | None = None,
) -> Design:
    """Choose the most non-convex penalties that keep the whole cost convex, without solving.

    The cost ½‖y − Ax‖² + Σ λₙφ(xₙ; aₙ) is convex for every y, with the log or the arctangent
    penalty, when AᴴA ⪰ diag(r) and aₙ = beta·rₙ/λₙ: Proposition 2 and (41) of Selesnick and
    Bayram (2014).

    Parameters
    ----------
    A : array_like, sparse matrix or LinearOperator of shape (m, n)
    lam : float or array_like of shape (n,)
        One λ, or one for each column. Where it is zero there is no penalty, and a is zero.
    beta : float
        From 0, which is the ℓ1 norm, to 1, the edge of convexity.
    bound : {"sdp", "eig"}
        r from `diagonal_bound`, or the smallest eigenvalue of AᴴA for every entry.
    floor, solver, tol
        As for `diagonal_bound`. The floor cannot be None, since r must not be negative.

    Returns
    -------
    Design
        With a warning if r ≈ 0, as is usual when A has more columns than rows.

    Examples
    --------
    >>> import cvxreweight as cr
    >>> d = cr.design([[1, 0], [0, 2]], lam=10, beta=0.5)
    >>> d.r, d.a, round(d.margin, 9)
    (array([1., 4.]), array([0.05, 0.2 ]), 0.5)
    """
    designer = Designer.checked(beta, bound, floor, solver, tol)
    problem = without_data(A)
    lams = canonical(problem).weights(as_array("lam", lam, real=True), "lam")
    if not lams.any():
        raise ValueError("lam must be positive for at least one column")
    found = designer.design(problem, lams, np.arange(problem.n_terms))[0]
    if found.plain:
        warn_plain()
    else:
        designer.sdp.warn_once(found.sdp)
    return found


def warn_plain() -> None:
    """Say that a design has gained nothing."""
    warn(
        "r ≈ 0 because the columns of A are dependent or nearly so: MSC is plain ℓ1 here. Use "
        "imsc, which designs the penalty (IMSC) on the support of the ℓ1 solution",
        UserWarning,
    )


@dataclass(frozen=True)
class Designer:
    """The settings of a design, to apply to one support after another."""

    beta: float
    bound: str
    sdp: Sdp

    @classmethod
    def checked(
        cls, beta: float, bound: str, floor: float, solver: SolverLike, tol: float | None
    ) -> "Designer":
        """Check a user's arguments."""
        if floor is None:
            raise ValueError("floor=None lets r be negative, which no penalty can use: pass 0")
        return cls(
            as_number("beta", beta, at_least=0, at_most=1),
            as_choice("bound", bound, ("sdp", "eig")),
            Sdp.checked(floor, solver, tol),
        )

    def design(
        self, problem: Problem, lam: Array, support: Array, earlier: Design | None = None
    ) -> tuple[Design, WholeGram | BandGram | None]:
        """Design on the terms ``support``. Their Gram matrix is returned too, if it was needed.

        An ``earlier`` design on a larger support saves work on a long signal.
        """
        lam, zeros = lam[support], np.zeros(len(support))
        index, term = columns_of(problem, support)
        limit = self.sdp.max_order(
            canonical(problem).is_complex and canonical(problem).form.fit.matrix.dtype.kind == "c"
        )
        whole_up_to = _WHOLE_UP_TO if self.bound == "eig" else min(limit, _WHOLE_UP_TO)
        if not len(index) or (len(index) > whole_up_to and _all_dependent(problem, support)):
            return Design(support, lam, zeros, zeros.copy(), 0.0, self.bound, True, None), None
        G = gram(problem, index, whole_up_to)
        known = None
        if earlier is not None and earlier.bound == "windows":
            before, owner = columns_of(problem, earlier.support)
            stays = np.isin(before, index)
            known = Known(earlier.r[owner[stays]], np.cumsum(stays)[~stays])
        each, bound, proof = self._bound(G, known)
        r = np.full(len(support), np.inf)
        np.minimum.at(r, term, each)  # a group is as curved as its flattest column
        used = self.beta * r * (lam > 0)
        a = np.divide(used, lam, out=zeros, where=lam > 0)
        shares = r[term] / np.where(G.diagonal > 0, G.diagonal, np.inf)
        plain = bool(shares.mean() <= _PLAIN)
        return Design(support, lam, r, a, G.margin(used[term]), bound, plain, proof), G

    def _bound(
        self, G: WholeGram | BandGram, known: Known | None
    ) -> tuple[Array, str, DiagonalBound | None]:
        ones = np.ones(len(G.diagonal))
        if self.bound == "eig":
            r = max(G.margin(0.0), 0.0) * ones
            return (back_off(G.matrix, r) if isinstance(G, WholeGram) else r), "eig", None
        if isinstance(G, BandGram):
            return sliding_bound(G, self.sdp, known), "windows", None
        proof = self.sdp.solve(G.matrix, ones)
        return proof.r, "sdp", proof


def columns_of(problem: Problem, support: Array) -> tuple[Array, Array]:
    """The columns of A in the terms ``support``, and the place of each one's term in it."""
    labels = canonical(problem).form.terms.groups
    if labels is None:
        return support, np.arange(len(support))
    index = np.flatnonzero(np.isin(labels, support))
    return index, np.searchsorted(support, labels[index])


def _all_dependent(problem: Problem, support: Array) -> bool:
    """Whether one null vector v shows, by rₙvₙ² ≤ ‖Av‖², that no r is worth a Gram matrix."""
    fit, terms = canonical(problem).form.fit, canonical(problem).form.terms
    chosen = np.isin(terms.labels(), support)
    if chosen.sum() <= fit.shape[0]:
        return False
    norms = fit.column_norms
    v = chosen * np.random.default_rng(0).standard_normal(len(norms)) / np.where(norms, norms, 1)
    solver = LeastSquares([(fit, 1.0)], np.flatnonzero(chosen))
    v -= solver.solve(fit.forward(v), 1e-11)
    least = np.abs(v * norms).min(where=chosen & (norms > 0), initial=np.inf)
    return norm(fit.forward(v)) <= 1e-3 * least
