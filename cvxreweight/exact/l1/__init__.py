"""The weighted ℓ1 problem on the exact path."""
