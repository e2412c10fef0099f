"""One study for each of the five papers."""
