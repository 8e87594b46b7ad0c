"""Trials, the cells of a sweep, their store and their statistics."""
