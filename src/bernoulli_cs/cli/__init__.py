"""Hydra applications: config in, one call, files and messages out."""

import os

# Threads that spin while they wait starve one another beside any other process. OpenMP reads this
# when torch is loaded, so it must come first.
os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")
