"""lam from the noise level."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._core.canonical import canonical
from ..._core.checks import Array, as_flag, as_number
from ..._core.linear import Operator
from ...operators import Convolution
from ...problem import Problem, without_data
from ..convex_design.gram import impulse_response

# Exact norms of an operator's columns cost a product for each row or for each column.
_MAX_ENTRIES = 20_000 * 40_000  # that they may read and write: a choice, of about a minute
_PROBES = 400  # an estimated norm then has a relative standard error of at most 1/√800
_MEASURED = 50  # columns at each end of the estimates, whose norms are then found exactly


def lambda_from_noise(
    A: Any, sigma: float, *, factor: float = 3.0, per_column: bool = False
) -> float | Array:
    """Return the λ at which noise alone seldom makes a coefficient non-zero.

    λₙ = factor·sigma·‖A[:, n]‖, from (38) to (40) of Selesnick and Bayram (2014).

    The norms are exact, except for an operator with no formula for them that is past about
    20,000×20,000. Those are estimated from products with noise, each to about 4%. The largest is
    then the exact norm of one of the columns that look largest, and norms that are all alike are
    found exactly.

    Parameters
    ----------
    A : array_like, sparse matrix or LinearOperator of shape (m, n)
    sigma : float
        The standard deviation of the white noise in each entry of y.
    factor : float
        The number of standard deviations.
    per_column : bool
        Return every λₙ, to pass as ``weights`` with ``lam=1``, instead of the largest.

    Examples
    --------
    >>> import cvxreweight as cr
    >>> H = cr.operators.Convolution([1, 0.8], [1, -1.047, 0.81], n=1000)
    >>> round(cr.lambda_from_noise(H, 0.2), 2)
    2.01
    """
    scale = as_number("factor", factor, above=0) * as_number("sigma", sigma, above=0)
    per_column, problem = as_flag("per_column", per_column), without_data(A)
    # The real and the imaginary part of a coefficient may each have a column.
    lams = scale * _column_norms(problem).reshape(problem.x_shape[0], -1).max(axis=1)
    return lams if per_column else float(lams.max())


def _column_norms(problem: Problem) -> Array:
    fit = canonical(problem).form.fit
    A, (m, n) = fit.matrix, fit.matrix.shape
    if fit.explicit:
        return fit.column_norms
    if isinstance(problem.A, Convolution):
        return np.sqrt(np.cumsum(np.abs(impulse_response(A)) ** 2))[::-1]
    if hasattr(problem.A, "_column_norms") and (known := problem.A._column_norms()) is not None:
        return known
    if min(m, n) > _PROBES and min(m, n) * (m + n) > _MAX_ENTRIES:
        return _estimated(A)
    if n <= m:
        return _measured(A, np.arange(n))
    return np.sqrt(sum(np.abs(A._rmatvec(np.eye(1, m, i)[0])) ** 2 for i in range(m)))


def _measured(A: Operator, columns: Array) -> Array:
    return np.array([np.linalg.norm(A._matvec(np.eye(1, A.shape[1], j)[0])) for j in columns])


def _estimated(A: Operator) -> Array:
    """For white z, the variance of entry j of Aᴴz is the squared norm of column j."""
    rng, signs = np.random.default_rng(0), np.array([-1.0, 1.0])
    probes = (A._rmatvec(rng.choice(signs, A.shape[0])) for _ in range(_PROBES))
    norms = np.sqrt(sum(np.abs(probe) ** 2 for probe in probes) / _PROBES)
    order = np.argsort(norms)
    ends = np.r_[order[:_MEASURED], order[-_MEASURED:]]
    exact = norms[ends] = _measured(A, ends)
    # The largest and the least of many estimates are the furthest off: keep within the true ones.
    return np.clip(norms, exact.min(), exact.max())
