"""The conventions of k-space arrays."""
