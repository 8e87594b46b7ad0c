"""The experiments that are not plain sweeps."""
