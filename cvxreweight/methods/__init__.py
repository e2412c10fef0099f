"""Loops over rules and solvers."""
