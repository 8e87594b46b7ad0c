"""Smooth random fields."""

import numpy as np

import bernoulli_cs as bcs


class Smooth(bcs.Prior):
    decay: float  # the key prior.decay

    def coherences(self) -> np.ndarray:
        _, height, width = self.context.shape
        radius = np.hypot(np.fft.fftfreq(height)[:, None], np.fft.fftfreq(width))
        return np.broadcast_to(np.exp(-self.decay * radius), self.context.shape)

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        noise = np.fft.fft2(rng.standard_normal(self.context.shape))
        return np.fft.ifft2(self.coherences() * noise).real

    def solve(self, problem) -> np.ndarray:
        """Keep what was measured, and its mirror image."""
        design, spectrum = problem.design, np.zeros(self.context.shape, complex)
        spectrum.flat[design.indices] = problem.values / design.gain
        has_mirror = np.roll(design.mask()[:, ::-1, ::-1], 1, (1, 2))
        return np.fft.ifft2(np.where(has_mirror, 1, 2) * spectrum, norm="ortho").real
