"""The value of a point, and upper bounds on the optimum."""
