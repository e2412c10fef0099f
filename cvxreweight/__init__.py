"""Sparse recovery by reweighting, with a proof of accuracy for every answer."""
