"""Studies that are too long for the tests: ``python -m validation NAME [--quick]``."""
