"""Helpers that know nothing of imaging."""
