"""Lower bounds on the optimum, from a guess at the multipliers."""
