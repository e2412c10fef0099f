"""Rules that turn an iterate into weights, one file for each family."""
