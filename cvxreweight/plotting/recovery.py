"""A solution, and how a reweighting got to it."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, as_array
from ..results.core import Reweighted
from ..results.msc import MSCResult
from ._figure import panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Past this many non-zeros, stems merge into a block and take long to draw.
_MOST_STEMS = 2000


def plot_recovery(
    result: Any, truth: ArrayLike | None = None, *, figure: "Figure | None" = None
) -> "Figure":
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
        _draw_course(axes, values)
        axes.set_ylabel(name)
    return figure


def plot_demo(
    truth: Array, estimates: list[Array], steps: list[dict[str, Any]], title: str
) -> "Figure":
    """Plot a signal with its first and last estimates, beside the SNR and the proved gaps."""
    figure, (first, snr, last, gaps) = panels(2, 2, size=(5.0, 2.3), width_ratios=(3, 1))
    course = {key: np.array([step[key] for step in steps]) for key in steps[0]}
    for axes, k, name, color in (first, 0, "Plain ℓ1", "C1"), (last, -1, "Reweighted ℓ1", "C0"):
        axes.plot(truth, color="0.75", linewidth=2.5, label="truth")
        axes.plot(estimates[k], color=color, linewidth=0.9, label="estimate")
        axes.set(xlim=(0, len(truth) - 1), yticks=[])
        axes.set_title(f"{name}: {course['snr_db'][k]:.1f} dB", loc="left", fontsize="medium")
        axes.legend(loc="upper left", frameon=False, fontsize="small")
        axes.spines["left"].set_visible(False)
    last.sharey(first)
    last.set_xlabel("sample")
    _draw_course(snr, course["snr_db"], color="C0")
    snr.plot(1, course["snr_db"][0], "o", color="C1")
    snr.set(xlabel="")
    snr.set_title("Recovery SNR (dB)", loc="left", fontsize="medium")
    floor = np.finfo(float).eps  # a gap of zero has no place on a log scale
    _draw_course(gaps, course["exact_gap"].clip(floor), color="0.2", label="exact path")
    _draw_course(gaps, course["fast_gap"].clip(floor), color="C2", marker=".", label="fast path")
    gaps.set(yscale="log", ylim=(floor / 2, max(1e-8, 10 * course["fast_gap"].max())))
    gaps.set_title("Proved gap", loc="left", fontsize="medium")
    gaps.legend(loc="upper left", frameon=False, fontsize="small")
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    figure.suptitle(title)
    return figure


def _steps(result: Any) -> tuple[Any, ...]:
    if isinstance(result, MSCResult):
        return (result.l1, *result.stages)
    return result.steps if isinstance(result, Reweighted) else ()


def _draw_course(axes: Any, values: Array, **style: Any) -> None:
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
