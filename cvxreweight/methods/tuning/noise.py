"""lam from the noise level."""

from typing import Any

import numpy as np

from ..._core.canonical import canonical
from ..._core.checks import Array, as_flag, as_number
from ...errors import TooLargeError
from ...operators import Convolution
from ...problem import Problem, without_data
from ..convex_design.gram import impulse_response

# The norms of an operator's columns cost a product for each row or each column.
_MAX_PRODUCTS = 20_000


def lambda_from_noise(
    A: Any, sigma: float, *, factor: float = 3.0, per_column: bool = False
) -> float | Array:
    """Return the λ at which noise alone seldom makes a coefficient non-zero.

    λₙ = factor·sigma·‖A[:, n]‖, from (38) to (40) of Selesnick and Bayram (2014).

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
    lams = scale * _column_norms(without_data(A))
    return lams if as_flag("per_column", per_column) else float(lams.max())


def _column_norms(problem: Problem) -> Array:
    fit = canonical(problem).form.fit
    A, (m, n) = fit.matrix, fit.matrix.shape
    if fit.explicit:
        return fit.column_norms[:: fit.shape[1] // n]
    if isinstance(problem.A, Convolution):
        return np.sqrt(np.cumsum(np.abs(impulse_response(A)) ** 2))[::-1]
    if min(m, n) > _MAX_PRODUCTS:
        raise TooLargeError(
            f"A is too large: the norms of its columns would take {min(m, n):,} products and the "
            f"limit is {_MAX_PRODUCTS:,}. Use factor·sigma·‖column‖ with a norm that you know"
        )
    if n <= m:
        return np.array([np.linalg.norm(A._matvec(np.eye(1, n, j)[0])) for j in range(n)])
    return np.sqrt(sum(np.abs(A._rmatvec(np.eye(1, m, i)[0])) ** 2 for i in range(m)))
