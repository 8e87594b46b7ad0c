"""A design: the rows that are measured, and their scales."""

import math
from dataclasses import dataclass

import numpy as np

from bernoulli_cs.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Design:
    """Rows of F, as flat C-order ``indices`` into ``shape`` (unshifted FFT order for the DFT).

    Indices ascend, and repeat under ``with_replacement``. ``scale`` is d_i, so that the
    preconditioned operator is x ↦ √(n/m) · scale · (Fx)[indices]. ``probability`` is each row's
    nominal chance of being taken. ``m`` is the budget; ``len(indices)`` is what was spent.
    """

    shape: tuple[int, ...]
    m: int
    indices: np.ndarray
    scale: np.ndarray
    probability: np.ndarray

    @property
    def n(self) -> int:
        return math.prod(self.shape)

    @property
    def gain(self) -> float:
        """√(n/m), the factor that S carries."""
        return math.sqrt(self.n / self.m)

    def mask(self, centered: bool = False) -> np.ndarray:
        """True at the measured rows. ``centered`` puts zero frequency at (H // 2, W // 2)."""
        mask = np.bincount(self.indices, minlength=self.n).reshape(self.shape) > 0
        return to_centered(mask) if centered else mask


def to_centered(grid: np.ndarray) -> np.ndarray:
    return np.fft.fftshift(grid, axes=(-2, -1))


def from_centered(grid: np.ndarray) -> np.ndarray:
    return np.fft.ifftshift(grid, axes=(-2, -1))


def design_from_mask(mask: np.ndarray, scaled: bool = True) -> Design:
    """The rows of an unshifted boolean mask, with d = √(m/n), or 1 if not ``scaled``."""
    indices = np.flatnonzero(mask)
    if indices.size == 0:
        raise InputError("The mask takes no measurements. Mark at least one row.")
    ones = np.ones(indices.size)
    scale = math.sqrt(indices.size / mask.size) if scaled else 1.0
    return Design(mask.shape, indices.size, indices, scale * ones, ones)
