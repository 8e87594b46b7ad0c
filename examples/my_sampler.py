"""Systematic sampling."""

import numpy as np


def systematic(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Flat indices, each taken with the probability in ``weights``, from one random offset."""
    steps = rng.random() + np.arange(round(weights.sum()))
    return np.searchsorted(np.cumsum(weights), steps)
