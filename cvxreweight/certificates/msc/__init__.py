"""Proofs about diagonal bounds and the MSC cost."""
