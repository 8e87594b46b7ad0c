"""Weights, samplers and preconditioners (NumPy only)."""
