"""A scan: a stack of images' k-space, with what its file says about them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bernoulli_cs.kspace.conventions import centered
from bernoulli_cs.support.errors import InputError


class Geometry(NamedTuple):
    """An image is interpolated by ``zoom`` on each axis, and then cut or padded to ``size``.

    ``spacing`` is in mm: down, across, and between slices. ``affine`` takes the indices (row,
    column, slice) to NIfTI's coordinates. Each is None where the file does not say.
    """

    size: tuple[int, ...] | None = None
    zoom: tuple[float, ...] = (1.0, 1.0)
    spacing: tuple[float, ...] | None = None
    affine: np.ndarray | None = None

    def finer(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(round(side * zoom) for side, zoom in zip(shape[-2:], self.zoom, strict=True))

    def kept_height(self, height: int) -> int:
        """How many of the measured pixels down the readout are kept."""
        return round(self.size[0] / self.zoom[0]) if self.size else height


@dataclass(frozen=True, eq=False)
class Scan:
    """``len(scan)`` images, whose k-space ``scan.kspace(i)`` reads when it is asked for.

    ``noise`` is a (coils, samples) noise scan, if the file has one. The other fields may change.

    Images run through the ``slices`` of one volume, and then through the next volume's. ``labels``
    name the volumes, such as {"contrast": 1}. ``read(i)`` is in the file's own ``convention``, and
    ``calibration(i)`` is a separate reference scan. ``may_be_colour`` says that the coils may be
    colour channels instead. ``bart_shape`` is that of a .cfl input.
    """

    count: int
    read: Callable[[int], np.ndarray]
    may_be_colour: bool = False
    convention: str | None = None
    geometry: Geometry = field(default_factory=Geometry)
    noise: np.ndarray | None = None
    calibration: Callable[[int], np.ndarray | None] = field(default=lambda number: None)
    labels: tuple[Mapping[str, int], ...] = ()
    bart_shape: tuple[int, ...] | None = None

    def __len__(self) -> int:
        return self.count

    @property
    def slices(self) -> int:
        return self.count // max(1, len(self.labels))

    def kspace(self, number: int) -> np.ndarray:
        """Image ``number`` as centred (coils, H, W) k-space, with 0 where nothing was measured."""
        if not -self.count <= number < self.count:
            raise InputError(f"The scan has no slice {number}. Choose 0 to {self.count - 1}.")
        kspace = self.read(number % self.count)
        if kspace.ndim < 2:
            raise InputError("The file holds a vector of values. A scan needs the whole grid.")
        return centered(kspace.reshape(-1, *kspace.shape[-2:]), self.convention or "centered")
