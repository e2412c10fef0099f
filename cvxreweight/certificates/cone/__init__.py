"""Proved bounds on the optimum of a cone program, from the rough answer of any solver."""
