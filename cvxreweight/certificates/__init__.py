"""Objectives and proved bounds, in NumPy and SciPy alone."""
