"""Figures of results. Needs the ``plot`` extra."""
