"""A problem as the rows of one sparse matrix, in units in which all are about 1.

The unknown is c, with u = Gc for a recursive filter and u = c otherwise, but for a scaling. The
rows z = Kc − offset are those of the data, then of the terms, then of the bounds. Columns after
those of c stand for the extra unknowns of `Norms`: one for each group, and one for a ball.
"""

from typing import Any

import numpy as np
from scipy import linalg, sparse

from ..._core.checks import Array
from ..._core.realform import RealForm, norm
from ..._core.terms import Terms
from ...certificates.dual import Dual
from ...operators._recursion import recursion
from .cones import Cones, HalfLines, Norms

_TALL = 2  # a dense B with this many rows for each column is first made triangular. A choice
_HEAVY = 100.0  # a second start allows for terms this many times their usual size. A choice
_LOOSE = 1e60  # the compliance of a free term: far too large to matter, and its square is finite


class Model:
    """The rows of a problem, which stay the same for all thresholds."""

    def __init__(self, form: RealForm) -> None:
        self.form, n, terms = form, form.size, form.terms
        N, G, b = self._fit()
        sizes = np.sqrt(N.power(2).sum(axis=0))
        scaling = sparse.diags_array(1 / np.where(sizes > 0, sizes, _usual(sizes)))
        self._G = G = sparse.csr_array(G @ scaling)
        D = G if form.analysis is None else form.analysis.materialised().columns(np.arange(n)) @ G
        lower, upper = np.full(n, -np.inf), np.full(n, np.inf)
        if form.lower is not None and form.upper is not None:
            lower, upper = form.lower, form.upper
        low, high = (
            np.flatnonzero(lower > -np.inf),
            np.flatnonzero((upper < np.inf) & (upper > lower)),
        )
        self._bounded, self._fixed = np.r_[low, high], (lower == upper)[np.r_[low, high]]
        self._sides = np.repeat([1.0, -1.0], [len(low), len(high)])
        bounds = np.r_[lower[low], upper[high]]
        # Where a bound fixes the sign of a term, the term is linear, and needs no row of its own.
        self._linear = (self._sides * bounds >= 0) & (form.analysis is None and terms.scalar)
        own = np.ones(D.shape[0], bool)
        own[self._bounded[self._linear]] = False
        self._labels = terms.labels()[own]
        self._data, self._terms = slice(len(b)), slice(len(b), len(b) + len(self._labels))
        self.measurements = len(b)
        K = sparse.vstack([N @ scaling, sparse.csr_array(D)[own], G[self._bounded]], format="csr")
        squares = K.power(2) @ np.ones(n)
        squares[self._data] = 1.0
        squares[self._terms] = np.bincount(self._labels, squares[self._terms])[self._labels]
        self._row_sizes = np.sqrt(np.where(squares > 0, squares, 1.0))
        K.data /= np.repeat(self._row_sizes, np.diff(K.indptr))
        offset = np.r_[b, np.zeros(len(self._labels)), bounds] / self._row_sizes
        broken = np.maximum(self._sides * offset[self._terms.stop :], 0.0)
        self._unit = np.hypot(norm(b), norm(broken)) / n**0.5 or 1.0
        self.offset = offset / self._unit
        self._add_extras(K)

    def _fit(self) -> tuple[Any, Any, Array]:
        """Sparse N and G, and the data that Nc is to fit."""
        form, self._basis = self.form, None
        if found := recursion(form.fit):
            return *found, form.b
        B, b = form.fit.materialised().columns(np.arange(form.size)), form.b
        if not sparse.issparse(B) and len(B) > _TALL * form.size:
            self._basis, R = linalg.qr(np.c_[B, b], mode="economic", check_finite=False)
            B, b = R[:, :-1], R[:, -1]
        return sparse.csc_array(B), sparse.eye_array(form.size), b

    def _add_extras(self, K: Any) -> None:
        """Give each row of a group or a ball a last entry, in the column of its extra unknown."""
        form, (m, n) = self.form, K.shape
        groups, owner = 0 if form.terms.scalar else form.terms.count, np.full(m, -1)
        self.positions = np.arange(n, dtype=float)
        if groups:
            owner[self._terms] = self._labels
            entries = np.repeat(owner + 1, np.diff(K.indptr))
            sums, counts = (np.bincount(entries, w, 1 + groups)[1:] for w in (K.indices, None))
            self.positions = np.r_[self.positions, sums / np.maximum(counts, 1)]
        if form.radius:
            owner[self._data], self.positions = groups, np.r_[self.positions, np.inf]
        if len(self.positions) > n:
            rows = np.flatnonzero(owner >= 0)
            shape = m, len(self.positions) - n
            extras = sparse.csr_array((np.ones(len(rows)), (rows, owner[rows])), shape=shape)
            K = sparse.hstack([K, extras], format="csr")
            K.sort_indices()
        self.K = K

    def start(self, thresholds: Array, heavy: bool) -> tuple[list[Cones], Array, Array]:
        """Cones on the central path, their multipliers, and the compliance of other rows.

        That compliance is 1 for a squared misfit, and 0 for an equality or a pin. The start is at
        μ = 1, or if ``heavy`` at a μ that covers the heaviest term.
        """
        form, (m, _), first = self.form, self.K.shape, self._terms.stop
        t = np.zeros(m)
        t[self._terms] = thresholds[self._labels]
        t[first:][self._linear] = thresholds[self._bounded[self._linear]]
        t *= self._row_sizes
        self._force = self._unit if form.radius is None else _usual(t)
        self.t = t = t / self._force
        mu = _HEAVY * float(t.max(where=t < np.inf, initial=1.0)) if heavy else 1.0
        e, v = np.zeros(m), np.zeros(m)
        e[self._data], e[self._terms] = form.radius is None, _LOOSE * (t[self._terms] == 0)
        usual = (t[self._terms] > 0) & (t[self._terms] < np.inf)
        weighted = self._terms.start + np.flatnonzero(usual)
        loose = ~self._fixed & (t[first:] < np.inf)
        rows, signs = first + np.flatnonzero(loose), self._sides[loose]
        # A bound starts with the multiplier that μ gives at its distance, or with none.
        slacks = np.maximum(t[rows], mu / (1 + np.abs(self.offset[rows])))
        v[rows] = signs * (t[rows] - slacks)
        cones: list[Cones] = []
        self.K.data[self.K.indices >= form.size] = 0.0  # a free or pinned group has no extra
        if form.terms.scalar:
            rows, slacks = np.r_[weighted, weighted, rows], np.r_[t[weighted], t[weighted], slacks]
            signs = np.r_[np.repeat([1.0, -1.0], len(weighted)), signs]
        elif len(weighted):
            chosen, limits = np.zeros(form.terms.count, bool), np.zeros(form.terms.count)
            chosen[self._labels[usual]], limits[self._labels] = True, t[self._terms]
            terms, s0 = form.terms.select(chosen), limits[chosen]
            cones.append(Norms(weighted, terms, np.flatnonzero(chosen), mu / s0, s0))
        if len(rows):
            cones.append(HalfLines(rows, signs, slacks, mu / slacks, m))
        if form.radius:
            # As one cone among thousands, the ball would be hugged too early. The root is a choice.
            weight = sum(part.degree for part in cones) ** 0.5 or 1.0
            radius = form.radius / self._unit
            rows, heads = np.arange(self._data.stop), np.array([[radius], [mu * weight / radius]])
            cones.append(Norms(rows, Terms(1, len(rows)), np.array([-1]), *heads, ball=weight))
        return cones, v, e

    def admissible(self, v: Array) -> Array:
        """The nearest multipliers that the present thresholds allow."""
        v, first = v.copy(), self._terms.stop
        sizes = np.sqrt(np.bincount(self._labels, v[self._terms] ** 2))[self._labels]
        limits = self.t[self._terms]
        v[self._terms] *= np.divide(limits, sizes, out=np.ones(len(sizes)), where=sizes > limits)
        limits = np.where(self._fixed, np.inf, self.t[first:])
        v[first:] = self._sides * np.minimum(self._sides * v[first:], limits)
        return v

    def objective(self, z: Array, v: Array) -> float:
        """An estimate of the objective, in which a weight counts only as far as it pulls."""
        first = self._terms.stop
        penalty = float(np.abs(v[self._terms]) @ np.abs(z[self._terms]))
        linear = np.where(self.t[first:] < np.inf, self.t[first:], 0.0)
        penalty += float(linear @ np.abs(z[first:] + self.offset[first:]))
        return penalty + (norm(z[self._data]) ** 2 / 2 if self.form.radius is None else 0.0)

    def answer(self, c: Array, v: Array) -> tuple[Array, Dual]:
        """A point and its multipliers, in the problem's own coordinates."""
        v = v * (self._force / self._row_sizes)
        nu = -v[self._data] if self._basis is None else self._basis @ -v[self._data]
        p = None if self.form.analysis is None else v[self._terms]
        return self._G @ c[: self.form.size] * self._unit, Dual(nu, p)


def _usual(sizes: Array) -> float:
    """The median of the sizes that are neither zero nor infinite."""
    sizes = sizes[(sizes > 0) & (sizes < np.inf)]
    return float(np.median(sizes)) if len(sizes) else 1.0
