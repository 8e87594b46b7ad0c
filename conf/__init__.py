"""Hydra configuration, installed as ``bernoulli_cs.conf``."""
