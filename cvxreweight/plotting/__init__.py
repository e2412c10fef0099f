"""Figures of results. Needs the ``plot`` extra."""

from .msc import plot_optimality
from .path import plot_path, plot_selection
from .recovery import plot_recovery

__all__ = ["plot_optimality", "plot_path", "plot_recovery", "plot_selection"]
