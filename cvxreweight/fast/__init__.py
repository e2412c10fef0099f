"""The fast solvers. Nothing here imports the exact path."""
