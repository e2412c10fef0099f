"""Recovered images beside the truth, and the weights that composite rules learned."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import Array, as_array
from ..operators._base import as_shape
from ._figure import panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = 5


def plot_images(
    recoveries: Any,
    truth: ArrayLike | None = None,
    *,
    shape: int | Sequence[int] | None = None,
    figure: Figure | None = None,
) -> Figure:
    """Draw the truth and each recovery on one scale, with its recovery SNR.

    Complex values are shown by their modulus, a signal as a curve, and a sequence of images by
    the middle frame of its last axis. The SNR is always that of the whole array.

    Parameters
    ----------
    recoveries : result, array_like, or a dict of them by title
    truth : array_like, optional
    shape : int or tuple of int, optional
        The shape of the image; by default that of ``truth``.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw on.

    Returns
    -------
    matplotlib.figure.Figure
    """
    given = {} if truth is None else {"truth": as_array("truth", truth)}
    arrays = list(given.items()) + [
        (name, as_array(f"recoveries[{name!r}]", getattr(value, "x", value)))
        for name, value in _by_name("recoveries", recoveries, "recovery").items()
    ]
    grid = as_shape(arrays[0][1].shape if shape is None else shape)
    for name, values in arrays:
        if values.size != math.prod(grid):
            raise ValueError(f"{name} has {values.size} entries, but the shape is {grid}")
    views = [_view(values.reshape(grid)) for _, values in arrays]
    scale = views[:1] if given else views
    low, high = min(view.min() for view in scale), max(view.max() for view in scale)
    rows = math.ceil(len(views) / _COLUMNS)
    figure, axes = panels(rows, math.ceil(len(views) / rows), figure=figure, size=(2.6, 3.0))
    for k, (ax, (name, values), view) in enumerate(zip(axes, arrays, views, strict=False)):
        ax.set_title(f"{name}\n{_snr(given['truth'], values):.1f} dB" if given and k else name)
        if view.ndim == 1:
            ax.plot(view, linewidth=1)
            ax.sharey(axes[0])
        else:
            aspect = "auto" if max(view.shape) > 4 * min(view.shape) else "equal"
            ax.imshow(view, "gray", vmin=low, vmax=high, aspect=aspect, interpolation="nearest")
            ax.set_axis_off()
    for ax in axes[len(views) :]:
        ax.remove()
    return figure


def plot_band_weights(results: Any, *, figure: Figure | None = None) -> Figure:
    """Draw the weight that `CoL1` or `CoIRWL1` learned for each band, on a logarithmic scale.

    Parameters
    ----------
    results : Reweighted, or a dict of them by label
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw on.

    Returns
    -------
    matplotlib.figure.Figure
    """
    learned: dict[str, Any] = {}
    for label, result in _by_name("results", results, "").items():
        learned[label] = getattr(result, "parameters", {}).get("band_weights")
        if learned[label] is None:
            raise ValueError("results must come from CoL1 or CoIRWL1: others have no band weights")
    names = list(dict.fromkeys(name for weights in learned.values() for name in weights))
    width = min(max(6.0, 0.3 * len(names)), 16.0)
    figure, (ax,) = panels(figure=figure, size=(width, 3.6))
    for label, weights in learned.items():
        values = np.array([weights.get(name, np.nan) for name in names])
        (line,) = ax.plot(values, "o", label=label)
        pinned = np.flatnonzero(values == np.inf)  # shown as arrows at the top edge
        top = {"transform": ax.get_xaxis_transform(), "color": line.get_color()}
        ax.plot(pinned, np.full(len(pinned), 0.98), "^", **top)
    ticks = range(0, len(names), -(-len(names) // 60))
    ax.set_xticks(ticks, [str(names[k]) for k in ticks], rotation=45, ha="right")
    ax.set(yscale="log", ylabel="mean weight of the band")
    ax.grid(alpha=0.3)
    if any(learned):
        ax.legend()
    return figure


def _by_name(name: str, value: Any, default: str) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        return {default: value}
    if not value:
        raise ValueError(f"{name} is empty")
    return {str(key): item for key, item in value.items()}


def _view(values: Array) -> Array:
    """What is drawn: one or two real dimensions."""
    values = np.atleast_1d(np.squeeze(values))
    while values.ndim > 2:
        values = values[..., values.shape[-1] // 2]
    return np.abs(values) if values.dtype.kind == "c" else values


def _snr(truth: Array, estimate: Array) -> float:
    error = np.linalg.norm(truth.ravel() - estimate.ravel())
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(20 * np.log10(np.linalg.norm(truth) / error))
