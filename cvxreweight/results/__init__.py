"""What the methods return: frozen dataclasses, one file for each family."""
