"""prior=zero_filled: no prior. Rows that were not measured, or implied by symmetry, are 0."""

from bernoulli_cs.operators.grid import Grid
from bernoulli_cs.priors.natural import ImagePrior
from bernoulli_cs.priors.solving import Recovery, SolverSettings


class ZeroFilledPrior(ImagePrior):
    def estimate(self, grid: Grid, noise: float, settings: SolverSettings) -> Recovery:
        return Recovery(grid.zero_filled(), 1, True)


PRIOR = ZeroFilledPrior
