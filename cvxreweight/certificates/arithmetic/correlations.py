"""Bᵀν without a pass over B, where earlier passes show that most entries do not matter.

Write ν = Σ αₖνₖ + e, for multipliers νₖ whose products are known. Then entry j of Bᵀν is within
‖Bⱼ‖·‖e‖ of Σ αₖ(Bᵀνₖ)ⱼ. Only the columns that this leaves in doubt are multiplied out.
"""

import numpy as np

from ..._core.checks import Array
from ..._core.compensated import Rounded, gamma
from ..._core.realform import RealForm, norm

_SMALLEST = 1e-120  # derived: products of two larger norms lose nothing to underflow
# The rest are choices, which the `lasso` and `families` benchmarks check.
_PASSES = 6  # the products that are remembered
_LARGE = 10**6  # with fewer entries, a pass costs less than avoiding it
_BY_COLUMNS, _BY_ROWS = 1 / 8, 1 / 30  # the share of columns worth picking out, in each layout
_RIDGE = 1e-10  # keeps the shares α small; any shares give a true bound
_CHUNK = 2**15  # entries that are copied at once, so that they stay in the cache


class Correlations:
    """The products Bᵀν of one problem. None is repeated when its argument is."""

    def __init__(self, form: RealForm) -> None:
        self._fit = fit = form.fit
        plain = form.terms.scalar and form.lower is None and fit.shape == fit.matrix.shape
        self._screens = plain and isinstance(fit.matrix, np.ndarray) and fit.entries >= _LARGE
        self._exact = np.broadcast_to(0.0, form.size)
        self._key, self._found = b"", Rounded(self._exact, self._exact)
        # The latest passes, as multipliers of norm 1 and their products.
        self._count, rows = 0, _PASSES * self._screens
        self._known, self._products = np.zeros((rows, len(form.b))), np.zeros((rows, form.size))

    def __call__(self, nu: Array) -> Array:
        """All of Bᵀν."""
        return self.within(nu, None).value

    def within(self, nu: Array, room: Array | None) -> Rounded:
        """Bᵀν, as a plain product gives it wherever its size may exceed ``room``.

        There the error is given as zero, since that of a plain product is the caller's to add.
        Elsewhere the exact entry is within the error of the value, and the two are within ``room``.
        """
        if (key := nu.tobytes()) != self._key:
            known = self._count and room is not None and _SMALLEST < norm(nu) < 1 / _SMALLEST
            self._key, self._found = key, self._estimate(nu) if known else self._pass(nu)
        value, error = self._found
        if error is not self._exact:
            doubt = error > 0 if room is None else (np.abs(value) + error > room) & (error > 0)
            index, B = np.flatnonzero(doubt), self._fit.matrix
            if len(index) > len(value) * (_BY_COLUMNS if B.flags.f_contiguous else _BY_ROWS):
                self._found = self._pass(nu)
                return self._found
            for start in range(0, len(index), width := 1 + _CHUNK // len(B)):
                part = index[start : start + width]
                value[part], error[part] = B.T[part] @ nu, 0.0
        return self._found

    def bounded(self, nu: Array, u: Array, t: Array) -> Array:
        """Bᵀν for a bound at ``u``, which needs of a zero term only that it is under its threshold.

        Each estimate is replaced by the largest that its entry can be.
        """
        value, error = self.within(nu, np.where(u == 0, t, 0.0) if self._count else None)
        return value if error is self._exact else value + np.copysign(error, value)

    def _pass(self, nu: Array) -> Rounded:
        c = self._fit.adjoint(nu)
        c.flags.writeable = False
        if self._screens and _SMALLEST < (size := norm(nu)) < 1 / _SMALLEST:
            row, self._count = self._count % _PASSES, self._count + 1
            self._known[row], self._products[row] = nu / size, c / size
            self._inverse = np.linalg.inv(self._known @ self._known.T + _RIDGE * np.eye(_PASSES))
        return Rounded(c, self._exact)

    def _estimate(self, nu: Array) -> Rounded:
        shares = self._inverse @ (self._known @ nu)
        # The rounding of the earlier products, of their sum, of e and of the columns' norms.
        rounding = gamma(3 * (len(nu) + _PASSES))
        distance = (1 + rounding) * norm(nu - shares @ self._known)
        distance += rounding * (norm(nu) + float(np.abs(shares).sum()))
        norms = np.maximum(self._fit.column_norms, _SMALLEST)
        return Rounded(shares @ self._products, distance * norms)
