"""Judging the answers of other solvers."""
