"""The unitary matrix F: the orthonormal, unshifted DFT, the identity, or the user's own."""

import math
from abc import ABC, abstractmethod

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from bernoulli_cs.support.errors import InputError
from bernoulli_cs.support.limits import MAX_MATRIX_SIDE


class Unitary(ABC):
    """F on real signals of ``shape``. Both directions map (…, *shape) to (…, *shape)."""

    is_complex: bool

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        self.n = math.prod(shape)

    @abstractmethod
    def forward(self, signals: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def adjoint(self, spectra: np.ndarray) -> np.ndarray: ...

    def flatten(self, arrays: np.ndarray) -> np.ndarray:
        """(…, *shape) as (…, n)."""
        return arrays.reshape(*arrays.shape[: arrays.ndim - len(self.shape)], self.n)


class Fourier(Unitary):
    """The 2-D DFT of each channel."""

    is_complex = True

    def forward(self, signals: np.ndarray) -> np.ndarray:
        return scipy.fft.fft2(signals, norm="ortho")

    def adjoint(self, spectra: np.ndarray) -> np.ndarray:
        return scipy.fft.ifft2(spectra, norm="ortho")


class Identity(Unitary):
    is_complex = False

    def forward(self, signals: np.ndarray) -> np.ndarray:
        return signals

    def adjoint(self, spectra: np.ndarray) -> np.ndarray:
        return spectra


class Dense(Unitary):
    """A user's n × n matrix, real or complex, acting on signals flattened in C order."""

    def __init__(self, shape: tuple[int, ...], matrix: np.ndarray) -> None:
        super().__init__(shape)
        if self.n > MAX_MATRIX_SIDE:
            raise InputError(f"A dense F allows n up to {MAX_MATRIX_SIDE:,}. Lower data.size.")
        if matrix.shape != (self.n, self.n):
            raise InputError(
                f"The matrix has shape {matrix.shape}, but signals of shape {shape} need "
                f"({self.n}, {self.n}). Match data.size and data.channels to it."
            )
        self.is_complex = bool(matrix.imag.any())
        self.matrix = matrix.astype(complex) if self.is_complex else matrix.real.astype(float)
        probes = np.random.default_rng(0).standard_normal((8, *shape))
        if not np.abs(self.adjoint(self.forward(probes)) - probes).max() < 1e-4:
            raise InputError("The matrix is not unitary: F*F ≠ I. Orthonormalise its rows.")

    def forward(self, signals: np.ndarray) -> np.ndarray:
        return (self.flatten(signals) @ self.matrix.T).reshape(signals.shape)

    def adjoint(self, spectra: np.ndarray) -> np.ndarray:
        return (self.flatten(spectra).conj() @ self.matrix).conj().reshape(spectra.shape)


def as_unitary(transform: str | ArrayLike, shape: tuple[int, ...]) -> Unitary:
    """F from "dft", "identity" or an n × n matrix."""
    if not isinstance(transform, str):
        return Dense(shape, np.asarray(transform))
    if transform == "identity":
        return Identity(shape)
    if transform == "dft" and len(shape) >= 2:
        return Fourier(shape)
    raise InputError('transform must be "dft" (for 2-D images), "identity" or a unitary matrix.')
