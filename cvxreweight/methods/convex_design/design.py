"""The parameters of an MSC penalty, from a diagonal bound."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._core.canonical import canonical
from ..._core.checks import Array, as_array, as_choice, as_flag, as_number
from ..._core.compensated import two_product
from ..._core.realform import norm
from ...certificates.arithmetic.least_squares import LeastSquares
from ...certificates.msc.gram import WholeGram
from ...certificates.msc.structured import BandGram
from ...errors import TooLargeError, warn
from ...problem import Problem, without_data
from ...results.msc import Design, DiagonalBound
from ..solvers import SolverLike
from .diagonal import Sdp
from .gram import MAX_ENTRIES, Curvature, curvature
from .patches import patch_bound
from .windows import Known, sliding_bound

_log = logging.getLogger("cvxreweight")

#: A choice. A banded or sparse Gram matrix with more columns than this, or than the solver takes,
#: is never held whole.
WHOLE_UP_TO = 300

# Derived: below this share of a column's energy, r steepens the threshold function by under 1%.
_PLAIN = 0.01

# Choices. A null vector is sought to this accuracy, and makes r = 0 good enough if its image is
# under this share of that of each of its entries.
_NULL_ACCURACY, _NULL_SHARE = 1e-11, 1e-3


def design(
    A: Any,
    lam: ArrayLike,
    *,
    support: ArrayLike | None = None,
    beta: float = 1.0,
    bound: str = "sdp",
    floor: float = 0.99,
    solver: SolverLike = "clarabel",
    tol: float | None = None,
    single: bool = False,
) -> Design:
    """Choose the most non-convex penalties that keep the whole cost convex, without solving.

    The cost ½‖y − Ax‖² + Σ λₙφ(xₙ; aₙ) is convex for every y, with the log, the arctangent or the
    firm penalty, when AᴴA ⪰ diag(r) and aₙ = beta·rₙ/λₙ: Proposition 2 and (41) of Selesnick and
    Bayram (2014).

    Parameters
    ----------
    A : array_like, sparse matrix or LinearOperator of shape (m, n)
    lam : float or array_like of shape (n,)
        One λ, or one for each column. Where it is zero there is no penalty, and a is zero.
    support : array_like, optional
        The columns that x may use, as indices from 0 or as a mask of n booleans; all by default.
        Fewer columns allow a larger a. The result lists them in increasing order.
    beta : float
        From 0, which is the ℓ1 norm, to 1, the edge of convexity.
    bound : {"sdp", "eig"}
        r from `diagonal_bound`, or the smallest eigenvalue of AᴴA for every entry.
    floor, solver, tol
        As for `diagonal_bound`. The floor cannot be None, since r must not be negative.
    single : bool
        Round a down to single precision, far enough that the cost stays convex when λ is rounded
        to single precision too. A is taken as given, so give it as your code holds it.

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
    as_flag("single", single)
    _require_few_columns(A)
    problem = without_data(A)
    lams = canonical(problem).weights(as_array("lam", lam, real=True), "lam")
    if not lams.any():
        raise ValueError("lam must be positive for at least one column")
    chosen = as_support(support, problem.n_terms)
    found = designer.design(problem, lams, chosen)[0]
    if found.plain and len(chosen):
        warn_plain()
    else:
        designer.sdp.warn_once(found.sdp)
    return replace(found, a=_in_single_precision(found.a)) if single else found


def _in_single_precision(a: Array) -> Array:
    """The largest float32 values that leave room for λ to be rounded up, by at most 2⁻²⁴ of it."""
    most = np.minimum(a * (1 - 2.0**-23), np.finfo(np.float32).max)
    near = most.astype(np.float32)
    return np.where(near > most, np.nextafter(near, np.float32(0)), near).astype(float)


def _require_few_columns(A: Any) -> None:
    """An operator takes no memory of its own, so its size is checked before any vector is made."""
    size = max(getattr(A, "shape", ()), default=0)
    if size > MAX_ENTRIES:
        raise TooLargeError(
            f"A is too large for a design: it has a side of {size:,} and the limit is "
            f"{MAX_ENTRIES:,.0f}"
        )


def as_support(support: ArrayLike | None, count: int, name: str = "support") -> Array:
    """Check indices or a mask, and return sorted indices."""
    if support is None:
        return np.arange(count)
    given = np.asarray(support)
    if given.ndim > 1 and given.size != max(given.shape):
        raise ValueError(f"{name} must be a flat list of indices, got shape {given.shape}")
    if given.dtype == bool:
        if given.size != count:
            raise ValueError(f"{name} is a mask of {given.size} entries, but needs {count}")
        return np.flatnonzero(given)
    values = as_array(name, given, real=True).ravel() if given.size else np.zeros(0)
    wrong = (values % 1 != 0) | (values < 0) | (values >= count)
    if wrong.any():
        raise ValueError(
            f"{name} must hold whole numbers from 0 to {count - 1}, got {values[wrong][0]:g}"
        )
    index, repeats = np.unique(values.astype(np.intp), return_counts=True)
    if (repeats > 1).any():
        raise ValueError(
            f"{name} repeats the index {index[repeats > 1][0]}; a mask must be of booleans"
        )
    return index


def warn_plain() -> None:
    """Say that a design has gained nothing."""
    warn(
        "r ≈ 0 because the columns of A are dependent or nearly so: MSC is plain ℓ1 here. Use "
        "imsc, which designs the penalty (IMSC) on the support of the ℓ1 solution, or gmc, whose "
        "cost is convex for any A",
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
    ) -> Designer:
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
    ) -> tuple[Design, Curvature | None]:
        """Design on the terms ``support``. Their Gram matrix is returned too, if it was needed.

        An ``earlier`` design on a larger support saves work on a long signal.
        """
        view = canonical(problem)
        view.require_complex_linear("MSC")
        lam, zeros = lam[support], np.zeros(len(support))
        index, term = columns_of(problem, support)
        limit = self.sdp.max_order(view.is_complex and view.A.dtype.kind == "c")
        whole_up_to = WHOLE_UP_TO if self.bound == "eig" else min(limit, WHOLE_UP_TO)
        if not len(index) or (len(index) > whole_up_to and _all_dependent(problem, support)):
            return Design(support, lam, zeros, zeros.copy(), 0.0, self.bound, True, None), None
        found = curvature(problem, index, lam[term] == 0, whole_up_to)
        designed = found.index[: len(found.core.diagonal)]
        r = np.full(len(support), np.inf)
        r[term[~np.isin(index, designed)]] = 0.0  # the dense free columns
        term = term[np.searchsorted(index, designed)]
        # With a border, the earlier r was scaled down to make room for it, so it is no floor.
        known = None if found.border else _known(problem, earlier, designed)
        each, bound, proof = self._bound(found, known)
        np.minimum.at(r, term, each)  # a group is as curved as its flattest column
        used = self.beta * r * (lam > 0)
        energies = np.where(found.core.diagonal > 0, found.core.diagonal, np.inf)
        plain = bool(np.mean(r[term] / energies) <= _PLAIN)
        _log.info("design on %d columns by %s: mean r %.3g", len(index), bound, r.mean())
        margin = found.margin(used[term])
        return Design(support, lam, r, _quotient(used, lam), margin, bound, plain, proof), found

    def _bound(
        self, found: Curvature, known: Known | None
    ) -> tuple[Array, str, DiagonalBound | None]:
        G = found.core
        ones = np.ones(len(G.diagonal))
        if self.bound == "eig":
            return found.margin(0 * ones) * ones, "eig", None
        if isinstance(G, WholeGram):
            self.sdp.warn_if_slow(G)
            proof = self.sdp.solve(G, ones)
            return proof.r, "sdp", proof
        if isinstance(G, BandGram):
            r, name = sliding_bound(G, self.sdp, known), "windows"
        else:
            r, name = patch_bound(G, self.sdp), "patches"
        if found.border:  # the dense columns take their share of every r
            r = found.G.within(found.padded(r))[: len(r)]
        return r, name, None


def _known(problem: Problem, earlier: Design | None, designed: Array) -> Known | None:
    """What an earlier design on a band says about the columns ``designed``."""
    if earlier is None or earlier.bound != "windows":
        return None
    before, owner = columns_of(problem, earlier.support)
    stays = np.isin(before, designed)
    return Known(earlier.r[owner[stays]], np.cumsum(stays)[~stays])


@np.errstate(all="ignore")
def _quotient(r: Array, lam: Array) -> Array:
    """r/λ, rounded down so that λa ≤ r holds exactly; zero where λ is."""
    a = np.nan_to_num(np.where(lam > 0, r / lam, 0.0))
    high, low = two_product(a, lam)
    return np.where((high - r) + low <= 0, a, np.nextafter(a, 0))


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
    v -= solver.solve(fit.forward(v), _NULL_ACCURACY)
    least = np.abs(v * norms).min(where=chosen & (norms > 0), initial=np.inf)
    return norm(fit.forward(v)) <= _NULL_SHARE * least
