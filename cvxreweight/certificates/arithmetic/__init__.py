"""Products with their error bounds, and verified least singular values."""
