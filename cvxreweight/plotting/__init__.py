"""Figures of results. Needs the ``plot`` extra."""

from .msc import plot_optimality

__all__ = ["plot_optimality"]
