"""Orthogonal 2-D wavelet transforms of each channel, through PyWavelets."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pywt

from bernoulli_cs.support.errors import InputError

MODE = "periodization"  # the only boundary rule under which PyWavelets is orthogonal


@contextmanager
def _deep_levels_allowed() -> Iterator[None]:
    """A filter longer than the band merely wraps around, and stays orthogonal."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Level value of")
        yield


def _is_orthogonal(name: str) -> bool:
    if name not in pywt.wavelist(kind="discrete") or not pywt.Wavelet(name).orthogonal:
        return False
    # PyWavelets also calls dmey orthogonal, but it is off by 2 parts in 1,000.
    return bool(abs(np.square(pywt.Wavelet(name).dec_lo).sum() - 1) < 1e-8)


class Wavelet:
    """Maps (…, H, W) images to coefficients of the same shape, coarsest band at the top left."""

    def __init__(self, shape: tuple[int, ...], name: str, levels: int) -> None:
        if not _is_orthogonal(name):
            raise InputError(f"'{name}' is no orthogonal wavelet. Use haar, dbN, symN or coifN.")
        if len(shape) not in (2, 3) or min(shape) < 1:
            raise InputError(f"Shape {shape} is not an image's. Pass (C, H, W) or (H, W).")
        if not 1 <= levels <= 30:
            raise InputError(f"levels={levels} is not valid. Use 1 to 30.")
        height, width = shape[-2:]
        if height % 2**levels or width % 2**levels:
            raise InputError(
                f"A {levels}-level wavelet cannot tile {height} × {width}: both sides must be "
                f"multiples of {2**levels}. Change data.size or prior.levels."
            )
        self.shape, self.name, self.levels = shape, name, levels
        self.bands = [(slice(0, height >> levels), slice(0, width >> levels))]
        for level in range(levels, 0, -1):
            h, w = height >> level, width >> level
            top, bottom, left, right = slice(0, h), slice(h, 2 * h), slice(0, w), slice(w, 2 * w)
            self.bands += [(bottom, left), (top, right), (bottom, right)]

    def forward(self, images: np.ndarray) -> np.ndarray:
        with _deep_levels_allowed():
            coarse, *details = pywt.wavedec2(images, self.name, MODE, self.levels)
        coefficients = np.empty(images.shape, dtype=coarse.dtype)
        parts = [coarse, *(part for level in details for part in level)]
        for (rows, columns), part in zip(self.bands, parts, strict=True):
            coefficients[..., rows, columns] = part
        return coefficients

    def adjoint(self, coefficients: np.ndarray) -> np.ndarray:
        coarse, *parts = (coefficients[..., rows, columns] for rows, columns in self.bands)
        details = [tuple(parts[start : start + 3]) for start in range(0, len(parts), 3)]
        return pywt.waverec2([coarse, *details], self.name, MODE)

    def atom(self, index: int) -> np.ndarray:
        """The basis image of one flat coefficient index."""
        coefficients = np.zeros(self.shape)
        coefficients.flat[index] = 1
        return self.adjoint(coefficients)

    def band_indices(self) -> Iterator[np.ndarray]:
        """The flat coefficient indices of each band of each channel."""
        for plane in np.arange(np.prod(self.shape)).reshape(-1, *self.shape[-2:]):
            for band in self.bands:
                yield plane[band].ravel()
