"""Figures of results. Needs the ``plot`` extra."""

from .images import plot_band_weights, plot_images
from .msc import plot_optimality
from .path import plot_path, plot_selection
from .recovery import plot_recovery

__all__ = [
    "plot_band_weights",
    "plot_images",
    "plot_optimality",
    "plot_path",
    "plot_recovery",
    "plot_selection",
]
