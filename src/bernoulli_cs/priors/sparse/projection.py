"""The nearest coefficients with Σ weight · (Vc − target)² ≤ radius², in the metric of thresholds T.

They are c − T Vᵀ y, where y = multiplier · weight · (the misfit that is left). T has one value on
the coarsest band and another on the details, so V T Vᵀ = detail · (I + β BBᵀ).
"""

import math
from typing import NamedTuple

import numpy as np

from bernoulli_cs.priors.sparse.coarse import CoarseBand

NEWTON_STEPS, NEWTON_TOLERANCE = 50, 1e-3


class Thresholds(NamedTuple):
    detail: float
    coarse: float


class Projection:
    """For one multiplier and one pair of thresholds. An infinite multiplier leaves no misfit."""

    def __init__(
        self, band: CoarseBand, weight: np.ndarray, thresholds: Thresholds, multiplier: float
    ) -> None:
        self.band, self.weight = band, weight
        self.thresholds, self.multiplier = thresholds, multiplier
        if multiplier == math.inf:
            self.kept, self.removed = np.zeros_like(weight), np.ones_like(weight)
        else:
            stiffness = multiplier * thresholds.detail * weight
            self.kept = 1 / (1 + stiffness)
            self.removed = stiffness * self.kept
        self.factors = band.factors(self.removed, beta=thresholds.coarse / thresholds.detail - 1)
        self.gain = self.removed / thresholds.detail

    def _for_details(self, misfit: np.ndarray) -> np.ndarray:
        """The misfit, less what the coarsest band's extra freedom takes up."""
        return misfit - self.band.through(self.factors, self.removed * misfit)

    def pull(self, misfit: np.ndarray) -> np.ndarray:
        """y."""
        return self.gain * self._for_details(misfit)

    def with_thresholds(self, thresholds: Thresholds) -> "Projection":
        return Projection(self.band, self.weight, thresholds, self.multiplier)

    def leaving(self, radius: float, misfit: np.ndarray) -> "Projection":
        """The one that leaves so much of ``misfit``, by Newton's method on 1/‖what is left‖."""
        found = self if self.multiplier < math.inf else self._with_multiplier(0)
        for _ in range(NEWTON_STEPS):
            left = found.kept * found._for_details(misfit)
            weighted = self.weight * left
            total = float(weighted @ left)
            miss = math.sqrt(total) / radius - 1
            if abs(miss) < NEWTON_TOLERANCE or (miss < 0 and found.multiplier == 0):
                break
            shrunk = found.kept * weighted
            seen = self.band.transpose @ shrunk
            slope = self.thresholds.detail * float(shrunk @ weighted + found.factors @ seen**2)
            moved = found.multiplier + miss * total / slope if slope else 0
            found = self._with_multiplier(min(max(moved, 0), 1e30))
        return found

    def _with_multiplier(self, multiplier: float) -> "Projection":
        return Projection(self.band, self.weight, self.thresholds, multiplier)
