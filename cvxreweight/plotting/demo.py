"""The picture of `cvxreweight demo`."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.checks import Array
from ._figure import panels
from .recovery import draw_course

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
    draw_course(snr, course["snr_db"], color="C0")
    snr.plot(1, course["snr_db"][0], "o", color="C1")
    snr.set(xlabel="")
    snr.set_title("Recovery SNR (dB)", loc="left", fontsize="medium")
    floor = np.finfo(float).eps  # a gap of zero has no place on a log scale
    draw_course(gaps, course["exact_gap"].clip(floor), color="0.2", label="exact path")
    draw_course(gaps, course["fast_gap"].clip(floor), color="C2", marker=".", label="fast path")
    gaps.set(yscale="log", ylim=(floor / 2, max(1e-8, 10 * course["fast_gap"].max())))
    gaps.set_title("Proved gap", loc="left", fontsize="medium")
    gaps.legend(loc="upper left", frameon=False, fontsize="small")
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    figure.suptitle(title)
    return figure
