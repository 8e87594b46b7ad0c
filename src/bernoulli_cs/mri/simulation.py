"""Simulated coils, for images that have none."""

import numpy as np

COILS = 8
RING = 1.5  # the coils' distance from the middle, in half fields of view


def simulated_maps(shape: tuple[int, ...], coils: int = COILS) -> np.ndarray:
    """(1, coils, H, W) maps of norm 1, for straight wires on a ring, as in a birdcage coil.

    A wire's field falls as 1/distance, and its phase turns once around the wire.
    """
    down, across = (np.linspace(-1, 1, side, endpoint=False) for side in shape[-2:])
    wires = RING * np.exp(2j * np.pi * np.arange(coils) / coils)[:, None, None]
    fields = wires / (across + 1j * down[:, None] - wires)
    return (fields / np.linalg.norm(fields, axis=0)).astype(np.complex64)[None]
