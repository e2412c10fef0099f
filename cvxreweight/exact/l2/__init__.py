"""The weighted ℓ2 problem on the exact path."""
