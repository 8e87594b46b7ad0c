"""Unitary transforms, wavelets and the measurement operator."""
