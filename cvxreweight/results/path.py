"""The answers along a range of lam, and the choice of one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.checks import Array
from .core import Reweighted, Status, overall_status, show_nonzeros


@dataclass(frozen=True, eq=False, repr=False)
class LamPath:
    """One problem, solved at several values of lam.

    Attributes
    ----------
    lams : ndarray
        The values: in the order given, or from the largest down.
    results : tuple of Reweighted
        The result at each, with its weights, objectives and proofs in that lam.
    residuals : ndarray
        ‖y − Ax‖ at each.
    nonzeros : ndarray
        The number of terms ‖(Ψx)ᵢ‖ that are not zero at each. With an analysis operator, only
        the exact path gives true zeros.
    """

    lams: Array
    results: tuple[Reweighted, ...]
    residuals: Array
    nonzeros: Array

    @property
    def x(self) -> Array:
        """The answers, stacked: ``x[k]`` belongs to ``lams[k]``."""
        return np.stack([result.x for result in self.results])

    @property
    def intercept(self) -> Array:
        """The constants that go with them, stacked likewise."""
        return np.array([result.intercept for result in self.results])

    @property
    def gap(self) -> float:
        """The largest proved gap of any inner problem."""
        return max(result.gap for result in self.results)

    @property
    def status(self) -> Status:
        """Whether every inner problem was solved."""
        return overall_status(self.results)

    def __repr__(self) -> str:
        return (
            f"LamPath({self.status}, {len(self.lams)} lams from {self.lams[0]:.4g} to "
            f"{self.lams[-1]:.4g}, nonzeros from {self.nonzeros[0]} to {self.nonzeros[-1]}, "
            f"gap={self.gap:.1e})"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """A choice of lam, with the evidence for it.

    Attributes
    ----------
    lam : float
        The choice.
    result : Reweighted
        The result at ``lam``, on all the data.
    lams : ndarray
        The values that were tried, from the largest down.
    errors : ndarray
        The mean of |y − Ax|² at each: over the held-out rows in cross-validation, and over all
        rows in a choice from the noise level.
    standard_errors : ndarray or None
        The standard error of ``errors`` among the folds. None without cross-validation.
    target : float
        The error to be met: ``lam`` is the largest of ``lams`` whose error is no greater.
    status : {"optimal", "inaccurate"}
        Whether every inner problem was solved, those of the folds included.
    """

    lam: float
    result: Reweighted
    lams: Array
    errors: Array
    standard_errors: Array | None
    target: float
    status: Status

    @property
    def x(self) -> Array:
        """The answer at ``lam``."""
        return self.result.x

    @property
    def intercept(self) -> Any:
        """The constant that goes with that answer."""
        return self.result.intercept

    @property
    def objective(self) -> float:
        """The cost of that answer."""
        return self.result.objective

    @property
    def gap(self) -> float:
        """The largest proved gap of any step that led to it."""
        return self.result.gap

    def __repr__(self) -> str:
        validated = self.standard_errors is not None
        edge = " (the smallest tried)" if validated and self.lam == self.lams[-1] else ""
        return (
            f"Selection({self.status}, lam={self.lam:.4g}{edge}, "
            f"{'by cross-validation' if validated else 'from the noise level'}, "
            f"{show_nonzeros(self.x)})"
        )
