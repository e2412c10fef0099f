"""Figures of results. Needs the ``plot`` extra."""

from .msc import plot_optimality
from .path import plot_path, plot_selection

__all__ = ["plot_optimality", "plot_path", "plot_selection"]
