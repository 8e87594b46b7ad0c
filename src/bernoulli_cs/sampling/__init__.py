"""Drawing rows at random (NumPy only)."""
