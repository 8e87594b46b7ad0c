"""prior=zero_filled: no prior. Rows that were not measured, or implied by symmetry, are 0."""

from typing import Any

import numpy as np

from bernoulli_cs.operators.grid import Grid
from bernoulli_cs.priors.natural import ImagePrior
from bernoulli_cs.priors.solving import Recovery, SolverSettings


class ZeroFilledPrior(ImagePrior):
    def estimate(self, grid: Grid, noise: float, settings: SolverSettings) -> Recovery:
        return Recovery(grid.zero_filled(), 1, True)

    def complete_coils(self, kspace: np.ndarray, *_: Any) -> np.ndarray:  # type: ignore[override]
        return np.zeros_like(kspace)


PRIOR = ZeroFilledPrior
