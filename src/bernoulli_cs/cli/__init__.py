"""Hydra applications: the only code that sees a DictConfig."""
