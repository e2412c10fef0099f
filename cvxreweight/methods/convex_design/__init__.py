"""Penalties that keep the whole cost convex, and their minimisers."""
