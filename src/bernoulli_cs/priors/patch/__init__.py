"""prior=patch: similar patches near one another form a matrix of low rank."""

import numpy as np

from bernoulli_cs.operators.problem import Problem
from bernoulli_cs.priors.natural import DenoiserPrior
from bernoulli_cs.priors.natural.annealing import Denoiser, Schedule

SIDE, REACH, GROUP = 5, 3, 14  # of a patch; of the search, each way; patches in a group
RELAXATION = 1.4


class PatchPrior(DenoiserPrior):
    schedule = Schedule(iterations=40, first=0.05, last=0.001, per_noise=0.6, momentum=0.75)
    coil_schedule = Schedule(iterations=40, first=0.015, last=0.0007, per_noise=1.0, momentum=0.85)

    def denoiser(self, problem: Problem) -> Denoiser:
        from bernoulli_cs.priors.patch.kernels import group_residuals, similar_patches

        rng, margin = np.random.default_rng(0), REACH + SIDE - 1

        def denoise(planes: np.ndarray, level: float, bright: int) -> np.ndarray:
            """One group for each patch of a tiling, which is shifted at random every time."""
            padded = np.pad(planes, [(0, 0), (margin, margin), (margin, margin)], "symmetric")
            rows, columns = (
                np.arange(REACH + rng.integers(SIDE), side + margin, SIDE)
                for side in planes.shape[1:]
            )
            corners = (rows[:, None] * padded.shape[2] + columns).ravel()
            # Nothing is seen outside a coil's maps, and a patch of zeros would stay as it is.
            is_lit = padded[0].ravel() != 0
            probes = [0, SIDE - 1, SIDE // 2 * (padded.shape[2] + 1)]
            probes += [(SIDE - 1) * padded.shape[2] + offset for offset in probes[:2]]
            corners = corners[is_lit[corners[:, None] + probes].any(1)]
            groups = similar_patches(padded[:bright], corners, SIDE, REACH, GROUP)
            removed = group_residuals(padded, groups, SIDE, level**2 * (GROUP + bright * SIDE**2))
            return planes - np.float32(RELAXATION) * removed[:, margin:-margin, margin:-margin]

        return denoise


PRIOR = PatchPrior
