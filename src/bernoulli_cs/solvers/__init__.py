"""Recovery from measurements, a design and a prior. No solver sees the true signal."""
