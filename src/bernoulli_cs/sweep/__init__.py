"""Repeated trials over a grid of settings."""
