"""The public functions, on NumPy arrays. Heavy imports wait until a function needs them."""
