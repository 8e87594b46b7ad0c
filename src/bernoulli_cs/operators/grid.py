"""Single-coil measurements laid out on the k-space grid, in NumPy."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from bernoulli_cs.operators.problem import Problem
from bernoulli_cs.sampling.layout import mirror


def radius(plane: tuple[int, ...]) -> np.ndarray:
    """Each unshifted row's distance from zero frequency, in cycles a pixel."""
    return np.hypot(np.fft.fftfreq(plane[-2])[:, None], np.fft.fftfreq(plane[-1]))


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
    def of(cls, problem: Problem, is_complex: bool) -> "Grid":
        design = problem.design
        counts = np.bincount(design.indices, minlength=design.n).reshape(design.shape)
        total = np.zeros(design.shape, complex)
        np.add.at(total.reshape(-1), design.indices, problem.values / design.gain)
        if not is_complex:
            half = design.shape[-1] // 2 + 1
            counts = (counts + mirror(counts))[..., :half]
            total = total[..., :half] + mirror(total)[..., :half].conj()
        return cls(
            total / np.maximum(counts, 1), counts.astype(np.float32), design.shape, is_complex
        )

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
