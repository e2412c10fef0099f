"""The audit, and its bank of cases."""
