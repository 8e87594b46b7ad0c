"""Image sources, decoded once into a memory-mapped cache."""
