"""Several operators, one above another, as one dictionary."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from .._core.checks import Array
from .._core.linear import as_operator
from ._base import BatchOperator, bands_of, consecutive


def stack(*operators: Any, **named: Any) -> LinearOperator:
    """Stack operators and matrices into one dictionary, Ψ = [Ψ₁; Ψ₂; …], with named bands.

    Parameters
    ----------
    *operators : LinearOperator, sparse matrix or array_like
        Blocks with the same number of columns. A dictionary keeps its bands and their names.
        Anything else is one band, called ``"block0"`` or ``"block1"`` and so on by its position.
        The adjoint of a SciPy or PyLops operator is tested. One list or dict of blocks will do too.
    **named
        More blocks. The keyword is the name of the band, or goes before a dictionary's own names,
        as in ``"tv/axis0"``.

    Returns
    -------
    LinearOperator
        With ``bands``, and with ``to_sparse()`` if every block has a sparse form.

    Examples
    --------
    >>> import numpy as np
    >>> from cvxreweight.operators import Differences, Wavelets, stack
    >>> list(stack(Wavelets(8, "db2"), tv=Differences(8), spikes=np.eye(8)).bands)
    ['db2/approx', 'db2/d1', 'tv/axis0', 'spikes']
    """
    if len(operators) == 1 and isinstance(operators[0], Mapping):
        return Stack([], [*operators[0].items(), *named.items()])
    if len(operators) == 1 and _is_list_of_blocks(operators[0]):
        operators = operators[0]
    return Stack(list(operators), list(named.items()))


def _is_list_of_blocks(value: object) -> bool:
    return isinstance(value, list | tuple) and all(len(getattr(v, "shape", ())) == 2 for v in value)


class Stack(BatchOperator):
    def __init__(self, unnamed: list[Any], named: list[tuple[Any, Any]]) -> None:
        given = [(f"block{k}", value) for k, value in enumerate(unnamed)]
        given += [(str(name), value) for name, value in named]
        if not given:
            raise ValueError("stack needs at least one operator")
        self._blocks = [v if isinstance(v, BatchOperator) else _Foreign(k, v) for k, v in given]
        labels, n = [label for label, _ in given], self._blocks[0].shape[1]
        for label, block in zip(labels, self._blocks, strict=True):
            if block.shape[1] != n:
                raise ValueError(
                    f"{label} has {block.shape[1]} columns, but {labels[0]} has {n}: "
                    "stacked operators must act on the same x"
                )
        heights = [block.shape[0] for block in self._blocks]
        super().__init__(np.result_type(*(b.dtype for b in self._blocks)), (sum(heights), n))
        self._grid = next((block._grid for block in self._blocks if block._grid), None)
        self._cuts = np.cumsum(heights)[:-1]
        self.bands = consecutive(_band_sizes(labels, self._blocks, len(unnamed)))
        sizes = [block.sparse_size for block in self._blocks]
        self.sparse_size = None if None in sizes else sum(filter(None, sizes))

    def _forward(self, rows: Array) -> Array:
        return np.concatenate([block._forward(rows) for block in self._blocks], axis=1)

    def _backward(self, rows: Array) -> Array:
        parts = map(np.ascontiguousarray, np.split(rows, self._cuts, axis=1))
        first, *rest = (b._backward(part) for b, part in zip(self._blocks, parts, strict=True))
        return sum(rest, first)

    def _sparse(self) -> Any:
        return sparse.vstack([block.to_sparse() for block in self._blocks])


def _band_sizes(labels: list[str], blocks: list[Any], unnamed: int) -> list[tuple[str, int]]:
    """Name every band. An unnamed dictionary's bands take its label only if they would clash."""
    inner = [getattr(block, "bands", None) for block in blocks]
    uses = Counter([*labels, *(name for bands in inner[:unnamed] for name in bands or ())])
    sizes = []
    for k, (label, block, bands) in enumerate(zip(labels, blocks, inner, strict=True)):
        if bands is None:
            sizes.append((label, block.shape[0]))
            continue
        prefix = "" if k < unnamed and all(uses[name] == 1 for name in bands) else f"{label}/"
        sizes += [(prefix + name, band.stop - band.start) for name, band in bands.items()]
    name, count = Counter(name for name, _ in sizes).most_common(1)[0]
    if count > 1:
        raise ValueError(f"stack was given two bands named {name!r}: rename one")
    return sizes


class _Foreign(BatchOperator):
    """The user's matrix or operator, checked."""

    def __init__(self, name: str, value: Any) -> None:
        self._source = source = as_operator(name, value)
        super().__init__(source.dtype, source.shape)
        self.bands = bands_of(name, value)
        self._matrix = matrix = getattr(source, "A", None)  # where SciPy keeps a wrapped matrix
        if matrix is None:
            self.sparse_size = source.sparse_size
        else:
            self.sparse_size = int((matrix != 0).sum())

    def _forward(self, rows: Array) -> Array:
        return self._source.matmat(rows.T).T

    def _backward(self, rows: Array) -> Array:
        return self._source.rmatmat(rows.T).T

    def _sparse(self) -> Any:
        return self._source.to_sparse() if self._matrix is None else self._matrix
