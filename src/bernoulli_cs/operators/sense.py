"""The multi-coil measurement operator: mask × FFT × maps."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft


@dataclass(frozen=True, eq=False)
class Sense:
    """From (sets, H, W) images to (coils, H, W) unshifted k-space, by (sets, coils, H, W) maps."""

    maps: np.ndarray
    mask: np.ndarray

    @cached_property
    def _conjugates(self) -> np.ndarray:
        return self.maps.conj()

    def spread(self, images: np.ndarray) -> np.ndarray:
        """Each coil's image."""
        coils = self.maps[0] * images[0]
        for maps, image in zip(self.maps[1:], images[1:], strict=True):
            coils += maps * image
        return coils

    def forward(self, images: np.ndarray) -> np.ndarray:
        kspace = scipy.fft.fft2(self.spread(images), norm="ortho", overwrite_x=True)
        kspace *= self.mask
        return kspace

    def adjoint(self, kspace: np.ndarray) -> np.ndarray:
        coils = scipy.fft.ifft2(kspace * self.mask, norm="ortho", overwrite_x=True)
        return np.stack([(maps * coils).sum(0) for maps in self._conjugates])
