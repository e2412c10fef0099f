"""The two reweighting loops, for the functions that can run either."""

from typing import NamedTuple

from ..._core.checks import as_choice
from ...rules.base import Rule
from ..inner.l2_session import RidgeSession
from ..inner.session import Session


class Loop(NamedTuple):
    """What `reweight` and `irls` differ in: the inner problem, and when they stop by default."""

    name: str
    squared: bool
    session: type[Session]
    max_iter: int
    xtol: float


_LOOPS = {
    "reweight": Loop("reweight", False, Session, 20, 1e-6),
    "irls": Loop("irls", True, RidgeSession, 1000, 1e-8),
}


def choose_loop(rule: Rule | None, method: str | None = None) -> Loop:
    """The loop that ``method`` names; by default `reweight`, unless the rule has no ℓ1 form."""
    if method is None:
        method = "irls" if getattr(rule, "_squared_only", False) else "reweight"
    return _LOOPS[as_choice("method", method, tuple(_LOOPS))]
