"""Scanner data, made ready for a solver.

Only samples and geometry are read from a file, never its patient details.
"""
