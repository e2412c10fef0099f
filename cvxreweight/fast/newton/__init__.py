"""Solvers that factorise a small or banded system at each step."""
