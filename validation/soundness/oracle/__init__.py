"""Optimal values in rational arithmetic. Nothing here imports cvxreweight.

Every answer is an `Optimum`: an interval that is proved with `fractions.Fraction`, however it was
found. Piecewise quadratic problems are solved exactly. Where the optimum is irrational, the
interval is about 1e-24 of it wide.
"""
