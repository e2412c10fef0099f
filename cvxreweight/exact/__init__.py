"""The CVXPY models. Nothing here imports the fast path."""
