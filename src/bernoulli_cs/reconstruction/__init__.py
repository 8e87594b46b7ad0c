"""From measurements to an image."""
