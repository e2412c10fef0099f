"""The loops that alternate between a rule and a solver."""
