"""The size limit of the exact path. It needs no CVXPY, so a refusal comes at once."""

from .._core.realform import RealForm
from ..errors import TooLargeError
from .recursive import sparse_factors

#: The default limit; docs/limits.md has the measurements behind it.
MAX_SIZE = 5_000_000

# A variable or a constraint costs the solvers about as much as this many matrix entries.
# Tuned on the benchmark `limit`.
_ENTRIES_PER_LINE = 50


def model_size(form: RealForm) -> int:
    """The size of the whole conic model, in real matrix entries."""
    lines = form.size + sum(part.shape[0] for part in form.maps)
    entries = [part.entries for part in form.maps]
    if (factors := sparse_factors(form)) is not None:
        entries[0], lines = factors.N.nnz + factors.G.nnz, lines + form.size
    return sum(entries) + _ENTRIES_PER_LINE * lines


def require_small(form: RealForm, max_size: int | None, argument: str = "solver") -> None:
    """Refuse a problem past the limit. ``argument`` is the one with which the user chose it."""
    size, limit = model_size(form), max_size or MAX_SIZE
    if size > limit:
        raise TooLargeError(
            f"this problem is too large for the exact path: its model has a size of {size:,} "
            f'matrix entries and the limit is {limit:,}. Use {argument}="fast", or raise the limit '
            f"with {argument}=Exact(max_size=...)"
        )


def require_small_model(entries: int, lines: int, max_size: int | None) -> None:
    """The same for a `Model` with so many matrix entries, and so many variables and rows."""
    size, limit = entries + _ENTRIES_PER_LINE * lines, max_size or MAX_SIZE
    if size > limit:
        raise TooLargeError(
            f"this model is too large: its size is at least {size:,} matrix entries and the limit "
            f'is {limit:,}. Restate it as a Problem for solver="fast", or raise the limit with '
            "solver=Exact(max_size=...)"
        )
