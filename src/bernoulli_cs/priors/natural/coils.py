"""Multi-coil measurements, for ``anneal``."""

from collections.abc import Callable

import numpy as np
import scipy.fft

from bernoulli_cs.operators.grid import radius
from bernoulli_cs.operators.sense import Sense
from bernoulli_cs.priors.natural.annealing import Denoiser, Schedule, anneal
from bernoulli_cs.priors.natural.statistics import noise_floor


class MultiCoil:
    """Each set of maps has its own image. Maps have norm 1 at most, so a unit step is stable."""

    def __init__(self, sense: Sense, start: np.ndarray, noise: float) -> None:
        self.sense, self.start, self.is_seen = sense, start, sense.maps.any(1)
        self.noise = noise * float(np.sqrt(sense.mask.mean()))
        self.mixing = np.eye(len(start), dtype=np.float32)

    def enforce(self, image: np.ndarray) -> np.ndarray:
        return self.is_seen * image + self.start - self.sense.adjoint(self.sense.forward(image))


def complete(
    sense: Sense,
    kspace: np.ndarray,
    noise: float | None,
    denoiser: Callable[[], Denoiser],
    schedule: Schedule,
) -> np.ndarray:
    """The whole (coils, H, W) k-space of the images that ``anneal`` finds."""
    if noise is None:
        distances = radius(kspace.shape)[sense.mask]
        noise = float(np.median([noise_floor(coil[sense.mask], distances) for coil in kspace]))
    start = sense.adjoint(kspace)
    peak, denoisers = float(np.abs(start).max()) or 1.0, [denoiser() for _ in start]

    def denoise(planes: np.ndarray, level: float, bright: int) -> np.ndarray:
        sets = zip(denoisers, np.split(planes, len(start)), strict=True)
        return np.concatenate([one(parts, level, bright) for one, parts in sets])

    images = anneal(MultiCoil(sense, start / peak, noise / peak), denoise, schedule)
    return scipy.fft.fft2(sense.spread(peak * images), norm="ortho")
