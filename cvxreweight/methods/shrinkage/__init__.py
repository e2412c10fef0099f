"""Single-loop thresholding: ISTA, FISTA and AMP."""
