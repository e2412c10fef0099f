"""The Gram matrix of chosen columns of A, with a bound on the error of forming it.

For a matrix that bound is proved. For an operator it is assumed: see `_OPERATOR_ROUNDINGS`.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..._core.canonical import canonical
from ..._core.checks import Array
from ..._core.compensated import EPS, TINY
from ..._core.linear import Matrix, Operator, columns, dense
from ...certificates.msc.gram import Gram, WholeGram, on_diagonal
from ...certificates.msc.rounding import add_down, add_to_diagonal, product, relative_error
from ...certificates.msc.singular import MAX_INTEGER_WORK, embedded, integers
from ...certificates.msc.structured import BandGram, BorderedGram, SparseGram
from ...errors import TooLargeError
from ...operators import Blur, Convolution
from ...problem import Problem
from .diagonal import MAX_ORDER, SLOW_ORDER

# Limits, chosen so that a band or a sparse factor takes about half a gigabyte at most.
_MAX_BANDWIDTH, MAX_ENTRIES = 1000, 5e7
# A choice: the most dense free columns that are split off.
_MAX_BORDER = 32
# A choice: a free column is dense if it has this many times the entries of a typical column.
_DENSE_COLUMN = 10
# Choices. A sparse G is treated as a band if it fills this share of its profile, and as dense if
# it fills this share of the square.
_BANDED_SHARE, _DENSE_SHARE = 0.9, 0.25
# A choice: an operator's response is cut where it has fallen to this share of its size.
_TAIL = 1e-13
# Assumed: an entry of AᴴA, from two products with an operator, is right to this many roundings of
# its two columns' norms. In a whole G, twice its visible asymmetry is allowed on top.
_OPERATOR_ROUNDINGS = 8


@dataclass(frozen=True, eq=False)
class Curvature:
    """The Gram matrix ``G`` of the columns ``index`` of the real form, in that order.

    The last ``border`` columns are free, and get r = 0. Those of an intercept are among them.
    ``core`` is what the SDP sees of the others: a whole Schur complement, or a large matrix's part.
    """

    G: Gram
    core: WholeGram | BandGram | SparseGram
    index: Array
    border: int

    @property
    def prover(self) -> Gram:
        """The matrix that proves a bound on the columns of ``core``, once that is `padded`."""
        return self.core if isinstance(self.core, WholeGram) else self.G

    def padded(self, r: Array) -> Array:
        """r with a zero for each column of the border that `prover` holds."""
        return np.pad(r, (0, len(self.prover.diagonal) - len(r)))

    def margin(self, r: Array) -> float:
        """A lower bound on the least curvature that a bound r leaves, with the border refitted."""
        return self.prover.margin(self.padded(r))


def curvature(problem: Problem, index: Array, free: Array, whole_up_to: int) -> Curvature:
    """Form AᴴA on the sorted columns ``index``, of which the mask ``free`` has no penalty.

    Past ``whole_up_to`` columns it is held as a band or a sparse matrix, if it is one.
    """
    A = canonical(problem).form.fit.matrix
    intercept = np.arange(problem.x_shape[0], A.shape[1])
    if len(index) > whole_up_to:
        apart = _dense_free(problem, index, free)
        core, last = (
            _large(problem, index[~apart], bool(apart.any())),
            np.r_[index[apart], intercept],
        )
        if core is not None:
            order = np.r_[index[~apart], last]
            G = _bordered(problem, core, order) if len(last) else core
            return Curvature(G, core, order, len(last))
    if len(index) > MAX_ORDER["fast"]:
        raise TooLargeError(
            f"A is too large for MSC: the Gram matrix of {len(index):,} columns is neither banded "
            f"nor sparse enough, and the limit for a full one is {MAX_ORDER['fast']:,}. imsc works "
            "on the support of the ℓ1 solution only, which a larger lam makes smaller; gmc needs "
            "no Gram matrix"
        )
    order = np.r_[index, intercept]
    whole = whole_gram(problem, order)
    centred = _centred(problem, whole, index) if len(intercept) else whole
    return Curvature(whole, centred, order, len(intercept))


def whole_gram(problem: Problem, index: Array) -> WholeGram:
    """AᴴA on the columns ``index``, held whole."""
    G, errors = _products(canonical(problem).form.fit.matrix, index, index)
    if isinstance(canonical(problem).form.fit.matrix, Operator):
        errors += 2 * np.abs(G - G.conj().T)
    G = _for_unknowns(problem, G)
    return WholeGram.enclosing(G, errors, partial(_exact_rows, problem, index, G.dtype, False))


def blur_columns(problem: Problem, index: Array) -> Any:
    """Some columns of a `Blur`, as a sparse matrix. None for any other A, or for too many."""
    A = problem.A
    if not isinstance(A, Blur) or np.count_nonzero(A.kernel) * len(index) > MAX_ENTRIES:
        return None
    return A._columns(index)


def impulse_response(A: Operator) -> Array:
    """The first column."""
    return A._matvec(np.eye(1, A.shape[1])[0])


def _products(A: Matrix, left: Array, right: Array, norms: Any = None) -> tuple[Array, Array]:
    """A[:, left]ᴴ A[:, right] and the error of each entry. ``right`` is the end of ``left``.

    An operator needs the ``norms`` of the other columns, if there are any.
    """
    if isinstance(A, Operator):
        G = np.stack([_probe(A, left, [j]) for j in range(len(left) - len(right), len(left))], 1)
        own = np.sqrt(np.abs(G[-len(right) :].diagonal()))
        return G, _OPERATOR_ROUNDINGS * A.eps * np.outer(
            np.r_[[] if norms is None else norms, own], own
        )
    first, second = A[:, left].conj().T, A[:, right]
    if sparse.issparse(A):
        terms, sizes = int(np.diff(second.indptr).max()), dense(abs(first) @ abs(second))
        return dense(first @ second), relative_error(terms, A.dtype) * sizes + terms * TINY * (
            sizes > 0
        )
    head, tail, error = product(first, second)
    return head + tail, error + EPS * np.abs(head + tail)


def _for_unknowns(problem: Problem, G: Any) -> Any:
    """A real x sees only the real part."""
    values = G.data if sparse.issparse(G) else G
    return G if canonical(problem).is_complex and values.imag.any() else G.real


def _probe(A: Operator, index: Array, chosen: Any) -> Array:
    """The sum of some columns of the Gram matrix."""
    x = np.zeros(A.shape[1])
    x[index[chosen]] = 1.0
    return A._rmatvec(A._matvec(x))[index]


def _exact_rows(
    problem: Problem, index: Array, dtype: Any, centred: bool, chosen: Array
) -> tuple[Array, Fraction] | None:
    """Some rows of the Gram matrix in integers, with the columns centred first if need be."""
    A = canonical(problem).form.fit.matrix
    rows, parts, width = A.shape[0], 1 + (A.dtype.kind == "c"), 1 + (dtype.kind == "c")
    if rows * parts * len(index) * width * (width * int(chosen.sum()) + 4) > MAX_INTEGER_WORK:
        return None
    part = dense(columns(A, index))
    if canonical(problem).is_complex and width == 1 and part.imag.any():
        return None  # the computed G is real, but the true one need not be
    whole, scale = integers(embedded(part)[:, :: 3 - width] if parts == 2 else part)
    if centred:
        pairs = whole.reshape(rows, parts, -1)
        whole, scale = (rows * pairs - pairs.sum(axis=0)).reshape(whole.shape), scale / rows
    return whole[:, np.repeat(chosen, width)].T @ whole, scale**2


def _centred(problem: Problem, whole: WholeGram, index: Array) -> WholeGram:
    """Eliminate the intercept's columns, which are orthogonal and of one known norm."""
    count = len(index)
    corner = whole.matrix[count:, count:]
    norms = corner.diagonal().real
    doubt = (whole.error[count:].max() + np.abs(corner - np.diag(norms)).sum()) / norms.min()
    rows = partial(_exact_rows, problem, index, whole.matrix.dtype, True)
    W = whole.matrix[count:, :count] / np.sqrt(norms)[:, None]
    return whole.less(np.arange(count), W, 4 * doubt, rows)


def _dense_free(problem: Problem, index: Array, free: Array) -> Array:
    """The few free columns that may spoil a band or a sparse pattern."""
    A = canonical(problem).form.fit.matrix
    if isinstance(problem.A, Convolution | Blur) or free.all():
        free = np.zeros(len(index), bool)
    elif sparse.issparse(A):
        counts = np.diff(A.indptr)[index]
        free = free & (counts > _DENSE_COLUMN * np.median(counts))
    return free & (free.sum() <= _MAX_BORDER)


def _bordered(problem: Problem, core: BandGram | SparseGram, order: Array) -> BorderedGram:
    """Add the last columns of ``order``, and lower the diagonal by the error of their entries."""
    count, A = len(core.diagonal), canonical(problem).form.fit.matrix
    strip, errors = _products(A, order, order[count:], np.sqrt(np.abs(core.diagonal)))
    strip = _for_unknowns(problem, strip)
    corner = strip[count:] / 2 + strip[count:].conj().T / 2
    errors[count:] += errors[count:].T + EPS * np.abs(corner)

    def spread(v: Array) -> Array:
        return np.r_[errors[:count] @ v[count:], errors.T @ v]

    error = on_diagonal(spread, np.r_[core.diagonal, corner.diagonal().real])
    corner = add_to_diagonal(corner, -error[count:], upward=False)
    return BorderedGram(core.lowered(error[:count]), strip[:count], corner)


def _large(problem: Problem, index: Array, bordered: bool) -> BandGram | SparseGram | None:
    """The Gram matrix as a band or a sparse matrix, or None if it is neither."""
    A, given = canonical(problem).form.fit.matrix, canonical(problem).A
    if isinstance(A, np.ndarray):
        return None
    if sparse.issparse(A):
        found = _from_sparse(A[:, index])
    elif isinstance(problem.A, Convolution):
        return _filter_band(problem, A, index)
    elif (part := blur_columns(problem, index)) is not None:
        found = _from_sparse(part)
    elif (given.sparse_size or np.inf) <= MAX_ENTRIES:
        found = _from_sparse(given.to_sparse()[:, index])
    elif bordered or len(index) >= SLOW_ORDER["fast"]:
        found = _from_probes(A, index)
    else:
        return None
    return None if found is None else _band_or_sparse(_for_unknowns(problem, found[0]), found[1])


def _is_narrow(bandwidth: int, order: int) -> bool:
    return bandwidth <= min(order / 2, _MAX_BANDWIDTH) and bandwidth * order <= MAX_ENTRIES


def _filter_band(problem: Problem, A: Operator, index: Array) -> BandGram | None:
    """Columns far apart barely overlap, so one product with their sum measures them all."""
    tails = np.cumsum(np.abs(impulse_response(A))[::-1])[::-1]
    length, order = int(np.sum(tails > _TAIL * tails[0])), len(index)
    width = int((np.searchsorted(index, index + max(length, 1)) - np.arange(order)).max())
    if not _is_narrow(width - 1, order):
        return None
    band, period = np.zeros((width, order), A.dtype), 2 * width - 1
    for first in range(min(period, order)):
        image = np.append(_probe(A, index, slice(first, None, period)), np.zeros(width))
        band[:, first::period] = image[np.arange(width)[:, None] + np.arange(first, order, period)]
    # In any row, the entries beyond the band add up to at most 2·tail·‖h‖₁. They are missed once,
    # and picked up in the wrong place by this row's probes and by those of its neighbours.
    error = (10 * _TAIL + period * _OPERATOR_ROUNDINGS * EPS) * tails[0] ** 2
    return BandGram(_for_unknowns(problem, band)).lowered(error)


def _from_sparse(part: Any) -> tuple[Any, Array] | None:
    """The lower triangle of the Gram matrix, and its error on the diagonal."""
    order, overlaps = part.shape[1], np.bincount(part.indices, minlength=1).astype(float)
    if overlaps.max() ** 2 > 2 * MAX_ENTRIES:
        return None
    # Only forming G shows its size, so it is formed in strips that are each within the limit.
    strips, entries, adjoint = [], 0, sparse.csc_array(part.conj().T)
    width = order if overlaps @ overlaps <= MAX_ENTRIES else max(int(MAX_ENTRIES / 10 / order), 1)
    for start in range(0, order, width):
        strips.append(sparse.tril(adjoint @ part[:, start : start + width], -start, "csc"))
        entries += strips[-1].nnz
        if not _is_sparse(entries, order):
            return None
    lower, sizes = sparse.hstack(strips, "csc"), abs(part)
    terms = int(np.diff(part.indptr).max())
    error = on_diagonal(lambda v: sizes.T @ (sizes @ v), lower.diagonal().real)
    return lower, relative_error(terms, part.dtype) * error + order * terms * TINY


def _from_probes(A: Operator, index: Array) -> tuple[Any, Array] | None:
    """The same for any operator, at two products a column. Tiny entries go to the error."""
    order, entries, strips = len(index), 0, []
    error = np.zeros(order)
    for j in range(order):
        column = _probe(A, index, [j])[j:]
        sizes, rounding = np.abs(column), _OPERATOR_ROUNDINGS * A.eps
        kept = sizes > max(_TAIL, rounding) * sizes.max()
        missed = np.where(kept, 0.0, sizes) + rounding * sizes.max()
        error[j:] += missed
        error[j] += missed.sum()
        strips.append((column[kept], j + np.flatnonzero(kept)))
        entries += int(kept.sum())
        if not _is_sparse(entries, order):
            return None
    values, rows = map(np.concatenate, zip(*strips, strict=True))
    starts = np.cumsum([0, *(len(strip[0]) for strip in strips)])
    return sparse.csc_array((values, rows, starts), (order, order)), error


def _is_sparse(lower_entries: int, order: int) -> bool:
    """A band as wide as `_is_narrow` allows has 3/8 of the square in its lower triangle."""
    return lower_entries <= min(3 / 8 * order**2 + order, MAX_ENTRIES)


def _band_or_sparse(lower: Any, error: Array) -> BandGram | SparseGram | None:
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    lower = sparse.coo_array(lower)
    order, lags = lower.shape[0], lower.row - lower.col
    narrow = _is_narrow(int(lags.max(initial=0)), order)
    filled = lower.nnz >= _BANDED_SHARE * _profile(lower.row, lower.col, order)
    crowded = 2 * lower.nnz > _DENSE_SHARE * order**2
    if narrow and (filled or crowded):
        band = np.zeros((lags.max(initial=0) + 1, order), lower.dtype)
        band[lags, lower.col] = lower.data
        return BandGram(band).lowered(error)
    if crowded:
        return None
    strict = sparse.tril(lower, -1)
    diagonal = sparse.diags_array(add_down(lower.diagonal().real, -error))
    G = sparse.csc_array(strict + strict.conj().T + diagonal)
    # A good ordering's profile bounds its factor, and in practice that of the one used.
    place = np.argsort(reverse_cuthill_mckee(G, symmetric_mode=True))
    return (
        SparseGram(G)
        if _profile(place[lower.row], place[lower.col], order) <= MAX_ENTRIES
        else None
    )


def _profile(rows: Array, cols: Array, order: int) -> int:
    """The entries of a symmetric matrix from the first in each row to the diagonal."""
    widths = np.zeros(order, np.int64)
    np.maximum.at(widths, np.maximum(rows, cols), np.abs(rows - cols))
    return int(widths.sum()) + order
