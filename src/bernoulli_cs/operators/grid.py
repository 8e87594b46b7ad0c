"""Single-coil measurements laid out on the k-space grid, in NumPy."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from bernoulli_cs.operators.fourier import radius
from bernoulli_cs.operators.problem import Problem


@dataclass(frozen=True, eq=False)
class Grid:
    """``values`` is the mean of ``counts`` orthonormal measurements at each row, else 0.

    For a real image a measurement of k also counts for −k, and only the real FFT's half plane is
    kept. Noise of σ in each part of a measurement leaves 2σ²/counts in a value.
    """

    values: np.ndarray
    counts: np.ndarray
    shape: tuple[int, ...]
    is_complex: bool

    @classmethod
    def of(cls, problem: Problem) -> "Grid":
        design, is_real = problem.design, problem.encoding.is_real
        counts, values = problem.merged(np.ones(design.indices.size), conjugates=is_real)
        columns = design.shape[-1] // 2 + 1 if is_real else design.shape[-1]
        counts, values = counts[..., :columns].astype(np.float32), values[..., :columns]
        return cls(values.astype(complex), counts, design.shape, not is_real)

    @property
    def radius(self) -> np.ndarray:
        return radius(self.shape)[:, : self.values.shape[-1]]

    def forward(self, image: np.ndarray) -> np.ndarray:
        return (scipy.fft.fft2 if self.is_complex else scipy.fft.rfft2)(image, norm="ortho")

    def inverse(self, spectrum: np.ndarray) -> np.ndarray:
        inverse = scipy.fft.ifft2 if self.is_complex else scipy.fft.irfft2
        return inverse(spectrum, self.shape[-2:], norm="ortho")

    def zero_filled(self) -> np.ndarray:
        """The image of least norm that has these measurements."""
        return self.inverse(self.values)

    def restore(self, image: np.ndarray) -> np.ndarray:
        """The nearest image that has these measurements."""
        return self.inverse(np.where(self.counts > 0, self.values, self.forward(image)))
