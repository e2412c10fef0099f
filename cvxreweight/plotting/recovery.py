"""A solution, and how a reweighting got to it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import Array, as_array
from ..results.core import Reweighted
from ..results.msc import MSCResult
from ..results.path import LamPath
from ._figure import panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Past this many non-zeros, stems merge into a block and take long to draw.
_MOST_STEMS = 2000


def plot_recovery(
    result: Any, truth: ArrayLike | None = None, *, figure: Figure | None = None
) -> Figure:
    """Plot a result's x and, if it has them, its cost and its non-zeros at each step.

    Parameters
    ----------
    result : result of `solve`, `reweight`, `irls`, `shrink`, `msc` or `imsc`
        A complex x, or one with several columns, is shown by the norm of each row.
    truth : array_like, optional
        The true x, drawn for comparison.
    figure : matplotlib.figure.Figure, optional
        Where to draw. A new figure by default.
    """
    if not hasattr(result, "x"):
        raise TypeError(f"result must have a solution x, got {type(result).__name__}")
    if isinstance(result, LamPath):
        raise TypeError("result is a path: use plot_path, or give one of its results")
    x = np.asarray(result.x)
    true = None if truth is None else as_array("truth", truth)
    if true is not None and true.shape != x.shape:
        raise ValueError(f"truth has shape {true.shape}, but x has shape {x.shape}")
    costs = np.asarray(getattr(result, "objectives", []))
    counts = [np.count_nonzero(step.x) for step in _steps(result)]
    courses = {"cost": costs, "non-zeros": np.array(counts)}
    courses = {name: values for name, values in courses.items() if np.isfinite(values).sum() > 1}
    figure, (top, *rest) = panels(1 + len(courses), figure=figure, size=(8.0, 2.8))
    _draw_coefficients(top, x, true)
    for axes, (name, values) in zip(rest, courses.items(), strict=True):
        draw_course(axes, values)
        axes.set_ylabel(name)
    return figure


def _steps(result: Any) -> tuple[Any, ...]:
    if isinstance(result, MSCResult):
        return (result.l1, *result.stages)
    return result.steps if isinstance(result, Reweighted) else ()


def draw_course(axes: Any, values: Array, **style: Any) -> None:
    """Draw one value for each step."""
    style.setdefault("marker", "o" if len(values) <= 50 else None)
    axes.plot(np.arange(1, len(values) + 1), values, **style)
    axes.set(xlabel="step")
    axes.xaxis.get_major_locator().set_params(integer=True)


def _draw_coefficients(axes: Any, x: Array, truth: Array | None) -> None:
    signed = x.size == len(x) and not any(v is not None and np.iscomplexobj(v) for v in (x, truth))

    def heights(values: Array) -> Array:
        return values.ravel() if signed else np.linalg.norm(values.reshape(len(x), -1), axis=1)

    found = heights(x)
    support = np.flatnonzero(found)
    axes.plot([0, len(x) - 1], [0, 0], color="0.8", linewidth=0.8)
    if len(support) > _MOST_STEMS:
        axes.plot(found, color="C0", linewidth=0.8, label="found")
    else:
        axes.vlines(support, 0, found[support], color="C0", linewidth=0.8)
        axes.plot(support, found[support], ".", color="C0", label="found")
    if truth is not None:
        true = heights(truth)
        where = np.flatnonzero(true)
        axes.plot(where, true[where], "o", color="C1", fillstyle="none", label="truth")
        axes.legend(loc="upper right")
    axes.set(xlabel="index", ylabel="x" if signed else "|x|")
    axes.set_title(f"{len(support)} of {len(x)} non-zero")
