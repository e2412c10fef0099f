"""The bank of small problems with certified answers."""

from __future__ import annotations

import re
import zlib
from collections.abc import Iterable
from functools import cache

from ..._core.canonical import canonical
from ..._core.checks import read_only
from ..case import Case
from . import msc
from .harder import HARDER
from .planting import Random
from .recipes import RECIPES

_RECIPES = RECIPES | HARDER

#: The default bank. It stays as it is, so that an audit keeps its results; new kinds are opt-in.
KINDS = tuple(RECIPES)
#: The default for a user's solver, which cannot be expected to take a `DiagonalProblem`.
RECOVERY_KINDS = tuple(kind for kind in KINDS if kind != "sdp")
ALL_KINDS = (*_RECIPES, msc.KIND)


def bank(kinds: str | Iterable[str] | None = None) -> tuple[Case, ...]:
    """Return the cases that `audit` runs, for a test suite or a closer look.

    They come from fixed seeds. In the default kinds every matrix is a small dense array.

    Parameters
    ----------
    kinds : str or list of str, optional
        By default "lasso", "basis pursuit", "ball", "non-negative", "group", "complex",
        "analysis" and "sdp". The harder kinds "sparse matrix", "upper bound" and
        "ill-conditioned" must be named, as must "msc", whose solver is called as
        ``solver(problem, weights, a, penalty)``. Case, spaces, hyphens and underscores are ignored.

    Returns
    -------
    tuple of Case

    Examples
    --------
    With pytest::

        @pytest.mark.parametrize("case", cr.bank("lasso"), ids=str)
        def test_my_solver(case):
            case.test(my_solver)

    >>> import cvxreweight as cr
    >>> case = cr.bank("lasso")[0]
    >>> case.judge(case.x), case.judge(2 * case.x)
    (Outcome('lasso-plain', passed), Outcome('lasso-plain', failed))
    """
    return tuple(case for kind in as_kinds(kinds) for case in _cases(kind))


def as_kinds(kinds: str | Iterable[str] | None) -> tuple[str, ...]:
    """Check kinds, and return each once, as the bank spells and orders them."""
    if kinds is None:
        return KINDS
    names = list(kinds) if isinstance(kinds, Iterable) and not isinstance(kinds, str) else [kinds]
    known = {_letters(kind): kind for kind in ALL_KINDS}
    for name in names:
        if not isinstance(name, str):
            raise TypeError(f'kinds must be names such as ["lasso"], got {name!r}')
        if _letters(name) not in known:
            choices = ", ".join(map(repr, ALL_KINDS))
            raise ValueError(f"unknown kind {name!r} in kinds: choose from {choices}")
    chosen = {_letters(str(name)) for name in names}
    return tuple(kind for letters, kind in known.items() if letters in chosen)


def named_case(name: str) -> Case | None:
    """The case of this name in any kind, if there is one."""
    kinds = [kind for kind in ALL_KINDS if name.startswith(kind.replace(" ", "-"))]
    return next((case for case in bank(kinds) if case.name == name), None)


def _letters(name: str) -> str:
    return re.sub(r"[\s_-]", "", name.lower())


@cache
def _cases(kind: str) -> tuple[Case, ...]:
    if kind == msc.KIND:
        names = {f"{kind}-{trap}": recipe for trap, recipe in msc.RECIPES.items()}
        return tuple(make(Random(zlib.crc32(name.encode())), name) for name, make in names.items())
    cases = []
    for trap, recipe in _RECIPES[kind].items():
        name = f"{kind.replace(' ', '-')}-{trap}"
        draft = recipe(Random(zlib.crc32(name.encode())))
        weights = read_only(canonical(draft.problem).weights(draft.weights))
        cases.append(Case(name, kind, draft.problem, weights, _plant=draft.plant))
    return tuple(cases)
