"""Working-set solvers, for a matrix and no analysis operator."""
