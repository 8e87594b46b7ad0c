"""Linear maps on images."""
