"""Proofs in ball and rational arithmetic. The only place that imports python-flint."""
