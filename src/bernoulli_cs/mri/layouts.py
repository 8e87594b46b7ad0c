"""Which axes of a plain array are the image's, the coils' and the slices'."""

from pathlib import Path
from typing import Any, Literal

import numpy as np

from bernoulli_cs.kspace.forms import as_kspace, parts_axis
from bernoulli_cs.mri.scan import Scan
from bernoulli_cs.mri.stacks import along_readout, looks_like_a_volume, slices_of
from bernoulli_cs.support.errors import InputError
from bernoulli_cs.support.settings import Settings

MOST_COILS = 128
MOST_COLOURS = 3
VOLUME_FIX = "For one 3-D scan, add kspace.dimensions=3."


class Layout(Settings):
    """What a plain array does not say about itself."""

    variable: str | None = None
    coil_axis: int | Literal["auto", "none"] = "auto"
    slice_axis: int | None = None
    dimensions: Literal[2, 3, "auto"] = "auto"


class _Axes:
    """``free`` are the axes that have no role yet."""

    def __init__(self, array: Any, path: Path) -> None:
        self.shape, self.path = tuple(array.shape), path
        self.parts = None if array.dtype.kind == "c" else parts_axis(self.shape)
        self.free = [a for a, side in enumerate(self.shape) if side > 1 and a != self.parts]

    def stated(self, axis: int, key: str) -> int:
        if not -len(self.shape) <= axis < len(self.shape):
            raise InputError(
                f"{key}={axis} is no axis of an array of shape {self.shape}. Count from 0."
            )
        axis %= len(self.shape)
        self.free = [other for other in self.free if other != axis]
        return axis

    def guessed(self, key: str, image_axes: int) -> int:
        """The one axis that is much shorter than the image's."""
        sides = sorted(self.shape[axis] for axis in self.free)
        short = [a for a in self.free if self.shape[a] <= min(sides[-2] / 2, MOST_COILS)]
        if len(short) != 1 or len(self.free) != image_axes + 1:
            choices = ", ".join(f"{key}={axis} ({self.shape[axis]})" for axis in short or self.free)
            raise InputError(
                f"{self.path} has shape {self.shape}, which leaves its axes unclear. Choose from "
                f"{choices}; a single coil's slices need kspace.coil_axis=none. {VOLUME_FIX}"
            )
        return self.stated(short[0], key)

    def coil_axis(self, layout: Layout, image_axes: int) -> int | None:
        if isinstance(layout.coil_axis, int):
            return self.stated(layout.coil_axis, "kspace.coil_axis")
        if layout.coil_axis == "auto" and len(self.free) > image_axes:
            return self.guessed("kspace.coil_axis", image_axes)
        return None

    def refuse(self, needed: str) -> InputError:
        return InputError(f"{self.path} has shape {self.shape}. It needs {needed}.")


def _volume_scan(array: Any, axes: _Axes, layout: Layout, convention: str | None) -> Scan:
    """Cut along ``slice_axis``, or else the first axis, which must be the readout."""
    coil_axis = axes.coil_axis(layout, image_axes=3)
    if len(axes.free) != 3:
        raise axes.refuse("three image axes for kspace.dimensions=3, besides coils")
    stated = axes.free[0] if layout.slice_axis is None else layout.slice_axis
    readout = axes.stated(stated, "kspace.slice_axis")
    if len(axes.free) != 2:
        raise axes.refuse("kspace.slice_axis to be one of its three image axes")
    kept = (readout, *axes.free, axes.parts)
    coils = slices_of(
        array, readout, [a for a in range(len(axes.shape)) if a not in kept], axes.parts
    )
    is_measured = coils.read(0) != 0
    planes = is_measured[is_measured.any((1, 2))]
    if planes.size and (planes != planes.any(0)).mean() > 0.05:
        raise InputError(
            f"Axis {readout} of {axes.path} is undersampled, so a 3-D scan cannot be cut along it. "
            "Set kspace.slice_axis to the readout's axis."
        )
    shape = (1 if coil_axis is None else coils.count, *is_measured.shape)
    return slices_of(along_readout(map(coils.read, range(coils.count)), shape, convention), 1, [0])


def plain_scan(array: Any, layout: Layout, path: Path, convention: str | None) -> Scan:
    axes = _Axes(array, path)
    if layout.dimensions == 3:
        return _volume_scan(array, axes, layout, convention)
    is_unsaid = layout.coil_axis == "auto" and layout.slice_axis is None
    may_be_colour = len(axes.free) == 3 and axes.shape[axes.free[0]] <= MOST_COLOURS
    if len(axes.free) < 2 or (is_unsaid and (len(axes.free) == 2 or may_be_colour)):
        return Scan(1, lambda _: as_kspace(np.array(array[...])).squeeze(), may_be_colour=True)

    slice_axis = None
    if layout.slice_axis is not None:
        slice_axis = axes.stated(layout.slice_axis, "kspace.slice_axis")
    coil_axis = axes.coil_axis(layout, image_axes=2)
    if len(axes.free) == 3 and slice_axis is None:
        slice_axis = axes.guessed("kspace.slice_axis", image_axes=2)
    if len(axes.free) != 2 or (coil_axis is not None and coil_axis == slice_axis):
        raise axes.refuse("two image axes, besides coils and slices")
    kept = (*axes.free, coil_axis, axes.parts)
    scan = slices_of(
        array, coil_axis, [a for a in range(len(axes.shape)) if a not in kept], axes.parts
    )
    if layout.dimensions == "auto" and looks_like_a_volume(scan):
        raise InputError(
            f"Along axis {slice_axis}, {path} peaks as k-space does, so these are no slices. "
            f"{VOLUME_FIX} If they are slices after all, add kspace.dimensions=2."
        )
    return scan
