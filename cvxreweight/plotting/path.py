"""Figures of a path over lam, and of the choice of one."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..results.path import LamPath, Selection
from ._figure import panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CURVES = 200


def plot_path(result: LamPath, *, figure: Figure | None = None) -> Figure:
    """Draw the entries of x against lam, beside the residual and the number of non-zero terms.

    Complex entries are drawn as magnitudes, and only the 200 largest entries are drawn.

    Parameters
    ----------
    result : LamPath
        From `cvxreweight.path`.
    figure : matplotlib.figure.Figure, optional
        The figure to draw on, and return. A new one by default.
    """
    if not isinstance(result, LamPath):
        raise TypeError(f"result must be a LamPath, from path, got {type(result).__name__}")
    order = np.argsort(result.lams)
    lams, x = result.lams[order], result.x[order].reshape(len(order), -1)
    peaks = np.abs(x).max(axis=0)
    x = x[:, np.argsort(-peaks)[: min(np.count_nonzero(peaks), _MOST_CURVES)]]
    figure, (left, right) = panels(1, 2, figure=figure, size=(5.0, 3.6), sharex=True)
    if x.size:
        left.plot(lams, np.abs(x) if np.iscomplexobj(x) else x, ".-", linewidth=1, markersize=2)
    left.set(xscale="log", xlabel="lam", ylabel="|x|" if np.iscomplexobj(x) else "x")
    right.set_xlabel("lam")
    for axes, values, label, color in (
        (right, result.residuals, "‖y − Ax‖", "C0"),
        (right.twinx(), result.nonzeros, "non-zero terms", "C1"),
    ):
        axes.plot(lams, values[order], ".-", color=color)
        axes.set_ylabel(label, color=color)
    return figure


def plot_selection(result: Selection, *, figure: Figure | None = None) -> Figure:
    """Draw the error against lam, with the error to be met and the lam that was chosen.

    Parameters
    ----------
    result : Selection
        From `cvxreweight.select_lam`.
    figure : matplotlib.figure.Figure, optional
        The figure to draw on, and return. A new one by default.
    """
    if not isinstance(result, Selection):
        raise TypeError(f"result must be a Selection, from select_lam, got {type(result).__name__}")
    figure, (axes,) = panels(figure=figure)
    spread = result.standard_errors
    label = "residual" if spread is None else "held-out error ± one standard error"
    axes.errorbar(result.lams, result.errors, spread, fmt=".-", elinewidth=0.8, label=label)
    axes.axhline(result.target, color="0.4", linestyle=":", label="target")
    axes.axvline(result.lam, color="C3", linestyle="--", label=f"lam = {result.lam:.3g}")
    scale = "log" if result.errors.min() > 0 else "linear"
    axes.set(xscale="log", yscale=scale, xlabel="lam", ylabel="mean of |y − Ax|²")
    axes.legend()
    return figure
