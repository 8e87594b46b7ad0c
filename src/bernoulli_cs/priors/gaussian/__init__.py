"""prior=gaussian: independent Gaussian rows, whose channels' covariance depends on the radius."""

from bernoulli_cs.operators.grid import Grid
from bernoulli_cs.priors.natural import ImagePrior
from bernoulli_cs.priors.natural.statistics import ring_covariances, wiener_estimate
from bernoulli_cs.priors.solving import Recovery, SolverSettings


class GaussianPrior(ImagePrior):
    def estimate(self, grid: Grid, noise: float, settings: SolverSettings) -> Recovery:
        return Recovery(wiener_estimate(grid, *ring_covariances(grid, noise), noise), 1, True)


PRIOR = GaussianPrior
