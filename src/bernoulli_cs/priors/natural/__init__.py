"""What the priors for untouched images share. This room has no prior of its own."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from bernoulli_cs.operators.grid import Grid
from bernoulli_cs.operators.problem import Problem
from bernoulli_cs.operators.sense import Sense
from bernoulli_cs.operators.unitary import Fourier
from bernoulli_cs.priors.base import Estimator, Prior
from bernoulli_cs.priors.natural.annealing import Denoiser, Schedule, SingleCoil, anneal
from bernoulli_cs.priors.natural.coils import complete
from bernoulli_cs.priors.natural.statistics import estimate_noise
from bernoulli_cs.priors.solving import Recovery, Solve, SolverSettings
from bernoulli_cs.support.errors import MeaninglessCell

FAINT = 3e-4  # noise under this share of the peak is less than a denoiser would smooth away


class ImagePrior(Prior):
    """Its signals are the images as they are. It has one solver, whichever ``solver`` is named."""

    best_estimator = "spectrum"
    takes_any_size = True
    takes_complex = True
    ignored_solver_options: ClassVar[Collection[str]] = ("max_iterations", "tolerance", "restarts")

    @property
    def uses_images(self) -> bool:
        return False

    def check(self) -> None:
        if not isinstance(self.context.unitary, Fourier):
            raise MeaninglessCell("The priors for untouched images need transform=dft.")

    def estimators(self) -> dict[str, Estimator]:
        offered = super().estimators()
        return offered | {"prior": offered["spectrum"]}

    def estimate(self, grid: Grid, noise: float, settings: SolverSettings) -> Recovery:
        """From measurements whose zero filling peaks at 1, with ``noise`` in each part."""
        raise NotImplementedError

    def solver(self, settings: SolverSettings) -> Solve:
        def solve(problems: Sequence[Problem]) -> list[Recovery]:
            return [self._recover(problem, settings) for problem in problems]

        return solve

    def _recover(self, problem: Problem, settings: SolverSettings) -> Recovery:
        grid = Grid.of(problem, self.context.is_complex)
        peak = float(np.abs(plain := grid.zero_filled()).max())
        if peak == 0:
            return Recovery(plain, 0, True)
        noise = problem.noise_std / problem.design.gain
        if not problem.noise_is_known:
            noise = estimate_noise(problem, grid)
        found = self.estimate(replace(grid, values=grid.values / peak), noise / peak, settings)
        image = peak * found.image.astype(plain.dtype)
        # A complex image's own grain cannot be told from noise, so only stated noise is removed.
        is_trusted = noise < FAINT * peak or (grid.is_complex and not problem.noise_is_known)
        return replace(found, image=grid.restore(image) if is_trusted else image)


class DenoiserPrior(ImagePrior):
    """An image prior that is known through its denoiser."""

    schedule: ClassVar[Schedule]
    coil_schedule: ClassVar[Schedule]
    ignored_solver_options: ClassVar[Collection[str]] = ("tolerance", "restarts")

    def denoiser(self) -> Denoiser:
        """A new one for each image, since it may keep state."""
        raise NotImplementedError

    def estimate(self, grid: Grid, noise: float, settings: SolverSettings) -> Recovery:
        schedule = self.schedule.limited_to(settings.max_iterations)
        image = anneal(SingleCoil(grid, noise), self.denoiser(), schedule)
        return Recovery(image, schedule.iterations, True)

    def complete_coils(
        self,
        kspace: np.ndarray,
        mask: np.ndarray,
        sense: Callable[[], Sense],
        noise: float | None,
        settings: SolverSettings,
    ) -> np.ndarray:
        schedule = self.coil_schedule.limited_to(settings.max_iterations)
        return complete(sense(), kspace, noise, self.denoiser, schedule)
