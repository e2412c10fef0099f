"""Checked input, and every problem in real arithmetic. Private to the package."""
