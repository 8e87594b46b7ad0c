"""Alternating a denoiser with the data, while the denoiser's strength falls."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
import scipy.fft

from bernoulli_cs.operators.grid import Grid
from bernoulli_cs.priors.natural.statistics import (
    apply_gains,
    colour_model,
    colour_share,
    ring_covariances,
    row_gains,
    wiener_estimate,
)

# (planes (P, H, W) float32, the level of error to remove, how many planes are brightness) -> planes
Denoiser = Callable[[np.ndarray, float, int], np.ndarray]
ERROR_SHARE = 0.12  # of a row's variance, taken to be left in a denoised image
COLOUR_STRETCH, STRETCHED_NOISE = 4.0, 0.004


class Schedule(NamedTuple):
    """Levels are shares of the image's peak, but ``per_noise`` multiplies its noise."""

    iterations: int
    first: float
    last: float
    per_noise: float
    momentum: float

    def limited_to(self, iterations: int | None) -> "Schedule":
        return self._replace(iterations=iterations or self.iterations)


class Data(Protocol):
    """Measurements of a (C, H, W) image of peak about 1, with ``noise`` in each of its pixels."""

    start: np.ndarray
    noise: float
    mixing: np.ndarray  # (C, C), from channels to the components that are denoised

    def enforce(self, image: np.ndarray) -> np.ndarray: ...


class SingleCoil:
    """A misfit in one colour channel corrects the others too, as far as they are alike."""

    def __init__(self, grid: Grid, noise: float) -> None:
        ring, covariances = ring_covariances(grid, noise)
        self.grid, self.values = grid, grid.values.astype(np.complex64)
        start = wiener_estimate(grid, ring, covariances, noise)
        self.start = start.astype(np.complex64 if grid.is_complex else np.float32)
        # The error has the colour share of its ring, but no particular hue.
        errors = [colour_model(c.diagonal().mean(), colour_share(c), len(c)) for c in covariances]
        self.gains = row_gains(grid, ring, ERROR_SHARE * np.array(errors), noise)
        variances = np.where(grid.counts > 0, (2 - grid.is_complex) / grid.counts.clip(1), 0)
        self.noise = noise * float(np.sqrt(variances.mean()))
        # Faint colour is magnified, so that it is not flattened, as far as its noise allows.
        faintness = (3 / max(colour_share(covariances[-2:].sum(0)), 1e-3)) ** 0.25
        stretch = min(faintness, COLOUR_STRETCH, STRETCHED_NOISE / max(self.noise, 1e-9))
        self.mixing = scipy.fft.dct(np.eye(len(start), dtype=np.float32), axis=0, norm="ortho")
        self.mixing[1:] *= max(stretch, 1)

    def enforce(self, image: np.ndarray) -> np.ndarray:
        spectrum = self.grid.forward(image)
        spectrum += apply_gains(self.gains, self.values - spectrum)
        return self.grid.inverse(spectrum)


def _mix(matrix: np.ndarray, image: np.ndarray) -> np.ndarray:
    return (
        image if len(image) == 1 else (matrix @ image.reshape(len(image), -1)).reshape(image.shape)
    )


def anneal(data: Data, denoise: Denoiser, schedule: Schedule) -> np.ndarray:
    """The last denoised image. The data are not put back into it."""
    unmixing, is_complex = np.linalg.inv(data.mixing), np.iscomplexobj(data.start)
    last = float(np.hypot(schedule.last, schedule.per_noise * data.noise))
    image = previous = clean = data.start
    for level in np.geomspace(max(schedule.first, last), last, schedule.iterations).tolist():
        parts = _mix(data.mixing, image + np.float32(schedule.momentum) * (image - previous))
        if is_complex:
            planes = np.stack([parts.real, parts.imag], 1).reshape(-1, *parts.shape[1:])
            planes = denoise(planes, level, 2)
            parts = planes[0::2] + 1j * planes[1::2]
        else:
            parts = denoise(parts, level, 1)
        clean = _mix(unmixing, parts)
        previous, image = image, data.enforce(clean)
    return clean
