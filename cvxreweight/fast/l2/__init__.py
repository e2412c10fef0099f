"""The weighted ℓ2 problem on the fast path."""
