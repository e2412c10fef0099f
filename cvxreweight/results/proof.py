"""What `prove` reports."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .._core.checks import Array

ProofStatus = Literal["unique", "bounded", "undecided", "semidefinite", "indefinite"]


@dataclass(frozen=True, eq=False, repr=False)
class Proof:
    """What exact arithmetic shows. It is true if the status is "unique" or "semidefinite".

    Attributes
    ----------
    status : {"unique", "bounded", "undecided", "semidefinite", "indefinite"}
        "unique": there is one minimiser. "bounded": the optimal objective is enclosed, but there
        are several minimisers, or it is not shown that there is one. The last two answer for a
        `DiagonalBound` or a `Design`, whose proof has only a status and a reason.
    reason : str
        What was shown, or why nothing was, in one sentence.
    x : ndarray or None
        If unique, the minimiser, rounded. If bounded, a rounded point whose objective lies within
        the bounds. If undecided, the floating-point answer.
    error : ndarray or None
        If unique, the minimiser is within this of ``x``, entry by entry; otherwise infinite. An
        entry of zero means that ``x`` is exact there.
    lower_bound, upper_bound : float
        They hold the optimal objective.
    second : ndarray or None
        If bounded, another point like ``x``, where one was found.
    several : bool
        Whether it is proved that there are several minimisers. ``x`` and ``second`` are then two
        of them, rounded.
    intercept, intercept_error : float, complex or ndarray
        As ``x`` and ``error``, for the intercept; zero if the problem has none.
    """

    status: ProofStatus
    reason: str
    x: Array | None = None
    error: Array | None = None
    lower_bound: float = -np.inf
    upper_bound: float = np.inf
    second: Array | None = None
    several: bool = False
    intercept: Any = 0.0
    intercept_error: Any = 0.0

    def __bool__(self) -> bool:
        return self.status in ("unique", "semidefinite")

    def __repr__(self) -> str:
        if self.x is None or self.status == "undecided":
            return f"Proof({self.status})"
        return f"Proof({self.status}, objective in [{self.lower_bound!r}, {self.upper_bound!r}])"

    def __str__(self) -> str:
        return f"{self.status}: {self.reason}"
