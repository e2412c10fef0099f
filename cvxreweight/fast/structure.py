"""What can be learned of a problem from a few products, before an algorithm is chosen."""

from functools import cached_property

import numpy as np
from scipy import sparse

from .._core.realform import RealForm
from .._core.realmap import RealMap
from ..operators._recursion import recursion

# All are choices.
_ENTRIES = 2**22  # a map is held as a matrix if it has this many entries (32 MB),
_ENTRIES_PER_LINE = 64  # or this many for each row and column, which keeps the memory linear
_SMALL = 2**17  # with so few entries, a full search for a band costs a few milliseconds
_NARROW = 100  # the most places between two coupled unknowns, in a band that is seen at a glance
_ADJACENT = 16  # the same for the differences of a signal
_ZERO = 1e-6  # an entry of a product this far under the largest may be rounding error
# Rough nanoseconds, from timing the parts. Only their ratios matter.
_ITERATION, _PER_LINE, _PER_ENTRY = 5e4, 20.0, 2.0  # of a first-order method
_SEVERAL = 3  # SciPy's sparse product with a few columns takes this much longer for each
_FORMING = 50.0  # one entry of a sparse form


class Structure:
    """The size and the shape of a problem's maps."""

    def __init__(self, form: RealForm) -> None:
        self._form, self._recursion = form, recursion(form.fit)
        #: The maps but for a recursive filter, which is never formed.
        self._maps = form.maps[1:] if self._recursion else form.maps
        #: Whether B is a recursive filter.
        self.recursive = self._recursion is not None

    @cached_property
    def formable(self) -> bool:
        """Whether the maps may be copied into sparse matrices."""
        return all(
            part.entries <= max(_ENTRIES, _ENTRIES_PER_LINE * sum(part.shape))
            for part in self._maps
        )

    @property
    def small(self) -> bool:
        """Whether the maps have few entries."""
        return sum(part.entries for part in self._form.maps) <= _SMALL

    @cached_property
    def banded(self) -> bool:
        """Whether the middle unknown is coupled to its neighbours alone, as in a signal."""
        thin = (part.entries <= _NARROW * sum(part.shape) for part in self._maps)
        return all(thin) and all(_reach(part) <= _NARROW for part in self._maps)

    @cached_property
    def image(self) -> bool:
        """Whether D couples unknowns that lie far apart in x, as the rows of an image do."""
        return self._form.analysis is not None and _reach(self._form.analysis) > _ADJACENT

    @cached_property
    def iteration(self) -> float:
        """The nanoseconds of one first-order iteration."""
        maps = self._form.maps
        stored = sum(
            part.entries * (_SEVERAL if part.channels > 1 and sparse.issparse(part.matrix) else 1)
            for part in maps
            if part.explicit
        )
        return _ITERATION + _PER_LINE * sum(sum(part.shape) for part in maps) + _PER_ENTRY * stored

    @cached_property
    def forming(self) -> float:
        """The iterations that cost as much as turning the operators into matrices."""
        return sum(
            part.shape[1] / 2 if part.opaque else _FORMING * part.entries / self.iteration
            for part in self._maps
            if not part.explicit
        )


def _reach(K: RealMap) -> int:
    """How far KᵀK spreads an impulse. The ends are left out, since an intercept would be there."""
    n = K.shape[1]
    response = np.abs(K.adjoint(K.forward(np.eye(1, n, n // 2)[0])))[n // 8 : n - n // 8]
    hit = n // 8 + np.flatnonzero(response > _ZERO * response.max())
    return int(np.abs(hit - n // 2).max(initial=0))
