"""One weighted problem, bound to a solver."""
