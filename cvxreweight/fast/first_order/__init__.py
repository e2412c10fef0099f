"""Solvers that need only products with the maps."""
