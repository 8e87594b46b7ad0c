"""Trials, cells, their store and their statistics."""
