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
        """Five times: damp the high frequencies, then step back to the data."""
        image = problem.zero_filled()
        for _ in range(5):
            smooth = np.fft.ifft2(self.coherences() ** 0.1 * np.fft.fft2(image))
            smooth = smooth.real if problem.encoding.is_real else smooth
            image = problem.encoding.step(smooth, problem.values)
        return image
